"""Least squares by regularised normal equations, and the variances by which a fit is judged.

A *table* is a transposed design matrix Aᵀ, of shape (functions, rows).
"""

import numpy as np

from wos_cli.runtime.arrays import Floats

ROWS_PER_BLOCK = 1024  # a memory bound: 8 MB of a table for each thousand functions


class NormalEquations:
    """The equations AᵀA w = Aᵀ data, which can take more rows or more functions."""

    def __init__(self, functions: int, channels: int) -> None:
        self.gram = np.zeros((functions, functions))
        self.right_side = np.zeros((functions, channels))

    def add_rows(self, table: Floats, data: Floats) -> None:
        """Add rows that are already weighted. `data` has shape (rows, channels)."""
        self.gram += table @ table.T
        self.right_side += table @ data

    def add_functions(self, products: Floats, right_side: Floats) -> None:
        """Add functions, given their inner products with all the functions, themselves last."""
        self.gram = np.block([[self.gram, products[:, : len(self.gram)].T], [products]])
        self.right_side = np.vstack([self.right_side, right_side])

    def solve(self, penalty: Floats | float = 1e-300, share: Floats | float = 0.0) -> Floats:
        """Return the w that minimises |Aw − data|² + Σ λⱼwⱼ², shape (functions, channels).

        The Tikhonov parameter λⱼ is `penalty`, plus `share` of the Gram matrix's diagonal.
        """
        return np.asarray(np.linalg.solve(self._regularised(penalty, share), self.right_side))

    def _regularised(self, penalty: Floats | float, share: Floats | float) -> Floats:
        matrix = self.gram.copy("K")
        np.fill_diagonal(matrix, self.gram.diagonal() * (1 + share) + penalty)
        return matrix


def walk_variance(paired: Floats) -> Floats:
    """Return the per-walk variance, from consecutive pairs of values that share a start."""
    return np.asarray(np.mean((paired[::2] - paired[1::2]) ** 2, axis=0) / 2)
