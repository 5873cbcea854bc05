"""The peaks of the source: boxes in which it is far from its usual value."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.domain import Domain
from wos_cli.geometry.measures import enclosed_volume, norms
from wos_cli.geometry.shapes import Body
from wos_cli.geometry.solid import Solid
from wos_cli.model.boundary_values import coordinates
from wos_cli.model.materials import material_at
from wos_cli.model.peaks.formula import Bounds, Formula, Usual
from wos_cli.model.peaks.search import MAX_PIECES, find_peaks, rounded
from wos_cli.model.peaks.support import Pieces
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.spec.language.expression import Expression
from wos_cli.spec.language.inexact import Inexact
from wos_cli.spec.language.intervals import Interval, depends_on, step_bounds
from wos_cli.spec.language.operations import COORDINATES

# These are heuristic, and affect only the variance and the time that the search takes.
_RARITY = 0.2  # the share of the volume in which a peak may lie; even a broad one repays sampling
_SNUG = 0.3  # a region that fills this share of its box needs no smaller boxes
_TERM_SAMPLES = 1024  # that find the usual values of the terms of an expression
_MIN_PIECES = 64  # for each material, however many there are
_CLEAR_GAIN = 0.7  # a cut is taken at once if it leaves this share of what the bounds leave open
_SAMPLE_PLACES = (
    np.array([[139, 271, 829], [863, 181, 307], [313, 877, 157], [691, 719, 683]]) / 1000
)


class HotSpots(NamedTuple):
    """Boxes that hold the peaks of a source. Those of different materials may overlap."""

    low: Floats  # (boxes, d)
    high: Floats
    share: Floats  # (boxes,): each one's fraction of the whole source; the sum is at most 1


class SourcePeaks(NamedTuple):
    """The hot spots, and what the search has found out about them."""

    spots: HotSpots
    material: Ints  # of each box
    variation: Floats  # the width of the bounds on the source in each box
    integral: float  # about ∫ |s| over the domain
    blind_widths: list[float]  # by material: the width of a feature that may have been missed


def source_peaks(
    domain: Domain,
    regions: tuple[Body, ...],
    expressions: list[Expression],
    samples: Floats,
    volume: float,
) -> SourcePeaks:
    """Search each material, given the source at even `samples` of a domain of about this `volume`.

    In open space there are no samples, and any source at all is a peak.
    """
    usual = Usual.of(samples[:, None] if len(samples) else np.zeros((1, 1)), _RARITY)
    budget = max(MAX_PIECES // sum(map(_may_be_non_zero, expressions)), _MIN_PIECES)
    found = []
    for material, expression in enumerate(expressions):
        support = _Volume(domain, regions, material, Formula(expression), usual)
        found.append(find_peaks(support, support.first_box, budget))
    corners, materials = Pieces.joined(*(peaks.pieces for peaks in found))
    mass = np.concatenate([peaks.measure * peaks.height[:, 0] for peaks in found])
    variation = np.concatenate([peaks.variation[:, 0] for peaks in found])
    ordinary = np.abs(samples.clip(usual.low, usual.high)).sum() / max(len(samples), 1) * volume
    integral, kept = float(mass.sum() + ordinary), mass > 0
    # The shares steer the walks, and so must not depend on the processor.
    spots = HotSpots(corners[kept, 0], corners[kept, 1], rounded(mass[kept] / (integral or 1)))
    blind_widths = [peaks.blind_width for peaks in found]
    return SourcePeaks(spots, materials[kept], variation[kept], integral, blind_widths)


def _may_be_non_zero(expression: Expression) -> bool:
    return bool(expression.variables or expression({}))


@dataclass(frozen=True)
class _Volume:
    """The `Support` of a search in one material.

    If a region fills little of its box, as a bent wire does, its surface counts as a jump in the
    source, so that the boxes close in on it.
    """

    domain: Domain
    regions: tuple[Body, ...]
    material: int
    formula: Formula
    usual_source: Usual  # in all the materials together

    @cached_property
    def first_box(self) -> Pieces:
        """The material's bounding box, or no box if the material can have no peak."""
        low, high = self._region.bounds if self._region else self.domain.bounds
        if not self.domain.is_open:
            low, high = (
                np.maximum(low, self.domain.bounds[0]),
                np.minimum(high, self.domain.bounds[1]),
            )
        has_peaks = _may_be_non_zero(self.formula.expression) and (low < high).all()
        return Pieces(np.array([[low, high]]), np.array([self.material])).take(
            np.array([has_peaks])
        )

    @cached_property
    def usual(self) -> Usual:
        if self.formula.columns == 1 or not len(self.first_box.label):
            return Usual(*(column.repeat(self.formula.columns) for column in self.usual_source))
        low, high = self.first_box.corners[0]
        points = np.random.default_rng(0).uniform(low, high, (_TERM_SAMPLES, len(low)))
        usual = Usual.of(self._values(points), _RARITY)
        for column, of_source in zip(usual, self.usual_source, strict=True):
            column[0] = of_source[0]
        return usual

    @property
    def whole(self) -> Ints:
        return np.zeros(self.formula.columns, np.int64)

    def measures(self, pieces: Pieces) -> Floats:
        return np.asarray(_sides(pieces).prod(1))

    def widths(self, pieces: Pieces) -> Floats:
        return norms(_sides(pieces))

    def bounds(self, pieces: Pieces) -> Bounds:
        low, high = self.formula.bounds(_intervals(pieces))
        crossed, median = self._may_cross_region(pieces), self.usual.median[0]
        low[crossed, 0], high[crossed, 0] = (
            low[crossed, 0].clip(max=median),
            high[crossed, 0].clip(min=median),
        )
        return Bounds(low, high)

    def samples(self, pieces: Pieces) -> tuple[Floats, Floats]:
        d = self.domain.dimension
        points = pieces.corners[:, 0] + _SAMPLE_PLACES[:, None, :d] * _sides(pieces)
        flat = points.reshape(-1, d)
        here = self.domain.contains(flat) & (
            material_at(self.domain, self.regions, flat) == self.material
        )
        values = np.full((len(flat), self.formula.columns), np.nan)
        values[here] = self._values(flat[here])
        return points, values.reshape(*points.shape[:2], self.formula.columns)

    def halved(self, pieces: Pieces) -> Pieces:
        halves = _cut(pieces, self._best_axes(pieces))
        is_outside = _is_outside(self.domain, halves)
        if self._loose_region:
            is_outside |= _is_outside(self._loose_region, halves)
        return halves.take(~is_outside)

    def _values(self, points: Floats) -> Floats:
        return self.formula.values({name: Inexact(v) for name, v in coordinates(points).items()})

    def _best_axes(self, pieces: Pieces) -> Ints:
        """Return the axis to cut each box across, so that boxes can be as thin as a wire or a film.

        That is one that clearly tightens the bounds, or else the longest that the source uses.
        """
        expression, (count, _, d) = self.formula.expression, pieces.corners.shape
        if expression.is_function:
            return np.asarray(_sides(pieces).argmax(1))
        each_step, crossed = (
            step_bounds(expression, _intervals(pieces)),
            self._may_cross_region(pieces),
        )
        matters = [depends_on(name, expression, each_step) | crossed for name in COORDINATES[:d]]
        longest = (_sides(pieces) * (np.column_stack(matters) + 1e-9)).argmax(1)
        before = self._left_open(pieces)
        after = [self._left_open(_cut(pieces, np.full(count, axis))) for axis in range(d)]
        left = rounded(np.reshape(after, (d, 2, count)).mean(1) / (before + 1e-300))
        is_clear = (left.min(0) < _CLEAR_GAIN) & (before > 0)
        return np.asarray(np.where(is_clear, left.argmin(0), longest))

    def _left_open(self, pieces: Pieces) -> Floats:
        """Return the width of the formula's bounds on the source's distance from the usual."""
        least, most = self.formula.bounds(_intervals(pieces)).distances_from(self.usual)
        return np.asarray((most - least)[:, 0].clip(max=1e150))

    @property
    def _region(self) -> Body | None:
        return self.regions[self.material - 1] if self.material else None

    @cached_property
    def _loose_region(self) -> Domain | None:
        """The material's region, as a domain to measure distances in, if it is not snug."""
        if not (self._region and isinstance(shape := self._region.shape, Solid)):
            return None
        low, high = self._region.bounds
        is_snug = abs(enclosed_volume(shape.hull)) > _SNUG * np.prod(high - low)
        return None if is_snug or self._region.kind == "box" else Domain((self._region,))

    def _may_cross_region(self, pieces: Pieces) -> Bools:
        if not self._loose_region:
            return np.zeros(len(pieces.label), bool)
        return _may_cross(self._loose_region, pieces)


def _sides(boxes: Pieces) -> Floats:
    return np.asarray(boxes.corners[:, 1] - boxes.corners[:, 0])


def _intervals(boxes: Pieces) -> dict[str, Interval]:
    return {
        name: Interval(*ends[:, None])
        for name, ends in zip(COORDINATES, boxes.corners.T, strict=False)
    }


def _cut(boxes: Pieces, axes: Ints) -> Pieces:
    """Return all the lower halves, and then all the upper ones."""
    halves, rows = np.stack([boxes.corners] * 2), np.arange(len(axes))
    halves[0, rows, 1, axes] = halves[1, rows, 0, axes] = boxes.corners[rows, :, axes].mean(1)
    return Pieces(np.concatenate(halves), np.tile(boxes.label, 2))


def _may_cross(domain: Domain, boxes: Pieces) -> Bools:
    """Return whether the domain's boundary meets the ball round each box."""
    return np.asarray(domain.nearest(boxes.corners.mean(1), norms(_sides(boxes)) / 2).element >= 0)


def _is_outside(domain: Domain, boxes: Pieces) -> Bools:
    is_outside = ~domain.contains(boxes.corners.mean(1))
    if is_outside.any():
        is_outside[is_outside] = ~_may_cross(domain, boxes.take(is_outside))
    return is_outside
