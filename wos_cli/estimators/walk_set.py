"""The input and the outputs of an estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from wos_cli.estimators.channels import FEW_CHANNELS, fewer_for
from wos_cli.estimators.scores import ControlVariate, ProblemData, Scores
from wos_cli.geometry.domain import Domain
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.spans import Span
from wos_cli.walks.records import Layout, Records
from wos_cli.walks.starts import Starts

BATCH = 1 << 16  # a memory bound: about this many records are held at a time
_MIN_BATCH = 256  # below this, Python's time for each channel would outweigh the arithmetic


def batch_size(boundary: object, channels: int) -> int:
    """Return how many records to hold at a time, when this boundary data gives their values."""
    if channels > FEW_CHANNELS and isinstance(boundary, ProblemData):
        channels *= 1 + boundary.medium.wall_samples + boundary.medium.volume_samples
    return fewer_for(BATCH, channels, _MIN_BATCH)


@dataclass(frozen=True)
class WalkSet:
    """Walks, stored or live, together with the data that give them their values."""

    domain: Domain
    starts: Starts
    layout: Layout
    records: Records
    channels: int
    boundary: Callable[[Floats, Ints], Floats] | None = None  # replaces the recorded values
    control: ControlVariate | None = None  # g; the walks then estimate u − g

    @property
    def batch(self) -> int:
        """The number of records to hold at a time."""
        return batch_size(self.boundary, self.channels)

    def values(self, span: Span) -> Floats:
        """Return the values of a span of walks, less the control, shape (walks, channels)."""
        if scores := self.scores(span):
            return scores.at_start
        if not (self.boundary or self.control):
            return self.records.read("value", *span)
        end = self.records.read("end", *span)
        if self.boundary:
            values = self.boundary(end, self.records.read("element", *span))
        else:
            values = self.records.read("value", *span)
        return values - self.control(end) if self.control else values

    def scores(self, span: Span) -> Scores | None:
        """Return the Walk on Stars scores of a span of walks, or None for Walk on Spheres."""
        if not isinstance(self.boundary, ProblemData):
            return None
        start = self.layout.walks(*span)[0]
        starts = Starts(self.starts.centre[start], self.starts.radius[start])
        return self.boundary.scores(
            lambda name: self.records.read(name, *span), starts, self.control
        )


class Estimate(NamedTuple):
    """An estimate of u at the interior targets. A target that no walk reaches has NaN."""

    u: Floats  # (targets, channels)
    variance: Floats  # (targets, channels)
    bound: Floats  # (targets, channels): a bound on the variance, from the range of the values
    samples: Ints  # (targets,): the number of walks that contribute
    thin: Bools  # (targets,): reached only by the rims of spheres, so the variance is a guess
    widening: Floats  # (targets, channels): the factor by which that guess raised the variance
    # (targets,): the variance if every |v − a| were 1, so one over the effective number of walks.
    unit_variance: Floats


class Gradient(NamedTuple):
    """An estimate of ∇u at the interior targets."""

    value: Floats  # (targets, channels, d)
    variance: Floats  # (targets, channels, d)
    unit_variance: Floats  # (targets,): about a component's variance if every |v − a| were 1
