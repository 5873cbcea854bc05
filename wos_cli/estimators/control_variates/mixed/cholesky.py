"""Normal equations for thousands of functions, with in-place updates, Cholesky and pruning.

They are kept apart from `least_squares` so that the Dirichlet fits never import scipy.linalg.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.linalg.blas import dsyrk

from wos_cli.estimators.control_variates.least_squares import NormalEquations
from wos_cli.runtime.arrays import Bools, Floats, Ints


class CholeskyEquations(NormalEquations):
    """Normal equations that store only the lower triangle of the Gram matrix, in Fortran order."""

    def __init__(self, functions: int, channels: int) -> None:
        super().__init__(functions, channels)
        self.gram, self._squares = self.gram.T, np.zeros(channels)

    def add_rows(self, table: Floats, data: Floats) -> None:
        self.gram = dsyrk(1.0, table.T, 1.0, self.gram, trans=1, lower=1, overwrite_c=1)
        self.right_side += table @ data
        self._squares += np.square(data).sum(0)

    def solve(self, penalty: Floats | float = 1e-300, share: Floats | float = 0.0) -> Floats:
        return _solve(self._factor(penalty, share), self.right_side)

    def prune(self, first: int, share: Floats, min_saving: float) -> Ints:
        """Drop the functions from `first` on that save less than `min_saving` of the misfit.

        Return those kept, counted from `first`. `share` is the regularisation, as in `solve`.
        """
        factor = self._factor(1e-300, share)
        weights = _solve(factor, self.right_side)
        misfit = np.maximum(
            self._squares - (weights * self.right_side).sum(0), 1e-12 * self._squares
        )
        inverse = _solve(factor[first:, first:], np.eye(len(factor) - first))
        kept = _worth_keeping(inverse, weights[first:] / np.sqrt(min_saving * misfit + 1e-300))
        functions = np.append(np.ones(first, bool), kept)
        self.gram = self.gram.T[np.ix_(functions, functions)].T
        self.right_side = self.right_side[functions]
        return np.flatnonzero(kept)

    def _factor(self, penalty: Floats | float, share: Floats | float) -> Floats:
        matrix = self._regularised(penalty, share)
        try:
            return np.asarray(cholesky(matrix, lower=True, overwrite_a=True, check_finite=False))
        except np.linalg.LinAlgError:
            if not 0 < np.min(share) < 1:
                raise
            return self._factor(penalty, 100 * share)  # rounding swamped the weaker one


def _solve(factor: Floats, sides: Floats) -> Floats:
    return np.asarray(cho_solve((factor, True), sides, check_finite=False)) if len(sides) else sides


def _worth_keeping(inverse: Floats, weights: Floats) -> Bools:
    """Return which functions to keep: those whose removal would add at least 1 to the misfit.

    This is backward elimination, given the inverse Gram matrix. Functions are removed one at a
    time, because only one of two similar functions can be spared.
    """
    kept = np.ones(len(inverse), bool)
    diagonal = inverse.diagonal().copy()
    steps = np.empty(inverse.shape)  # the rank-one downdates of the inverse so far
    for turn in range(len(kept)):
        loss = np.where(kept, np.square(weights).sum(1) / diagonal.clip(1e-300), np.inf)
        if loss[cheapest := loss.argmin()] >= 1:
            break
        root = np.sqrt(diagonal[cheapest])
        steps[turn] = (inverse[cheapest] - steps[:turn, cheapest] @ steps[:turn]) / root
        weights = weights - np.outer(steps[turn], weights[cheapest] / root)
        diagonal -= steps[turn] ** 2
        kept[cheapest], diagonal[cheapest], weights[cheapest] = False, np.inf, 0
    return kept
