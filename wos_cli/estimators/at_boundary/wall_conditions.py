"""The normal derivative on a wall, from its condition k ∂u/∂n + hu = load."""

from collections.abc import Callable

import numpy as np

from wos_cli.estimators.at_boundary.estimate import BoundaryGradient
from wos_cli.estimators.at_boundary.rays import Rays
from wos_cli.estimators.scores import ProblemData
from wos_cli.geometry.measures import inner, norms, units
from wos_cli.runtime.arrays import Floats

_NORMAL_ROUNDING = 1e-7  # the error in a facet's normal, if its file has single precision


def apply_wall_conditions(
    found: BoundaryGradient,
    rays: Rays,
    depth: Floats,
    data: ProblemData,
    values_at: Callable[[Rays], tuple[Floats, Floats]],
) -> None:
    """Replace the normal derivative in `found` wherever a wall's condition gives a surer one.

    It does not where h/k magnifies u's noise more than one over the rays' first `depth` does, nor
    where the facets' normal is in more doubt than the extrapolation. `values_at` returns u and its
    variance at some rays' origins.
    """
    if not len(which := np.flatnonzero((rays.wall >= 0) & ~rays.on_singularity)):
        return
    rows = data.on_surfaces(rays.origin[which], rays.wall[which], np.ones(len(which)))
    soft = rows.a * depth[which] < norms(rows.b)
    which, rows = which[soft], rows.take(soft)
    u, variance = np.zeros((2, *rows.data.shape))
    if (robin := rows.a > 0).any():
        u[robin], variance[robin] = values_at(rays[which[robin]])
    k, h, normal = norms(rows.b)[:, None], rows.a[:, None], units(rows.b)[:, None]
    slope, variance = (rows.data - h * u) / k, (h / k) ** 2 * variance

    value, noise, bias = (part[which] for part in found)
    change, crease = slope - inner(value, normal), rays.crease[which, None]
    value = value + change[..., None] * normal
    # A facet's normal is within half a crease of the normal of the face that it stands for.
    tangential = norms(value - slope[..., None] * normal)
    doubt = crease / 2 * tangential + (crease**2 + _NORMAL_ROUNDING) * norms(value)
    along, across = normal**2, (np.eye(normal.shape[2]) - normal.mT * normal) ** 2
    surer = doubt**2 < change**2 + inner(noise + bias**2, along)
    noise = noise @ across + variance[..., None] * along
    bias = np.sqrt(bias**2 @ across + doubt[..., None] ** 2)
    for whole, part in zip(found, (value, noise, bias), strict=True):
        whole[which] = np.where(surer[..., None], part, whole[which])
