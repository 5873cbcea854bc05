"""Gradients on the boundary, and their peak, against exact fields."""

import numpy as np
import pytest
from driver import CUBE, SQUARE

from wos_cli.estimators.at_boundary.estimate import BoundaryGradient
from wos_cli.estimators.at_boundary.singularities import singularity_near
from wos_cli.export.summary import peak_text
from wos_cli.pipeline.solving.dirichlet_values import DirichletValues
from wos_cli.pipeline.solving.peak import largest, peaks_of
from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec

ELL = {"polygon": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]}


def ring(count, radius=1.0):
    turns = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(turns), np.sin(turns)]


def lengths(vectors):
    return np.linalg.norm(vectors, axis=1, keepdims=True)


def solved(wos, domain, boundary, points, scheme="harmonic", **effort):
    problem = {"domain": domain, "boundary": boundary, "points": np.asarray(points).tolist()}
    return wos.reuse(wos.cache(problem, **effort), scheme, gradient=True)


def assert_covered(solution, exact, widest):
    """Check that the error bars cover the exact gradient, and are not too wide.

    `widest` is the largest median standard error allowed, as a fraction of the largest gradient.
    """
    stderr = solution.gradient_stderr[:, 0]
    sigmas = np.abs(solution.gradient[:, 0] - exact) / stderr
    assert np.mean(sigmas < 1.96) > 0.88 and sigmas.max() < 5.5
    assert np.median(stderr) < widest * lengths(exact).max()


def test_a_wire_off_the_centre_of_a_tube(wos):
    wire = {"name": "wire", "ball": {"center": [0.4, 0], "radius": 0.4}}
    domain = {"ball": {"center": [0, 0], "radius": 1}, "holes": [wire]}
    points = np.vstack([ring(40), ring(40, 0.4) + np.array([0.4, 0])])
    solution = solved(wos, domain, {"wire": 1, "default": 0}, points, "plain", n=64)
    near, far = ((points - a) / lengths(points - a) ** 2 for a in ([0.5, 0], [2, 0]))
    assert_covered(solution, (far - near) / np.log(2), 1e-4)
    [peak] = solution.statistics["peak_gradient"]
    assert (peak["point"], peak["part"], peak["unbounded"]) == ([0.8, 0], "wire", None)
    assert abs(peak["value"] - (1 / 0.3 + 1 / 1.2) / np.log(2)) < 5 * peak["stderr"] < 0.01


def test_a_polygon_has_the_field_of_the_circle_that_it_stands_for(wos):
    corners = ring(48)
    domain = {
        "ball": {"center": [0, 0], "radius": 3},
        "holes": [{"name": "wire", "polygon": corners.tolist()}],
    }
    points = np.vstack([corners, (corners + np.roll(corners, 1, axis=0)) / 2])
    solution = solved(wos, domain, {"wire": 1, "default": 0}, points, n=64)
    radius = np.sqrt(48 * np.sin(2 * np.pi / 48) / (2 * np.pi))  # of equal area
    assert_covered(solution, -points / lengths(points) / (radius * np.log(3 / radius)), 0.01)
    assert solution.statistics["peak_gradient"][0]["unbounded"] is None


def test_short_waves_on_a_flat_face_up_to_its_edges(wos):
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (150, 3)).clip(-1, 1)
    points[:, 0] = 1
    points[::2, 0] -= 1e-8  # as a rounded node of a mesh would be
    solution = solved(wos, CUBE, "sin(20*y)*exp(20*(x - 1))", points, n=100)
    y = 20 * points[:, 1]
    assert_covered(solution, 20 * np.c_[np.sin(y), np.cos(y), 0 * y], 0.2)


def test_a_tolerance_with_no_control_variate_and_no_interior_target(wos):
    x = np.linspace(-1, 1, 41)
    periodic = {**SQUARE, "periodic": ["x"]}
    data, points = "sin(pi*x)*exp(pi*(y - 1))", np.c_[x, 0 * x + 1]
    solution = solved(wos, periodic, data, points, tolerance=0.01)
    assert_covered(solution, np.pi * np.c_[np.cos(np.pi * x), np.sin(np.pi * x)], 0.12)


def test_a_peak_at_a_reflex_corner_is_reported_as_unbounded(wos):
    points = np.c_[np.linspace(0, 1, 21), np.zeros(21)]
    data = "(x^2 + y^2)^(1/3) * sin(2/3*atan2(-x - y, y - x) + pi/2)"
    [peak] = solved(wos, ELL, data, points, n=256).statistics["peak_gradient"]
    assert (peak["point"], peak["unbounded"]) == ([0, 0], {"kind": "edge", "distance": 0})
    assert "at a sharp edge" in peak_text(peak)


def test_a_sharp_edge_is_named_though_noise_hides_its_field(wos):
    spec = {"domain": ELL, "boundary": "x", "points": [[1, 0.5], [1, 1], [0, 0]], "n": 1}
    value = np.array([[[2.0, 0]], [[1.9, 0]], [[1.8, 0]]])
    found = BoundaryGradient(value, 1e-6 + 0 * value, 0 * value)
    [peak] = peaks_of(prepare(load_spec(wos.spec(spec))), found, np.array([1, 2]))
    assert peak_text(peak).endswith("at (1, 0.5); but it has no limit at a sharp edge, (0, 0)")


RAMP = {**SQUARE, "holes": [{"name": "ramp", "polygon": [[-0.5, -2], [2, -2], [2, 0.5]]}]}
NOTCHED = {**CUBE, "holes": [{"box": {"min": [0, 0, -2], "max": [2, 2, 2]}}]}


@pytest.mark.parametrize(
    ("domain", "boundary", "point", "kind", "distance"),
    [
        (NOTCHED, "x", [0, 0, 0.3], "edge", 0),
        (NOTCHED, "x", [0.05, 0, 0.3], "edge", 0.05),
        (NOTCHED, "x", [0.5, 0, 0.3], None, 0),
        (CUBE, "x*y", [1, 1, 1], None, 0),
        (CUBE, {"xmax": 1, "default": 0}, [1, 1, 0.2], "jump", 0),
        (SQUARE, "where(x > 0.3, 1, y)", [0.27, -1], "jump", 0.03),
        (SQUARE, {"ymin": 1, "default": "insulated"}, [1, -1], None, 0),
        (RAMP, {"ramp": 1, "default": "insulated"}, [0.48, -1], "border", 0.02),
        (SQUARE, "tanh(100*x)", [0, -1], None, 0),
    ],
)
def test_singularities_are_found_with_their_kind_and_distance(
    wos, domain, boundary, point, kind, distance
):
    spec = {"domain": domain, "boundary": boundary, "points": [point], "n": 1}
    problem = prepare(load_spec(wos.spec(spec)))
    found = singularity_near(problem.domain, DirichletValues(problem), 0, np.array(point), 0.1)
    assert found == (kind and (kind, pytest.approx(distance, abs=2e-3)))


@pytest.mark.parametrize("level", [1, 10, 3000])
def test_the_largest_of_many_noisy_numbers_is_not_too_large(level):
    rng, truth = np.random.default_rng(level), np.repeat([1.0, 0.5], [level, 1000])
    noise = np.full(len(truth), 0.02)
    found = np.array([largest(rng.normal(truth, noise), noise)[1:] for _ in range(200)])
    assert abs(found[:, 0].mean() - 1) < 0.01
    assert np.mean(np.abs(found[:, 0] - 1) < 2 * found[:, 1]) > 0.9


def test_targets_on_an_interface_get_the_gradient_in_the_poorer_conductor(wos):
    layer = {"box": {"min": [0, -1], "max": [1, 1]}, "conductivity": 3}
    boundary = {"xmin": 0, "xmax": 4, "default": "insulated"}
    problem = {"domain": SQUARE, "regions": [layer], "boundary": boundary, "n": 64}
    cache = wos.cache(problem, points=[[0, 0.3], [0, 1], [-0.5, 1]])
    solution = wos.reuse(cache, "harmonic", gradient=True)
    slope, error = solution.gradient[:, 0, 0], solution.gradient_stderr[:, 0, 0]
    assert (np.abs(slope - 3) < 4 * error).all(), (slope, error)
