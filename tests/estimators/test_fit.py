"""The control variate's kernels against brute force, and its growth against exact solutions."""

import numpy as np
import pytest
from driver import CUBE, SERIAL, SQUARE, z_scores
from hypothesis import given, settings
from hypothesis import strategies as st

from wos_cli.estimators.control_variates import potentials
from wos_cli.estimators.control_variates.cost_model import Demand
from wos_cli.estimators.control_variates.far_field import FarField
from wos_cli.estimators.control_variates.fitting import fit_boundary
from wos_cli.estimators.control_variates.neighbours import farthest_points, nearest_sites
from wos_cli.pipeline.recording import tolerance
from wos_cli.pipeline.solving.estimation import estimator_for
from wos_cli.storage.cache import open_cache

LID = {"domain": CUBE, "boundary": {"zmax": 1, "default": 0}, "grid": {"shape": [20] * 3}}
quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def under_lid(points):
    """Return u in the cube whose top face is at 1 and the rest at 0, by separation of variables."""
    odd = np.arange(1, 80, 2)
    along_x, along_y = (np.sin(np.outer(axis + 1, odd) * np.pi / 2) / odd for axis in points.T[:2])
    k, z = np.hypot(*np.meshgrid(odd, odd)) * np.pi / 2, points[:, 2, None, None]
    rise = (np.exp(k * (z - 1)) - np.exp(-k * (z + 3))) / (1 - np.exp(-4 * k))
    return 16 / np.pi**2 * np.einsum("pm,pn,pmn->p", along_x, along_y, rise)


@quick
@given(st.integers(0, 70), st.integers(0, 200), st.integers(1, 3), st.sampled_from([2, 3]))
def test_sums_of_charges(count, charges, channels, dimension):
    rng, flat = np.random.default_rng(count), [1, 1, dimension - 2]
    points, places = rng.random((count, 3)) * flat, (1 + rng.random((charges, 3))) * flat
    strengths = 1e60 * rng.normal(size=(channels, charges))
    gap = points[:, None] - places
    squared = (gap**2).sum(2)
    values, radial = (
        (np.log(squared), 2 / squared) if dimension == 2 else (squared**-0.5, -(squared**-1.5))
    )
    close = {"rtol": 0, "atol": 1e60 * 1e-10}
    found = potentials.sum_potentials(points, places, strengths, dimension)
    np.testing.assert_allclose(found, values @ strengths.T, **close)
    slopes = np.einsum("pq,pqd,cq->pcd", radial, gap[..., :dimension], strengths)
    found = potentials.sum_gradients(points, places, strengths, dimension)
    np.testing.assert_allclose(found, slopes, **close)
    found = potentials.Float32Points(points).potential(
        potentials.Float32Charges.of(places, strengths)
    )
    assert (
        abs(found - squared**-0.5 @ strengths.T) <= 2e-6 * squared**-0.5 @ abs(strengths.T)
    ).all()


@pytest.mark.parametrize("extent", [(1, 1, 1), (1, 0.5, 0), (1, 1e-3, 1e-3)])
def test_the_far_field_gives_the_whole_sum_wherever_a_point_lies(extent):
    rng = np.random.default_rng(0)
    places, strengths = rng.random((3000, 3)) ** 2 * extent, rng.normal(size=(2, 3000)) * [[1], [9]]
    near = places[:600] + 0.02 * rng.normal(size=(600, 3))
    points = np.vstack([near, 5 * rng.normal(size=(50, 3)), np.full(3, np.inf)])
    places, points = (np.float32(some).astype(float) for some in (places, points))
    far_field = FarField(places, strengths)
    found, terms = far_field.potential(points), 1 / np.linalg.norm(points[:, None] - places, axis=2)
    assert (abs(found - terms @ strengths.T) <= 1e-6 * terms @ abs(strengths.T) + 1e-12).all()
    assert np.array_equal(far_field.potential(points[7:30]), found[7:30])
    assert far_field.potential(points[:0]).shape == (0, 2)


@quick
@given(st.integers(3, 700), st.integers(3, 200))
def test_points_are_chosen_farthest_first_and_found_again(count, wanted):
    rng = np.random.default_rng(count)
    points, need = rng.random((count, 3)) ** 3, rng.random(count)
    spacing, expected, apart = np.full(count, 4.0), [], np.full(count, 4.0)
    for _ in range(min(count, wanted)):
        expected.append((need * apart).argmax())
        apart = np.minimum(apart, np.linalg.norm(points - points[expected[-1]], axis=1))
    assert farthest_points(points, need, spacing, wanted).tolist() == expected
    np.testing.assert_allclose(spacing, apart)
    distances = np.linalg.norm(points[:, None] - points[expected], axis=2)
    site, first, third = nearest_sites(points[expected], points)
    assert np.array_equal(site, distances.argmin(1))
    np.testing.assert_allclose([first, third], np.sort(distances).T[[0, 2]])


def test_a_tighter_tolerance_gets_a_larger_fit_whose_charges_are_all_outside(wos):
    notch = {"box": {"min": [0, 0, -2], "max": [2, 2, 2]}}
    problem = {"domain": CUBE | {"holes": [notch]}, "boundary": ["z > 0", "x*x"], "n": 2}
    problem = open_cache(wos.cache(problem, grid={"shape": [10] * 3})).problem
    loose, tight = (
        fit_boundary(problem.walker(), problem.boundary, Demand(10**8, error))
        for error in (0.05, 5e-4)
    )
    assert len(loose.control.charges) < 480 < 1000 < len(tight.control.charges)
    assert (tight.gain > 4 * loose.gain).all()
    places = problem.domain.frame.to_world(tight.control.charges)
    assert ((abs(places).max(1) > 1) | (places[:, :2].min(1) > 0)).all()


def test_charges_lie_more_than_epsilon_behind_the_boundary(wos):
    lid = {"domain": SQUARE, "boundary": {"ymax": 1, "default": 0}, "epsilon": 0.01, "n": 2}
    problem = open_cache(wos.cache(lid, points=[[0, 0]])).problem
    walker = problem.walker()
    control = fit_boundary(walker, problem.boundary, Demand(10**8, 1e-5)).control
    places = problem.domain.frame.to_world(control.charges)
    assert problem.domain.nearest(places).distance.min() > walker.epsilon


def test_jumps_in_the_plane_are_resolved_far_beyond_the_first_samples(wos):
    lid = {"domain": SQUARE, "boundary": {"ymax": 1, "default": 0}, "points": [[0, 0]]}
    solution = wos.solve(lid, "harmonic", tolerance=1e-6)
    assert solution.statistics["walks"] < 100_000 and abs(solution.u[0, 0] - 0.25) < 4e-6


def test_reuse_makes_the_fit_that_the_run_made_and_its_error_bars_hold(wos, monkeypatch):
    fits = []

    def recording_fit(*given):
        fits.append(fit_boundary(*given))
        return fits[-1]

    monkeypatch.setattr(tolerance, "fit_boundary", recording_fit)
    path = wos.cache(LID, cache="adaptive", tolerance=1e-3)
    cache = open_cache(path)
    again = estimator_for(cache.problem, cache, SERIAL).fit.control
    assert again.single_precision and np.array_equal(again.strengths, fits[0].control.strengths)
    solution = wos.reuse(path, "harmonic")
    exact, inside = np.zeros(len(solution.u)), solution.samples > 0
    exact[inside] = under_lid(solution.points[inside])
    scores = np.abs(z_scores(solution, exact))
    assert np.mean(scores < 1.96) > 0.92 and scores.max() < 6
    assert np.sqrt(np.mean((solution.u[:, 0] - exact)[inside] ** 2)) == pytest.approx(
        7e-4, abs=4e-4
    )


def test_float32_is_not_used_where_its_rounding_would_show(wos):
    problem = {"domain": CUBE, "boundary": "x*y", "points": [[0.3, 0.2, 0.9]], "tolerance": 1e-6}
    cache = open_cache(wos.cache(problem, max_walks=20_000))
    assert not estimator_for(cache.problem, cache, SERIAL).fit.control.single_precision
