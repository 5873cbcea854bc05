"""The parts that every fit shares: the basis and the normal equations."""

import subprocess
import sys

import numpy as np
import pytest

from wos_cli.estimators.control_variates.basis import Basis, Constant, Coordinates, PointCharges
from wos_cli.estimators.control_variates.least_squares import NormalEquations
from wos_cli.estimators.control_variates.mixed.cholesky import CholeskyEquations

TABLE, DATA = np.split(np.random.default_rng(0).normal(size=(8, 50)), [6])


@pytest.mark.parametrize("kind", [NormalEquations, CholeskyEquations])
def test_rows_in_blocks_give_the_tikhonov_solution(kind):
    equations, penalty = kind(6, 2), np.arange(6.0)
    for rows in (slice(20), slice(20, None)):
        equations.add_rows(TABLE[:, rows], DATA.T[rows])
    damping = np.diag(np.sqrt(penalty + 0.1 * np.square(TABLE).sum(1)))
    exact = np.linalg.lstsq(np.vstack([TABLE.T, damping]), np.pad(DATA.T, [(0, 6), (0, 0)]), None)
    assert equations.solve(penalty, share=0.1) == pytest.approx(exact[0])


def test_functions_can_be_added_in_turn():
    equations = NormalEquations(0, 2)
    for first, last in (0, 2), (2, 6):
        equations.add_functions(TABLE[first:last] @ TABLE[:last].T, TABLE[first:last] @ DATA.T)
    assert equations.solve() == pytest.approx(np.linalg.lstsq(TABLE.T, DATA.T, None)[0])


def test_pruning_keeps_only_the_later_functions_that_the_data_need():
    equations, data = CholeskyEquations(6, 1), TABLE[4] + 0.01 * DATA[0]
    equations.add_rows(TABLE, data[:, None])
    assert equations.prune(2, np.full(6, 1e-12), min_saving=0.5).tolist() == [2]
    exact = np.linalg.lstsq(TABLE[[0, 1, 4]].T, data, None)[0]
    assert equations.solve()[:, 0] == pytest.approx(exact)


def test_a_neutral_basis_has_no_net_charge_and_its_strengths_match_its_table():
    rng = np.random.default_rng(1)
    points, places = rng.normal(size=(2, 5, 3))
    basis = Basis([PointCharges(places, 2), Coordinates(2), Constant()], neutral=5)
    coefficients = rng.normal(size=(basis.functions, 2))
    strengths, slope, constant = basis.split(coefficients)
    potentials = np.log(np.square(points[:, None] - places).sum(2))
    values = potentials @ strengths + points[:, :2] @ slope + constant
    assert strengths.sum(0) == pytest.approx(0, abs=1e-14)
    assert basis.table(points).T @ coefficients == pytest.approx(values)


def test_the_dirichlet_fits_import_neither_the_mixed_fit_nor_its_solver():
    fits = "wos_cli.estimators.control_variates.fitting, wos_cli.totals.control_variates.fitting"
    code = f"import sys, {fits}; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.linalg", "wos_cli.estimators.control_variates.mixed"} & set(modules)
