"""Running statistics of independent samples, which can be merged batch by batch."""

from dataclasses import dataclass, replace

import numpy as np

from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.walks.spheres.walker import Ends

# The range of a control variate's residual, as a fraction of the range of the values. Heuristic: a
# fit is seldom wrong by more. It scales the allowance for rare events.
RESIDUAL_RANGE = 0.25
POINTS_WITHOUT_WALKS = 16  # per sample of a term that needs no walks, and so is cheap
# The rare events that pad a variance before it is used as a weight. Where few walks score, a low
# estimate also has a low variance, which would bias an average. Heuristic.
PADDING_EVENTS = 10


@dataclass(frozen=True)
class Sums:
    """The mean and the squared deviations of some samples, and the walks that they took."""

    count: int
    mean: Floats  # shape (columns,), as are the next two
    squared_deviations: Floats  # the sum of squares about the mean
    rare_event_size: Floats  # how much one walk could change a sample by ending elsewhere
    walks: int = 0
    steps: int = 0
    lost: int = 0  # walks that leaked or stalled
    squared_deviations_of_sum: float = 0.0  # the same, for each sample's sum over the columns

    @classmethod
    def of(cls, samples: Floats, count: int, rare_event_size: Floats | float = 0.0) -> "Sums":
        """Summarise `count` samples, shape (listed, columns). Samples that are not listed are 0."""
        mean = samples.sum(0) / count
        return cls(
            count,
            mean,
            squared_deviations_of(samples, count),
            rare_event_size + np.zeros_like(mean),
            squared_deviations_of_sum=float(squared_deviations_of(samples.sum(1), count)),
        )

    @classmethod
    def of_sparse(
        cls, sample: Ints, column: Ints, value: Floats, count: int, rare_event_size: Floats
    ) -> "Sums":
        """Summarise `count` samples that are 0 but for some values, which add up where they meet.

        The cost grows with the number of values, and not with samples times columns.
        """
        width = len(rare_event_size)
        cells, cell = np.unique(sample * width + column, return_inverse=True)
        entries = np.bincount(cell, value)
        mean, squares = (np.bincount(cells % width, entries**n, width) / count for n in (1, 2))
        totals = np.bincount(sample, value).astype(float)
        return cls(
            count,
            mean,
            count * (squares - mean**2).clip(0),
            rare_event_size,
            squared_deviations_of_sum=float(squared_deviations_of(totals, count)),
        )

    @classmethod
    def of_points(cls, samples: Floats, count: int) -> "Sums":
        """Summarise samples that take no walks. An unseen one may be as large as the largest."""
        return cls.of(samples, count, np.abs(samples).max(0, initial=0))

    def __add__(self, other: "Sums") -> "Sums":
        count, step = self.count + other.count, other.mean - self.mean
        overlap = self.count * other.count / count
        return Sums(
            count,
            self.mean + step * (other.count / count),
            self.squared_deviations + other.squared_deviations + step**2 * overlap,
            np.maximum(self.rare_event_size, other.rare_event_size),
            self.walks + other.walks,
            self.steps + other.steps,
            self.lost + other.lost,
            self.squared_deviations_of_sum
            + other.squared_deviations_of_sum
            + float(step.sum()) ** 2 * overlap,
        )

    def over_columns(self) -> "Sums":
        """Return the statistics of each sample's sum over the columns, as one column."""
        return replace(
            self,
            mean=self.mean.sum(keepdims=True),
            squared_deviations=np.array([self.squared_deviations_of_sum]),
            rare_event_size=self.rare_event_size.max(keepdims=True),
        )

    def with_walks(self, ends: Ends) -> "Sums":
        """Return a copy that counts the walks, steps and lost walks of `ends`."""
        lost = ends.tally.leaked + ends.tally.stalled
        return replace(self, walks=len(ends.end), steps=ends.tally.steps, lost=lost)

    @property
    def rare_event_variance(self) -> Floats:
        """The variance that one rare event, not yet seen, would add to the mean."""
        return (self.rare_event_size / self.count) ** 2

    @property
    def variance(self) -> Floats:
        """The variance of the mean, with an allowance for one event that no walk has met yet."""
        return np.asarray(
            self.squared_deviations / (self.count * max(self.count - 1, 1))
            + self.rare_event_variance
        )


def squared_deviations_of(samples: Floats, count: int) -> Floats:
    """Return the sum of squares about the mean of `count` samples. Those not listed are 0."""
    mean = samples.sum(0) / count
    return np.asarray(((samples - mean) ** 2).sum(0) + (count - len(samples)) * mean**2)
