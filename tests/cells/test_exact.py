"""The cells' values, gradients and totals against exact solutions, through the public API."""

from typing import NamedTuple

import numpy as np
import pytest
import trimesh
from cells.bars import (
    assert_bars_hold,
    assert_solved,
    cell_problem,
    evaluate,
    gradient_of,
    rms,
    scattered,
    solve,
)
from scipy.spatial.transform import Rotation
from solids import measure
from totals.shapes_and_checks import (
    CUBE,
    EPS0,
    FARADS,
    SQUARE,
    assert_flows,
    assert_matrix,
    ball,
    box,
    capacitance,
    flux,
    outside,
)


class Case(NamedTuple):
    problem: dict
    exact: str | list
    low: list  # the corners of the box that holds the targets
    high: list
    tight: float  # a tolerance; u has a range of about 1


LOOSE = 3e-3


@pytest.fixture(autouse=True)
def no_widened_bars(caplog):
    """A check that widened the bars would hide the cells' own mistake."""
    yield
    assert not [record for record in caplog.get_records("call") if "widened" in record.message]


def walls(d):
    """Every kind of wall, with the field of a point source that lies just outside."""
    r = "sqrt((x - 1.3)**2 + (y - 0.4)**2" + (" + (z + 0.2)**2)" if d == 3 else ")")
    along = "(nx*(x - 1.3) + ny*(y - 0.4)" + (" + nz*(z + 0.2))" if d == 3 else ")")
    u, inflow = (
        (f"log({r})", f"3*{along}/{r}**2") if d == 2 else (f"0.5/{r}", f"-1.5*{along}/{r}**3")
    )
    boundary = {
        "xmin": u,
        "xmax": {"convection": 5, "ambient": f"{u} + {inflow}/5"},
        "ymin": {"convection": 1e6, "ambient": f"{u} + {inflow}/1e6"},
        "default": {"flux": inflow},
    }
    problem = {"domain": SQUARE if d == 2 else CUBE, "conductivity": 3, "boundary": boundary}
    return Case(problem, u, [0] * d, [1] * d, 1e-5 if d == 2 else 1e-4)


def fixed(domain, u, low, high, tight, **more):
    return Case({"domain": domain, "boundary": u, **more}, u, low, high, tight)


def layers(d, k, t):
    """A layer of conductivity k in 0 < x < t, with a wave that runs along it."""
    value, slope = np.cosh(2 * t) + np.sinh(2 * t) / k, k * np.sinh(2 * t) + np.cosh(2 * t)
    after = f"{value}*cosh(2*(x - {t})) + {slope}*sinh(2*(x - {t}))"
    profile = f"where(x < 0, exp(2*x), where(x < {t}, cosh(2*x) + sinh(2*x)/{k}, {after}))"
    size = 0.2 / max(1, slope / 5)
    u, low, high = f"{size}*cos(2*y)*{profile}", [-0.5, 0, 0][:d], [0.5, np.pi / 2, 0.3][:d]
    problem = {
        "domain": box(None, low, high),
        "regions": [box(None, [0, -1, -1][:d], [t, 2, 2][:d], conductivity=k)],
        "boundary": {
            "xmin": f"{size}*cos(2*y)/e",
            "xmax": f"{size}*cos(2*y)*({after})",
            "default": "insulated",
        },
    }
    return Case(problem, u, low, high, 1e-5 if d == 2 else 1e-4)


def wedge(corners, angle):
    """A corner of this angle at the origin, which is symmetric about the x axis and held at 0."""
    u = f"hypot(x, y)**{np.pi / angle}*cos({np.pi / angle}*atan2(y, x))"
    return fixed({"polygon": corners}, u, [-1, -1], [1, 1], 1e-4)


def far_and_turned():
    turn, shift = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix(), np.array([3e3, -2e4, 1e4])
    mesh = trimesh.creation.box([1, 0.7, 0.5])
    mesh = trimesh.Trimesh(mesh.vertices @ turn + shift, mesh.faces)
    u = "exp(x - 3e3)*cos(0.6*(y + 2e4) + 0.8*(z - 1e4))"
    return fixed({"mesh": mesh}, u, shift - 0.4, shift + 0.4, 1e-4)


R = "sqrt(x*x + y*y + z*z)"
WAVE = {2: "sin(5*x)*exp(y)/3", 3: "sin(3*x)*cos(y)*exp(z)/3"}
STRIP = "sqrt(hypot(x - 1, y)*hypot(x + 1, y))*cos((atan2(y, x - 1) + atan2(y, x + 1))/2)/4 + y/8"
ROW = "log(cosh(2*pi*(y - 0.45)) - cos(2*pi*(x - 0.98)))/4"  # a row of line sources
CHARGE = f"0.5 + 0.5/{R}"
CYLINDER = {"from": [0, 0, 0], "to": [0, 0, 1], "radius": 1}
CASES = {
    "2D walls": walls(2),
    "3D walls": walls(3),
    "2D power into a pipe, in mm": Case(
        {
            "unit": "mm",
            "domain": {**ball("skin", [0, 0], 10), "holes": [ball("bore", [0, 0], 3)]},
            "conductivity": 2,
            "boundary": {"bore": {"power": 4 * np.pi}, "skin": {"convection": 50, "ambient": 20}},
        },
        "24 - log(hypot(x, y)/10)",
        [-10, -10],
        [10, 10],
        1e-4,
    ),
    "2D source": fixed(
        SQUARE, WAVE[2], [0, 0], [1, 1], 2e-5, conductivity=2, source=f"48*{WAVE[2]}"
    ),
    "3D source": fixed(CUBE, WAVE[3], [0] * 3, [1] * 3, 2e-4, source=f"9*{WAVE[3]}"),
    "2D absorption in a thin layer": fixed(
        SQUARE, "exp(-24*x - 7*y)", [0, 0], [0.3, 1], 1e-5, conductivity=2, absorption=1250
    ),
    "3D absorption and a source": fixed(
        CUBE, WAVE[3], [0] * 3, [1] * 3, 2e-4, absorption=6, source=f"15*{WAVE[3]}"
    ),
    "2D good conductor": layers(2, 1e4, 0.3),
    "3D thin film": layers(3, 1e-3, 1e-3),
    "a sheet": Case(
        {
            "domain": {**box(None, [-2, -1], [2, 1.5]), "holes": [box("strip", [-1, 0], [1, 0])]},
            "boundary": {"strip": 0, "default": STRIP},
        },
        STRIP,
        [-2, -1],
        [2, 1.5],
        1e-4,
    ),
    "channels": fixed(
        SQUARE,
        ["exp(4*x)*cos(4*y)/50", "7 + x/1000", "log(hypot(x + 0.1, y))"],
        [0, 0],
        [1, 1],
        2e-5,
    ),
    "a hole across a periodic face": fixed(
        {**SQUARE, "periodic": ["x"], "holes": [box(None, [0.85, 0.3], [1.1, 0.6])]},
        ROW,
        [0, 0],
        [1, 1],
        2e-5,
    ),
    "two wires in open space": Case(
        outside(ball("a", [-1.25, 0], 0.75), ball("b", [1.25, 0], 0.75), boundary={"a": 0, "b": 1}),
        "0.5 + log(hypot(x + 1, y)/hypot(x - 1, y))/log(9)",
        [-4, -3],
        [4, 3],
        5e-5,
    ),
    "a charged box in open space": fixed(
        {"outside": [box("a", [-1] * 3, [1] * 3)]},
        CHARGE,
        [-2] * 3,
        [2] * 3,
        1.5e-3,
        boundary={"a": CHARGE, "infinity": 0.5},
    ),
    "a re-entrant corner": wedge([[0, 0], [-1, -1], [1, -1], [1, 1], [-1, 1]], 1.5 * np.pi),
    "a slit": wedge(
        [[0, 0], [-1, -1e-3], [-1, -1], [1, -1], [1, 1], [-1, 1], [-1, 1e-3]],
        2 * np.pi - 2 * np.arctan(1e-3),
    ),
    "a turned part far from the origin": far_and_turned(),
    "a heated cylinder": Case(
        {
            "domain": {"cylinder": CYLINDER},
            "parts": {"ends": {"where": "abs(nz) > 0.9"}},
            "source": 4,
            "boundary": {"ends": "insulated", "default": {"convection": 4, "ambient": 0}},
        },
        "1.5 - x*x - y*y",
        [-1, -1, 0],
        [1, 1, 1],
        1e-4,
    ),
}
# A ball has 20,480 facets, so each of these is solved only once.
BALLS = {
    "power into a hollow ball": Case(
        {
            "domain": {**ball("skin", [0, 0, 0], 1), "holes": [ball("core", [0, 0, 0], 0.5)]},
            "boundary": {"core": {"power": 4 * np.pi}, "skin": {"convection": 2, "ambient": 0}},
        },
        f"1/{R} - 0.5",
        [-1] * 3,
        [1] * 3,
        0.01,
    ),
    "a dielectric ball in an applied field": Case(
        outside(regions=[ball(None, [0, 0, 0], 1, permittivity=4)], boundary={"infinity": "-z/2"}),
        f"-z/2*where({R} < 1, 0.5, 1 - 0.5/{R}**3)",
        [-1.5] * 3,
        [1.5] * 3,
        5e-3,
    ),
}


@pytest.mark.parametrize("name", CASES | BALLS)
def test_values_meet_a_tight_tolerance(name):
    problem, exact, low, high, tolerance = (CASES | BALLS)[name]
    result = solve(problem, points=scattered(low, high), tolerance=tolerance)
    assert_solved(result, evaluate(exact, result.points), tolerance)


@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients_meet_a_loose_tolerance(name):
    problem, exact, low, high, _ = CASES[name]
    result = solve(problem, points=scattered(low, high), tolerance=LOOSE, gradient=True)
    assert_solved(result, evaluate(exact, result.points), LOOSE)
    rows = result.samples > 0
    gradient, bars = gradient_of(exact, result.points[rows]), result.gradient_stderr[rows]
    assert_bars_hold(result.gradient[rows], bars, gradient)
    assert np.median(bars) < 0.05 * rms(gradient)


@pytest.mark.parametrize(("y", "side"), [(1e-4, 1), (5e-9, 1), (-5e-9, -1), (0, 1)])
def test_a_target_at_a_sheet_gets_the_gradient_of_its_own_side(y, side):
    """A target exactly on the sheet belongs to the side towards +y."""
    points = np.column_stack([np.linspace(-0.8, 0.8, 10), np.full(10, y)])
    result = solve(CASES["a sheet"].problem, points=points, tolerance=1e-4, gradient=True)
    exact = gradient_of(STRIP, points + np.array([0, side * 2e-7]), 1e-7)
    assert_bars_hold(result.gradient, result.gradient_stderr, exact)
    assert result.gradient_stderr.max() < 0.01


def test_a_target_on_an_interface_gets_the_gradient_in_the_poorer_conductor():
    problem, exact, *_ = CASES["2D good conductor"]
    points = np.column_stack([np.zeros(10), np.linspace(0.1, 1.5, 10)])
    result = solve(problem, points=points, tolerance=1e-4, gradient=True)
    in_poorer = gradient_of(exact, points - np.array([2e-7, 0]), 1e-7)
    assert_bars_hold(result.gradient, result.gradient_stderr, in_poorer)
    assert result.gradient_stderr.max() < 0.01


def test_targets_inside_a_thin_film():
    problem, exact, *_ = CASES["3D thin film"]
    result = solve(problem, points=scattered([0, 0, 0], [1e-3, 1.5, 0.3]), tolerance=3e-4)
    assert_solved(result, evaluate(exact, result.points), 3e-4)


@pytest.mark.parametrize("name", ["2D walls", "3D walls", "2D power into a pipe, in mm"])
def test_values_and_gradients_all_over_the_surface(name):
    problem, exact, *_ = CASES[name]
    result = solve(problem, surface=True, tolerance=1e-3, gradient=True)
    assert_solved(result, evaluate(exact, result.points), 1e-3)
    given = result.samples == 0
    assert result.u[given] == pytest.approx(evaluate(exact, result.points[given]), abs=1e-6)
    assert_bars_hold(result.gradient, result.gradient_stderr, gradient_of(exact, result.points))


def series_plate():
    """A 2 × 1 plate with a unit source, held at 0 on two adjacent sides, and its Fourier series."""
    wavenumbers = np.pi * (np.arange(20_000) + 0.5)
    through_xmin = (2 * np.tanh(2 * wavenumbers) / wavenumbers**3).sum()
    problem = {
        "domain": box(None, [0, 0], [2, 1]),
        "source": 1,
        "boundary": {"xmin": 0, "ymin": 0, "default": "insulated"},
    }
    return problem, {"xmin": -through_xmin, "ymin": through_xmin - 2}


FLOWS = {
    "a heated plate": (*series_plate(), 1e-4),
    "walls round a line source": (
        CASES["2D walls"].problem,
        {
            "xmin": 3 * (np.arctan(0.4 / 1.3) + np.arctan(0.6 / 1.3)),
            "xmax": -3 * (np.arctan(0.4 / 0.3) + np.arctan(0.6 / 0.3)),
            "ymin": 3 * (np.arctan(1.3 / 0.4) - np.arctan(0.3 / 0.4)),
        },
        1e-4,
    ),
    "a fin that absorbs, in cm": (
        {
            "unit": "cm",
            "domain": box(None, [0, 0, 0], [100, 20, 10]),
            "conductivity": 2,
            "absorption": 200,
            "boundary": {"xmin": 5, "default": "insulated"},
        },
        {"xmin": 2 * 0.02 * 5 * 10 * np.tanh(10)},
        1e-4,
    ),
    "a charge in a box in open space": (
        outside(box("a", [-1] * 3, [1] * 3), boundary={"infinity": 1, "a": f"1 + 1/{R}"}),
        {"a": 4 * np.pi, "infinity": -4 * np.pi},
        4e-3,
    ),
    # A quarter turn swaps the electrodes with the insulated parts, so the conductance is 1. The
    # gradient is infinite at the electrodes' ends.
    "a square that is its own conjugate": (
        {
            "domain": {
                **SQUARE,
                "holes": [
                    {"name": "a", "polygon": [[0.3, 0], [1, 0], [1, 0.3]], "sheet": True},
                    {"name": "b", "polygon": [[0.7, 1], [0, 1], [0, 0.7]], "sheet": True},
                ],
            },
            "boundary": {"a": 1, "b": 0, "default": "insulated"},
        },
        {"a": 1, "b": -1},
        1e-4,
    ),
}


@pytest.mark.parametrize("is_tight", [False, True], ids=["loose", "tight"])
@pytest.mark.parametrize("name", FLOWS)
def test_flows(name, is_tight):
    problem, exact, tight = FLOWS[name]
    result = flux(problem, tight if is_tight else 0.02, method="cells")
    assert result.method == "cells"
    assert_flows(result, exact)


def test_a_key_that_names_no_face_gets_none_of_the_flow_to_infinity():
    problem = outside({"name": "cube", **CUBE}, boundary={"cube": 1, "default": 0, "infinity": 0})
    total = 4 * np.pi * 0.66067815
    result = flux(problem, 0.02, method="cells")
    assert_flows(result, {"cube": total, "default": 0, "infinity": -total})


def test_the_means_on_walls_and_the_balance():
    result = flux(CASES["2D power into a pipe, in mm"].problem, 1e-4, method="cells")
    for name, exact in (("skin", 24), ("bore", 24 - np.log(0.3))):
        part = result.parts[name]
        assert abs(part["mean"] - exact) <= 4 * part["mean_stderr"] < 2e-3
    assert_flows(result, {"bore": 4 * np.pi, "skin": -4 * np.pi})
    assert abs(result.balance["sum"]) < 1e-8


CAPACITANCES = {
    "a cube": (outside({"name": "cube", **CUBE}), 0.66067815 * FARADS, 7e-3),
    "a square sheet": (outside(box("pad", [0, 0, 0], [1, 1, 0])), 0.3667874 * FARADS, 0.01),
    "two wires": (
        outside(ball("a", [-1.25, 0], 0.75), ball("b", [1.25, 0], 0.75)),
        np.pi * EPS0 / np.log(3) * np.array([[1, -1], [-1, 1]]),
        1e-4,
    ),
    "a coaxial line with a sleeve": (
        {
            "domain": {**ball(None, [0, 0], 4), "holes": [ball("core", [0, 0], 1)]},
            "regions": [ball(None, [0, 0], 2, permittivity=10)],
        },
        2 * np.pi * EPS0 / (1.1 * np.log(2)),
        1e-4,
    ),
    "plates with insulated sides and two dielectrics": (
        {
            "domain": CUBE,
            "regions": [box(None, [-1, -1, 0.25], [2, 2, 2], permittivity=3)],
            "boundary": {"zmin": 0, "zmax": 1, "default": "insulated"},
        },
        2 * EPS0 * np.array([[1, -1], [-1, 1]]),
        1e-4,
    ),
}


@pytest.mark.parametrize("is_tight", [False, True], ids=["loose", "tight"])
@pytest.mark.parametrize("name", CAPACITANCES)
def test_capacitances(name, is_tight):
    problem, exact, tight = CAPACITANCES[name]
    result = capacitance(problem, tight if is_tight else 0.04, method="cells")
    assert result.method == "cells"
    assert_matrix(result, exact)


@pytest.fixture(scope="module")
def tube(tmp_path_factory):
    """A STEP file of a tube, in mm, whose radii are 0.5 m and 1 m and whose length is 1 m."""
    pytest.importorskip("OCP")
    from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
    from readers.step_files import rod

    path, writer = tmp_path_factory.mktemp("step") / "tube.step", STEPControl_Writer()
    shape = BRepAlgoAPI_Cut(rod(0, 0, 0, 1000, 1000), rod(0, 0, -1, 500, 1002)).Shape()
    writer.Transfer(shape, STEPControl_AsIs)
    writer.Write(str(path))
    return path


def tube_problem(path, degrees, boundary, **more):
    """The tube with insulated ends, in facets that turn by so many degrees, or by the default."""
    return {
        "domain": {
            "mesh": str(path),
            "tessellation": degrees and {"deviation": 20, "degrees": degrees},
        },
        "parts": {
            "ends": {"where": "abs(nz) > 0.9"},
            "bore": {"where": "abs(nz) < 0.1 and hypot(x, y) < 750"},
        },
        "boundary": {"ends": "insulated", **boundary},
        **more,
    }


# Each has u = −log r, with r in metres.
TUBE_BOUNDARIES = {
    "fixed": {"bore": float(np.log(2)), "default": 0},
    "flux": {"bore": {"flux": 2}, "default": {"convection": 0.1, "ambient": -10}},
    "power": {"bore": {"power": 2 * np.pi}, "default": {"convection": 0.1, "ambient": -10}},
}


def in_tube(path, degrees, name, tolerance, clearance):
    """Return u, its bars and the exact u, at least `clearance` mm from the curved faces."""
    points = scattered([-1000, -1000, 0], [1000, 1000, 1000], 400)
    points = points[np.abs(np.hypot(*points.T[:2]) - 750) < 250 - clearance]
    problem = tube_problem(path, degrees, TUBE_BOUNDARIES[name])
    result = solve(problem, points=points, tolerance=tolerance)
    return result.u, result.stderr, evaluate("-log(hypot(x, y)/1000)", points)


@pytest.mark.parametrize("name", ["fixed", "flux"])
def test_a_step_tube_with_the_default_facets(tube, name):
    u, bars, exact = in_tube(tube, None, name, 1e-4, clearance=1)
    assert_bars_hold(u, bars, exact)
    assert rms(bars) <= 1e-4


@pytest.mark.parametrize("name", TUBE_BOUNDARIES)
def test_a_coarse_step_tube_is_corrected_for_its_facets(tube, name):
    u, bars, exact = in_tube(tube, 8, name, 3e-4, clearance=80)
    assert_bars_hold(u, bars, exact)
    assert rms(u - exact) < 6e-4


@pytest.mark.parametrize(
    "skin",
    [{"convection": 1, "ambient": 0}, 0],
    ids=["wall", "fixed"],
)
def test_a_source_fills_the_true_volume_of_a_coarse_step_tube(tube, skin):
    problem = tube_problem(tube, 20, {"bore": "insulated", "default": skin}, source=1)
    volume = 0.75 * np.pi
    lost = volume - measure(cell_problem(problem, []).model.domain.bodies[0].shape) / 1e9
    part = flux(problem, 0.01, method="cells").parts["default"]
    assert abs(part["flux"] + volume) < min(2 * part["stderr"], lost / 5)


@pytest.mark.parametrize("name", ["fixed", "flux"])
@pytest.mark.parametrize("degrees", [8, 20])
def test_the_bars_hold_close_to_coarse_facets(tube, name, degrees):
    points = scattered([-1000, -1000, 0], [1000, 1000, 1000], 2000)
    points = points[np.abs(np.hypot(*points.T[:2]) - 750) < 240]
    problem = tube_problem(tube, degrees, TUBE_BOUNDARIES[name])
    result = solve(problem, points=points, tolerance=3e-4, gradient=True)
    exact = "-log(hypot(x, y)/1000)"
    assert_bars_hold(result.u, result.stderr, evaluate(exact, points))
    assert_bars_hold(result.gradient, result.gradient_stderr, gradient_of(exact, points, 1e-2))


@pytest.mark.parametrize("skin", [0, {"convection": 20, "ambient": -0.05}], ids=["fixed", "stiff"])
def test_the_flow_across_a_coarse_step_tube_is_corrected_and_balances(tube, skin):
    problem = tube_problem(tube, 20, {"bore": float(np.log(2)), "default": skin})
    result = flux(problem, 0.01, method="cells")
    assert_flows(result, {"bore": 2 * np.pi, "default": -2 * np.pi})
    assert abs(result.balance["sum"]) < 1e-8


def test_the_flow_along_a_coarse_step_tube_is_that_of_its_true_section(tube):
    problem = tube_problem(tube, 20, {"ends": 0, "bore": "insulated", "top": 1})
    problem["parts"]["top"] = {"where": "nz > 0.9"}
    problem["parts"]["ends"] = {"where": "nz < -0.9"}
    problem["boundary"]["default"] = "insulated"
    top = flux(problem, 0.01, method="cells").parts["top"]
    assert abs(top["flux"] - 0.75 * np.pi) < min(2 * top["stderr"], 0.004)
