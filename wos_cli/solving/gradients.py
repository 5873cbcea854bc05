"""A solution's gradients: inside from the cache's walks, and on the boundary from new ones."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.estimators.at_boundary.extrapolation import SHARES, AtBoundary, Extrapolator
from wos_cli.estimators.at_boundary.rays import Rays, rays_from
from wos_cli.estimators.walk_set import Gradient
from wos_cli.jobs import Executor
from wos_cli.problem import Problem
from wos_cli.solution import Solution
from wos_cli.solving.peak import magnitudes, peaks_of
from wos_cli.walks.walker import WALL_WALKS

# Of the diagonal. A target so near, such as a rounded node of a mesh, has too small a sphere.
_SKIMMING = 1e-5
_FEWEST = 32  # walks for a target
_LEAST_BUDGET = 1 << 22  # in all, however few the cache has
_CONTENDERS = (256, 8)  # for the peak, in two heats
_LEAST_HEAT = 1 << 17  # walks
_SETTLED = 1e-3  # noise over value, under which a contender needs no more walks
_ROUND = 1 << 50  # walk numbers that are set aside for each round

log = logging.getLogger(__name__)


def with_gradient(
    solution: Solution, problem: Problem, interior: Gradient | None, executor: Executor
) -> Solution:
    targets, shape = problem.targets, (*solution.u.shape, solution.points.shape[1])
    whole = AtBoundary(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape[:2]))
    if interior:
        whole.value[targets.interior], whole.noise[targets.interior] = interior[:2]
    skimming = targets.interior & (targets.distance < _SKIMMING * problem.domain.diagonal)
    walks = 0
    if len(which := np.flatnonzero(targets.on_boundary | skimming)):
        walks = _fill_boundary(whole, which, problem, solution.statistics["walks"], executor)
    more = {"boundary_walks": walks, "peak_gradient": peaks_of(problem, whole)}
    return replace(
        solution,
        gradient=whole.value,
        gradient_stderr=np.sqrt(whole.variance),
        statistics=solution.statistics | more,
    )


def _fill_boundary(
    whole: AtBoundary, which: Ints, problem: Problem, cached: int, executor: Executor
) -> int:
    """Returns how many walks that took."""
    f = problem.boundary
    places, place = np.unique(problem.targets.points[which], axis=0, return_inverse=True)
    rays = rays_from(problem.domain, _FixedValues(problem), places, executor, _clearance(problem))
    open_ = rays.reach > 0
    if not open_.any():
        return 0
    rays = rays[open_]
    # A coarse ε would swallow the depths that are walked from.
    walker = replace(problem.walker(), epsilon=min(problem.epsilon, problem.domain.resolution))
    extrapolate = Extrapolator.along(rays, walker, problem.scoring, f.channels, executor)
    found, walks = _everywhere(extrapolate, rays, problem, cached)
    _settle_the_peak(extrapolate, rays, found, walks)
    reached, row = open_[place.ravel()], (np.cumsum(open_) - 1)[place.ravel()]
    for array, part in zip(whole, found, strict=True):
        array[which[reached]] = part[row[reached]]
    return extrapolate.walks_made


@dataclass(frozen=True)
class _FixedValues:
    """f, or NaN on a wall."""

    problem: Problem

    def __call__(self, points: Floats, elements: Ints) -> Floats:
        values, data = self.problem.boundary.unchecked(points, elements), self.problem.data
        if data:
            values[np.isfinite(data.medium.transfer[elements])] = np.nan
        return values


def _clearance(problem: Problem) -> Callable[[Floats, Floats], Floats] | None:
    return problem.data.medium.before_interfaces if problem.data else None


def _everywhere(
    extrapolate: Extrapolator, rays: Rays, problem: Problem, cached: int
) -> tuple[AtBoundary, int]:
    """With `n` walks a target, or enough for the tolerance; but not far more than the cache has."""
    spec = problem.spec
    budget = max(2 * cached, _LEAST_BUDGET) if cached else np.inf
    if spec.tolerance:
        budget = min(budget, spec.max_walks)
    most = max(budget / (len(rays) * SHARES.sum()), _FEWEST)
    walks = int(np.clip(spec.n or 0, _FEWEST, most))
    found = extrapolate(rays, walks, _first(0))
    if not spec.tolerance:
        return found, walks
    # As inside, where an error in u of the tolerance is one in ∇u of that over the depth.
    depth = extrapolate.depths(rays, walks)[0]
    excess = float((found.noise.mean(2) * depth[:, None] ** 2).mean(0).max()) / spec.tolerance**2
    if walks * excess > most:
        log.info(
            "Gradients on the boundary stop at %d walks a target; the tolerance would take %.2g.",
            most,
            walks * excess,
        )
    if (more := int(min(walks * excess, most))) <= walks:
        return found, walks
    return extrapolate(rays, more, _first(1)), more


def _settle_the_peak(extrapolate: Extrapolator, rays: Rays, found: AtBoundary, walks: int) -> None:
    """Estimate the largest again, from more walks and new ones, which owe nothing to their luck."""
    budget = max(walks * len(rays) // 4, _LEAST_HEAT)
    for heat, count in enumerate(_CONTENDERS, 2):
        size, noise = magnitudes(found)
        chosen = _leaders(size - noise, min(count, budget // (4 * walks)))
        if len(chosen) and (noise[chosen] > _SETTLED * size.max(0)).any():
            walks = budget // len(chosen)
            again = extrapolate(rays[chosen], walks, _first(heat))
            for array, part in zip(found, again, strict=True):
                array[chosen] = part


def _leaders(scores: Floats, count: int) -> Ints:
    """At most `count` rows, shared evenly among the columns."""
    return np.unique(np.argsort(-scores, axis=0, kind="stable")[: count // scores.shape[1]])


def _first(round_: int) -> int:
    return WALL_WALKS + (1 + round_) * _ROUND
