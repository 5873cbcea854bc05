"""An expression's usual values, and bounds on how far it strays from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.runtime.arrays import Bools, Floats
from wos_cli.spec.language.expression import Expression
from wos_cli.spec.language.grammar import Apply
from wos_cli.spec.language.inexact import Inexact
from wos_cli.spec.language.intervals import STEPPED_OPERATIONS, Interval, step_bounds
from wos_cli.spec.limits import MAX_MAGNITUDE

# The usual values reach this many times the range of most samples beyond it, on each side. That
# leaves room for the bounds on a smooth function, which are loose on a large piece.
_USUAL_MARGIN = 2.0
_ROUNDING = 1e-9  # of a value's size


class Usual(NamedTuple):
    """The range in which a quantity nearly always lies, and its median."""

    low: Floats
    median: Floats
    high: Floats

    @classmethod
    def of(cls, samples: Floats, rarity: float) -> "Usual":
        """Summarise uniform samples, shape (samples, …), less a share `rarity` at each end."""
        ordered = np.sort(np.where(np.abs(samples) < MAX_MAGNITUDE, samples, 0), axis=0)
        skipped = int(rarity * len(ordered))
        low, median, high = ordered[[skipped, len(ordered) // 2, -1 - skipped]]
        margin = _USUAL_MARGIN * (high - low) + _ROUNDING * np.abs(median)
        return cls(low - margin, median, high + margin)


class Bounds(NamedTuple):
    """Bounds on each piece, of shape (pieces, columns). They are infinite where there are none."""

    low: Floats
    high: Floats

    def distances_from(self, usual: Usual) -> tuple[Floats, Floats]:
        """Return the least and the greatest possible distance from the usual values."""
        least = np.maximum(self.low - usual.high, usual.low - self.high)
        most = np.maximum(self.high - usual.high, usual.low - self.low)
        return least.clip(0), most.clip(0)


@dataclass(frozen=True)
class Formula:
    """An expression times a factor, and the terms within it that could hold a peak of their own.

    Arrays have a column for the whole, and then one for each of those terms. Watching the terms
    finds a spot that is no higher than the variation of a smooth background.
    """

    expression: Expression
    factor: float = 1.0

    @property
    def columns(self) -> int:
        return len(self._watched_steps)

    @property
    def is_stepped(self) -> Bools:
        """Whether each column changes only by jumps, as a comparison does."""
        steps = (self.expression.steps[number] for number in self._watched_steps)
        return np.array([isinstance(s, Apply) and s.names[0] in STEPPED_OPERATIONS for s in steps])

    @cached_property
    def _watched_steps(self) -> list[int]:
        """The last step, and then every other that is neither a sum nor a constant."""
        steps, varies, watched = self.expression.steps, list[bool](), []
        for number, step in enumerate(steps[:-1]):
            if isinstance(step, Apply):
                varies[-step.arity :] = [any(varies[-step.arity :])]
                watched += [number] * (varies[-1] and step.names[0] not in ("+", "-"))
            else:
                varies.append(isinstance(step, str))
        return [len(steps) - 1, *watched]

    def values(self, variables: Mapping[str, Inexact]) -> Floats:
        """Return the columns at points that are given as arrays of any shape, on a last axis."""
        shape, each_step = np.shape(variables["x"].value), self.expression.step_values(variables)
        columns = np.stack([np.broadcast_to(each_step[i], shape) for i in self._watched_steps], -1)
        return self._scaled(columns)

    def bounds(
        self, intervals: Mapping[str, Interval], samples: Mapping[str, Inexact] | None = None
    ) -> Bounds:
        """Return bounds on the columns. The arguments are those of `intervals.bounds`."""
        count = intervals["x"].low.shape[1]
        if self.expression.is_function:
            return Bounds(np.full((count, 1), -np.inf), np.full((count, 1), np.inf))
        each_step = step_bounds(self.expression, intervals, samples)
        ranges = (each_step[number].range for number in self._watched_steps)
        low, high = (
            self._scaled(np.column_stack([np.broadcast_to(end[0], count) for end in ends]))
            for ends in zip(*ranges, strict=True)
        )
        return Bounds(
            np.where(np.abs(low) < MAX_MAGNITUDE, low, -np.inf),
            np.where(np.abs(high) < MAX_MAGNITUDE, high, np.inf),
        )

    def _scaled(self, columns: Floats) -> Floats:
        columns = columns.astype(np.float64)
        with np.errstate(all="ignore"):
            columns[..., 0] *= self.factor
        return columns
