"""Further samples of the wall integrals, on the peaks of a flux or an ambient.

A step's ordinary sample would hardly ever fall on a small peak. So the step also draws a point from
the peaks, and the two are combined by the balance heuristic of multiple importance sampling (Veach
and Guibas, 1995). Each gets the share of the integrand that its own density has at its point.
"""

import math
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.sampling import points_at
from wos_cli.geometry.vectors import in_space
from wos_cli.model.peaks.on_boundary import SurfacePeaks
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.walks.medium import Medium
from wos_cli.walks.stars.flat_medium import flatten_medium
from wos_cli.walks.stars.reservoir import RADIUS, WEIGHT
from wos_cli.walks.stars.rng import AFTER_WALK, WalkRng
from wos_cli.walks.stars.samples import draw_for_all, sample_walls, weigh_wall_points

_PEAK_COUNTER = AFTER_WALK + (5 << 16)


class WallSamples(NamedTuple):
    """Weighted points on walls and interfaces, in the frame."""

    step: Ints  # the step whose integral each point belongs to
    stars: Floats  # (points, 5): that step's row, with the point and its weight
    surface: Ints


def wall_samples(
    medium: Medium, peaks: list[SurfacePeaks], rng: WalkRng, with_flux: bool, steps: Floats
) -> WallSamples:
    """Sample the integrals of some steps, as `sample_walls` does, and also on the `peaks`."""
    stars, surface = steps.copy(), np.empty(len(steps), np.int32)
    sample_walls(flatten_medium(medium), rng, with_flux, stars, surface)
    hit = np.flatnonzero(surface >= 0)
    found = [WallSamples(hit, stars[hit], surface[hit])]
    for one in peaks:
        if len(steps) and (medium.has_flux[one.elements] == with_flux).any():
            _share_with_peaks(medium, one, with_flux, found[0])
            found.append(_on_peaks(medium, one, rng, with_flux, steps))
    return WallSamples(*map(np.concatenate, zip(*found, strict=True))) if found[1:] else found[0]


def _ordinary_density(medium: Medium, with_flux: bool, radius: Floats) -> Floats:
    """Return about the density of an ordinary sample, per unit of area in the frame.

    Any guess is unbiased, provided that both kinds of sample use the same one.
    """
    section = 2 * radius if medium.domain.dimension == 2 else math.pi * radius**2
    flux_area = flatten_medium(medium).flux_walls.box.weight
    return 1 / (np.minimum(section, flux_area) if with_flux else section)


def _area_unit(medium: Medium) -> float:
    return float(medium.domain.frame.scale ** (medium.domain.dimension - 1))


def _share_with_peaks(
    medium: Medium, peaks: SurfacePeaks, with_flux: bool, ordinary: WallSamples
) -> None:
    """Lower the weights of the ordinary samples that fell on the peaks, in place."""
    points = medium.as_given(medium.domain.frame.to_world(ordinary.stars))
    of_peaks = peaks.density_at(points, ordinary.surface) * _area_unit(medium)
    ordinary.stars[:, WEIGHT] /= 1 + of_peaks / _ordinary_density(
        medium, with_flux, ordinary.stars[:, RADIUS]
    )


def _on_peaks(
    medium: Medium, peaks: SurfacePeaks, rng: WalkRng, with_flux: bool, steps: Floats
) -> WallSamples:
    """Draw a point from the peaks for each step, and return those that lie in their stars."""
    domain, frame = medium.domain, medium.domain.frame
    draws = np.empty((len(rng.start), 2 * len(steps) // len(rng.start), 5))
    draw_for_all(rng, _PEAK_COUNTER, draws)
    step = np.flatnonzero(steps[:, WEIGHT])
    stars, uniform = steps[step], draws[..., 3:].reshape(-1, 4)[step]
    piece = np.searchsorted(np.cumsum(peaks.probability)[:-1], uniform[:, 0])
    barycentric = np.diff(np.sort(uniform[:, 1 : domain.dimension]), prepend=0, append=1)
    centres, surface = frame.to_world(stars), peaks.elements[piece]
    points = centres + domain.shortest(points_at(peaks.corners[piece], barycentric) - centres)
    stars[:, WEIGHT] *= medium.has_flux[surface] == with_flux
    inward = in_space(-medium.normals[surface])
    weigh_wall_points(flatten_medium(medium), frame.to_local(points), inward, stars)
    density = peaks.densities[piece] * _area_unit(medium)
    stars[:, WEIGHT] /= density + _ordinary_density(medium, with_flux, stars[:, RADIUS])
    kept = stars[:, WEIGHT] != 0
    return WallSamples(step[kept], stars[kept], surface[kept])
