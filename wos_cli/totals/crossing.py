"""The main term of a Dirichlet part's flow: ∫ k ∇u·∇φ over its transition layer.

The integral is sampled at random points. At the centre of an empty ball of radius R in d
dimensions, ∇u is d/R times the mean of ω u over the sphere, where ω is the unit direction. An
antithetic pair of walks, from opposite ends of a diameter, estimates that mean (compare
arXiv:2504.20586). Each point gets pairs in proportion to its expected noise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.totals.balls import cosine_directions, source_derivatives
from wos_cli.totals.context import RandomStream, SamplingContext
from wos_cli.totals.control_variates.fitting import FittedControlVariate, fit_control_variate
from wos_cli.totals.layer_points import LayerDistribution, LayerPoints, LayerSampler
from wos_cli.totals.mirrors import reflect_steps
from wos_cli.totals.sums import RESIDUAL_RANGE, Sums, squared_deviations_of
from wos_cli.totals.values import EquationValues
from wos_cli.walks.spheres.walker import Ends

# Heuristics; they affect the variance, the speed and the memory, but not the mean.
_PAIRS_PER_SAMPLE = 2  # on average
_MAX_PAIRS_PER_POINT = 4096
_BATCH_SAMPLES = 8192
_PILOT_SAMPLES = 1024


class Plan(NamedTuple):
    """What all the tasks of one `Crossing` share."""

    distribution: LayerDistribution
    columns: Ints  # the dense columns, which are scored for every walk
    control: FittedControlVariate | None = None

    @property
    def noise_per_pair(self) -> float:
        """The expected noise at which a point gets one pair of walks."""
        return self.distribution.noise * self.distribution.points_per_sample / _PAIRS_PER_SAMPLE


class Pairs(NamedTuple):
    """Antithetic pairs of walks. Walks 2i and 2i + 1 form pair i."""

    point: Ints  # the index of each pair's point, in ascending order
    weight: Floats  # the factor on the difference of each pair's scores
    starts: Floats  # shape (walks, d)
    ends: Ends


@dataclass(frozen=True)
class Crossing:
    """The term ∫ k ∇u·∇φ of one part, with e in place of u if there is a control variate."""

    part: int

    def plan(self, context: SamplingContext, stream: RandomStream) -> Plan:
        rng, sampler = stream.generator(), LayerSampler.least_noisy(context, self.part)
        plan = Plan(sampler.distribution(rng), np.arange(0))
        if isinstance(context.values, EquationValues):  # one control variate serves all parts
            return plan._replace(columns=np.arange(len(context.values.spread)))
        # A control variate would have a flow through any idle pieces.
        if context.medium or sampler.cutoff.idle or not plan.noise_per_pair:
            return plan
        return _with_control_variate(sampler, plan, stream, rng)

    def typical_points(self, context: SamplingContext, rng: np.random.Generator) -> Floats:
        return LayerSampler.least_noisy(context, self.part).trial(rng)[1].centre

    def sample(
        self, context: SamplingContext, plan: Plan, stream: RandomStream, count: int
    ) -> Sums:
        rng = stream.generator()
        sampler = LayerSampler(context, self.part, plan.distribution.window)
        if not plan.noise_per_pair:
            return Sums.of(np.empty((0, len(context.values.spread))), count)
        batches = []
        for batch, begin in enumerate(range(0, count, _BATCH_SAMPLES)):
            points = min(_BATCH_SAMPLES, count - begin) * plan.distribution.points_per_sample
            drawn = sampler.draw(plan.distribution.boxes, rng, points)
            pairs = _walk_pairs(context, drawn, plan.noise_per_pair, rng, stream.walk_number(batch))
            sources = _source_terms(context, drawn, rng)
            batches.append(_batch_sums(context, plan, pairs, points, sources))
        return sum(batches[1:], batches[0])


def _with_control_variate(
    sampler: LayerSampler, plan: Plan, stream: RandomStream, rng: np.random.Generator
) -> Plan:
    """Use pilot walks to choose the dense columns, and to fit a control variate if one pays."""
    context, distribution, batches = sampler.context, plan.distribution, iter(range(1 << 16))

    def pilot(samples: int) -> Pairs:
        drawn = sampler.draw(distribution.boxes, rng, samples * distribution.points_per_sample)
        return _walk_pairs(
            context, drawn, plan.noise_per_pair, rng, stream.walk_number(next(batches))
        )

    first = pilot(_PILOT_SAMPLES)
    plan = plan._replace(columns=context.values.dense_columns(first.ends))
    conductivity = context.materials.conductivity_at(first.starts)
    if not len(conductivity) or np.ptp(conductivity):
        return plan
    walks_without = _walks_needed(
        _batch_sums(context, plan, first, _PILOT_SAMPLES * distribution.points_per_sample),
        context.rtol,
    )
    control = fit_control_variate(
        context,
        sampler.part,
        plan.columns,
        walks_without,
        first.ends,
        lambda walks: pilot(walks // (2 * _PAIRS_PER_SAMPLE)).ends,
        rng,
    )
    if not control:
        return plan
    # The residual varies little from point to point, so a sample needs fewer points.
    fewer = distribution._replace(points_per_sample=max(1, distribution.points_per_sample // 3))
    return Plan(fewer, plan.columns, replace(control, flow=control.flow * conductivity[0]))


def _walk_pairs(
    context: SamplingContext,
    drawn: LayerPoints,
    noise_per_pair: float,
    rng: np.random.Generator,
    number: int,
) -> Pairs:
    """Make pairs of walks from each point's sphere, one pair for each `noise_per_pair`."""
    expected = np.minimum(drawn.noise / noise_per_pair, _MAX_PAIRS_PER_POINT)
    counts = (expected + rng.random(len(expected))).astype(np.int64)
    point = np.repeat(np.arange(len(counts)), counts)
    # Russian roulette: a point that expects less than one pair is weighted up when it gets one.
    weight = drawn.weight[point] / np.where(expected < 1, expected, counts)[point]
    step = cosine_directions(drawn.axis[point], rng) * (drawn.radius[point, None] * (1 - 1e-9))
    steps = np.stack([step, -step], axis=1)
    if drawn.to_plane.any():
        steps, factor = reflect_steps(steps, drawn.to_plane[point], drawn.transmission[point], rng)
        weight *= factor
    starts = context.domain.wrapped((drawn.centre[point, None] + steps).reshape(-1, step.shape[1]))
    return Pairs(point, weight, starts, context.walk(starts, number))


def _source_terms(
    context: SamplingContext, drawn: LayerPoints, rng: np.random.Generator
) -> Floats | None:
    """Return what the source inside each point's own ball adds to its sample, or None."""
    if not (isinstance(context.values, EquationValues) and context.values.data.medium.has_volume):
        return None
    derivatives = source_derivatives(context, drawn.centre, drawn.radius, drawn.axis, rng)
    return drawn.coefficient[:, None] * derivatives


def _batch_sums(
    context: SamplingContext, plan: Plan, pairs: Pairs, points: int, sources: Floats | None = None
) -> Sums:
    """Return the statistics of a batch of `points` draws, counting those that gave 0."""
    values, control, ends = context.values, plan.control, pairs.ends
    scores = values.scores(ends, plan.columns)
    if control:
        scores = scores - control(ends.end)
    elif values.applied:
        scores = scores + values.applied(pairs.starts)
    weighted = pairs.weight[:, None] * (scores[::2] - scores[1::2])
    firsts = np.flatnonzero(np.diff(pairs.point, prepend=-1))
    samples = np.add.reduceat(weighted, firsts) if len(firsts) else weighted
    if sources is not None:
        sources[pairs.point[firsts]] += samples
    dense = Sums.of(samples if sources is None else sources, points)
    rare_event_size = plan.noise_per_pair * values.spread
    rare_event_size[plan.columns] *= RESIDUAL_RANGE if control else 1
    rare_event_size += (
        plan.distribution.boxes.missed_gap_score
        * context.materials.conductivities.max()
        * values.spread
    )
    walk, column, value = values.sparse_scores(ends, plan.columns)
    point, value = pairs.point[walk // 2], value * pairs.weight[walk // 2] * (1 - 2 * (walk % 2))
    sums = Sums.of_sparse(point, column, value, points, rare_event_size)
    sums.mean[plan.columns] = dense.mean + (control.flow if control else 0)
    sums.squared_deviations[plan.columns] = dense.squared_deviations
    of_sum = dense.squared_deviations_of_sum
    if len(point):
        totals = np.bincount(
            np.append(point, pairs.point[firsts]), np.append(value, samples.sum(1))
        )
        of_sum = float(squared_deviations_of(totals.astype(float), points))
    return replace(sums, squared_deviations_of_sum=of_sum).with_walks(ends)


def _walks_needed(pilot: Sums, rtol: float) -> float:
    """Estimate the walks needed to reach `rtol` without a control variate."""
    size = float(np.max(np.abs(pilot.mean) + np.sqrt(pilot.variance)))
    return pilot.walks * float(pilot.variance.max()) / (rtol * size) ** 2 if size else 0.0
