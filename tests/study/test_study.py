import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from driver import CUBE, SERIAL, SQUARE
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from benchmarks.pages import with_tables
from benchmarks.paper.tables import verdict
from wos_cli.errors import InputError
from wos_cli.spec.load import load_spec
from wos_cli.study import StudyOptions, study
from wos_cli.study.report import Report
from wos_cli.study.series import Moments

PROBLEM = {"domain": SQUARE, "boundary": "x*y", "exact": "x*y", "grid": {"shape": [12, 12]}, "n": 8}
MIDDLE = {"min": [-0.5, -0.5], "max": [0.5, 0.5]}
DISC = {"ball": {"center": [0, 0], "radius": 1}}


def studied(wos, changes=None, **options):
    source = load_spec(wos.spec(PROBLEM | (changes or {})))
    return study(source, StudyOptions(**options), executor=SERIAL, scratch=wos.folder)


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=30), st.sampled_from([0, 1e6]))
def test_running_moments_agree_with_two_passes(values, offset):
    samples, moments = np.add(values, offset), Moments()
    for sample in samples:
        moments.add([sample, -sample])
    assert moments.mean == pytest.approx([samples.mean(), -samples.mean()])
    assert moments.variance == pytest.approx(samples.var(ddof=1), abs=1e-8)


def test_a_row_holds_the_statistics_of_separate_runs(wos):
    problem = PROBLEM | {"boundary": ["x*y", "3*x"], "exact": ["x*y", "3*x"], "seed": 7}
    (row,) = studied(wos, problem, walks=[8], runs=3, schemes=["variance"]).rows
    solutions = [wos.solve(problem, seed=seed) for seed in (7, 8, 9)]
    inner = np.abs(solutions[0].points).max(axis=1) < 1
    x, y = solutions[0].points[inner].T
    u, stderr, bound = (
        np.array([getattr(solution, name)[inner] for solution in solutions])
        for name in ("u", "stderr", "bound")
    )
    squared = (u - np.column_stack([x * y, 3 * x])) ** 2
    reported = (stderr**2).reshape(3, -1)
    worst = reported[:, reported.mean(axis=0).argmax()]
    expected = {
        "targets": 100,
        "walks": 800,
        "mean_variance": reported.mean(),
        "max_variance": worst.mean(),
        "max_variance_stderr": worst.std(ddof=1) / 3**0.5,
        "observed_mean_variance": u.var(axis=0, ddof=1).mean(),
        "observed_max_variance": u.var(axis=0, ddof=1).max(),
        "mean_bound": bound.mean(),
        "max_bound": bound.mean(axis=0).max(),
        "rmse": squared.mean() ** 0.5,
        "l2_error": squared.sum(axis=(1, 2)).mean() ** 0.5,
    }
    assert {name: getattr(row, name) for name in expected} == pytest.approx(expected)
    assert 0 < row.reuse_seconds < row.total_seconds


def test_variance_is_the_known_one_and_falls_as_one_over_n(wos):
    # From a point c of the unit disc, x at the exit has the variance (1 − |c|²) / 2.
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (400, 2))
    changes = {"domain": DISC, "boundary": "x", "exact": "x", "grid": None}
    result = studied(
        wos, changes | {"points": points.tolist()}, walks=[64, 16], runs=6, schemes=["plain"]
    )
    for row in result.rows:
        known = np.mean(1 - (points**2).sum(axis=1)) / 2 / row.n
        # A variance that is low by chance is raised towards its neighbours', by up to 1/n in all.
        assert row.mean_variance == pytest.approx(
            known, rel=5 * (2 / 2400 / row.n) ** 0.5 + 1 / row.n
        )
        assert row.observed_mean_variance == pytest.approx(known, rel=5 * (2 / 2000) ** 0.5)
        assert row.rmse**2 == pytest.approx(known, rel=5 * (2 / 2400) ** 0.5)
        assert row.mean_bound > known
    assert result.slope(result.rows, "mean_variance") == pytest.approx(-1, abs=0.04)


def test_a_cache_gets_as_many_walks_as_plain(wos):
    changes = {"grid": {"shape": [9, 9], **MIDDLE}, "cache": {"grid": {"shape": [5, 5], **MIDDLE}}}
    result = studied(wos, changes, grid=[20, 10], runs=2, schemes=["variance", "plain"])
    counts = [(row.scheme, row.starts, row.walks) for row in result.rows]
    assert counts == [
        ("plain", 100, 800),
        ("variance", 25, 800),
        ("plain", 400, 3200),
        ("variance", 25, 3200),
    ]
    plain, reused = (result.slope(sweep, "mean_variance") for sweep in result.sweeps())
    assert plain == pytest.approx(0, abs=0.2) and reused == pytest.approx(-1, abs=0.25)
    assert [(s.scheme, len(s.u)) for s in result.samples] == [("variance", 400), ("plain", 400)]


def test_unequal_work_and_unreached_targets_are_told(wos, caplog):
    changes = {"grid": None, "points": [[0.7, 0]], "cache": {"points": [[0, 0], [0, 0.1]]}}
    result = studied(wos, changes, walks=[2], runs=2)
    plain, equal, variance = result.rows
    assert (plain.walks, variance.walks, result.size(variance)) == (2, 4, 4)
    assert (equal.targets, equal.unreached) == (0, 1) and np.isnan(equal.rmse)
    assert "For equal work" in caplog.text and "figures for `equal` leave out" in caplog.text
    report = Report.planned(load_spec(wos.folder / "problem.yaml"), wos.folder / "out.csv")
    report.write(result)
    assert all(path.stat().st_size for path in report)


def test_a_slice_stays_a_slice_in_proportion(wos):
    changes = {"domain": CUBE, "grid": {"shape": [20, 1, 10]}}
    result = studied(wos, changes, grid=[6, 12], runs=1, schemes=["plain"])
    assert [row.grid for row in result.rows] == ["6x1x3", "12x1x6"]


def test_the_command_without_exact_with_channels_and_a_tolerance(wos):
    problem = {"domain": SQUARE, "boundary": ["x*x", "y"], "grid": {"shape": [9, 9]}}
    spec = wos.spec(problem, tolerance=0.1)
    done = wos.call("study", spec, "--walks", "1,4", "--runs", "2", "--workers", "2")
    assert (done.returncode, done.stdout) == (0, "problem.study.csv\n"), done.stderr
    assert "`tolerance` is not used" in done.stderr and "Slopes" in done.stderr
    assert done.stderr.count("one walk a start") == 1
    rows = list(csv.DictReader((wos.folder / "problem.study.csv").read_text().splitlines()))
    assert [(row["walks"], row["rmse"]) for row in rows] == [("49", "")] * 3 + [("196", "")] * 3
    assert all(float(row["observed_mean_variance"]) > 0 for row in rows)
    pictures = ["problem.study.plots.png", "problem.study.schemes.png"]
    assert {path.name for path in wos.folder.iterdir()} == {spec.name, done.stdout[:-1], *pictures}
    assert all(np.asarray(Image.open(wos.folder / name)).std() > 10 for name in pictures)


def test_constant_data_has_no_slope_and_still_plots(wos):
    result = studied(wos, {"boundary": 0, "exact": 0}, walks=[2, 4], runs=1, schemes=["plain"])
    assert np.isnan(result.slope(result.rows, "mean_variance"))
    report = Report.planned(load_spec(wos.folder / "problem.yaml"), wos.folder / "flat.csv")
    report.write(result)
    with Image.open(report.plots) as image:
        assert image.width > 1000


def test_no_kernel_is_loaded_once_the_clock_runs(wos):
    script = """
import sys
from pathlib import Path
from wos_cli.runtime.compiled import machine
from wos_cli.runtime.execution.local import LocalExecutor
from wos_cli.results.solution import SCHEMES
from wos_cli.spec.load import load_spec
from wos_cli.study import StudyOptions, study

counts = []
study(
    load_spec(Path(sys.argv[1])),
    StudyOptions([2, 40], runs=1, schemes=SCHEMES),
    executor=LocalExecutor(1),
    progress=lambda *_: counts.append(len(machine._engines)),
)
print(counts[0], counts[-1])
"""
    spec = wos.spec(PROBLEM, boundary="abs(x)", grid={"shape": [40, 40]}, cache="adaptive")
    printed = subprocess.check_output([sys.executable, "-c", script, spec], text=True)
    before, after = map(int, printed.split())
    assert 0 < before == after


def test_an_interrupted_study_leaves_no_cache(wos):
    def interrupt(label, done, total):
        if done:
            raise KeyboardInterrupt

    spec = wos.spec(PROBLEM)
    with pytest.raises(KeyboardInterrupt):
        study(load_spec(spec), executor=SERIAL, scratch=wos.folder, progress=interrupt)
    assert list(wos.folder.iterdir()) == [spec]


@pytest.mark.parametrize(
    ("changes", "options", "naming"),
    [
        ({}, {"schemes": ["best"]}, "no scheme 'best'"),
        ({}, {"schemes": []}, "no scheme"),
        ({}, {"grid": [64, 64]}, "repeated"),
        ({}, {"grid": [64, 32, 1]}, "2 or more"),
        ({}, {"grid": [2, 8]}, "needs a walk"),
        ({}, {"grid": [8, 10**5]}, "over the limit"),
        ({}, {"walks": [4, 10**12]}, "over the limit"),
        ({}, {"runs": 0}, "positive"),
        ({"grid": None, "points": [[0, 0]]}, {"grid": [8]}, "`points`"),
    ],
)
def test_senseless_studies_are_refused(wos, changes, options, naming):
    with pytest.raises(InputError, match=naming):
        studied(wos, changes, **options)


def test_the_table_never_replaces_an_input(wos):
    (wos.folder / "probes.csv").write_text("0,0\n")
    source = load_spec(wos.spec(PROBLEM, grid=None, points="probes.csv"))
    for name, naming in (("probes.csv", "is an input"), ("problem.yaml", "must end in .csv")):
        with pytest.raises(InputError, match=naming):
            Report.planned(source, wos.folder / name)


def test_the_papers_page_is_rewritten_between_its_markers():
    page = "a\n<!-- table one -->\nold\n<!-- end -->\nb <!-- table two --><!-- end -->"
    assert with_tables(page, {"one": "new"}) == page.replace("old", "\nnew\n")
    for broken, name in ((page, "three"), (page.replace("<!-- end -->", "", 1), "one")):
        with pytest.raises(ValueError, match="markers"):
            with_tables(broken, {name: "new"})


def test_the_papers_page_would_say_if_reuse_were_worse(wos):
    (row,) = studied(wos, walks=[2], runs=1, schemes=["plain"]).rows
    rows = [replace(row, max_variance=v, max_variance_stderr=0.1) for v in (0.7, 1, 1.2, 1.3)]
    words = ["lower", "within noise", "within noise", "**higher**"]
    assert [verdict(other, rows[1]) for other in rows] == words


def test_a_warning_whose_count_changes_with_the_seed_is_given_once(wos):
    step = {"domain": SQUARE, "boundary": "where(y > 0, 1, 0)", "grid": {"shape": [12, 12]}, "n": 4}
    spec = wos.spec(step, epsilon=0.15, boundary="y")
    done = wos.call("study", spec, "--walks", "2000", "--runs", 3, "--schemes", "plain")
    assert done.stderr.count("is too coarse") == 1, done.stderr
