"""Named tuples of equally long arrays, used as tables, and runs of rows that belong together."""

import math
from typing import Any, TypeVar

import numpy as np

from wos_cli.runtime.arrays import Array, Floats, Ints
from wos_cli.runtime.compiled.jit import kernel

Table = TypeVar("Table", bound=tuple[Any, ...])


def take(table: Table, rows: Array | np.bool_ | slice) -> Table:
    """Return some rows of a table, chosen by indices, a mask or a slice."""
    if isinstance(rows, slice):
        return type(table)(*(column[rows] for column in table))
    indices = np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows)
    return type(table)(*(column.take(indices, axis=0) for column in table))


def joined(*tables: Table) -> Table:
    """Return the rows of several tables of one type, in order."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def run_starts(ordered_labels: Ints, count: int) -> Ints:
    """Return where each of `count` labels begins among sorted labels, and then their length."""
    return np.searchsorted(ordered_labels, np.arange(count + 1))


def run_labels(starts: Ints) -> Ints:
    """Return the label of each row, given the result of `run_starts`."""
    return np.arange(len(starts) - 1).repeat(np.diff(starts))


def largest_by_label(labels: Ints, scores: Array, count: int) -> Ints:
    """Return the row with the highest score for each of `count` labels, or -1 if it has none."""
    highest, best = np.full(count, -np.inf), np.full(count, -1)
    np.maximum.at(highest, labels, scores)
    leaders = np.flatnonzero(scores == highest[labels])[::-1]
    best[labels[leaders]] = leaders
    return best


def numbered(*columns: Array) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns of whole numbers, in no particular order.

    Return each row's number, and the first row that has each number.
    """
    _, first, number = np.unique(hashed(*columns), return_index=True, return_inverse=True)
    return number, first


def hashed(*columns: Array) -> Array:
    """Return a 64-bit hash of each row of some columns of whole numbers."""
    mixed = np.zeros(np.shape(columns[0]), np.uint64)
    for column in columns:
        mixed += column.astype(np.int64, copy=False).view(np.uint64)
        mixed *= np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio (Fibonacci hashing)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def summed(rows: Floats, labels: Ints, count: int) -> Floats:
    """Sum the rows that carry each of `count` labels, and ignore those with a negative label."""
    sums, width = np.zeros((count, *rows.shape[1:])), math.prod(rows.shape[1:])
    flat = np.ascontiguousarray(rows).reshape(len(rows), width)
    _add_rows(flat, np.ascontiguousarray(labels), sums.reshape(count, width))
    return sums


@kernel
def _add_rows(rows: Floats, labels: Ints, sums: Floats) -> None:
    for i in range(len(rows)):
        if labels[i] >= 0:
            source, target = rows[i], sums[labels[i]]
            for j in range(len(source)):
                target[j] += source[j]
