"""One pass over the walks' values, for their range and for their moments at each start."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.walk_set import WalkSet
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.spans import Span

_BATCHES_PER_TASK = 32  # heuristic; about two million records in a task


class Moments(NamedTuple):
    """The sample moments of groups of values. d is a value's deviation from its group's mean."""

    size: Ints  # (groups,)
    mean: Floats  # (groups, channels), as are the next two
    scatter: Floats  # Σ d²
    event_size: Floats  # Σ d⁴/Σ d²: the typical d² of the deviations that make up the scatter

    @classmethod
    def of(cls, values: Floats, counts: Ints) -> "Moments":
        """Return the moments of consecutive groups of values, whose sizes are `counts`.

        Each group is measured from its first value, so that a large offset costs no digits.
        """
        begins = np.cumsum(counts) - counts
        shifted = values - np.repeat(values[begins], counts, axis=0)
        mean = np.add.reduceat(shifted, begins) / counts[:, None]
        shifted -= np.repeat(mean, counts, axis=0)
        squares = np.square(shifted, out=shifted)
        scatter = np.add.reduceat(squares, begins)
        unit = scatter.max(0) + 1e-300  # fourth powers would overflow
        fourths = np.add.reduceat(np.square(squares / unit), begins)
        return cls(counts, values[begins] + mean, scatter, unit * _ratio(fourths, scatter / unit))

    def merge(self, groups: Ints, more: "Moments") -> None:
        """Merge further moments into some groups, in place (Chan, Golub and LeVeque's update)."""
        before = self.size[groups, None]
        share = more.size[:, None] / (before + more.size[:, None])
        mean_change = more.mean - self.mean[groups]
        self.scatter[groups] += more.scatter + mean_change * (before * share) * mean_change
        self.event_size[groups] += (more.event_size - self.event_size[groups]) * _ratio(
            more.scatter, self.scatter[groups]
        )
        self.mean[groups] += mean_change * share
        self.size[groups] += more.size


def _ratio(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, 1)


@dataclass(frozen=True)
class ValueSurvey:
    """The statistics of a set of walks' values."""

    starts: Moments  # one group for each start
    low: Floats  # (channels,): the smallest value
    high: Floats  # (channels,): the largest value

    @property
    def mean(self) -> Floats:
        """The mean of all the values, shape (channels,)."""
        above_low = self.starts.size @ (self.starts.mean - self.low) / self.starts.size.sum()
        return np.asarray(self.low + above_low)

    def largest_offset(self, centre: Floats) -> Floats:
        """Return max |v − a| for the centre a, shape (channels,)."""
        return np.maximum(self.high - centre, centre - self.low)

    def mean_square(self, centre: Floats) -> Floats:
        """Return the mean of (v − a)² for the centre a, shape (channels,)."""
        n, mean, scatter, _ = self.starts
        return np.asarray((scatter.sum(0) + n @ (mean - centre) ** 2) / n.sum())


PartialSurvey = tuple[Ints, ValueSurvey]  # some starts, and a survey of some of their walks


def survey(walks: WalkSet, executor: Executor) -> ValueSurvey:
    """Survey all the walks, in tasks on the executor."""
    spans = walks.layout.spans(walks.batch)
    tasks = [spans[i : i + _BATCHES_PER_TASK] for i in range(0, len(spans), _BATCHES_PER_TASK)]
    return merge_surveys(walks, executor.map(_SurveyJob(walks), tasks, "Reading"))


def survey_serially(walks: WalkSet) -> ValueSurvey:
    """Survey the walks in this process, for when they are too few to be worth sharing out."""
    return merge_surveys(walks, [_SurveyJob(walks)(walks.layout.spans(walks.batch))])


def survey_span(walks: WalkSet, span: Span, values: Floats) -> PartialSurvey:
    """Survey one span of the walks, given its values."""
    starts, counts = walks.layout.pieces(*span)
    return starts, ValueSurvey(Moments.of(values, counts), values.min(0), values.max(0))


def merge_surveys(walks: WalkSet, parts: Iterable[PartialSurvey]) -> ValueSurvey:
    """Merge partial surveys into one survey of all the walks' starts."""
    return _merge(np.arange(len(walks.starts)), walks.channels, parts)


def _merge(starts: Ints, channels: int, parts: Iterable[PartialSurvey]) -> ValueSurvey:
    """Merge partial surveys into one survey of `starts`, which must be in ascending order."""
    pooled = Moments(np.zeros(len(starts), np.int64), *np.zeros((3, len(starts), channels)))
    low, high = np.full(channels, np.inf), np.full(channels, -np.inf)
    for some, part in parts:
        pooled.merge(np.searchsorted(starts, some), part.starts)
        low, high = np.minimum(low, part.low), np.maximum(high, part.high)
    return ValueSurvey(pooled, low, high)


@dataclass(frozen=True)
class _SurveyJob:
    walks: WalkSet

    def __call__(self, spans: list[Span]) -> PartialSurvey:
        walks = self.walks
        starts = walks.layout.pieces(spans[0][0], spans[-1][1])[0]
        parts = (survey_span(walks, span, walks.values(span)) for span in spans)
        return starts, _merge(starts, walks.channels, parts)

    def warm_up(self) -> None:
        """Do nothing, since a survey has no kernels to compile."""
