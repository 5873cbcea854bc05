"""The largest |∇u| among the targets, allowing for noise, and whether it is a true peak."""

from typing import Any

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.estimators.at_boundary.extrapolation import AtBoundary
from wos_cli.estimators.at_boundary.singularities import singularity_near
from wos_cli.geometry.measures import norms, units
from wos_cli.problem import Problem
from wos_cli.problem.parts import entries_of_elements

_NEIGHBOURS = 8  # a singularity among this many nearest targets is what makes the peak
_FURTHEST = 1 / 30  # of the diagonal, however sparse the targets are
_MOST_EXAMINED = 64  # channels


def magnitudes(gradient: AtBoundary) -> tuple[Floats, Floats]:
    """|∇u| less what noise adds to a length, and its noise. Both are (targets, channels)."""
    along = (units(gradient.value) ** 2 * gradient.noise).sum(2)
    across = gradient.noise.sum(2) - along
    return np.sqrt((norms(gradient.value) ** 2 - across).clip(0)), np.sqrt(along)


def largest(size: Floats, noise: Floats) -> tuple[int, float, float]:
    """Which of some noisy numbers is most surely large, its value, and its standard error.

    The winner among k that are level is too high by about √(2 ln k) errors. That is taken off; and
    since it is less where their errors are shared, half of it goes into the error.
    """
    best = int((size - np.sqrt(2 * np.log(len(size))) * noise).argmax())
    spread = (noise**2 + noise[best] ** 2).clip(1e-300)
    with np.errstate(over="ignore"):
        level = np.exp(-((size - size[best]) ** 2) / (2 * spread)) * (noise <= 2 * noise[best])
    luck = noise[best] * np.sqrt(2 * np.log(level.sum()))
    return best, float(max(size[best] - luck, 0)), float(np.hypot(noise[best], luck / 2))


def peaks_of(problem: Problem, gradient: AtBoundary) -> list[dict[str, Any] | None]:
    """For each channel, up to a limit; None where no target has a gradient."""
    size, noise = magnitudes(gradient)
    peaks: list[dict[str, Any] | None] = []
    for channel in range(min(size.shape[1], _MOST_EXAMINED)):
        known = np.flatnonzero(np.isfinite(size[:, channel] + noise[:, channel]))
        if not len(known):
            peaks.append(None)
            continue
        best, value, error = largest(size[known, channel], noise[known, channel])
        target = int(known[best])
        error = float(np.hypot(error, gradient.bias[target, channel]))
        peaks.append({"value": value, "stderr": error, **_place(problem, target, channel, value)})
    return peaks


def _place(problem: Problem, target: int, channel: int, value: float) -> dict[str, Any]:
    domain, points = problem.domain, problem.targets.points
    point, part, near = points[target], None, None
    if problem.targets.distance[target] <= problem.skin:
        names = list(problem.spec.boundary)
        part = names[entries_of_elements(domain, names)[domain.nearest(point[None]).element[0]]]
    if value:
        radius = _neighbourhood(norms(points - point), _FURTHEST * domain.diagonal)
        near = singularity_near(domain, problem.boundary.unchecked, channel, point, radius)
    return {
        "target": target,
        "point": (point.round(6 - int(np.log10(domain.diagonal))) + 0.0).tolist(),
        "part": part,
        "unbounded": near._asdict() if near else None,
    }


def _neighbourhood(distances: Floats, furthest: float) -> float:
    others = distances[(distances > 0) & (distances < furthest)]
    if len(others) <= _NEIGHBOURS:
        return furthest
    return float(np.partition(others, _NEIGHBOURS)[_NEIGHBOURS])
