"""Terms that are integrals over the domain's volume.

With a control variate g, walks estimate only the residual e = u − g.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wos_cli.runtime.arrays import Floats
from wos_cli.totals.context import RandomStream, SamplingContext
from wos_cli.totals.cutoff_function import MIDWAY, Window
from wos_cli.totals.hot_spots import HotSpotSampler
from wos_cli.totals.layer_points import LayerSampler
from wos_cli.totals.on_surface import values_for_part
from wos_cli.totals.sums import POINTS_WITHOUT_WALKS, Sums

# Heuristics; they affect only the variance and the speed.
_TYPICAL_POINTS = 2048  # drawn to show where a control variate is needed
_MIN_POINTS_INSIDE = 512  # that a plan must find in the domain
_MAX_PLAN_POINTS = 1 << 21  # a memory bound; a batch of samples has an eighth as many

Box = tuple[Floats, Floats]


class Plan(NamedTuple):
    """What all the tasks of one volume term share."""

    points_per_sample: int  # larger where the domain fills little of the box
    window: Window = MIDWAY


@dataclass(frozen=True)
class _InVolume:
    """A term that is sampled by rejection in a box, and also in the source's hot spots."""

    def plan(self, context: SamplingContext, stream: RandomStream) -> Plan:
        rng, count = stream.generator(), 2 * _MIN_POINTS_INSIDE
        while (
            count < _MAX_PLAN_POINTS
            and len(self._draw(context, rng, count)[0]) < _MIN_POINTS_INSIDE
        ):
            count *= 4
        return Plan(count // (2 * _MIN_POINTS_INSIDE))

    def typical_points(self, context: SamplingContext, rng: np.random.Generator) -> Floats:
        return self._draw(context, rng, _TYPICAL_POINTS)[0]

    def sample(
        self, context: SamplingContext, plan: Plan, stream: RandomStream, count: int
    ) -> Sums:
        rng = stream.generator()
        total = (
            count
            * plan.points_per_sample
            * (1 if self._takes_walks(context) else POINTS_WITHOUT_WALKS)
        )
        batches = []
        for batch, begin in enumerate(range(0, total, _MAX_PLAN_POINTS // 8)):
            size = min(_MAX_PLAN_POINTS // 8, total - begin)
            points, volume = self._draw(context, rng, size)
            batches.append(
                self._batch_sums(context, plan, points, volume, size, stream.walk_number(batch))
            )
        return sum(batches[1:], batches[0])

    def _takes_walks(self, context: SamplingContext) -> bool:
        return context.materials.decay_length < np.inf

    def _box(self, context: SamplingContext) -> Box:
        return context.domain.bounds

    def _batch_sums(
        self,
        context: SamplingContext,
        plan: Plan,
        points: Floats,
        volume: Floats,
        count: int,
        number: int,
    ) -> Sums:
        """Return the statistics of `count` draws, of which `points` fell in the domain."""
        raise NotImplementedError

    def _draw(
        self, context: SamplingContext, rng: np.random.Generator, count: int
    ) -> tuple[Floats, Floats]:
        """Draw `count` points, and return those in the domain with their reciprocal densities."""
        (low, high), hot = self._box(context), HotSpotSampler(context.equation.data.medium)
        points, hot_fraction = rng.uniform(low, high, (count, len(low))), 0.5 * bool(hot)
        if hot:
            some = rng.binomial(count, hot_fraction)
            points[:some] = hot.draw(rng, some)
        points = points[context.domain.contains(points)]
        uniform = ((low <= points) & (points <= high)).all(1) / np.prod(high - low)
        return points, 1 / ((1 - hot_fraction) * uniform + hot_fraction * hot.density(points))


class Produced(_InVolume):
    """The total source, ∫ s."""

    def _takes_walks(self, context: SamplingContext) -> bool:
        return False

    def typical_points(self, context: SamplingContext, rng: np.random.Generator) -> Floats:
        return np.empty((0, context.domain.dimension))

    def _batch_sums(
        self,
        context: SamplingContext,
        plan: Plan,
        points: Floats,
        volume: Floats,
        count: int,
        number: int,
    ) -> Sums:
        return Sums.of_points(
            replace(context.equation, control=None).residual_source(points, volume), count
        )


class Absorbed(_InVolume):
    """The total absorption, ∫ σu."""

    def _batch_sums(
        self,
        context: SamplingContext,
        plan: Plan,
        points: Floats,
        volume: Floats,
        count: int,
        number: int,
    ) -> Sums:
        equation, ends = context.equation, context.walk(points, number)
        u = equation.scores(ends) + (equation.control(points) if equation.control else 0)
        weight = equation.data.medium.materials.absorption * volume
        return Sums.of(
            weight[:, None] * u, count, weight.max(initial=0) * equation.spread
        ).with_walks(ends)


@dataclass(frozen=True)
class VolumeLoss(_InVolume):
    """The term −∫ φ (s − σe) of a Dirichlet part's flow, where s is the residual source."""

    part: int

    def plan(self, context: SamplingContext, stream: RandomStream) -> Plan:
        window = LayerSampler.least_noisy(context, self.part).window
        return super().plan(context, stream)._replace(window=window)

    def _box(self, context: SamplingContext) -> Box:
        cutoff = context.cutoff(self.part).with_window((0, 1))
        return cutoff.bounds if cutoff.max_gap < np.inf else context.domain.bounds

    def _batch_sums(
        self,
        context: SamplingContext,
        plan: Plan,
        points: Floats,
        volume: Floats,
        count: int,
        number: int,
    ) -> Sums:
        equation = values_for_part(context, self.part)
        weight = -volume * context.cutoff(self.part).with_window(plan.window).value(points)
        points, weight = points[weight != 0], weight[weight != 0]
        sources = equation.residual_source(points, weight)
        loss = equation.data.medium.materials.absorption * weight
        if not loss.any():
            return Sums.of_points(sources, count)
        ends = context.walk(points, number)
        samples = sources - loss[:, None] * equation.scores(ends)
        return Sums.of(samples, count, np.abs(loss).max() * equation.spread).with_walks(ends)
