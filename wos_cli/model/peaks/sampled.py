"""Samples in place of bounds, for data that interval arithmetic cannot bound."""

from dataclasses import dataclass, field

import numpy as np

from wos_cli.model.peaks.formula import Bounds
from wos_cli.model.peaks.support import Pieces, Support
from wos_cli.runtime.arrays import Floats
from wos_cli.spec.limits import MAX_MAGNITUDE


@dataclass
class SampledBounds:
    """A support's bounds, with the range of some samples in place of any that are infinite.

    The rim of a peak may pass between a piece's own samples. So a piece also counts the nearest
    unusual sample so far, if that lies within its width.
    """

    support: Support
    _points: list[Floats] = field(default_factory=list)  # of the unusual samples
    _values: list[Floats] = field(default_factory=list)

    def __call__(self, pieces: Pieces) -> Bounds:
        low, high = self.support.bounds(pieces)
        infinite = np.isinf(low) | np.isinf(high)
        if len(some := np.flatnonzero(infinite.any(1))):
            seen = self._seen(pieces.take(some))
            low[some] = np.where(infinite[some], seen.min(0), low[some])
            high[some] = np.where(infinite[some], seen.max(0), high[some])
        return Bounds(low, high)

    def _seen(self, pieces: Pieces) -> Floats:
        """Return the samples that count for each piece, shape (samples, pieces, columns)."""
        points, values = finite_samples(self.support, pieces)
        is_unusual = Bounds(values, values).distances_from(self.support.usual)[1].any(2)
        self._points.append(points[is_unusual])
        self._values.append(values[is_unusual])
        if not len(unusual := np.vstack(self._points)):
            return values
        from scipy.spatial import KDTree

        distance, nearest = KDTree(unusual).query(pieces.corners.mean(1))
        is_near = distance < self.support.widths(pieces)
        beside = np.where(is_near[:, None], np.vstack(self._values)[nearest], values[0])
        return np.concatenate([values, beside[None]])


def finite_samples(support: Support, pieces: Pieces) -> tuple[Floats, Floats]:
    """Return `Support.samples`, with the median wherever the data has no value."""
    points, values = support.samples(pieces)
    return points, np.where(np.abs(values) < MAX_MAGNITUDE, values, support.usual.median)
