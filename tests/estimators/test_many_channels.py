"""Many channels get the right values in bounded memory, and extreme data raise no warning."""

import tracemalloc

import numpy as np
import pytest

import wos_cli
from wos_cli.estimators.channels import FEW_CHANNELS
from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.estimators.control_variates.cost_model import CostModel, Demand
from wos_cli.geometry.scene import Frame
from wos_cli.walks.starts import Starts

SQUARE = {"box": {"min": [0, 0], "max": [1, 1]}}
POINT = [0.4, 0.3]


def solve(boundary, **keys):
    problem = {"domain": SQUARE, "boundary": boundary, "points": [POINT], "n": 200}
    return wos_cli.solve(problem, workers=1, **keys)


@pytest.mark.parametrize("channels", [30, FEW_CHANNELS + 8])
@pytest.mark.parametrize("has_wall", [False, True])
def test_each_channel_gets_its_own_solution(channels, has_wall):
    """u = cosh(kx) sin(ky) is harmonic, and passes no heat through x = 0."""
    k = np.linspace(0.5, 2, channels)
    boundary = {"default": [f"cosh({one}*x)*sin({one}*y)" for one in k]}
    result = solve(boundary | ({"xmin": "insulated"} if has_wall else {}))
    errors = result.u[0] - np.cosh(k * POINT[0]) * np.sin(k * POINT[1])
    assert (np.abs(errors) < 4.5 * result.stderr[0] + 1e-9).all() and result.stderr.max() < 1e-3


@pytest.mark.parametrize("dimension", [2, 3])
def test_charges_of_many_channels_sum_as_the_formula_says(dimension):
    rng, channels = np.random.default_rng(0), FEW_CHANNELS + 1
    points, strengths = rng.random((700, dimension)), rng.normal(size=(channels, 70))
    charges = np.pad(2 + rng.random((70, dimension)), [(0, 0), (0, 3 - dimension)])
    frame = Frame(np.zeros(dimension), 1.0)
    g = HarmonicExpansion(frame, charges, strengths, np.zeros((3, channels)), np.zeros(channels))
    r = np.linalg.norm(points[:, None] - charges[:, :dimension], axis=2)
    expected = (np.log(r**2) if dimension == 2 else 1 / r) @ strengths.T
    np.testing.assert_allclose(g(points), expected, atol=1e-10)


def test_memory_does_not_grow_with_the_pilot_walks():
    """The values of all the pilots in 256 channels would take 134 MB, and several copies."""
    solve("x", scheme="plain")  # imports and compiles
    tracemalloc.start()
    try:
        result = solve([f"x + {i}" for i in range(256)], scheme="plain")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 120e6
    assert (np.abs(result.u[0] - POINT[0] - np.arange(256)) < 4 * result.stderr[0]).all()


@pytest.mark.filterwarnings("error")
def test_minute_values_raise_no_warning():
    assert solve("1e-200*abs(x - 0.5)").u[0] == pytest.approx(0.3e-200, rel=0.3, abs=0)


@pytest.mark.filterwarnings("error")
def test_the_cost_model_takes_starts_on_walls_and_any_tolerance():
    starts = Starts(np.array([[0.0, 0.0], [0.5, 0.5]]), np.array([0.0, 0.5]))
    costs = CostModel.of(Demand(1000, 1e-300), starts, 1)
    assert costs.overlap == 1 and 1e30 < costs.walks_needed(np.float64(1e200)) < np.inf
