"""One pass over the records, which adds each walk to the sums of the targets in its sphere.

The problem alone fixes the tasks, and their results are added in order, so the result is the same
to the bit for any number of workers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.scores import ProblemData, Scores
from wos_cli.estimators.sums.kernels import (
    ADD_GRADIENTS,
    ADD_VALUES,
    BOUND,
    ESTIMATES,
    SAMPLES,
    SQUARED_WEIGHT,
    WEIGHT,
    KernelVariant,
    TargetSums,
)
from wos_cli.estimators.sums.terms import terms_for
from wos_cli.estimators.sums.tiles import ReachedTiles, TargetTiles
from wos_cli.estimators.sums.weights import Weighting
from wos_cli.estimators.survey import PartialSurvey, ValueSurvey, merge_surveys, survey_span
from wos_cli.estimators.walk_set import Estimate, Gradient, WalkSet
from wos_cli.geometry.bvh import aligned_zeros
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.lanes import WIDTH
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.spans import Span

# Heuristics that size the tasks.
_TASK_WORK = 4e8  # kernel evaluations in a task: about a tenth of a second
_MAX_TASKS = 4096
# A target is thinly reached if it has under ten effective walks, and its weighted mean of E[k²] is
# over 10. Empirical; tests/estimators/test_error_bars.py checks a target at the rim.
_THIN_UNIT_VARIANCE = 0.1
_THIN_SECOND_MOMENT = 10


class Centring(NamedTuple):
    """The centre that is subtracted from a walk's value before the kernel multiplies it."""

    centre: Floats  # (channels,): a
    scale: Floats  # (channels,): about the size of v − a, to keep float32 in range
    leave_one_out: bool  # whether to subtract Σ (v − a)/n over the start's other walks too


class _PartialSums(NamedTuple):
    """One task's result: the tiles that it touched, their sums, and any surveys that it made."""

    tiles: Ints
    lanes: Floats
    surveys: list[PartialSurvey]


def estimate_values(
    walks: WalkSet,
    tiles: TargetTiles,
    weighting: Weighting,
    centring: Centring,
    executor: Executor,
    survey: ValueSurvey | None = None,
) -> tuple[Estimate, ValueSurvey]:
    """Estimate u at every target by reusing the walks (Czekanski et al., 2024).

        û(x)  = a + Σₗ wₗ Σⱼ kₗⱼ (vₗⱼ − a) / W        W = Σₗ wₗ nₗ
        Var û = Σₗ wₗ² nₗ sₗ² / W²
        bound = Σₗ wₗ² nₗ E[k²] max|v − a|² / W²

    l runs over the starts that admit x, and j over their walks. sₗ² is the sample variance of k
    (v − a) at start l. Each result has shape (targets, channels). `error_bars` corrects the
    variance later. The survey of the values is returned too, and is made in the same pass if none
    is given.
    """
    job = _SweepJob(walks, tiles, weighting, centring, gradients=False, surveying=not survey)
    sums, surveyed = _run_sweep(job, executor, "Reusing")
    survey = survey or surveyed
    centre, scale, leave_one_out = centring
    mean, variance, unit_variance = _ratios(sums)
    variance *= scale**2
    # At a sphere's rim the kernel is a spike that few walks hit, so the sample variance is too low.
    near_rims = sums[:, BOUND] > _THIN_SECOND_MOMENT * sums[:, SQUARED_WEIGHT]
    thin = (unit_variance > _THIN_UNIT_VARIANCE) & near_rims
    widened = np.maximum(variance, np.outer(unit_variance * thin, survey.mean_square(centre)))
    largest_offset = survey.largest_offset(centre)
    if leave_one_out:
        largest_offset = np.maximum(survey.high, centre) - np.minimum(survey.low, centre)
    estimate = Estimate(
        u=centre + mean * scale,
        variance=widened,
        bound=np.outer(unit_variance, largest_offset**2),
        samples=sums[:, SAMPLES].astype(np.int64),
        thin=thin,
        widening=np.fmax(widened / np.where(variance > 0, variance, np.inf), 1),
        unit_variance=unit_variance,
    )
    return estimate, survey


def estimate_gradients(
    walks: WalkSet, tiles: TargetTiles, weighting: Weighting, centring: Centring, executor: Executor
) -> Gradient:
    """Estimate ∇u(x) = E[∇ₓk·(v − a)] at every target, shape (targets, channels, d).

    The sum is that of `estimate_values`, with ∇ₓk for k and each weight multiplied by (r(1 − ρ²))².
    """
    job = _SweepJob(walks, tiles, weighting, centring, gradients=True, surveying=False)
    mean, variance, unit_variance = _ratios(_run_sweep(job, executor, "Gradients")[0])
    dimension, length = walks.domain.dimension, walks.domain.frame.scale
    shape, scale = (-1, walks.channels, dimension), centring.scale[:, None] / length
    # At a sphere's centre, each component of ∇k has a mean square of d/r².
    unit_variance *= dimension / length**2
    return Gradient(mean.reshape(shape) * scale, variance.reshape(shape) * scale**2, unit_variance)


def _ratios(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the weighted means, their variances, and the variance if every |v − a| were 1."""
    weights = np.where(sums[:, WEIGHT, None] > 0, sums[:, WEIGHT, None], np.nan)
    unit_variance = sums[:, BOUND] / weights[:, 0] ** 2
    return sums[:, ESTIMATES::2] / weights, sums[:, ESTIMATES + 1 :: 2] / weights**2, unit_variance


@dataclass(frozen=True)
class _SweepJob:
    """The job of adding spans of walks to the targets' sums."""

    walks: WalkSet
    tiles: TargetTiles
    weighting: Weighting
    centring: Centring
    gradients: bool
    surveying: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the sums: (tiles, fields, 16)."""
        quantities = self.walks.channels * (self.walks.domain.dimension if self.gradients else 1)
        return len(self.tiles.points), ESTIMATES + 2 * quantities, WIDTH

    def __call__(self, spans: list[Span]) -> _PartialSums:
        add_walks = (ADD_GRADIENTS if self.gradients else ADD_VALUES)[self.walks.domain.dimension]
        sums, surveys = self._sums, []
        cutoff, leave_one_out = self.weighting.cutoff, self.centring.leave_one_out
        for span in spans:
            scores = self.walks.scores(span)
            values = scores.at_start if scores else self.walks.values(span)
            if self.surveying:
                surveys.append(survey_span(self.walks, span, values))
            if scores and scores.has_first_ball:
                self._add_with_volume(span, scores)
                continue
            offsets = (values - self.centring.centre) / self.centring.scale
            terms = terms_for(self.walks, span, offsets, cutoff, leave_one_out, self.gradients)
            add_walks(self.tiles, terms, self.weighting.rule, sums)
        touched = np.flatnonzero(sums.touched)
        lanes = sums.lanes[touched]
        sums.lanes[touched], sums.touched[:] = 0, False
        return _PartialSums(touched, lanes, surveys)

    def _add_with_volume(self, span: Span, scores: Scores) -> None:
        from wos_cli.estimators.sums.volume_terms import VolumeTerms, add_volume_walks

        centre, scale, leave_one_out = self.centring
        rule, cutoff = self.weighting
        offsets = (scores.onward - centre) / scale
        terms = terms_for(self.walks, span, offsets, cutoff, leave_one_out, gradients=True)
        with_volume = VolumeTerms.of(
            terms, self.walks.records.read("direction", *span), scores, scale
        )
        variant = KernelVariant(self.walks.domain.dimension, self.gradients, scores.dimension)
        add_volume_walks(variant, self.tiles, with_volume, rule, self._sums)

    def warm_up(self) -> None:
        self([(0, 1)])
        del vars(self)["_sums"]  # so that they are not sent to the workers

    @cached_property
    def _sums(self) -> TargetSums:
        count = self.shape[0]
        return TargetSums(
            aligned_zeros(self.shape, np.float64),
            np.zeros(count, bool),
            ReachedTiles.empty_for(self.tiles),
        )


def _run_sweep(job: _SweepJob, executor: Executor, label: str) -> tuple[Floats, ValueSurvey]:
    """Run the job's tasks. Return the sums, shape (targets, fields), and the merged survey."""
    # Filled now, so that no worker waits while the pages are first touched.
    lanes = np.full(job.shape, 0.0)

    def surveys() -> Iterator[PartialSurvey]:
        for partial in executor.map(job, _tasks(job), label):
            lanes[partial.tiles] += partial.lanes
            yield from partial.surveys

    survey = merge_surveys(job.walks, surveys())
    return job.tiles.by_target(lanes), survey


def _tasks(job: _SweepJob) -> list[list[Span]]:
    """Split the records into tasks, each long enough to outweigh sending back its sums."""
    targets, layout = len(job.tiles.order), job.walks.layout
    # Costs are for one record, and are counted in kernel evaluations.
    quantities = (job.shape[1] - ESTIMATES) // 2
    overhead = 2000 if job.walks.control else 200
    if isinstance(data := job.walks.boundary, ProblemData):
        # Each wall or volume sample costs at least as much to score as an end point.
        overhead *= 2 + 2 * (data.medium.wall_samples + data.medium.volume_samples)
    cost = _targets_per_walk(job) * quantities + overhead
    records = max(max(_TASK_WORK, 4000 * targets) / cost, layout.total / _MAX_TASKS)
    # A start is split only if it has more walks than a batch. The lower limit keeps that rare.
    batch = job.walks.batch
    spans = layout.spans(int(np.clip(records, min(batch, max(1024, layout.count.max())), batch)))
    each = max(1, round(records / batch))
    return [spans[i : i + each] for i in range(0, len(spans), each)]


def _targets_per_walk(job: _SweepJob) -> float:
    """Estimate how many targets an average walk reaches, from random walks and targets."""
    walks, rng = job.walks, np.random.default_rng(0)
    records = rng.integers(walks.layout.total, size=256)
    starts = np.searchsorted(walks.layout.offsets, records, "right") - 1
    tile, lane = np.divmod(rng.integers(len(job.tiles.order), size=256), WIDTH)
    centres = walks.domain.frame.to_local(walks.starts.centre[starts])
    reach = walks.starts.radius[starts] * job.weighting.cutoff / walks.domain.frame.scale
    distances = np.linalg.norm(centres[:, None] - job.tiles.points[tile, :, lane], axis=2)
    return float((distances < reach[:, None]).mean() * len(job.tiles.order))
