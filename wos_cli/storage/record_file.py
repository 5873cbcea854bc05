"""Record columns at fixed offsets in a file, with a checksum on every chunk.

Blocks and caches are both read and filled this way, with plain file reads and writes. No HDF5
state is then shared between processes, and any number of them can work on one file.
"""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xxhash

from wos_cli.errors import WosError
from wos_cli.runtime.arrays import Array, Ints
from wos_cli.runtime.atomic import stamp
from wos_cli.runtime.spans import Span, even_spans
from wos_cli.storage.hdf5 import damaged, replaced
from wos_cli.walks.records import Columns, Layout, Records

# The records under one checksum, which the file format fixes. Rows are multiples of 4 bytes, so a
# chunk of any column is a whole number of 64 KiB pages.
CHUNK = 1 << 14
CHECKSUM = np.dtype("<u8")


def chunks_in(records: int) -> int:
    """Return the number of chunks needed for this many records."""
    return -(-records // CHUNK)


def task_spans(total: int) -> list[Span]:
    """Split records into spans for tasks, in whole chunks so that no two write to one page."""
    return even_spans(0, total, CHUNK * int(np.clip(chunks_in(total) // 16, 16, 64)))


def stored_arrays(columns: Columns, total: int) -> dict[str, tuple[int, np.dtype]]:
    """Return the arrays that hold `total` records, as {name: (rows, dtype of a row)}."""
    records = {f"records/{name}": (total, kind) for name, kind in columns.types.items()}
    return records | {f"checksums/{name}": (chunks_in(total), CHECKSUM) for name in columns.types}


@dataclass(frozen=True)
class RecordFile:
    """The records in a cache or a block, as columns at known offsets in the file."""

    path: Path
    columns: Columns
    total: int
    offsets: dict[str, int]  # the byte offset of each array that `stored_arrays` lists
    key: str  # the records' hash; it seeds the checksums, so another file's records fail them
    opened: str = ""  # the file's stamp when the offsets were read

    def read(self, column: str, begin: int, end: int) -> Array:
        """Return records `begin` to `end` of one column, after testing their checksums."""
        first, last = begin // CHUNK, chunks_in(end)
        row_type = self.columns.types[column]
        rows = np.empty(min(last * CHUNK, self.total) - first * CHUNK, row_type)
        stored = np.empty(last - first, CHECKSUM)
        with self.path.open("rb") as file:
            self._fill(file, f"records/{column}", first * CHUNK * row_type.itemsize, rows)
            self._fill(file, f"checksums/{column}", first * CHECKSUM.itemsize, stored)
        wrong = self._checksums(rows, first) != stored
        if wrong.any():
            near = (first + int(wrong.argmax())) * CHUNK
            raise self._failure(f"the checksum of {column} is wrong from record {near:,}")
        return rows[begin - first * CHUNK : end - first * CHUNK]

    def pick(self, column: str, rows: Ints) -> Array:
        """Return some scattered rows of one column, without testing any checksum."""
        if self.opened and stamp(self.path) != self.opened:
            raise replaced(self.path)
        row_type, offset = self.columns.types[column], self.offsets[f"records/{column}"]
        shape = (self.total, *row_type.shape)
        return np.asarray(np.memmap(self.path, row_type.base, "r", offset, shape)[rows])

    def verify(self, span: Span | None = None) -> None:
        """Test the checksums of a span of records, or by default of all of them."""
        for begin, end in even_spans(*(span or (0, self.total)), 4 * CHUNK):
            for column in self.columns.types:
                self.read(column, begin, end)

    def write(self, file: BinaryIO, begin: int, records: dict[str, Array]) -> Array:
        """Write records at `begin`, which must be the start of a chunk.

        Return their checksums, shape (chunks, columns).
        """
        checksums = []
        for column, row_type in self.columns.types.items():
            rows = np.ascontiguousarray(records[column], row_type.base)
            file.seek(self.offsets[f"records/{column}"] + begin * row_type.itemsize)
            file.write(rows.data)
            checksums.append(self._checksums(rows, begin // CHUNK))
        return np.stack(checksums, axis=1)

    def byte_ranges(self, begin: int, count: int) -> Iterator[tuple[int, int]]:
        """Yield the offset and the size in bytes of `count` records, in each column."""
        for column, row_type in self.columns.types.items():
            size = row_type.itemsize
            yield self.offsets[f"records/{column}"] + begin * size, count * size

    def write_checksums(self, file: BinaryIO, checksums: Sequence[Array]) -> None:
        """Write the checksums that `write` returned, which must be in the order of the records."""
        for i, column in enumerate(self.columns.types):
            file.seek(self.offsets[f"checksums/{column}"])
            file.writelines(rows[:, i].tobytes() for rows in checksums)

    def _checksums(self, rows: Array, first_chunk: int) -> Array:
        seed = int(self.key[:15], 16) + first_chunk
        sums = [
            xxhash.xxh3_64_intdigest(rows[i * CHUNK : (i + 1) * CHUNK].data, seed + i)
            for i in range(chunks_in(len(rows)))
        ]
        return np.array(sums, CHECKSUM)

    def _fill(self, file: BinaryIO, name: str, skip: int, array: Array) -> None:
        """Fill `array` from the file, beginning `skip` bytes into the named array."""
        file.seek(self.offsets[name] + skip)
        if array.size and file.readinto(array.data) != array.nbytes:  # type: ignore[attr-defined]
            raise self._failure("it ends too soon")

    def _failure(self, detail: str) -> WosError:
        """Return the error for a bad read: the file has been replaced, or else it is damaged."""
        if self.opened and stamp(self.path) != self.opened:
            return replaced(self.path)
        return damaged(self.path, detail)


@dataclass(frozen=True)
class Chain:
    """The records of several files, one file after another."""

    files: Sequence[RecordFile]

    @cached_property
    def _ends(self) -> list[int]:
        return list(itertools.accumulate(file.total for file in self.files))

    def read(self, column: str, begin: int, end: int) -> Array:
        pieces = []
        while begin < end:
            i = bisect.bisect_right(self._ends, begin)
            base, stop = self._ends[i] - self.files[i].total, min(end, self._ends[i])
            pieces.append(self.files[i].read(column, begin - base, stop - base))
            begin = stop
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


@dataclass(frozen=True)
class Interleaved:
    """The records of `layout`, each taken from whichever source holds it."""

    columns: Columns
    layout: Layout
    sources: Sequence[tuple[Layout, Records]]

    def read(self, column: str, begin: int, end: int) -> Array:
        start, walk = self.layout.walks(begin, end)
        rows = np.empty(end - begin, self.columns.types[column])
        for held, records in self.sources:
            within = walk - held.first[start]
            here = np.flatnonzero((within >= 0) & (within < held.count[start]))
            if len(here):
                index = held.offsets[start[here]] + within[here]
                low, high = int(index[0]), int(index[-1]) + 1
                rows[here] = records.read(column, low, high)[index - low]
        return rows
