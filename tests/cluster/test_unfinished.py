"""The estimate that a stopped run prints."""

import math
import os
import re
import signal

import numpy as np
import pytest
from driver import SERIAL, SQUARE, z_scores
from faults import ENDLESS, PATIENCE, PowerCut, interrupted, started, wait_for_blocks, wait_until

from wos_cli.pipeline.one_step import solved
from wos_cli.pipeline.options import ReuseOptions
from wos_cli.pipeline.recording import in_memory
from wos_cli.pipeline.solving import unfinished
from wos_cli.reuse import solve
from wos_cli.runtime.status import Status, watching
from wos_cli.spec.load import load_geometry, load_spec
from wos_cli.totals.capacitance import capacitance
from wos_cli.totals.flux import flux

POINTS = [[-0.9, 0.8], [0.9, 0.85], [0.8, -0.9], [-0.85, -0.9]]  # no sphere holds another's centre
PROBES = {"domain": SQUARE, "boundary": "x*y + 2*x", "points": POINTS}
WALLED = {
    **PROBES,
    "boundary": {"ymin": "insulated", "ymax": "insulated", "default": "x"},
}
PLATES = {**WALLED, "boundary": {"xmin": 0, "xmax": 1, "default": "insulated"}, "method": "walks"}
WIRES = {
    "domain": {
        **SQUARE,
        "holes": [
            {"box": {"min": [x - 0.2, -0.2], "max": [x + 0.2, 0.2]}, "name": name}
            for x, name in ((-0.4, "left"), (0.4, "right"))
        ],
    }
}


def offered(action):
    """Return the estimate that is on offer when `action` is interrupted."""
    status = Status(lambda: None)
    with watching(status), pytest.raises(PowerCut):
        action()
    return status.estimate and status.estimate()


def stopped_solve(wos, problem, executor, **options):
    def action():
        with solved(load_spec(wos.spec(problem)), ReuseOptions("harmonic"), executor, **options):
            pass

    return offered(action)


def assert_near(solution, exact):
    scores = z_scores(solution, exact(*solution.points.T))
    assert len(scores) == len(POINTS) and np.abs(scores).max() < 4


def saddle(x, y):
    return x * y + 2 * x


@pytest.mark.parametrize("place", ["memory", "disk"])
@pytest.mark.parametrize("tasks", [2, 6])
def test_a_stop_in_the_first_round_estimates_every_target(wos, place, tasks):
    keep = wos.folder / "walks.h5" if place == "disk" else None
    problem = {**PROBES, "n": 100_000}
    solution = stopped_solve(wos, problem, interrupted("Walking", tasks), keep=keep)
    assert_near(solution, saddle)
    assert 0 < solution.statistics["finished_walks"] < 400_000 and solution.stderr.max() < 0.01


def test_a_stop_before_any_walk_has_no_estimate(wos):
    assert stopped_solve(wos, {**PROBES, "n": 1000}, interrupted("Walking", 0)) is None


def test_walks_with_walls_are_estimated_too(wos):
    solution = stopped_solve(wos, {**WALLED, "n": 20_000}, interrupted("Walking", 4))
    assert_near(solution, lambda x, y: x)


def test_a_run_to_a_tolerance_uses_its_control_variate(wos):
    problem = {**PROBES, "boundary": "x > 0", "tolerance": 2e-4}
    solution = stopped_solve(wos, problem, interrupted("Reusing", 0))
    assert solution.scheme == "harmonic" and solution.stderr.max() < 0.01
    assert solution.u[:, 0] == pytest.approx([0, 1, 1, 0], abs=0.05)


def test_walks_outlast_the_move_from_memory_to_disk(wos, monkeypatch):
    monkeypatch.setattr(in_memory, "_LONG_RUN_SECONDS", 0)
    monkeypatch.setattr(in_memory, "_JUDGED_AFTER", 0)
    jobs = []

    def watch(label, done, total):
        jobs.extend([label] if (label, done) == ("Walking", 0) else [])
        if len(jobs) == 2:
            raise PowerCut

    executor, beside = type(SERIAL)(1, watch), wos.folder / "out"
    assert_near(
        stopped_solve(wos, {**PROBES, "n": 100_000}, executor, resume_beside=beside), saddle
    )


def test_a_stopped_reuse_takes_a_sample_if_time_is_short(wos, monkeypatch):
    monkeypatch.setattr(unfinished, "_SECONDS", 0)
    cache = wos.cache(PROBES, n=100_000)
    solution = offered(lambda: solve(cache, executor=interrupted("Reading", 0)))
    assert_near(solution, saddle)
    assert solution.statistics["walks"] < solution.statistics["finished_walks"] == 400_000


@pytest.mark.parametrize(("find", "problem"), [(flux, PLATES), (capacitance, WIRES)])
def test_totals_show_the_rows_that_they_have(find, problem):
    def stopped_after(tasks):
        return offered(lambda: find(load_geometry(problem), 0.1, interrupted("Walking", tasks)))

    result = next(one for one in map(stopped_after, range(1, 12)) if one is not None)
    text = str([result.table(), result.remarks()])
    assert "no value yet" in text and not re.search("nan|infinite", text)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_the_command_prints_the_values_and_writes_no_output(wos, stop, status):
    spec = wos.spec(PROBES, n=10 * ENDLESS)
    with started(wos, "solve", spec, "-o", "out.csv", "--workers", 2, "-q") as job:
        wait_for_blocks(wos, job, 6)
        os.killpg(job.pid, stop)
        output, errors = job.communicate(timeout=PATIENCE)
    assert (job.returncode, output) == (status, "") and "Stopped.\nUNFINISHED" in errors
    rows = re.findall(r"^ *(\S+) +(\S+) +(\S+) ± (\S+)$", errors, re.MULTILINE)
    assert len(rows) == len(POINTS)
    for x, y, u, error in np.array(rows, float):
        assert math.isclose(u, saddle(x, y), abs_tol=6 * error)
    assert not (wos.folder / "out.csv").exists() and list(wos.folder.glob("*.partial/*.block"))


def test_the_command_prints_the_matrix_and_keeps_its_checkpoint(wos):
    spec = wos.spec(WIRES, max_walks=10**12)
    with started(wos, "capacitance", spec, "--rtol", 1e-6, "--workers", 1) as job:
        wait_until(lambda: job.poll() is not None or list(wos.folder.glob("*.unfinished")))
        job.terminate()
        output, errors = job.communicate(timeout=PATIENCE)
    assert (job.returncode, output) == (143, "")
    assert re.search(r"UNFINISHED.*\bright +\S+ ± \S+ +\S+ ± ", errors, re.DOTALL)
    assert sorted(path.suffix for path in wos.folder.iterdir()) == [".unfinished", ".yaml"]
