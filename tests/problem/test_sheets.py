"""Sheets of no thickness, against exact solutions."""

import numpy as np
import pytest
from driver import CUBE, SQUARE, z_scores

from wos_cli.errors import InputError
from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec

STRIPS = {
    "box": {"box": {"min": [-1, 0], "max": [1, 0]}},
    "polygon": {"polygon": [[-1, 0], [0.3, 0], [0.3, 0], [1, 0]], "sheet": True},
    "drawing": {"mesh": "strip.svg", "sheet": True, "scale": 0.5, "translate": [-1, 0]},
}


def flat(name, low, high):
    return {"name": name, "box": {"min": low, "max": high}}


@pytest.mark.parametrize("kind", STRIPS)
def test_a_strip_in_the_plane(wos, kind):
    (wos.folder / "strip.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg"><path d="M0 0H4" stroke="red" fill="none"/></svg>'
    )
    points = np.array([[0.5, 0.01], [1.01, 0], [-0.7, -0.5], [30, 40], [0.25, 0]])
    w = points @ [1, 1j]
    exact = (1 / (w + np.sqrt(w - 1) * np.sqrt(w + 1))).real
    problem = {"domain": {"outside": [STRIPS[kind]]}, "boundary": "x", "points": points.tolist()}
    cache = wos.cache(problem, n=10_000)
    for scheme in ("plain", "harmonic"):
        solution = wos.reuse(cache, scheme)
        assert np.abs(z_scores(solution, exact)).max() < 4 and solution.u[-1] == 0.25
    assert solution.stderr.max() < 2e-5


def test_the_field_on_either_side_of_a_strip(wos):
    problem = {"domain": {"outside": [STRIPS["box"]]}, "boundary": "x"}
    cache = wos.cache(problem, points=[[0.6, 0], [0.6, -1e-9], [-0.8, 1e-9]], n=500)
    solution = wos.reuse(cache, "harmonic", gradient=True)
    errors = solution.gradient[:, 0] - [[1, -3 / 4], [1, 3 / 4], [1, 4 / 3]]
    assert np.all(np.abs(errors) < 4 * solution.gradient_stderr[:, 0])
    assert solution.gradient_stderr.max() < 0.05


def test_a_charged_disc_from_a_mesh_that_is_flat_in_z(wos):
    sides = 64
    rim = np.exp(2j * np.pi * np.arange(sides) / sides) * np.sqrt(np.pi / 32 / np.sin(np.pi / 32))
    lines = [f"v {w.real} {w.imag} 0" for w in rim]
    (wos.folder / "disc.obj").write_text(
        "\n".join([*lines, "f " + " ".join(map(str, range(1, 65)))])
    )
    points = np.array([[0, 0, 0.2], [0.5, 0, -0.1], [1.5, 0, 0], [3, 4, -5]])
    across, up = np.hypot(*points.T[:2]), points[:, 2]
    exact = 2 / np.pi * np.arcsin(2 / (np.hypot(across - 1, up) + np.hypot(across + 1, up)))
    problem = {"domain": {"outside": [{"mesh": "disc.obj", "sheet": True}]}, "boundary": 1}
    cache = wos.cache(problem, points=points.tolist(), n=10_000)
    for scheme in ("plain", "harmonic"):
        solution = wos.reuse(cache, scheme)
        assert np.all(np.abs(solution.u[:, 0] - exact) < 4 * solution.stderr[:, 0] + 2e-4)
    assert solution.stderr.max() < 5e-4


@pytest.mark.parametrize("periodic", [[], ["x", "y"]])
def test_no_walk_passes_through_a_sheet_that_divides_a_box(wos, periodic):
    screen = flat("screen", [-1, -1, 0], [1, 1, 0])
    domain = {**CUBE, "holes": [screen], "periodic": periodic}
    problem = {"domain": domain, "boundary": {"screen": 0, "default": "max(z, 0)"}}
    solution = wos.solve(problem, "plain", points=[[0.9, 0, 0.3], [0, 0.9, -1e-3]], n=5000)
    assert abs(solution.u[0] - 0.3) < 4 * solution.stderr[0] and solution.u[1] == 0


def test_a_sheet_covers_what_it_lies_on_and_the_later_covers_the_earlier(wos):
    pads = [flat("pad", [-1, -1], [1, -1]), flat("dot", [0, -1], [1, -1])]
    points = [[-0.5, -1], [0.5, -1], [0, 0], [0, -0.9]]
    layered = {"domain": {**SQUARE, "holes": pads}, "boundary": {"pad": 1, "dot": 3, "default": 0}}
    plain = {"domain": SQUARE, "boundary": {"ymin": "where(x > 0, 3, 1)", "default": 0}}
    ours, theirs = (wos.solve(one, "plain", points=points, n=20_000) for one in (layered, plain))
    assert np.all(np.abs(ours.u - theirs.u) <= 4 * np.hypot(ours.stderr, theirs.stderr))
    assert ours.u[:2, 0].tolist() == [1, 3]


def test_a_sheet_is_a_heater_on_an_insulated_face(wos):
    domain = {**SQUARE, "holes": [flat("heater", [-1, -1], [1, -1])]}
    problem = {"domain": domain, "boundary": {"heater": 1, "ymax": 0, "default": "insulated"}}
    solution = wos.solve(problem, "plain", points=[[0, 0], [1, -0.5]], n=2000)
    assert np.abs(z_scores(solution, [0.5, 0.75])).max() < 4


def test_a_sheet_has_no_normal_and_is_no_wall(wos):
    domain = {**SQUARE, "holes": [flat("pad", [-0.5, 0], [0.5, 0])]}
    problem = {"domain": domain, "points": [[0, 0]], "n": 4}
    for value, message in [("ny", "two sides"), ("insulated", "only have a fixed value")]:
        with pytest.raises(InputError, match=message):
            prepare(load_spec(wos.spec(problem, boundary={"pad": value, "default": 0})))
    parts = {"level": {"where": "abs(ny) > 0.9"}}
    assert wos.solve(problem, parts=parts, boundary={"level": 1, "default": 7}).u == 7


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (flat(None, [0, 0], [1, 0]), "can be a sheet"),
        ({"polygon": [[0, 0], [1, 0], [1, 1]], "sheet": True}, "must have an inside"),
        ({"outside": [flat("dot", [0, 0], [0, 0])]}, "min must be below max"),
        ({"outside": [{**SQUARE, "sheet": True}]}, "applies only to"),
        ({"outside": [{"polygon": [[0, 0], [1, 0]]}]}, "sheet: true"),
        ({"outside": [{"polygon": [[1, 0], [1, 0]], "sheet": True}]}, "one place"),
    ],
)
def test_what_cannot_be_a_sheet_is_refused(wos, domain, message):
    with pytest.raises(InputError, match=message):
        prepare(load_spec(wos.spec({"domain": domain, "boundary": 0, "points": [[0, 3]], "n": 4})))
