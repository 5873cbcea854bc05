"""One pass over the records that adds each walk to the sums of the targets in its sphere.

The tasks are fixed by the problem and added up in order, so the number of workers changes no bit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.compiled.lanes import WIDTH
from wos_cli.estimators.spread import Spread
from wos_cli.estimators.sums import (
    ADD_GRADIENTS,
    ADD_VALUES,
    BOUND,
    ESTIMATES,
    SAMPLES,
    SQUARED_WEIGHT,
    WEIGHT,
    Sums,
)
from wos_cli.estimators.terms import terms_for
from wos_cli.estimators.tiles import Reached, Tiles
from wos_cli.estimators.walk_set import BATCH, Estimate, Gradient, WalkSet
from wos_cli.estimators.weights import Weighting
from wos_cli.geometry.tree import aligned_zeros
from wos_cli.jobs import Executor
from wos_cli.records import Span

_TASK_WORK = 4e8  # kernel values in a task: about a tenth of a second
_MOST_TASKS = 4096


class Centring(NamedTuple):
    """What is taken from a value before the kernel multiplies it."""

    centre: Floats  # a, for each channel
    scale: Floats  # about the size of v − a, to keep float32 in range
    on_neighbours: bool  # also the start's other walks' sum of v − a, over n


class _Partial(NamedTuple):
    tiles: Ints
    lanes: Floats
    spread: Spread


def estimate_values(
    walks: WalkSet,
    tiles: Tiles,
    weighting: Weighting,
    centring: Centring,
    executor: Executor,
    with_tails: Callable[[Spread], Spread] | None = None,
) -> Estimate:
    """`with_tails` completes the values' spread, and has the variance allow for unseen ones."""
    job = _Sweep(walks, tiles, weighting, centring, gradients=False)
    sums, spread = _add_up(job, executor, "Reusing")
    mean, variance = _ratios(sums)
    with np.errstate(invalid="ignore"):
        noise = sums[:, BOUND] / sums[:, WEIGHT] ** 2  # the variance, for |v − a| = 1
    # At a sphere's rim the kernel is a spike that few walks hit, and their scatter hides that.
    thin = (noise > 0.1) & (sums[:, BOUND] > 10 * sums[:, SQUARED_WEIGHT])
    widened = variance.copy()
    widened[thin] = np.maximum(variance[thin], spread.pooled_variance(noise[thin]))
    reach = np.maximum(spread.high, -spread.low)
    if with_tails:
        spread = with_tails(spread)
        widened += spread.unseen_variance(noise)
        reach = np.maximum(spread.high, 0) - np.minimum(spread.low, 0)
    scale = centring.scale
    return Estimate(
        u=centring.centre + mean * scale,
        variance=widened * scale**2,
        bound=np.outer(noise, (reach * scale) ** 2),
        samples=sums[:, SAMPLES].astype(np.int64),
        thin=thin,
        widening=widened / np.where(variance > 0, variance, np.inf),
    )


def estimate_gradients(
    walks: WalkSet, tiles: Tiles, weighting: Weighting, centring: Centring, executor: Executor
) -> Gradient:
    job = _Sweep(walks, tiles, weighting, centring, gradients=True)
    mean, variance = _ratios(_add_up(job, executor, "Gradients")[0])
    shape = (-1, walks.channels, walks.domain.dimension)
    scale = centring.scale[:, None] / walks.domain.frame.scale
    return Gradient(mean.reshape(shape) * scale, variance.reshape(shape) * scale**2)


def _ratios(sums: Floats) -> tuple[Floats, Floats]:
    weights = np.where(sums[:, WEIGHT, None] > 0, sums[:, WEIGHT, None], np.nan)
    return sums[:, ESTIMATES::2] / weights, sums[:, ESTIMATES + 1 :: 2] / weights**2


@dataclass(frozen=True)
class _Sweep:
    walks: WalkSet
    tiles: Tiles
    weighting: Weighting
    centring: Centring
    gradients: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        quantities = self.walks.channels * (self.walks.domain.dimension if self.gradients else 1)
        return len(self.tiles.points), ESTIMATES + 2 * quantities, WIDTH

    def __call__(self, spans: list[Span]) -> _Partial:
        add_walks = (ADD_GRADIENTS if self.gradients else ADD_VALUES)[self.walks.domain.dimension]
        sums, spreads = self._sums, []
        cutoff, on_neighbours = self.weighting.cutoff, self.centring.on_neighbours
        for span in spans:
            offsets = (self.walks.values(span) - self.centring.centre) / self.centring.scale
            spreads.append(Spread.of(offsets))
            terms = terms_for(self.walks, span, offsets, cutoff, on_neighbours, self.gradients)
            add_walks(self.tiles, terms, self.weighting.rule, sums)
        touched = np.flatnonzero(sums.touched)
        lanes = sums.lanes[touched]
        sums.lanes[touched], sums.touched[:] = 0, False
        return _Partial(touched, lanes, sum(spreads[1:], spreads[0]))

    def warm_up(self) -> None:
        self([(0, 1)])
        del vars(self)["_sums"]  # no worker needs to be sent these

    @cached_property
    def _sums(self) -> Sums:
        count = self.shape[0]
        return Sums(
            aligned_zeros(self.shape, np.float64),
            np.zeros(count, bool),
            Reached.none_of(self.tiles),
        )


def _add_up(job: _Sweep, executor: Executor, label: str) -> tuple[Floats, Spread]:
    # Filled now, so that no worker waits while the pages are first touched.
    lanes, spreads = np.full(job.shape, 0.0), []
    for partial in executor.map(job, _tasks(job), label):
        lanes[partial.tiles] += partial.lanes
        spreads.append(partial.spread)
    return job.tiles.by_target(lanes), sum(spreads[1:], spreads[0])


def _tasks(job: _Sweep) -> list[list[Span]]:
    """Runs of batches, long enough that sending back their sums costs little beside the work."""
    targets, layout = len(job.tiles.order), job.walks.layout
    quantities, overhead = (job.shape[1] - ESTIMATES) // 2, 2000 if job.walks.control else 200
    cost = _targets_a_walk(job) * quantities + overhead  # of a record, in kernel values
    records = max(max(_TASK_WORK, 4000 * targets) / cost, layout.total / _MOST_TASKS)
    # A batch splits a start only if it is over the batch's size; keep that rare.
    spans = layout.spans(int(np.clip(records, min(BATCH, max(1024, layout.count.max())), BATCH)))
    each = max(1, round(records / BATCH))
    return [spans[i : i + each] for i in range(0, len(spans), each)]


def _targets_a_walk(job: _Sweep) -> float:
    """How many targets an average walk reaches, judged from a sample of each."""
    walks, rng = job.walks, np.random.default_rng(0)
    records = rng.integers(walks.layout.total, size=256)
    starts = np.searchsorted(walks.layout.offsets, records, "right") - 1
    tile, lane = np.divmod(rng.integers(len(job.tiles.order), size=256), WIDTH)
    centres = walks.domain.frame.to_local(walks.starts.centre[starts])
    reach = walks.starts.radius[starts] * job.weighting.cutoff / walks.domain.frame.scale
    distances = np.linalg.norm(centres[:, None] - job.tiles.points[tile, :, lane], axis=2)
    return float((distances < reach[:, None]).mean() * len(job.tiles.order))
