"""The walks that an unfinished run has made, and samples of them that fit in memory."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.graph import positions_in_runs
from wos_cli.runtime.arrays import Array, Ints
from wos_cli.runtime.spans import Span
from wos_cli.storage.cache import Contents, Recorded
from wos_cli.storage.record_file import RecordFile
from wos_cli.walks.records import Columns, Layout, Tally

_FEWEST_KEPT = 2  # walks at a start, which are enough for a sample variance


@dataclass(frozen=True)
class Arrays:
    """Records in memory, with the interface of a record file."""

    columns: dict[str, Array]

    def read(self, column: str, begin: int, end: int) -> Array:
        return self.columns[column][begin:end].copy()

    def pick(self, column: str, rows: Ints) -> Array:
        return self.columns[column][rows]


@dataclass(frozen=True)
class MemoryCache:
    """Walks in memory, with the interface of a cache."""

    contents: Contents
    tally: Tally
    records: Arrays


class Finished(NamedTuple):
    """One span of a layout, whose walks have been made."""

    layout: Layout
    span: Span
    pick: Callable[[str, Ints], Array]  # reads rows of a column, counted from the span's beginning

    @classmethod
    def all_of(cls, cache: Recorded) -> "Finished":
        """Return all the walks of a cache."""
        layout, records = cache.contents.layout, cache.records
        assert isinstance(records, Arrays | RecordFile)
        return cls(layout, (0, layout.total), records.pick)


def spread_out(numbers: Iterable[int]) -> list[int]:
    """Sort task numbers by their reversed bits, as in 0, 4, 2, 6, 1, 5, 3, 7.

    Records are ordered by start. In this order, the tasks done at any moment are spread evenly over
    the starts.
    """
    return sorted(numbers, key=lambda number: f"{number:b}"[::-1])


def walks_at_starts(parts: Sequence[Finished]) -> Ints:
    """Return the number of finished walks at each start. There must be at least one part."""
    count = np.zeros_like(parts[0].layout.count)
    for part in parts:
        starts, held = part.layout.pieces(*part.span)
        count[starts] += held
    return count


def sample_of(parts: Sequence[Finished], columns: Columns, size: int) -> tuple[Layout, Arrays]:
    """Copy about `size` of the walks into memory, by taking the same share at every start.

    The walks are numbered afresh. Which are taken does not depend on their values.
    """
    count = walks_at_starts(parts)
    wanted = np.maximum(np.ceil(count * min(1, size / max(count.sum(), 1))), _FEWEST_KEPT)
    layout = Layout.whole(np.minimum(wanted, count))
    records = {name: np.empty(layout.total, kind) for name, kind in columns.types.items()}
    filled = np.zeros_like(count)
    for part in parts:
        starts, held = part.layout.pieces(*part.span)
        taken = np.minimum(held, layout.count[starts] - filled[starts])
        if taken.any():
            source = _runs(np.cumsum(held) - held, taken)
            place = _runs(layout.offsets[starts] + filled[starts], taken)
            for name, column in records.items():
                column[place] = part.pick(name, source)
            filled[starts] += taken
    return layout, Arrays(records)


def _runs(begins: Ints, lengths: Ints) -> Ints:
    """Return the concatenation of the ranges that have these beginnings and lengths."""
    return begins.repeat(lengths) + positions_in_runs(lengths)
