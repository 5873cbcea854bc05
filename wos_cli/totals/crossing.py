"""The main term of a fixed part's flow: ∫ k ∇u·∇φ over its collar.

A sample is one random point. In an empty ball of radius R, ∇u at the centre is d/R times the mean
of ω·u over the sphere, so pairs of walks from opposite ends of a diameter measure it. A point gets
pairs in proportion to the noise that it would otherwise add.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.errors import InputError
from wos_cli.geometry.measures import norms, units
from wos_cli.totals.boxes import Boxes, calming, cover
from wos_cli.totals.control.basis import Control
from wos_cli.totals.control.fitting import fitted_control
from wos_cli.totals.setting import Setting, Stream
from wos_cli.totals.sums import Sums
from wos_cli.walks.walker import Ends

_PAIRS = 2  # a sample, on average
_MOST_PAIRS = 4096  # at one point
_POINTS = 8192  # at a time
_PILOT = 1024  # samples
_LEAST_HITS, _MOST_TRIES = 256, 1 << 23  # of the pilot's points, in the collar and in all
_BOXES, _ALL_BOXES = (1500, 60_000), 1_500_000  # the least and most for a part; for all together
_MEAN_COSINE = {2: 2 / math.pi, 3: 0.5}
_FITTED_GRAIN = 0.25  # a fit is seldom wrong by more than this much of the values' spread
_LEAST_GAP = 1e-8  # of the reach: what lies nearer to a line of contact is left out


class Plan(NamedTuple):
    boxes: Boxes
    dilution: int  # points a sample, where few of them fall in the collar
    unit: float  # the noise that earns a point one pair of walks
    columns: Ints  # those that are scored for every walk
    control: Control | None = None


class Probes(NamedTuple):
    """Points in the collar. Each stands for `weight` times a pair's difference."""

    centre: Floats
    radius: Floats
    axis: Floats  # the direction of ∇φ
    weight: Floats
    noise: Floats


class Pairs(NamedTuple):
    """Walks 2i and 2i + 1 are pair i."""

    probe: Ints  # ascending
    weight: Floats
    starts: Floats
    ends: Ends


@dataclass(frozen=True)
class Crossing:
    part: int

    def plan(self, setting: Setting, stream: Stream) -> Plan:
        rng = stream.generator()
        plan = self._plain_plan(setting, rng)
        if not plan.unit:
            return plan
        batches = iter(range(1 << 16))

        def pilot(samples: int) -> Pairs:
            probes = self._probes(setting, plan.boxes, rng, samples * plan.dilution)
            return _walk_pairs(setting, probes, plan.unit, rng, stream.walk_number(next(batches)))

        first = pilot(_PILOT)
        plan = plan._replace(columns=setting.values.chief_columns(first.ends))
        sums = _summed(setting, plan, first, _PILOT * plan.dilution)
        control = fitted_control(
            setting,
            self.part,
            plan.columns,
            _walks_needed(sums, setting.rtol),
            first.ends,
            lambda walks: pilot(walks // (2 * _PAIRS)).ends,
            rng,
        )
        return plan._replace(control=control)

    def sample(self, setting: Setting, plan: Plan, stream: Stream, count: int) -> Sums:
        rng, left = stream.generator(), count * plan.dilution
        if not plan.unit:
            return Sums.of(np.empty((0, len(setting.values.spread))), left)
        batches = []
        for batch, begin in enumerate(range(0, left, _POINTS * plan.dilution)):
            points = min(_POINTS * plan.dilution, left - begin)
            probes = self._probes(setting, plan.boxes, rng, points)
            pairs = _walk_pairs(setting, probes, plan.unit, rng, stream.walk_number(batch))
            batches.append(_summed(setting, plan, pairs, points))
        return sum(batches[1:], batches[0])

    def _plain_plan(self, setting: Setting, rng: np.random.Generator) -> Plan:
        """More boxes are made if few points fall in the collar."""
        collar, calm = setting.collar(self.part), setting.calm(self.part)
        budget, most = _BOXES[0], np.clip(_ALL_BOXES // len(setting.parts), *_BOXES)
        while True:
            boxes = cover(collar, calm, budget)
            if not len(boxes):
                return Plan(boxes, 1, 0.0, np.arange(0))
            tries, noise = 4 * _PILOT, self._probes(setting, boxes, rng, 4 * _PILOT).noise
            if _effective(noise) > tries / 12 or budget >= most or len(boxes) < budget / 8:
                break
            budget = min(6 * budget, int(most))
        while _effective(noise) < _LEAST_HITS and tries < _MOST_TRIES:
            noise = np.append(noise, self._probes(setting, boxes, rng, tries).noise)
            tries *= 2
            if not len(noise) and not len(collar.others) and tries > 1 << 18:
                return Plan(boxes, 1, 0.0, np.arange(0))  # the domain ends before the collar
        if len(noise) < _LEAST_HITS and len(collar.others):
            raise InputError(
                "the gap between two parts is too thin for their size: a flat one may be down to "
                "1e-6 of it, and a curved one to about 1e-5. Model a smaller piece of the gap.",
                ("domain",),
            )
        dilution = int(np.clip(tries / (4 * len(noise) + 1), 1, 4096))
        unit = float(noise.sum()) / tries * dilution / _PAIRS
        return Plan(boxes, dilution, unit, np.arange(0))

    def _probes(
        self, setting: Setting, boxes: Boxes, rng: np.random.Generator, count: int
    ) -> Probes:
        sizes = [min(8 * _POINTS, count - begin) for begin in range(0, count, 8 * _POINTS)]
        pieces = [self._in_collar(setting, *boxes.draw(rng, size)) for size in sizes]
        return Probes(*map(np.concatenate, zip(*pieces, strict=True)))

    def _in_collar(self, setting: Setting, points: Floats, volume: Floats) -> Probes:
        collar, d = setting.collar(self.part), setting.domain.dimension
        slope = collar.slope(points)
        points, volume = points[slope.which], volume[slope.which]
        kept = (volume > 0) & (slope.gap > _LEAST_GAP * collar.reach)
        kept &= setting.domain.contains(points)
        centre, radius, gradient = points[kept], slope.clearance[kept], slope.gradient[kept]
        weight = volume[kept] * norms(gradient) * d * _MEAN_COSINE[d] / (2 * radius)
        calm = setting.calm(self.part)[slope.opposite[kept]]
        noise = weight * np.where(calm, calming(slope.gap[kept], collar.reach), 1)
        return Probes(centre, radius, units(gradient), weight, noise)


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights + 1e-300))


def _walk_pairs(
    setting: Setting, probes: Probes, unit: float, rng: np.random.Generator, number: int
) -> Pairs:
    expected = np.minimum(probes.noise / unit, _MOST_PAIRS)
    counts = (expected + rng.random(len(expected))).astype(np.int64)
    probe = np.repeat(np.arange(len(counts)), counts)
    # A point with less than one pair's worth stands in for the others that get none.
    weight = probes.weight[probe] / np.where(expected < 1, expected, counts)[probe]
    step = _leaning(probes.axis[probe], rng) * (probes.radius[probe, None] * (1 - 1e-9))
    centre = probes.centre[probe]
    starts = np.stack([centre + step, centre - step], axis=1).reshape(-1, centre.shape[1])
    starts = setting.domain.wrapped(starts)
    return Pairs(probe, weight, starts, setting.walk(starts, number))


def _leaning(axes: Floats, rng: np.random.Generator) -> Floats:
    """Unit vectors whose density is in proportion to their cosines with the axes."""
    if axes.shape[1] == 3:
        return units(axes + units(rng.standard_normal(axes.shape)))
    sine = rng.uniform(-1, 1, (len(axes), 1))
    return np.asarray(np.sqrt(1 - sine**2) * axes + sine * axes[:, ::-1] * [1, -1])


def _summed(setting: Setting, plan: Plan, pairs: Pairs, points: int) -> Sums:
    values, control, ends = setting.values, plan.control, pairs.ends
    scores = values.scores(ends, plan.columns)
    if control:
        scores = scores - control(ends.end)
    elif values.applied:
        scores = scores + values.applied(pairs.starts)
    weighted = pairs.weight[:, None] * (scores[::2] - scores[1::2])
    firsts = np.flatnonzero(np.diff(pairs.probe, prepend=-1))
    chief = Sums.of(np.add.reduceat(weighted, firsts) if len(firsts) else weighted, points)
    mean, scatter = _other_columns(setting, plan, pairs, points)
    mean[plan.columns] = chief.mean + (control.flow if control else 0)
    scatter[plan.columns] = chief.scatter
    lost = ends.tally.leaked + ends.tally.stalled
    grain = plan.unit * values.spread
    grain[plan.columns] *= _FITTED_GRAIN if control else 1
    sums = Sums(points, mean, scatter, grain)
    return replace(sums, walks=len(scores), steps=ends.tally.steps, lost=lost)


def _other_columns(
    setting: Setting, plan: Plan, pairs: Pairs, points: int
) -> tuple[Floats, Floats]:
    """The means and scatters of columns in which few walks score, at a cost of those few."""
    width = len(setting.values.spread)
    walk, column, value = setting.values.other_scores(pairs.ends, plan.columns)
    cells, cell = np.unique(pairs.probe[walk // 2] * width + column, return_inverse=True)
    samples = np.bincount(cell, value * pairs.weight[walk // 2] * (1 - 2 * (walk % 2)))
    mean, squares = (np.bincount(cells % width, samples**power, width) / points for power in (1, 2))
    return mean, points * (squares - mean**2).clip(0)


def _walks_needed(pilot: Sums, rtol: float) -> float:
    """Roughly, with no control."""
    size = float(np.max(np.abs(pilot.mean) + np.sqrt(pilot.variance)))
    return pilot.walks * float(pilot.variance.max()) / (rtol * size) ** 2 if size else 0.0
