"""Gradients on a surface that has a film, a coating, a skin or another surface close beside it."""

import numpy as np
import pytest
from driver import SERIAL
from scipy.integrate import quad
from scipy.special import i0, i1
from totals.shapes_and_checks import CUBE, SQUARE, ball, box

import wos_cli as wos
from wos_cli.estimators.at_boundary.local_source import LocalSource
from wos_cli.estimators.at_boundary.rays import rays_from
from wos_cli.pipeline.solving import gradients
from wos_cli.pipeline.solving.dirichlet_values import AllData
from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec

INSULATED = {"default": "insulated"}
FILM = "where(y < 0.01, 1000, 0)"
SPOT = "where(hypot(x - 0.53, y - 0.51) < 0.001, 1000, 0)"
# The depths, in reaches, and their Lagrange polynomials at 0.
DEPTHS, WEIGHTS = np.array([1, 3, 9]) / 9, np.array([27, -12, 1]) / 16


def ray_from(problem, point):
    prepared = prepare(load_spec({**problem, "points": [point], "n": 1}))
    medium = prepared.data.medium if prepared.data else None
    points = prepared.targets.points
    return prepared.model, rays_from(prepared.model, AllData(prepared), points, SERIAL, medium)


def assert_extrapolates(problem, point, exact):
    """Check the rule with no walks: `exact` gives the gradient at a depth along the ray."""
    model, ray = ray_from(problem, point)
    depths = DEPTHS[:, None] * ray.reach
    weights = WEIGHTS[None, :, None]
    missed, variance = LocalSource.of(model).missed(ray, depths, weights, 8000, (0, 0), SERIAL)
    alone, size = WEIGHTS @ [exact(t) for t in depths[:, 0]], np.linalg.norm(exact(0))
    assert np.linalg.norm(alone - exact(0)) > 0.1 * size
    assert (np.abs(alone + missed[0, 0] - exact(0)) < 4 * variance[0] ** 0.5 + 0.004 * size).all()
    assert variance.max() ** 0.5 < 0.06 * size


@pytest.mark.parametrize(
    ("changes", "slope"),
    [
        ({"regions": [box(None, [0, 0], [1, 1e-5], source=1e6)]}, lambda t: 10.0 * (t == 0)),
        ({"source": "2000*exp(-y/0.005)"}, lambda t: 10 * np.exp(-t / 0.005)),
        ({"source": "where(abs(y - 0.05) < 0.001, 5000, 0)"}, lambda t: 10.0 * (t < 0.05)),
        ({"source": FILM, "domain": CUBE}, lambda t: 10.0 * (t == 0)),
        ({"source": f"{FILM} + 50", "conductivity": 2}, lambda t: 5 * (t == 0) + 25 * (1 - t)),
        (
            {"source": "where(y < 0.001, 1, 0)", "absorption": 400},
            lambda t: (1 - np.exp(-0.02) if t == 0 else (1 - np.cosh(0.02)) * np.exp(-20 * t)) / 20,
        ),
    ],
)
def test_layers_of_source_on_a_fixed_face(changes, slope):
    problem = {"domain": SQUARE, "boundary": {"ymin": 0, **INSULATED}, **changes}
    up = np.eye(len(problem["domain"]["box"]["min"]))[1]
    assert_extrapolates(problem, (0.5 - up / 2).tolist(), lambda t: slope(t) * up)


@pytest.mark.parametrize("d", [2, 3])
def test_a_film_inside_a_ball(d):
    source = f"where(hypot({', '.join('xyz'[:d])}) > 0.99, 1000, 0)"
    problem = {"domain": ball(None, [0] * d, 1), "source": source, "boundary": 0}
    point = np.array([0.6, 0.8, 0][:d])
    slope = -1000 / d * (1 - 0.99**d)
    assert_extrapolates(problem, point.tolist(), lambda t: slope * point * (t == 0))


@pytest.mark.parametrize("behind", ["fixed", "insulated", "convection", "interface"])
def test_a_wire_beside_the_ray(behind):
    """The wire is at (0.02, 0.01) over y = 0. The field is a sum of waves, each reflected."""
    reflected, changes = {
        "fixed": (lambda w: -1, {"boundary": 0}),
        "insulated": (lambda w: 1, {"boundary": {"ymin": "insulated", "default": 0}}),
        "convection": (
            lambda w: (w - 40) / (w + 40),
            {"boundary": {"ymin": {"convection": 40, "ambient": 0}, "default": 0}},
        ),
        "interface": (
            lambda w: -0.5,
            {
                "domain": box(None, [-9, -9], [9, 9]),
                "regions": [box(None, [-9, -9], [9, 0], conductivity=3)],
                "boundary": 0,
            },
        ),
    }[behind]

    def exact(t):
        direct = np.array([0.02, 0.01 - t]) / (0.02**2 + (t - 0.01) ** 2)

        def wave(w, shape):
            return reflected(w) * np.exp(-w * (t + 0.01)) * shape(0.02 * w)

        along, up = (quad(wave, 0, 20 / (t + 0.01), (shape,))[0] for shape in (np.sin, np.cos))
        return (direct + np.array([along, -up])) / (2 * np.pi)

    source = "where(hypot(x - 0.02, y - 0.01) < 0.001, 1/(pi*1e-6), 0)"
    problem = {"domain": box(None, [-9, 0], [9, 9]), "source": source, **changes}
    assert_extrapolates(problem, [0, 0], exact)


@pytest.mark.parametrize(
    "changes",
    [
        {"domain": {**CUBE, "holes": [ball(None, [0.52, 0.52, 0.01], 0.002)]}},
        {"parts": {"pad": {"where": "z == 0 and abs(x - 0.53) < 0.001 and abs(y - 0.51) < 0.001"}}},
        {"boundary": {"zmin": {"flux": "where(x > 0.53, 1, 0)"}, "default": 0}},
        {"regions": [box(None, [0, 0, 0], [1, 1, 0.03], conductivity=2)]},
        {"boundary": {"zmin": {"flux": SPOT}, "default": 0}},
        {"boundary": {"zmin": SPOT, "default": 0}},
        {"absorption": 1000},
    ],
)
def test_a_ray_is_shorter_than_the_distance_to_a_feature(changes):
    boundary = {"zmin": "insulated", "default": 0} | ({"pad": 1} if "parts" in changes else {})
    ray = ray_from({"domain": CUBE, "boundary": boundary, **changes}, [0.5, 0.5, 0])[1]
    assert 0.01 < ray.reach[0] < 0.035 and not ray.on_singularity[0]


def test_a_ray_stays_in_a_very_thin_coating():
    coating = box(None, [0, 0], [1, 1e-7], conductivity=10)
    ray = ray_from({"domain": SQUARE, "boundary": 0, "regions": [coating]}, [0.5, 0])[1]
    assert 0 < ray.reach[0] < 1e-7 and not ray.on_singularity[0]


def test_refining_the_peak_leaves_the_mean_alone():
    """The targets are too far apart to share walks. To redo just the highest cost a quarter."""
    problem = {
        "domain": box(None, [0, 0], [400, 1]),
        "regions": [box(None, [0, 0], [400, 0.5], permittivity=4)],
        "boundary": {"ymax": 100, "ymin": 0, **INSULATED},
        "grid": {"shape": [1100, 1], "min": [1, 1], "max": [399, 1]},
    }
    field = wos.solve(problem, n=32, gradient=True, workers=1).gradient[:, 1]
    error = field.std() / np.sqrt(len(field))
    assert abs(field.mean() - 160) < 3.5 * error < 25


CONVECTION = {"ymin": {"convection": 5, "ambient": 0}, **INSULATED}
COATING = [box(None, [0, 0], [1, 1e-3], conductivity=10)]


@pytest.mark.parametrize(
    ("changes", "slope", "widest"),
    [
        ({"source": FILM, "boundary": {"ymin": 0, "ymax": 0, **INSULATED}}, 9.95, 0.25),
        ({"source": FILM, "boundary": CONVECTION}, 10, 0.15),
        ({"absorption": 1e6, "boundary": {"ymin": 100, **INSULATED}}, -1e5, 0.2),
        (
            {
                "absorption": 1e4,
                "boundary": {"ymin": {"convection": 25, "ambient": 1}, **INSULATED},
            },
            -20,
            0.02,
        ),
        (
            {"absorption": 2500, "domain": ball(None, [0.5, 1], 1), "boundary": 1},
            -50 * i1(50) / i0(50),
            0.2,
        ),
        (
            {"regions": COATING, "boundary": {"ymin": {"flux": 3}, "ymax": 0, **INSULATED}},
            -0.3,
            1e-3,
        ),
    ],
)
def test_slopes_by_walks(monkeypatch, changes, slope, widest):
    monkeypatch.setattr(gradients, "_MIN_PEAK_WALKS", 0)
    problem = {"domain": SQUARE, "boundary": {"ymin": 0, **INSULATED}, **changes}
    result = wos.solve(problem, points=[[0.5, 0]], n=5000, gradient=True, workers=1)
    error = result.gradient_stderr[0, 1]
    assert abs(result.gradient[0, 1] - slope) < 4 * error < 4 * widest * abs(slope)
