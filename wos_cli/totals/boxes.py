"""Boxes that cover a collar, and random points in them with a known density.

The boxes only decide how evenly the work is spread. No box that might meet the collar is left out,
so the answer does not depend on them.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from wos_cli.arrays import Bools, Floats, Ints
from wos_cli.geometry.measures import inner
from wos_cli.totals.collar import Collar
from wos_cli.totals.contacts import TOUCHING

_RESOLVED = 0.2  # a box's radius, over the gap, that needs no more halving
_IN_SLAB = 0.8  # the share of a box's points that go to its slab, if it has one


@dataclass(frozen=True)
class Boxes:
    """A box that is much wider than the gap has a slab, where the gap would be if it were flat."""

    centre: Floats  # (boxes, d), as are the next three
    half: Floats
    foot: Floats  # on the part
    across: Floats  # from there to the other side of the gap; 0 if there is no slab
    mass: Floats  # about its share of the noise

    def __len__(self) -> int:
        return len(self.mass)

    def __getitem__(self, which: Bools) -> "Boxes":
        return Boxes(*(getattr(self, field.name)[which] for field in fields(self)))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Independent points, box by box, and one over the density at each."""
        chance = self.mass / self.mass.sum()
        box = np.repeat(np.arange(len(self)), rng.multinomial(count, chance))
        half = self.half[box]
        points = self.centre[box] + half * rng.uniform(-1, 1, half.shape)
        volume = (np.prod(2 * self.half, axis=1) / chance)[box]
        if (thin := np.flatnonzero(self._has_slab[box])).size:
            points[thin], factor = self._towards_slabs(rng, points[thin], box[thin])
            volume[thin] *= factor
        return points, volume

    @cached_property
    def _has_slab(self) -> Bools:
        return np.asarray(self.across.any(1))

    def _towards_slabs(
        self, rng: np.random.Generator, points: Floats, box: Ints
    ) -> tuple[Floats, Floats]:
        """Slide most of the points into their slabs, along the axis that crosses them best."""
        across, each = self.across[box], np.arange(len(box))
        axis, squared = np.abs(across).argmax(1), inner(across, across)
        thickness = squared / across[each, axis]
        height = inner(points - self.foot[box], across) / squared
        wanted = np.where(rng.random(len(box)) < _IN_SLAB, rng.random(len(box)), height)
        points[each, axis] += (wanted - height) * thickness
        half = self.half[box, axis]
        density = (
            1 - _IN_SLAB + _IN_SLAB * ((wanted >= 0) & (wanted < 1)) * 2 * half / abs(thickness)
        )
        return points, (np.abs(points[each, axis] - self.centre[box, axis]) <= half) / density


def cover(collar: Collar, calm: Bools, budget: int) -> Boxes:
    """About `budget` boxes at most. `calm` marks the elements of parts that touch this one."""
    low, high = collar.bounds
    centres, half = ((low + high) / 2)[None], (high - low) / 2
    finished: list[Boxes] = []
    settled, least = 0.0, TOUCHING * collar.reach
    while len(centres):
        boxes, gap = _judged(collar, calm, centres, half)
        radius = float(np.linalg.norm(half))
        heavy = boxes.mass * budget > 2 ** len(half) * (settled + boxes.mass.sum())
        split = (radius > _RESOLVED * gap) & (heavy | (len(finished) < 3)) & (radius > least)
        finished.append(boxes[~split])
        settled += float(finished[-1].mass.sum())
        centres, half = halved(boxes.centre[split], half)
    return Boxes(*(np.concatenate([getattr(b, f.name) for b in finished]) for f in fields(Boxes)))


def halved(centres: Floats, half: Floats) -> tuple[Floats, Floats]:
    """Equal boxes, cut across their longer sides."""
    half = half.copy()
    for axis in np.flatnonzero(half > half.max() / 1.5):
        half[axis] /= 2
        step = np.where(np.arange(len(half)) == axis, half, 0)
        centres = np.vstack([centres - step, centres + step])
    return centres, half


def calming(gap: Floats, reach: float) -> Floats:
    """How a walk's scatter shrinks towards a line where two parts meet with the same value."""
    return np.sqrt(gap / reach)


def _judged(collar: Collar, calm: Bools, centres: Floats, half: Floats) -> tuple[Boxes, Floats]:
    """Those of some equal boxes that may meet the collar in the domain, and the gap at each."""
    domain, radius = collar.own.domain, float(np.linalg.norm(half))
    near, far = collar.own.nearest(centres), collar.others.nearest(centres)
    kept = collar.may_fall(near.distance, far.distance, radius)
    outside = np.flatnonzero(kept)[~domain.contains(centres[kept])]
    kept[outside] = domain.nearest(centres[outside], radius).element >= 0
    centres, feet = centres[kept], (centres - near.away)[kept]
    gap = np.minimum(near.distance + far.distance, collar.reach)[kept]
    # The centre of a large box says little of a thin gap in it; the part's nearest point says more.
    facing = collar.others.nearest(feet, collar.reach)
    hidden = (near.distance[kept] < radius) & (facing.distance < radius)
    gap = np.where(hidden, facing.distance.clip(radius**2 / (64 * collar.reach)), gap)
    gap = np.where(hidden & calm[facing.element], radius, gap).clip(TOUCHING * collar.reach)
    mass = np.prod(2 * half) / (gap * np.maximum(gap, radius))
    mass *= np.where(calm[far.element[kept]], calming(gap, collar.reach), 1)
    slab = hidden & ~calm[facing.element] & (facing.distance < radius / 2)
    across = -facing.away * slab[:, None]
    return Boxes(centres, np.tile(half, (len(centres), 1)), feet, across, mass), gap
