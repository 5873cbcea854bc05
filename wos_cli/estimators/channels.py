"""The sizes of work that keep time and memory in bounds when there are many channels."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from wos_cli.runtime.arrays import Floats

# Up to this many channels, nothing depends on their number. A batch's values then take 16 MB.
FEW_CHANNELS = 32
_POINTS_PER_TABLE = 512  # a memory bound: 4 MB for each thousand functions


def fewer_for(count: int, channels: int, least: int = 1) -> int:
    """Return a count that suits few channels, cut so that count × channels grows no further."""
    return max(count * FEW_CHANNELS // max(channels, FEW_CHANNELS), min(least, count))


def combine(table_at: Callable[[slice], Floats], points: int, strengths: Floats) -> Floats:
    """Return Σ strength·φ, shape (points, channels), by matrix products.

    `table_at` gives the functions φ at some of the points, shape (functions, points). `strengths`
    has shape (channels, functions). With many channels this is far quicker than a kernel's loop.
    """
    sums = np.empty((points, len(strengths)))
    with threadpool_limits(1):  # the same bits however many cores there are
        for first in range(0, points, _POINTS_PER_TABLE):
            some = slice(first, first + _POINTS_PER_TABLE)
            np.matmul(table_at(some).T, strengths.T, out=sums[some])
    return sums
