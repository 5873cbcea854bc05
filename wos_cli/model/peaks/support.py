"""The pieces that a search for peaks bisects, and the surface or volume that they lie in."""

from typing import NamedTuple, Protocol

import numpy as np

from wos_cli.geometry.domain import Domain
from wos_cli.model.peaks.formula import Bounds, Usual
from wos_cli.runtime.arrays import Array, Floats, Ints

_LEAST_WIDTH = 2.0**-30  # of the domain's size; about the limit that docs/peaks.md states


def least_width(domain: Domain) -> float:
    """Return the width below which rounding makes a piece meaningless."""
    return max(_LEAST_WIDTH * domain.frame.scale, 16 * domain.resolution)


class Pieces(NamedTuple):
    """Pieces of facets, given by their corners, or boxes, given by their low and high corners."""

    corners: Floats  # (pieces, ·, d)
    label: Ints  # a facet's element, or a box's material

    def take(self, chosen: Array | slice) -> "Pieces":
        return Pieces(self.corners[chosen], self.label[chosen])

    @classmethod
    def joined(cls, *some: "Pieces") -> "Pieces":
        return cls(*map(np.concatenate, zip(*some, strict=True)))


class Support(Protocol):
    """A surface or a volume with data on it. The data's columns are those of some `Formula`s."""

    @property
    def usual(self) -> Usual: ...

    @property
    def whole(self) -> Ints:
        """For each column, the column of the whole expression that it is a term of."""

    @property
    def domain(self) -> Domain: ...

    def measures(self, pieces: Pieces) -> Floats: ...

    def widths(self, pieces: Pieces) -> Floats: ...

    def bounds(self, pieces: Pieces) -> Bounds: ...

    def samples(self, pieces: Pieces) -> tuple[Floats, Floats]:
        """Return a few points of each piece and the data there, each of shape (·, pieces, ·)."""

    def halved(self, pieces: Pieces) -> Pieces:
        """Return the halves of the pieces, without any that lie wholly outside the support."""
