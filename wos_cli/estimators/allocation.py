"""The number of walks that each start needs, for `harmonic` to reach a tolerance at least cost.

The plan rests on pilot walks that are then discarded. The counts are therefore independent of the
recorded walks, and bias neither the answer nor its standard errors.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.control_variates.cost_model import fewest_walks
from wos_cli.estimators.control_variates.fitting import Fit
from wos_cli.estimators.error_bars.correlation_margin import TYPICAL_MARGIN
from wos_cli.estimators.error_bars.pooling import Evidence, VariancePool
from wos_cli.estimators.live_walks import BoundaryFunction, values_of
from wos_cli.estimators.scores import ControlVariate
from wos_cli.estimators.sums.tiles import (
    GROUP_SIZE,
    ReachedTiles,
    TargetTiles,
    mark_reached,
    next_marked,
    pair_with,
    sphere_table,
    take_marks,
)
from wos_cli.estimators.sums.weights import LARGEST_CUTOFF, SECOND_MOMENT, weight
from wos_cli.estimators.survey import Moments
from wos_cli.estimators.walk_set import batch_size
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.jit import kernel
from wos_cli.runtime.compiled.lanes import WIDTH, convert, load, select, store, total
from wos_cli.runtime.jobs import Executor
from wos_cli.walks.far_starts import effective_depth
from wos_cli.walks.spheres.walker import PLANNING_WALKS, Walker

# These are heuristics, which affect only how well the walks are shared out.
_PILOT_SHARE = 1 / 12  # pilot walks, as a share of the walks that are expected to be needed
_PILOT_LIMITS = (8192, 1 << 20)  # the fewest and the most pilot walks
# Every start gets two pilots while that takes at most this many, since large residuals are rare.
_MAX_PAIRED_PILOTS = 12_000
_FEW_STARTS = 32  # so few starts seldom share walks, and need no correlation margin
_UPDATE_LIMITS = (2, 8)  # the fewest and the most updates; a small run cannot repay many


def walk_factor(error: float, tolerance: float) -> float:
    """Return the factor by which the walks must grow to bring `error` down to `tolerance`."""
    return min(error / tolerance, 1e20) ** 2


def plan_walks(
    walker: Walker,
    boundary: BoundaryFunction,
    fit: Fit,
    tiles: TargetTiles,
    tolerance: float,
    executor: Executor,
) -> Floats:
    """Return the walks at each start that should give a mean variance of `tolerance`².

    With weights w = 1/E[k²], per-walk variances σ² and W = Σ w n, a target's variance is about Σ w
    n σ²/W². One more walk at a start lowers the sum of the variances by Σ w·variance/W, over the
    targets that it reaches. At the optimum that gain is the same for every start. A few
    multiplicative updates come close to it. The result has shape (starts,).
    """
    walk_variance = _walk_variances(walker, boundary, fit, executor)
    fewest = fewest_walks(len(walk_variance), walker)
    weighting = _WeightOperator(walker, tiles)
    if not walk_variance.any():
        return np.full(len(walk_variance), float(fewest))
    unit = float(walk_variance.mean())
    walk_variance = walk_variance / unit
    excess = walk_factor(math.sqrt(unit), tolerance)
    if fit.control and len(walk_variance) > _FEW_STARTS:
        excess *= TYPICAL_MARGIN[walker.domain.dimension]
    counts = np.maximum(np.sqrt(walk_variance) * fit.walks / len(walk_variance), fewest)
    for _ in range(int(np.clip(np.log2(counts.mean()), *_UPDATE_LIMITS))):
        variance, weights = weighting.variances(counts, walk_variance)
        gain = weighting.to_starts(variance / weights) / max(1, np.isfinite(weights).sum())
        counts = _cheapest_counts(counts**2 * gain * excess, fewest)
    return counts


def _cheapest_counts(shares: Floats, fewest: int) -> Floats:
    """Return whole counts n ≥ `fewest` that bring Σ share/n down to 1 at the least total.

    The optimum has n in proportion to √share. Bisection finds the constant.
    """
    roots = np.sqrt(shares)
    low, high = 0.0, float(roots.sum())  # `high` is exact with no floor and no rounding up
    for _ in range(12):
        middle = (low + high) / 2
        enough = (shares / np.maximum(np.ceil(middle * roots), fewest)).sum() <= 1
        low, high = (low, middle) if enough else (middle, high)
    return np.asarray(np.maximum(np.ceil(high * roots), fewest))


def _walk_variances(
    walker: Walker, boundary: BoundaryFunction, fit: Fit, executor: Executor
) -> Floats:
    """Return the per-walk variance at each start, in the noisiest channel.

    A start may have few pilot walks or none, so neighbouring starts pool theirs.
    """
    domain, starts = walker.domain, walker.starts
    pairs = min(2 * len(starts), walker.affordable(_MAX_PAIRED_PILOTS))
    total = int(
        np.clip(
            max(_PILOT_SHARE * fit.walks, pairs),
            max(walker.affordable(_PILOT_LIMITS[0]), 256),
            _PILOT_LIMITS[1],
        )
    )
    batch = batch_size(boundary, len(fit.centre))
    each = int(np.clip(total // len(starts), 2, batch))
    sampled = np.sort(np.random.default_rng(0).permutation(len(starts))[: total // each])
    batches = np.array_split(sampled, -(-len(sampled) // max(walker.in_a_task(batch) // each, 1)))
    pilot = _PilotJob(walker, boundary, fit.control, each)
    scatter, event_size = np.concatenate(list(executor.map(pilot, batches, "Planning")), axis=1)
    channel, depth = (
        scatter.sum(0).argmax(),
        effective_depth(domain, walker.dirichlet_distance(starts)),
    )
    depth = depth / (1 + depth / _levelling_depth(depth[sampled], scatter[:, channel]))
    columns = np.zeros((3, len(starts)))
    columns[:, sampled] = depth[sampled] * (each - 1), scatter[:, channel], event_size[:, channel]
    points = domain.frame.to_local(domain.wrapped(starts.centre))
    evidence, unlimited_walks = Evidence(points, *columns), np.full(len(starts), 1e30)
    walk_variance = VariancePool(points, points).expected(evidence, depth, unlimited_walks).variance
    return np.asarray(walk_variance + 0.02 * walk_variance.mean())  # the pilots may miss rare ends


def _levelling_depth(depth: Floats, scatter: Floats) -> float:
    """Return the maximum-likelihood L in the model variance ∝ depth/(1 + depth/L).

    A fit's residual varies over short lengths, so its variance stops growing with a start's depth.
    """
    if not scatter.any():
        return np.inf
    shares, candidates = scatter / scatter.sum(), depth.max() * 0.5 ** np.arange(-4, 10)
    shapes = (depth / (1 + depth / one) for one in candidates)
    likelihoods = [shares @ np.log(shape) - np.log(shape.sum()) for shape in shapes]
    return float(candidates[np.argmax(np.round(likelihoods, 9))])


@dataclass(frozen=True)
class _PilotJob:
    walker: Walker
    boundary: BoundaryFunction
    control: ControlVariate | None
    walks: int

    def __call__(self, starts: Ints) -> Floats:
        """Return the residual's scatter and event size at starts, shape (2, starts, channels)."""
        number = PLANNING_WALKS + np.tile(np.arange(self.walks), len(starts))
        start = starts.repeat(self.walks)
        ends = self.walker.walk(start, number)
        values = values_of(self.walker, start, ends, self.boundary, self.control)
        return np.array(Moments.of(values, np.full(len(starts), self.walks))[2:])

    def warm_up(self) -> None:
        self(np.zeros(1, np.int64))


class _WeightOperator:
    """The (targets, starts) matrix of weights 1/E[k²], which is applied without being stored."""

    def __init__(self, walker: Walker, tiles: TargetTiles) -> None:
        frame, starts = walker.domain.frame, walker.starts
        centre, radius = frame.to_local(starts.centre), starts.radius / frame.scale
        spheres = sphere_table(centre, radius, LARGEST_CUTOFF)
        self._matrix = _WeightMatrix(
            tiles, spheres, walker.domain.dimension, ReachedTiles.empty_for(tiles)
        )

    def variances(self, counts: Floats, walk_variance: Floats) -> tuple[Floats, Floats]:
        """Return each target's variance and its W. An unreached target has 0 and infinity."""
        weights = self.to_targets(counts)
        weights[weights == 0] = np.inf
        return self.to_targets(counts * walk_variance) / weights**2, weights

    def to_targets(self, at_starts: Floats) -> Floats:
        at_targets = np.zeros((len(self._matrix.tiles.points), WIDTH))
        _multiply(self._matrix, at_starts, at_targets, True)
        return at_targets

    def to_starts(self, at_targets: Floats) -> Floats:
        at_starts = np.zeros(len(self._matrix.spheres))
        _multiply(self._matrix, at_starts, at_targets, False)
        return at_starts


class _WeightMatrix(NamedTuple):
    tiles: TargetTiles
    spheres: Floats
    dimension: int
    reached: ReachedTiles


@kernel
def _multiply(
    matrix: _WeightMatrix, at_starts: Floats, at_targets: Floats, to_targets: bool
) -> None:
    """Add the matrix times `at_starts` to `at_targets`, or else do the transposed product."""
    tiles, spheres, dimension, reached = matrix
    for first in range(0, len(spheres), GROUP_SIZE):
        for i in range(WIDTH * mark_reached(tiles, spheres, first, reached)):
            tile, starts = take_marks(tiles, reached, i)
            while starts:
                start, starts = next_marked(first, starts)
                pair = pair_with(tiles, tile, spheres, start, dimension)
                w = weight(SECOND_MOMENT, pair.rho2, pair.gap, dimension)[0]
                w = convert(select(pair.admitted, w, 0), np.float64)
                at_tile = load(at_targets, tile * WIDTH)
                if to_targets:
                    store(at_targets, tile * WIDTH, at_tile + w * at_starts[start])
                else:
                    at_starts[start] += total(w * at_tile)
