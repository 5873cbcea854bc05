"""Capacitance matrices against exact values, FastCap and finite elements."""

import itertools

import numpy as np
import pytest
import trimesh
from shapes_and_checks import (
    CUBE,
    EPS0,
    FARADS,
    SQUARE,
    assert_matrix,
    ball,
    box,
    by_each_method,
    capacitance,
    outside,
)

from wos_cli import InputError

UNIT_CUBE = outside({"name": "cube", **CUBE})
CUBE_CAPACITANCE = 0.66067815 * FARADS


@pytest.fixture(scope="module")
def assembly(tmp_path_factory):
    pytest.importorskip("OCP")
    from readers.step_files import write_assembly

    return str(write_assembly(tmp_path_factory.mktemp("step") / "pins.step"))


def two_equal_balls(gap):
    """Return the matrix of two unit balls, by Kirchhoff's series."""
    angle = np.arccosh(1 + gap / 2)
    terms = np.sinh(angle) / np.sinh(angle * np.arange(1, int(40 / angle)))
    own, mutual = terms[::2].sum(), terms[1::2].sum()
    return FARADS * np.array([[own, -mutual], [-mutual, own]])


CASES = {
    "cube": (UNIT_CUBE, CUBE_CAPACITANCE, 3e-4),
    "sheet": (outside(box("pad", [0, 0, 0], [1, 1, 0])), 0.3667874 * FARADS, 5e-3),
    "balls": (
        outside(ball("small", [0, 0, 0], 1), ball("large", [5, 0, 0], 2), unit="cm"),
        np.array([[1.2305175, -0.4945668], [-0.4945668, 2.4315431]]) * 1e-12,
        1e-3,
    ),
    "balls that nearly touch": (
        outside(ball("a", [0, 0, 0], 1), ball("b", [1.20006, 1.60008, 0], 1)),
        two_equal_balls(1e-4),
        0.03,
    ),
    "a thin curved gap": (
        {"domain": {**ball(None, [0, 0, 0], 1.0002), "holes": [ball("core", [0, 0, 0], 1)]}},
        FARADS * 1.0002 / 2e-4,
        0.03,
    ),
    "a speck in a room": (
        {"domain": {**ball(None, [0, 0, 0], 1), "holes": [ball("speck", [0, 0, 0], 1e-5)]}},
        FARADS / (1e5 - 1),
        5e-3,
    ),
    "square coax": (
        {
            "unit": "mm",
            "permittivity": 2.1,
            "domain": {**box(None, [-2, -2], [2, 2]), "holes": [box("core", [-1, -1], [1, 1])]},
        },
        10.2340926 * 2.1 * EPS0,
        5e-4,
    ),
    "two wires": (
        outside(ball("left", [-5, 0], 3), ball("right", [5, 0], 3)),
        np.array([[1, -1], [-1, 1]]) * np.pi * EPS0 / np.log(3),
        1e-3,
    ),
    "a grating": (
        {"domain": {**SQUARE, "periodic": ["x"], "holes": [ball("wire", [0.005, 0.5], 0.01)]}},
        2 * np.pi * EPS0 / (np.pi / 2 - np.log(2 * np.pi * 0.01) + 4 * np.exp(-2 * np.pi)),
        0.02,
    ),
    "a coated ball": (
        outside(ball("core", [0, 0, 0], 1), regions=[ball(None, [0, 0, 0], 2, permittivity=2)]),
        FARADS / 0.75,
        0.03,
    ),
    "a region that fills the domain": (
        {
            "domain": {**ball(None, [0, 0], 2), "holes": [ball("core", [0, 0], 1)]},
            "regions": [box(None, [-3, -3], [3, 3], permittivity=4)],
        },
        8 * np.pi * EPS0 / np.log(2),
        5e-3,
    ),
    "layers between two faces": (
        {
            "domain": SQUARE,
            "regions": [box(None, [0.3, -1], [2, 2], permittivity=7)],
            "boundary": {"xmin": 5, "xmax": 0, "default": "insulated"},
        },
        np.array([[1, -1], [-1, 1]]) * EPS0 / (0.3 + 0.1),
        0.03,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_exact_values(case):
    problem, exact, rtol = CASES[case]
    assert_matrix(capacitance(problem, rtol), exact)


@pytest.mark.parametrize(
    "case",
    [
        "square coax",
        "two wires",
        "a grating",
        "a coated ball",
        "a region that fills the domain",
        "layers between two faces",
    ],
)
def test_exact_values_by_cells(case):
    problem, exact, rtol = CASES[case]
    assert_matrix(capacitance(problem, rtol, "cells"), exact)


def test_both_sides_of_a_foil_count_though_one_box_holds_both_gaps():
    gap, foil = 2e-4, 1e-3
    plates = box(None, [0, 0, -0.1], [1, 1, -gap]), box(None, [0, 0, foil + gap], [1, 1, 0.1])
    result = capacitance(outside(box("foil", [0, 0, 0], [1, 1, foil]), *plates), 0.04)
    assert_matrix(result, 2 * EPS0 / gap, bias=0.003)


def test_a_crossing_agrees_with_fastcap():
    fastcap2 = pytest.importorskip("fastcap2")
    bars = [([0, 1, 0], [3, 2, 1]), ([1, 0, 1.5], [2, 3, 2])]
    theirs, spacing = fastcap2.Problem(), (1 - np.cos(np.linspace(0, np.pi, 11))) / 2
    for number, (low, high) in enumerate(bars):
        surface = fastcap2.Surface(name=f"bar{number}")
        cuts = [(a + (b - a) * spacing).tolist() for a, b in zip(low, high, strict=True)]
        for axis, corner in itertools.product(range(3), (low, high)):
            spans = (itertools.pairwise(cuts[(axis + turn) % 3]) for turn in (1, 2))
            for (a, b), (c, d) in itertools.product(*spans):
                quad = [(float(corner[axis]), *at) for at in ((a, c), (b, c), (b, d), (a, d))]
                surface.add_quad(*(at[-axis:] + at[:-axis] for at in quad))
        theirs.add(surface)
    ours = capacitance(outside(box("lower", *bars[0]), box("upper", *bars[1])), 2e-3)
    assert_matrix(ours, np.array(theirs.solve()), bias=0.005)


def test_a_ring_of_many_conductors_has_its_symmetry_and_no_net_charge():
    """There are more conductors than a row has dense columns, so the far ones are sparse."""
    angles = np.linspace(0, 2 * np.pi, 52, endpoint=False)
    wires = [ball(f"w{i}", [np.cos(a), np.sin(a)], 0.03) for i, a in enumerate(angles)]
    result = capacitance(outside(*wires), 0.2)
    turned = np.array([np.roll(row, -i) for i, row in enumerate(result.matrix)])
    errors = np.array([np.roll(row, -i) for i, row in enumerate(result.stderr)])
    assert (result.matrix == result.matrix.T).all() and not result.grounded
    assert np.abs((turned - turned.mean(0)) / errors).max() < 5.5
    assert abs(turned.mean(0).sum()) < 0.03 * turned[:, 0].mean()
    assert turned[:, 17:36].mean() < 0


def mesh_of(path, groups):
    lines, offset = [], 1
    for name, (vertices, faces) in groups.items():
        lines += [f"g {name}", *(f"v {x} {y} {z}" for x, y, z in vertices)]
        lines += [f"f {a} {b} {c}" for a, b, c in faces + offset]
        offset += len(vertices)
    path.write_text("\n".join(lines))
    return str(path)


def test_the_groups_of_a_mesh_are_conductors_unless_they_are_faces_of_a_named_one(tmp_path):
    cube = trimesh.creation.box()
    apart = {"a": (cube.vertices, cube.faces), "b": (cube.vertices + 1e3, cube.faces)}
    result = capacitance(outside({"mesh": mesh_of(tmp_path / "two.obj", apart)}), 5e-3)
    assert result.conductors == ["a", "b"]
    assert_matrix(result, CUBE_CAPACITANCE * np.eye(2), bias=5e-4)
    halves = {"top": (cube.vertices, cube.faces[:5]), "rest": (cube.vertices, cube.faces[5:])}
    faced = {"mesh": mesh_of(tmp_path / "one.obj", halves)}
    assert capacitance(outside({"name": "block", **faced}), 0.1).conductors == ["block"]
    with pytest.raises(InputError, match="'top' and 'rest' touch"):
        capacitance(outside(faced), 0.1)


def test_shapes_with_one_name_are_one_conductor_and_those_with_none_are_ground():
    halves = box("cube", [0, 0, 0], [0.7, 1, 1]), box("cube", [0.4, 0, 0], [1, 1, 1])
    assert_matrix(capacitance(outside(*halves), 3e-3), CUBE_CAPACITANCE)
    pair = outside(ball("a", [0, 0, 0], 1), ball(None, [3, 0, 0], 1))
    assert_matrix(capacitance(pair, 3e-3), two_equal_balls(1)[0, 0])


@by_each_method
def test_picked_parts_are_conductors_and_walls_are_not(caplog, method):
    problem = {
        "domain": {**SQUARE, "holes": [box("notch", [-1, 0.5], [2, 2])]},
        "parts": {"right": {"where": "x == 1"}},
        "boundary": {"right": 1, "xmin": 0, "default": "insulated"},
    }
    result = capacitance(problem, 0.04, method)
    assert result.conductors == ["right"] and "wall of notch" in caplog.text
    assert_matrix(result, 0.5 * EPS0)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (
            [ball("a", [0, 0, 0], 1), ball("b", [1.2, 1.6, 0], 1)],
            r"'a' and 'b' touch at \(0.6, 0.8",
        ),
        ([box("a", [0, 1, 0], [9, 2, 1]), box("b", [3, 0, 0.5], [4, 9, 2])], "'a' and 'b' touch"),
        ([box("a", [0, 0, 0], [1, 1, 1]), box("b", [1, 1, 1], [2, 2, 2])], r"at \(1, 1, 1\)"),
        ([box("a", [-9, -5, -1], [9, 9, 0]), ball("b", [5, -2, 0.9], 1)], "'a' and 'b' touch"),
        ([box(None, [0, 0, -1], [9, 9, 0]), box("b", [5, 1, 0], [6, 2, 0])], "'b' touches ground"),
        ([box("a", [-9, -5, -3], [9, 9, 3]), ball("b", [5, -2, 0], 1)], "'b' does not border"),
        ([ball("a", [0, 0], 1)], "no ground"),
        ([ball(None, [0, 0, 0], 1)], "no conductor"),
    ],
)
def test_what_has_no_capacitance_is_refused_by_name(shapes, message):
    with pytest.raises(InputError, match=message):
        capacitance(outside(*shapes), 0.1)


@pytest.mark.parametrize("rtol", [0, -1, 1, float("nan"), "0.1", None])
def test_a_senseless_rtol_is_refused(rtol):
    with pytest.raises(InputError, match="rtol"):
        capacitance(UNIT_CUBE, rtol)


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        ({"body": ["fitted", "pin:1"]}, ["fitted", "pin:1"]),
        ({"body": "fitted", "name": "live"}, ["live"]),
        ({"name": "all"}, ["all"]),
    ],
)
def test_an_assemblys_bodies_are_conductors_with_their_named_faces(assembly, shape, names):
    assert capacitance(outside({"mesh": assembly, **shape}), 0.3).conductors == names


def test_an_assemblys_bodies_that_touch_are_refused(assembly):
    with pytest.raises(InputError, match=r"'Träger' and '(fitted|pin:1)' touch.*`body`"):
        capacitance(outside({"mesh": assembly}), 0.3)


@by_each_method
def test_a_heat_problem_has_the_capacitance_of_its_fixed_faces(caplog, method):
    walls = {"xmin": 80, "xmax": 20, "default": {"convection": 10, "ambient": 20}}
    problem = {"domain": {**SQUARE, "name": "cell"}, "boundary": walls}
    result = capacitance(problem, 0.04, method, conductivity=2, absorption=3)
    assert result.conductors == ["xmin", "xmax"]
    assert "relative `permittivity`" in caplog.text and "every wall as insulated" in caplog.text
    assert_matrix(result, 2 * EPS0 * np.array([[1, -1], [-1, 1]]))


@pytest.mark.parametrize("d", [2, 3])
def test_tangent_balls_touch_however_small_they_are_beside_the_domain(d):
    grains = [ball(name, [x] + [0.5] * (d - 1), 1e-4) for name, x in (("a", 0.5), ("b", 0.5002))]
    with pytest.raises(InputError, match="'a' and 'b' touch"):
        capacitance(
            {"domain": {**(CUBE if d == 3 else SQUARE), "holes": grains}}, 0.3, max_walks=999
        )
