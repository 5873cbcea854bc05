"""Walks on what the cells leave: their bias, their error bars, and their use as checks."""

import logging

import numpy as np
import pytest
from cells.bars import FIN, evaluate, first_level, rms, scattered, solve
from driver import SERIAL
from totals.shapes_and_checks import CUBE, SQUARE, box, flux, outside

from wos_cli.cells.approximation import Approximation
from wos_cli.cells.point_values import PointValues
from wos_cli.cells.walks.sampling import Sampler
from wos_cli.cells.walks.scores import CellWalks

ROW = "log(cosh(2*pi*(y - 0.45)) - cos(2*pi*(x - 0.98)))"  # a row of line sources
CHARGE = "1/sqrt(x*x + y*y + z*z) - z/4"


def slab(domain, far_end, exact, **more):
    """A square or a cube that is held at 0 on x = 0, and in which u depends only on x."""
    boundary = {"xmin": 0, "xmax": far_end, "default": "insulated"}
    start = [0.8, 0.4, 0.6][: len(domain["box"]["min"])]
    return {"domain": domain, "boundary": boundary, **more}, exact, start


# In each, one kind of term carries most of the answer. The last entry is the number of walks.
CASES = {
    "fixed values": (
        {"domain": SQUARE, "boundary": "exp(x)*cos(y)"},
        "exp(x)*cos(y)",
        [0.7, 0.4],
        20_000,
    ),
    "flux": (*slab(SQUARE, {"flux": 3}, "x", conductivity=3), 40_000),
    "convection in 3D": (
        *slab(CUBE, {"convection": 4, "ambient": 1.5}, "x", conductivity=2),
        30_000,
    ),
    "stiff convection": (
        *slab(SQUARE, {"convection": 300, "ambient": 3.01}, "3*x", conductivity=1),
        30_000,
    ),
    "source": (*slab(SQUARE, "insulated", "3*x - x**3", source="12*x", conductivity=2), 40_000),
    "absorption": (
        *slab(
            SQUARE, "insulated", "1 - cosh(2 - 2*x)/cosh(2)", source=8, absorption=8, conductivity=2
        ),
        30_000,
    ),
    "two materials": (
        *slab(
            SQUARE,
            {"flux": 1},
            "0.5 + (x - 0.5)/0.25",
            regions=[box(None, [0.5, -1], [2, 2], conductivity=0.25)],
        ),
        45_000,
    ),
    "periodic": (
        {
            "domain": {**SQUARE, "periodic": ["x"], "holes": [box(None, [0.85, 0.3], [1.1, 0.6])]},
            "boundary": ROW,
        },
        ROW,
        [0.02, 0.8],
        80_000,
    ),
    "open space": (
        outside(box("a", [-1] * 3, [1] * 3), boundary={"a": CHARGE, "infinity": "-z/4"}),
        CHARGE,
        [0.3, 0.2, -1.3],
        20_000,
    ),
}


def poor_state(level, size, rng):
    """Return a state of the wrong sign, with noise, that differs from cell to cell."""
    state = -0.5 * level.solution
    degrees = level.discretisation.space.degrees
    state[:, :-1, 0] += 0.03 * size * rng.normal(size=(len(state), len(degrees))) / 2.0**degrees
    return state


@pytest.mark.parametrize("name", CASES)
def test_walks_are_unbiased_with_a_poor_control_variate(name):
    problem, formula, start, walks = CASES[name]
    starts = np.array([start])
    exact, level = evaluate(formula, starts)[0], first_level(problem, starts)
    state = poor_state(level, exact, np.random.default_rng(0))
    at_start = PointValues(level, level.problem.model.domain.frame.to_local(starts), np.zeros(1))
    state[at_start.rows, 0] -= 0.5 * exact
    control = level.field(state).values(at_start.points, at_start.cells)
    sampler = Sampler(CellWalks.of(level, state), starts, control, 0, SERIAL)
    sampler.add(np.array([walks]), 50)
    stderr = np.sqrt(sampler.walk_variance.item() / walks)
    assert abs(sampler.mean.item() - exact) < 3.5 * stderr
    assert 3.5 * stderr < 0.02 * abs(control.item() - exact), "too few walks to show a bias"


def fin_temperature(points):
    """Sum the fin's modes cos(w(y − 1/8)), for which w tan(w/8) = h/k."""
    turns, biot, waves = np.pi * np.arange(200), 0.05, np.ones(200)
    for _ in range(60):
        waves = (waves + 8 * (turns + np.arctan(biot / waves))) / 2
    weights = 0.5 * np.sin(waves / 8) / waves / (1 / 16 + np.sin(waves / 4) / (4 * waves))
    x, y = points.T[:, :, None]
    echo = (waves - biot) / (waves + biot)
    along = (np.exp(-waves * x) + echo * np.exp(waves * (x - 2))) / (1 - echo * np.exp(-2 * waves))
    return (weights / waves * along * np.cos(waves * (y - 0.125))).sum(1)


def test_the_bars_of_long_walks_are_standard_errors_and_the_seed_moves_them():
    points = scattered([0.02, 0], [1, 0.25], 40)
    results = [
        solve(FIN, method="walks", points=points, tolerance=1e-3, seed=seed) for seed in (0, 1)
    ]
    for result in results:
        assert result.statistics["method"] == "walks" and result.statistics["cells"] > 0
        assert "checks" not in result.statistics and rms(result.stderr) <= 1e-3
    scores = np.ravel([(one.u - fin_temperature(points)) / one.stderr for one in results])
    assert np.mean(np.abs(scores) < 2) >= 0.9 and np.abs(scores).max() < 5
    assert abs(scores.mean()) < 3.5 / np.sqrt(len(scores))
    assert rms(scores) > 0.4, "the bars are far too wide"
    assert (results[0].u != results[1].u).all()


WALLED, WALLED_EXACT, _ = slab(SQUARE, {"convection": 2, "ambient": 1.5}, "x")


@pytest.fixture
def corrupted(monkeypatch):
    """Make the cells' answer 10% too large, in a way that their own estimate cannot see."""
    monkeypatch.setattr(Approximation, "solution", property(lambda self: 1.1 * self.on_facets))


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelno >= logging.WARNING]


def test_the_checks_pass_a_true_answer(caplog):
    result = solve(WALLED, points=scattered([0, 0], [1, 1], 20), tolerance=1e-3)
    assert result.statistics["checks"] and result.statistics["converged"]
    assert not warnings_in(caplog) and result.stderr.max() < 1e-3


def test_the_checks_catch_a_corrupted_field_and_widen_its_bars(corrupted, caplog):
    points = scattered([0, 0], [1, 1], 20)
    result = solve(WALLED, points=points, tolerance=1e-3, gradient=True)
    assert result.u == pytest.approx(1.1 * points[:, 0], abs=1e-4)
    assert "The error bars are widened" in warnings_in(caplog)[0]
    assert not result.statistics["converged"]
    assert (np.abs(result.u - evaluate(WALLED_EXACT, points)) < 2 * result.stderr).all()
    assert (np.abs(result.gradient - [1, 0]) < 2 * result.gradient_stderr).all()
    first = result.statistics["checks"][0]
    assert abs(first["u"] - first["point"][0]) < 4 * first["stderr"] < 0.05


def test_the_checks_catch_corrupted_totals_and_widen_their_bars(corrupted, caplog):
    result = flux(WALLED, 1e-3, method="cells")
    assert "The error bars are widened" in warnings_in(caplog)[0] and not result.converged
    for name, exact in (("xmin", -1), ("xmax", 1)):
        part = result.parts[name]
        assert 0.05 < abs(part["flux"] - exact) < 6 * part["stderr"]


def test_far_cells_in_an_applied_field_do_not_blunt_the_check_of_totals(corrupted, caplog):
    """u spans about 3 near the cube and 200 at the distant sphere, and is out by 10%."""
    cube = box("a", [-1] * 3, [1] * 3)
    result = flux(outside(cube, boundary={"a": 2, "infinity": "-z"}), 0.015, "cells")
    assert "The error bars are widened" in warnings_in(caplog)[0]
    assert result.parts["a"]["stderr"] > 0.04 * abs(result.parts["a"]["flux"])


def test_the_checks_catch_a_corrupted_fin_although_its_walks_are_long(corrupted, caplog):
    points = scattered([0.02, 0], [1, 0.25], 10)
    result = solve(FIN, points=points, tolerance=1e-3)
    assert "The error bars are widened" in "".join(warnings_in(caplog))
    assert (np.abs(result.u - fin_temperature(points)) < 2 * result.stderr).all()
