"""How many walks each start needs for `harmonic` to reach a tolerance at least cost.

Everything here rests on pilot walks that are then thrown away, so the counts are independent of
the walks that they order, and can neither bias the answer nor flatter its error bars.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.compiled.jit import kernel
from wos_cli.compiled.lanes import WIDTH, convert, load, select, store, total
from wos_cli.estimators.fit.charges import Harmonic
from wos_cli.estimators.fit.fitting import Fit
from wos_cli.estimators.sums.tiles import (
    GROUP,
    Reached,
    Tiles,
    mark_reached,
    next_marked,
    pair_with,
    sphere_table,
    take_marks,
)
from wos_cli.estimators.sums.weights import LARGEST_CUTOFF, SECOND_MOMENT, weight
from wos_cli.estimators.walk_set import BATCH
from wos_cli.jobs import Executor
from wos_cli.walks.records import Span, even_spans
from wos_cli.walks.walker import PLANNING_WALKS, Walker

_LEAST_IN_ALL = 8192  # pilot walks, and recorded walks too, however few the starts
_LEAST_A_START = 16  # fewer make a poor standard error
_ROUNDS = 4


def fewest_walks(starts: int) -> int:
    return max(_LEAST_A_START, _LEAST_IN_ALL // starts)


def shortfall(error: float, tolerance: float) -> float:
    """The factor on the walks that would bring an error to the tolerance, within reason."""
    return min(error / tolerance, 1e20) ** 2


def plan_walks(
    walker: Walker,
    boundary: Callable[[Floats, Ints], Floats],
    fit: Fit,
    tiles: Tiles,
    tolerance: float,
    executor: Executor,
) -> Floats:
    """Walks a start, not yet rounded, that should give a mean variance of `tolerance`².

    With weights w = 1/E[k²] and W = Σ w n, a target's variance is about Σ w n σ²/W². One more walk
    at a start lowers the sum of variances by Σ w·variance/W over its targets. At the optimum that
    is the same for every start, which a few multiplicative updates come close to.
    """
    pilot = _Pilot(walker, boundary, fit.control, fewest_walks(len(walker.starts)) // 2)
    spans = even_spans(0, len(walker.starts), max(1, BATCH // pilot.walks))
    spread = np.concatenate(list(executor.map(pilot, spans, "Planning")))
    spread = spread[:, spread.mean(0).argmax()]  # the noisiest channel decides
    spread += 0.05 * spread.mean()  # a quiet pilot may only have missed a rare end
    fewest, reach = fewest_walks(len(spread)), _Reach(walker, tiles)
    counts = np.full(len(spread), float(fewest))
    for _ in range(_ROUNDS if spread.any() else 0):
        variance, weights = reach.variances(counts, spread)
        gain = reach.to_starts(variance / weights) + 1e-300
        counts = np.maximum(counts * np.sqrt(gain / np.average(gain, weights=counts)), fewest)
        error = math.sqrt(reach.mean_variance(counts, spread))
        counts = np.maximum(counts * shortfall(error, tolerance), fewest)
    return counts


@dataclass(frozen=True)
class _Pilot:
    walker: Walker
    boundary: Callable[[Floats, Ints], Floats]
    control: Harmonic | None
    walks: int

    def __call__(self, starts: Span) -> Floats:
        """The variance of a walk's residual at each of these starts."""
        start, number = np.divmod(
            np.arange(starts[0] * self.walks, starts[1] * self.walks), self.walks
        )
        ends = self.walker.walk(start, PLANNING_WALKS + number)
        values = self.boundary(ends.end, ends.element)
        values -= self.control(ends.end) if self.control else 0
        return np.asarray(values.reshape(-1, self.walks, values.shape[1]).var(1, ddof=1))

    def warm_up(self) -> None:
        self((0, 1))


class _Reach:
    """The matrix of weights between targets and starts, applied without being stored."""

    def __init__(self, walker: Walker, tiles: Tiles) -> None:
        frame, starts = walker.domain.frame, walker.starts
        centre, radius = frame.to_local(starts.centre), starts.radius / frame.scale
        spheres = sphere_table(centre, radius, LARGEST_CUTOFF)
        self._matrix = _Matrix(tiles, spheres, walker.domain.dimension, Reached.none_of(tiles))

    def variances(self, counts: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Each target's variance, which is 0 if no sphere reaches it, and its W."""
        weights = self.to_targets(counts)
        weights[weights == 0] = np.inf
        return self.to_targets(counts * spread) / weights**2, weights

    def mean_variance(self, counts: Floats, spread: Floats) -> float:
        variance, weights = self.variances(counts, spread)
        return float(variance.sum() / max(1, np.isfinite(weights).sum()))

    def to_targets(self, at_starts: Floats) -> Floats:
        at_targets = np.zeros((len(self._matrix.tiles.points), WIDTH))
        _multiply(self._matrix, at_starts, at_targets, True)
        return at_targets

    def to_starts(self, at_targets: Floats) -> Floats:
        at_starts = np.zeros(len(self._matrix.spheres))
        _multiply(self._matrix, at_starts, at_targets, False)
        return at_starts


class _Matrix(NamedTuple):
    tiles: Tiles
    spheres: Floats
    dimension: int
    reached: Reached


@kernel
def _multiply(matrix: _Matrix, at_starts: Floats, at_targets: Floats, to_targets: bool) -> None:
    tiles, spheres, dimension, reached = matrix
    for first in range(0, len(spheres), GROUP):
        for i in range(WIDTH * mark_reached(tiles, spheres, first, reached)):
            tile, starts = take_marks(tiles, reached, i)
            while starts:
                start, starts = next_marked(first, starts)
                pair = pair_with(tiles, tile, spheres, start, dimension)
                w = weight(SECOND_MOMENT, pair.rho2, pair.gap, dimension)[0]
                w, there = (
                    convert(select(pair.admitted, w, 0), np.float64),
                    load(at_targets, tile * WIDTH),
                )
                if to_targets:
                    store(at_targets, tile * WIDTH, there + w * at_starts[start])
                else:
                    at_starts[start] += total(w * there)
