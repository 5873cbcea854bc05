"""Which facets meet, told from their corners' bits."""

import numpy as np
from numpy.typing import NDArray

from wos_cli.arrays import Bools, Floats, Ints

Hashes = NDArray[np.uint64]

_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_PIECE = 1 << 13  # facets at a time, to stay in the processor's cache
_TABLE_BITS = 22


def corner_hashes(facets: Floats) -> Hashes:
    """(facets, d): equal for equal points."""
    hashes = np.zeros(facets.shape[:2], np.uint64)
    for begin in range(0, len(facets), _PIECE):
        bits = (facets[begin : begin + _PIECE] + 0.0).view(np.uint64)  # −0 becomes 0
        mixed = hashes[begin : begin + _PIECE]
        for axis in range(facets.shape[2]):
            mixed ^= bits[..., axis]
            mixed ^= mixed >> _HALF
            mixed *= _MIXER
        mixed ^= mixed >> _HALF
    return hashes


def shared_sides(facets: Floats) -> tuple[Ints, Ints]:
    """Pairs of sides that coincide.

    Side 3f + i of triangle f runs from its corner i to the next; a segment's sides are its ends.
    """
    keys = corner_hashes(facets)
    keys = (keys + keys[:, [1, 2, 0]] if facets.shape[1] == 3 else keys).ravel()
    # Sorting keys that carry their own index is several times quicker than argsort.
    width = np.uint64(len(keys).bit_length())
    packed = np.sort(keys >> width << width | np.arange(len(keys), dtype=np.uint64))
    leading = packed >> width
    order = (packed ^ leading << width).view(np.int64)
    ones, others, begins = [order[:0]], [order[:0]], np.flatnonzero(leading[1:] == leading[:-1])
    for step in range(1, 8):  # more than two facets may meet at a side
        begins = begins[begins + step < len(order)]
        begins = begins[leading[begins] == leading[begins + step]]
        one, other = order[begins], order[begins + step]
        same = keys[one] == keys[other]
        ones.append(one[same])
        others.append(other[same])
    return np.concatenate(ones), np.concatenate(others)


def beside(facets: Floats, chosen: Bools) -> Bools:
    """The chosen facets, all triangles that share an edge with one, and perhaps a few more."""
    if facets.shape[1] == 2 or not chosen.any():
        return chosen
    slots = (corner_hashes(facets) >> np.uint64(64 - _TABLE_BITS)).view(np.int64)
    table = np.zeros(1 << _TABLE_BITS, np.uint8)
    table[slots[chosen]] = 1
    hits = table[slots]
    return np.asarray(hits[:, 0] + hits[:, 1] + hits[:, 2] >= 2)
