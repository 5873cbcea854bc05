"""The choice between cells and walks, and what a user sees of it."""

import json
import logging
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from cells.bars import FIN, assert_bars_hold, evaluate, rms, scattered, solve
from cluster.faults import PATIENCE
from totals.shapes_and_checks import CUBE, SQUARE, box, capacitance, flux, outside

from wos_cli import InputError
from wos_cli.cells import refinement

POINTS = [[0.2, 0.3], [0.9, 0.5], [0.5, 0.8]]
LAPLACE = {"domain": SQUARE, "boundary": "10*x*y", "points": POINTS}
# Here u = 20 + 10x.
WALLED = {
    "domain": SQUARE,
    "boundary": {"xmin": 20, "xmax": {"flux": 10}, "default": "insulated"},
    "points": POINTS,
}
WALLED_U = [22, 29, 25]
CORNER_U = "hypot(x, y)**(2/3)*cos(2/3*atan2(y, x))"
CORNER = {
    "domain": {"polygon": [[0, 0], [-1, -1], [1, -1], [1, 1], [-1, 1]]},
    "boundary": CORNER_U,
    "points": scattered([0, -0.5], [0.5, 0.5], 100).tolist(),
}
CHESSBOARD = {
    **WALLED,
    "regions": [
        box(None, [0, 0], [0.5, 0.5], conductivity=10),
        box(None, [0.5, 0.5], [1, 1], conductivity=10),
    ],
}
MANY_CHANNELS = {**WALLED, "boundary": {**WALLED["boundary"], "xmin": [*range(65)]}}
WIRES = {"domain": {**SQUARE, "holes": [box("wire", [0.4, 0.4], [0.6, 0.6])]}}


def method_of(problem, **keys):
    return solve(problem, method="auto", **keys).statistics["method"]


def test_auto_gives_walls_to_the_cells_and_laplace_to_the_walks():
    assert (method_of(WALLED), method_of(LAPLACE)) == ("cells", "walks")
    assert flux(WALLED, 0.01, "auto").method == "cells"
    assert capacitance(WIRES, 0.05, method="auto").method == "walks"
    sleeve = box(None, [0.3, 0.3], [0.7, 0.7], permittivity=4)
    assert capacitance(WIRES, 0.01, method="auto", regions=[sleeve]).method == "cells"


def test_auto_walks_where_the_bodies_are_many_and_the_tolerance_is_loose():
    corners = np.mgrid[0.1:0.9:3j, 0.1:0.9:3j, 0.1:0.9:3j].reshape(3, -1).T
    holes = [box(None, (low - 0.02).tolist(), (low + 0.02).tolist()) for low in corners]
    problem = {
        "domain": {**CUBE, "holes": holes},
        "boundary": {"zmin": "insulated", "default": "x"},
    }
    assert method_of(problem, points=[[0.3, 0.3, 0.3]], tolerance=0.05) == "walks"


def test_either_method_can_be_forced():
    by_cells, by_walks = solve(LAPLACE), solve(WALLED, method="walks", tolerance=0.5)
    assert (by_cells.statistics["method"], by_walks.statistics["method"]) == ("cells", "walks")
    assert by_cells.u == pytest.approx([0.6, 4.5, 4], abs=1e-5)
    assert (np.abs(by_walks.u - WALLED_U) < 4 * by_walks.stderr + 1e-6).all()


@pytest.mark.parametrize("option", ["`n`", "--keep", "--scheme plain"])
def test_an_option_of_the_walks_asks_for_walks_and_is_refused_with_cells(option, tmp_path):
    keys = {
        "`n`": {"n": 16},
        "--keep": {"keep": tmp_path / "walks.h5", "tolerance": 1},
        "--scheme plain": {"scheme": "plain", "tolerance": 1},
    }[option]
    with pytest.raises(InputError, match=f"{option} is for walks"):
        solve(WALLED, **keys)
    assert not list(tmp_path.iterdir())
    assert method_of(WALLED, **keys) == "walks"


@pytest.mark.parametrize(
    ("problem", "reason"),
    [(CHESSBOARD, r"touch only .* at \(0.5, 0.5\)"), (MANY_CHANNELS, "over 64 channels")],
    ids=["pinch", "channels"],
)
def test_what_the_cells_cannot_serve_is_refused(problem, reason):
    with pytest.raises(InputError, match=f"{reason}.*Use `method: walks`"):
        solve(problem)
    with pytest.raises(InputError, match=reason):
        flux(problem, 0.01, method="cells")


def test_auto_leaves_a_pinch_to_the_walks_and_says_why(caplog):
    with caplog.at_level(logging.INFO, "wos_cli"):
        assert method_of(CHESSBOARD, tolerance=1) == "walks"
    assert "Using walks alone, since two good conductors touch" in caplog.text


def test_64_channels_are_served():
    result = solve(WALLED, boundary={**WALLED["boundary"], "xmin": [*range(64)]})
    assert result.u == pytest.approx(np.add.outer([2, 9, 5], range(64)), abs=1e-4)


@pytest.mark.parametrize("problem", [WALLED, LAPLACE], ids=["cells", "Laplace"])
def test_the_default_tolerance_is_a_thousandth_of_the_range_and_is_announced(problem, caplog):
    with caplog.at_level(logging.INFO, "wos_cli"):
        result = solve(problem, method="auto")
        solve(problem, method="auto", tolerance=0.1)
    (announced,) = re.findall(
        r"no `tolerance` or `n`, so the tolerance is (\S+): 0.1%", caplog.text
    )
    assert 0.008 < float(announced) <= 0.01 and rms(result.stderr) <= float(announced)


def test_the_default_tolerance_in_an_applied_field_suits_the_targets():
    """u spans about 4 over the shape and the targets."""
    problem = outside(box("a", [-1] * 3, [1] * 3), boundary={"a": 0, "infinity": "-z"})
    result = solve(problem, points=[[0, 0, 2], [0, 0, -2]])
    assert result.statistics["tolerance"] < 0.02


def test_the_json_names_the_method_and_lists_the_checks(wos):
    done = wos.call("solve", wos.spec(WALLED), "-o", "out.json", "--workers", 1)
    assert done.returncode == 0 and re.search(r"Method +cells", done.stderr + done.stdout)
    assert "so the tolerance is" in done.stderr
    saved = json.loads((wos.folder / "out.json").read_text())
    assert saved["method"] == "cells" and saved["checks"][0]["point"] == [0.9, 0.5]
    for check in saved["checks"]:
        assert check["walks"] >= 16
        assert abs(check["u"] - 20 - 10 * check["point"][0]) <= 4 * check["stderr"] + 1e-6
    totals = json.loads(flux(WALLED, 0.01, "auto").save(wos.folder / "flux.json").read_text())
    assert totals["method"] == "cells"
    assert {"point", "walks", "u", "stderr"} <= totals["checks"][0].keys()
    walked = solve(LAPLACE, method="auto", n=16).save(wos.folder / "walked.json")
    assert json.loads(walked.read_text())["method"] == "walks"


def test_the_command_has_an_option_for_the_method(wos):
    wos.refuses("solve", wos.spec(WALLED, n=16), "--method", "cells", naming="`n` is for walks")


@pytest.mark.parametrize("method", ["cells", "walks"])
def test_workers_change_no_bit(method):
    one, two = (
        solve(FIN, points=[[0.1, 0.1], [0.8, 0.2]], method=method, workers=workers)
        for workers in (1, 2)
    )
    assert one.statistics["cells"] and one.statistics["walks"]
    assert np.array_equal([one.u, one.stderr], [two.u, two.stderr])
    assert one.statistics.get("checks") == two.statistics.get("checks")


def test_at_the_limit_of_size_the_cells_warn_and_keep_a_true_bar(monkeypatch, caplog):
    monkeypatch.setitem(refinement.MAX_CELLS, 2, 20)
    result = solve(CORNER, tolerance=1e-4)
    assert "limit of size" in caplog.text and "tolerance of 0.0001 is missed" in caplog.text
    assert not result.statistics["converged"] and result.statistics["cells"] <= 22
    assert rms(result.stderr) > 1e-4
    assert_bars_hold(result.u, result.stderr, evaluate(CORNER_U, result.points))


def test_totals_at_the_limit_of_size_warn_too(monkeypatch, caplog):
    fine = capacitance(WIRES, 1e-4, method="cells")
    monkeypatch.setitem(refinement.MAX_CELLS, 2, 20)
    result = capacitance(WIRES, 1e-4, method="cells")
    assert "limit of size" in caplog.text and fine.converged and not result.converged
    assert abs(result.matrix - fine.matrix).item() < 3 * result.stderr.item()


def test_a_tolerance_that_was_met_is_not_said_to_be_missed(monkeypatch, caplog):
    monkeypatch.setitem(refinement.MAX_CELLS, 2, 17)
    points = [[0.9, 0], [-0.01, 0.01], [-0.02, 0.02], [-0.03, 0.03]]  # three are on a fixed face
    result = solve(CORNER, points=points, tolerance=1e-3, gradient=True)
    assert result.stderr.max() < 1e-3 and not result.statistics["converged"]
    assert "The tolerance of 0.001 is missed" not in caplog.text


def test_a_solution_by_cells_is_saved_described_and_exported(wos):
    result = solve(WALLED, points=None, grid={"shape": [9, 9]}, gradient=True)
    assert result.save(wos.folder / "u.png").read_bytes().startswith(b"\x89PNG")
    assert "<html" in result.save(wos.folder / "u.html").read_text()
    path = result.save(wos.folder / "u.h5")
    described = wos.call("info", path)
    assert (
        described.returncode == 0
        and "81: 72 estimated, 9 on the boundary" in described.stderr + described.stdout
    )
    with np.load(wos.write("export", path, "-o", "u.npz")) as saved:
        assert saved["u"] == pytest.approx(20 + 10 * saved["points"][:, 0], abs=1e-5)
        for name, array in result.arrays.items():
            np.testing.assert_array_equal(saved[name], array, err_msg=name)
    exported = json.loads(wos.write("export", path, "-o", "u.json").read_text())
    assert (exported["method"], exported["checks"]) == ("cells", result.statistics["checks"])


def test_info_says_that_a_solution_is_by_cells(wos):
    described = wos.call("info", solve(WALLED).save(wos.folder / "u.h5"))
    assert re.search(r"Method +cells", described.stderr + described.stdout)


def test_laplace_with_fixed_values_imports_nothing_of_the_cells():
    script = f"""
import sys
import wos_cli as wos

def report():
    print(any(name.startswith("wos_cli.cells") for name in sys.modules))

wos.solve({LAPLACE}, workers=1)
wos.capacitance({WIRES}, 0.1, workers=1)
report()
wos.solve({WALLED}, workers=1)
report()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.stdout.split() == ["False", "True"], done.stderr


# The command, which sends itself a signal when it is about to refine its first solution.
STOPPED = """
import os, sys
from wos_cli.cells import refinement
from wos_cli.cli.main import main

stop, marked = int(sys.argv.pop(1)), refinement._marked

def stopping(*arguments):
    os.kill(os.getpid(), stop)
    return marked(*arguments)

refinement._marked = stopping
sys.exit(main())
"""


def stopped(wos, stop, *arguments):
    """Return what a stopped command prints."""
    command = [sys.executable, "-c", STOPPED, *map(str, [int(stop), *arguments, "--workers", 1])]
    done = subprocess.run(
        command,
        cwd=wos.folder,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stdout) == (128 + stop, "") and "UNFINISHED" in done.stderr
    assert [path.suffix for path in wos.folder.iterdir()] == [".yaml"]
    return done.stderr


def test_a_stopped_solve_prints_the_estimate_of_its_last_level(wos):
    spec = wos.spec(CORNER, points=POINTS, method="cells", tolerance=1e-4)
    errors = stopped(wos, signal.SIGINT, "solve", spec, "-o", "out.csv")
    rows = np.array(re.findall(r"^ *(\S+) +(\S+) +(\S+) ± (\S+)$", errors, re.MULTILINE), float)
    assert rows[:, :2].tolist() == POINTS and rows[:, 3].max() < 0.05
    assert_bars_hold(rows[:, 2], rows[:, 3], evaluate(CORNER_U, rows[:, :2]))


def test_a_stopped_capacitance_prints_the_estimate_of_its_last_level(wos):
    spec = wos.spec(WIRES, method="cells")
    errors = stopped(wos, signal.SIGTERM, "capacitance", spec, "--rtol", 1e-5)
    value, bar = map(float, re.search(r"\bwire +(\S+) ± (\S+)", errors).groups())
    assert abs(value - 1e12 * capacitance(WIRES, 1e-3, method="cells").matrix.item()) < 3 * bar
    assert bar < 0.1 * value
