"""The search for peaks, by bisecting the pieces on which the data may be unusual.

A piece is dropped only when bounds prove that the data on it is usual. The others are bisected
until the bounds give each peak's integral to within a fraction of itself. Where there are no
bounds, as for a Python function, samples stand in for them once the pieces are small.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wos_cli.model.peaks.formula import Bounds
from wos_cli.model.peaks.sampled import SampledBounds, finite_samples
from wos_cli.model.peaks.support import Pieces, Support, least_width
from wos_cli.runtime.arrays import Array, Bools, Floats, Ints

MAX_PIECES = 1 << 14  # a bound on time: a search that needs them all takes a few tenths of a second
# The share of a peak's integral that its bounds may leave open. Samples in the pieces then fall on
# the peak itself about nine times in ten.
_OPEN_SHARE = 0.25
_MAX_ROUNDS = 200  # a bound on time; 30 halvings along each of three axes take 90
_NEGLIGIBLE = 1e-6  # of a peak's integral, which all the pieces that are left out may hold
# A search has failed if samples show less than this share of what the bounds allow.
_LEAST_SEEN = 1e-3
_UNBOUNDED_SHARE = 0.01  # of the support; with less, the bounds fail only beside a pole


class Peaks(NamedTuple):
    """The pieces that hold the peaks."""

    pieces: Pieces
    measure: Floats  # each piece's area or volume
    # These two have a column for each whole expression.
    height: Floats  # a bound on the data's distance from its median
    variation: Floats  # the width of the bounds
    blind_width: float  # the width of a feature that may have been missed, or 0


def find_peaks(support: Support, pieces: Pieces, budget: int = MAX_PIECES) -> Peaks:
    """Return the peaks within some pieces, which become at most `budget` more."""
    whole_measure = float(support.measures(pieces).sum())
    suspects, blind_width = _Suspects.of(support, pieces, support.bounds(pieces)), 0.0
    limit = len(suspects.measure) + budget
    suspects = _refined(support, suspects, limit, support.bounds)
    if (unbounded := suspects.unbounded).any():
        if suspects.measure[unbounded].sum() > _UNBOUNDED_SHARE * whole_measure:
            blind_width = float(support.widths(suspects.pieces.take(unbounded)).max())
        by_samples = SampledBounds(support)
        suspects = _Suspects.of(support, suspects.pieces, by_samples(suspects.pieces))
        suspects = _refined(support, suspects, len(suspects.measure) + budget, by_samples)
    blind_width = max(blind_width, _unresolved_width(support, suspects, whole_measure))
    suspects = suspects.take(_is_significant(support, suspects))
    wholes = np.unique(support.whole)
    low, high = suspects.low[:, wholes], suspects.high[:, wholes]
    median = support.usual.median[wholes]
    height = np.maximum(high - median, median - low)
    return Peaks(suspects.pieces, suspects.measure, height, high - low, blind_width)


class _Suspects(NamedTuple):
    """Pieces on which the data may be unusual. The arrays of bounds are (pieces, columns)."""

    pieces: Pieces
    measure: Floats
    low: Floats
    high: Floats
    least: Floats  # bounds on the distance from the usual values
    most: Floats

    @classmethod
    def of(cls, support: Support, pieces: Pieces, bounds: Bounds) -> "_Suspects":
        """Return those of the pieces on which the bounds allow something unusual."""
        least, most = bounds.distances_from(support.usual)
        is_whole = support.whole == np.arange(len(support.whole))
        # A term matters as far as the whole varies or is unusual there, and not for its pole alone.
        effect = np.maximum(bounds.high - bounds.low, most)[:, support.whole]
        weight = np.where(is_whole, 1, np.where(np.isfinite(effect + most), effect, 0))
        least, most = (np.where(weight > 0, distance, 0) * weight for distance in (least, most))
        every = cls(pieces, support.measures(pieces), *bounds, least, most)
        return every.take(np.flatnonzero(most.any(1)))

    def take(self, chosen: Array) -> "_Suspects":
        return _Suspects(self.pieces.take(chosen), *(column[chosen] for column in self[1:]))

    def plus(self, other: "_Suspects") -> "_Suspects":
        columns = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return _Suspects(Pieces.joined(self.pieces, other.pieces), *columns)

    @property
    def unbounded(self) -> Bools:
        return np.asarray(np.isinf(self.most).any(1))

    def shares(self, distances: Floats) -> Floats:
        """Return the distances' integrals on each piece, over the most that all pieces may hold."""
        bounded = np.isfinite(self.most)
        most, amounts = (
            np.where(bounded, one, 0) * self.measure[:, None] for one in (self.most, distances)
        )
        return np.asarray(amounts / (most.sum(0) + 1e-300))


def _refined(
    support: Support, suspects: _Suspects, limit: int, bounds: Callable[[Pieces], Bounds]
) -> _Suspects:
    """Bisect the suspects until their bounds are tight enough, or they number `limit`."""
    for _ in range(_MAX_ROUNDS):
        room = limit - len(suspects.measure)
        if not len(chosen := _worst(support, suspects)[:room]) or room < limit // 64:
            break
        halves = support.halved(suspects.pieces.take(chosen))
        others = suspects.take(np.delete(np.arange(len(suspects.measure)), chosen))
        suspects = others.plus(_Suspects.of(support, halves, bounds(halves)))
    return suspects


def _worst(support: Support, suspects: _Suspects) -> Ints:
    """Return the pieces to bisect, worst first: the widest with no bounds, then the least sure."""
    widths, unbounded = support.widths(suspects.pieces), suspects.unbounded
    open_shares = suspects.shares(suspects.most - suspects.least)
    open_shares[:, open_shares.sum(0) <= _OPEN_SHARE] = 0
    priority = rounded(open_shares.max(1, initial=0)) * len(widths) / _OPEN_SHARE
    if unbounded.any():
        is_widest = unbounded & (widths > widths[unbounded].max() / 2)
        priority[unbounded] = np.where(is_widest, np.inf, 0)[unbounded]
    wanted = np.flatnonzero((priority > 0.5) & (widths > least_width(support.domain)))
    return wanted[np.lexsort((-widths[wanted], -priority[wanted]))]


def _is_significant(support: Support, suspects: _Suspects) -> Bools:
    """Return which pieces hold more than the far tail of a peak, or than a line or a point."""
    shares = suspects.shares(suspects.most).max(1, initial=0)
    is_significant = np.asarray(shares * len(shares) > _NEGLIGIBLE)
    if len(least := np.flatnonzero(support.widths(suspects.pieces) <= least_width(support.domain))):
        samples = finite_samples(support, suspects.pieces.take(least))[1]
        is_significant[least] &= (
            Bounds(samples, samples).distances_from(support.usual)[0].any((0, 2))
        )
    return is_significant


def _unresolved_width(support: Support, suspects: _Suspects, whole_measure: float) -> float:
    """Return the width of the pieces if they may hold far more than samples in them show, or 0."""
    usual, wholes = support.usual, np.unique(support.whole)
    allowed, sure = (suspects.measure @ one[:, wholes] for one in (suspects.most, suspects.least))
    ordinary = whole_measure * (usual.high - usual.low + np.abs(usual.median))[wholes]
    doubtful = (sure < _LEAST_SEEN * allowed) & (allowed > _LEAST_SEEN * ordinary)
    if not doubtful.any():
        return 0.0
    samples = finite_samples(support, suspects.pieces)[1]
    seen = suspects.measure @ Bounds(samples, samples).distances_from(usual)[0].mean(0)[:, wholes]
    has_failed = bool((doubtful & (seen < _LEAST_SEEN * allowed)).any())
    return float(np.median(support.widths(suspects.pieces))) * has_failed


def rounded(numbers: Floats) -> Floats:
    """Round down to 6 significant bits, which hides the last bits that differ by processor."""
    mantissa, exponent = np.frexp(numbers)
    return np.asarray(np.ldexp(np.floor(mantissa * 64) / 64, exponent))
