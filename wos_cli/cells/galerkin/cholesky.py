"""A sparse Cholesky factorisation by dense blocks, one for each pair of neighbouring cells.

It is supernodal and right-looking, in minimum-degree order. Nearly all of its arithmetic is in
BLAS, which makes it many times quicker here than SuperLU, the one sparse solver that SciPy has.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.compiled.jit import inline, kernel

# The most cells in a supernode, whose diagonal block is inverted. Heuristic; affects speed only.
_MAX_SUPERNODE_CELLS = 16
# A cell joins a supernode if that adds no more than this share of zero blocks to its column.
_MAX_PADDING = 0.2
_MIN_HALF = 20  # a smaller matrix is inverted at once. Heuristic; affects speed only.


class Structure(NamedTuple):
    """The blocks of the factor. A supernode is a run of columns that share their rows."""

    position: Ints  # each cell's place in the order of elimination
    supernode: Ints  # by position
    first: Ints  # (supernodes + 1,): each supernode's first position
    rows: Ints  # the positions of each supernode's rows, which ascend from its own
    row_starts: Ints  # (supernodes + 1,)
    offsets: Ints  # (supernodes + 1,): the blocks that are stored before each supernode

    @classmethod
    def of(cls, count: int, pairs: Ints) -> "Structure":
        """Analyse the graph of `count` cells whose links are `pairs`, shape (links, 2)."""
        columns, below = zip(*_supernodes(count, pairs), strict=True)
        position, widths = np.argsort(np.concatenate(columns)), [*map(len, columns)]
        rows = [
            np.sort(position[np.array(own + others)])
            for own, others in zip(columns, below, strict=True)
        ]
        heights = np.array([*map(len, rows)])
        return cls(
            position,
            np.arange(len(rows)).repeat(widths),
            np.cumsum([0, *widths]),
            np.concatenate(rows),
            np.cumsum([0, *heights]),
            np.cumsum([0, *(heights * widths)]),
        )

    @property
    def blocks(self) -> int:
        """The number of blocks that the factor stores."""
        return int(self.offsets[-1])

    @property
    def block_products(self) -> float:
        """About how many products of two blocks the factorisation takes."""
        return float(np.diff(self.offsets) @ np.diff(self.row_starts)) / 2


def _members(bits: int) -> list[int]:
    """Return the numbers in a set that is held as the bits of an integer."""
    found = []
    while bits:
        found.append(bits.bit_length() - 1)
        bits ^= 1 << found[-1]
    return found


def _supernodes(count: int, pairs: Ints) -> Iterator[tuple[list[int], list[int]]]:
    """Eliminate by minimum degree, and yield each supernode's cells and the cells below them."""
    linked = [1 << cell for cell in range(count)]  # each cell and its neighbours; 0 once it is gone
    for one, other in pairs.tolist():
        linked[one] |= 1 << other
        linked[other] |= 1 << one
    queue = [(bits.bit_count(), cell) for cell, bits in enumerate(linked)]
    heapq.heapify(queue)
    while queue:
        degree, pivot = heapq.heappop(queue)
        if degree != linked[pivot].bit_count():
            continue
        clique, own = linked[pivot], [pivot]
        limit = (1 + _MAX_PADDING) * degree
        for cell in _members(clique ^ 1 << pivot):
            if len(own) < _MAX_SUPERNODE_CELLS and (clique | linked[cell]).bit_count() <= limit:
                clique |= linked[cell]
                own.append(cell)
        gone = sum(1 << cell for cell in own)
        below = _members(clique ^ gone)
        for cell in own:
            linked[cell] = 0
        for cell in below:
            linked[cell] = (linked[cell] | clique) ^ gone
            heapq.heappush(queue, (linked[cell].bit_count(), cell))
        yield own, below


@dataclass(frozen=True)
class Cholesky:
    """A symmetric matrix of blocks, which `factorise` turns in place into its factor L.

    Each supernode's panel is stored by rows. In the factor, its diagonal block is inverted.
    """

    structure: Structure
    size: int  # of a block
    values: Floats

    @classmethod
    def zeros(cls, structure: Structure, size: int) -> "Cholesky":
        return cls(structure, size, np.zeros(structure.blocks * size * size))

    def add(self, matrices: Floats, cells: Ints) -> None:
        """Add symmetric matrices, each of which couples one row of `cells`.

        A matrix has a block for each pair of those cells, of which the leading part is used.
        """
        _add(self.structure, self.size, self.values, matrices, self.structure.position[cells], 1.0)

    def factorise(self) -> None:
        """Factor the matrix, or raise `LinAlgError` if it is not positive definite."""
        for _, below, inverse, lower in self._panels():
            inverse[:] = _inverse_factor(inverse)
            lower[:] = lower @ inverse.T
            if len(below):
                _add(
                    self.structure,
                    self.size,
                    self.values,
                    (lower @ lower.T)[None],
                    below[None],
                    -1.0,
                )

    def solve(self, loads: Floats) -> Floats:
        """Return the solutions for `loads`, both of shape (cells, size, columns)."""
        x, columns, panels = np.empty(loads.shape), loads.shape[2], list(self._panels())
        x[self.structure.position] = loads
        for own, below, inverse, lower in panels:
            part = x[own].reshape(-1, columns)
            part[:] = inverse @ part
            x[below] -= (lower @ part).reshape(-1, self.size, columns)
        for own, below, inverse, lower in reversed(panels):
            part = x[own].reshape(-1, columns)
            part[:] = inverse.T @ (part - lower.T @ x[below].reshape(-1, columns))
        return x[self.structure.position]

    def _panels(self) -> Iterator[tuple[slice, Ints, Floats, Floats]]:
        """Yield each supernode's positions, those below it, its diagonal block and the rest."""
        row_starts, offsets = self.structure.row_starts.tolist(), self.structure.offsets.tolist()
        for i, (begin, end) in enumerate(pairwise(self.structure.first.tolist())):
            width, area = (end - begin) * self.size, self.size**2
            panel = self.values[offsets[i] * area : offsets[i + 1] * area].reshape(-1, width)
            below = self.structure.rows[row_starts[i] + end - begin : row_starts[i + 1]]
            yield slice(begin, end), below, panel[:width], panel[width:]


def _inverse_factor(matrix: Floats) -> Floats:
    """Return L⁻¹, where L Lᵀ is the matrix whose lower triangle is given.

    NumPy has no triangular solver, and halving the matrix leaves most of the work to products.
    """
    if (half := len(matrix) // 2) < _MIN_HALF:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix)))
    inverse = np.zeros(matrix.shape)
    top = inverse[:half, :half] = _inverse_factor(matrix[:half, :half])
    lower = matrix[half:, :half] @ top.T
    bottom = inverse[half:, half:] = _inverse_factor(matrix[half:, half:] - lower @ lower.T)
    inverse[half:, :half] = -bottom @ (lower @ top)
    return inverse


@inline
def _block_at(structure: Structure, size: int, i: int, j: int) -> tuple[int, int]:
    """Return where the block of positions (i, j) begins among the values, and its row's length."""
    node = structure.supernode[j]
    low, high = structure.row_starts[node], structure.row_starts[node + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if structure.rows[middle] < i else (low, middle)
    width = (structure.first[node + 1] - structure.first[node]) * size
    row = (low - structure.row_starts[node]) * size
    return structure.offsets[node] * size * size + row * width + (
        j - structure.first[node]
    ) * size, width


@kernel
def _add(
    structure: Structure, size: int, values: Floats, matrices: Floats, positions: Ints, sign: float
) -> None:
    """Add `sign` times each matrix's blocks that fall on or below the diagonal."""
    count = positions.shape[1]
    pitch = matrices.shape[1] // count
    for m in range(len(matrices)):
        for a in range(count):
            for b in range(count):
                if positions[m, a] < positions[m, b]:
                    continue
                at, width = _block_at(structure, size, positions[m, a], positions[m, b])
                for r in range(size):
                    source, target = (
                        matrices[m, a * pitch + r, b * pitch :],
                        values[at + r * width :],
                    )
                    for c in range(size):
                        target[c] += sign * source[c]
