"""Capacitances to ground, which beside a large coupling cannot be had by adding up a row."""

import csv
import io
import json
import re
import shutil

import numpy as np
import pytest
from driver import ROOT, SERIAL
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes_and_checks import (
    EPS0,
    FARADS,
    are_calibrated,
    ball,
    box,
    by_each_method,
    capacitance,
    outside,
    stopping_at,
    text_of,
)

import wos_cli
from wos_cli.spec.load import load_geometry
from wos_cli.totals.capacitance import capacitance as find_capacitance
from wos_cli.totals.sums import Sums

CUBE_CAPACITANCE = 0.66067815 * FARADS


def plates(gap, **walls):
    """Two endless plates, 0.5 and 1 from the grounds below and above them."""
    holes = [box("a", [-1, 0.5], [2, 0.75]), box("b", [-1, 0.75 + gap], [2, 1])]
    periodic = {} if walls else {"periodic": ["x"]}
    problem = {"domain": {**box(None, [0, 0], [1, 2]), "holes": holes, **periodic}, **walls}
    return problem, EPS0 * np.array([2, 1])


def split_cube(gap):
    """The halves share the cube's charge, since the slit between them holds next to none."""
    halves = box("a", [0, 0, 0], [1, 1, 0.5]), box("b", [0, 0, 0.5 + gap], [1, 1, 1])
    return outside(*halves), np.full(2, CUBE_CAPACITANCE / 2)


def split_coax(gap):
    holes = [box("a", [-1, -1], [1, 0]), box("b", [-1, gap], [1, 1])]
    return {"domain": {**box(None, [-2, -2], [2, 2]), "holes": holes}}, np.full(2, 5.1170463 * EPS0)


def stack(gap, d):
    """Two plates lie over a grounded one, with thin gaps."""
    heights = {None: (-0.3, -gap), "a": (0, 0.1), "b": (0.1 + gap, 0.2)}
    flat = [0] * (d - 1), [1] * (d - 1)
    return outside(*(box(name, [*flat[0], z[0]], [*flat[1], z[1]]) for name, z in heights.items()))


def two_balls(a, b, distance):
    """Maxwell's series for two spheres in open space."""
    angle, n = np.arccosh((distance**2 - a**2 - b**2) / (2 * a * b)), np.arange(1, 100)
    own = [
        (1 / (p * np.sinh((n - 1) * angle) + q * np.sinh(n * angle))).sum()
        for p, q in ((a, b), (b, a))
    ]
    mutual = (1 / np.sinh(n * angle)).sum() / distance
    problem = outside(ball("a", [0, 0, 0], a), ball("b", [distance, 0, 0], b))
    return problem, FARADS * a * b * np.sinh(angle) * (np.array(own) - mutual)


def in_a_can():
    """A ball in a closed, hollow unit cube, which shields it wholly."""
    sides = [
        box("can", low * step, 1 - (1 - low - 0.1) * step) for step in np.eye(3) for low in (0, 0.9)
    ]
    for side in sides:
        side["box"] = {key: corner.tolist() for key, corner in side["box"].items()}
    return outside(ball("core", [0.5] * 3, 0.3), *sides), np.array([0, CUBE_CAPACITANCE])


WALLS = {"boundary": {"xmin": "insulated", "xmax": "insulated", "default": 0}}
FILM = {"regions": [box(None, [-1, 0.7], [2, 0.8], permittivity=10)]}
CASES = {  # the problem and the exact values, and the rtol
    "plates, 1 beside 20,000": (plates(5e-5), 0.01),
    "plates on a film between walls": (plates(1e-3, **WALLS, **FILM), 0.02),
    "a split cube": (split_cube(1e-4), 0.01),
    "a split coax": (split_coax(1e-4), 0.005),
    "a speck on a ball": (two_balls(0.01, 1, 1.012), 0.01),
}


def assert_grounds(result, exact):
    assert (
        result.converged and (result.to_ground_stderr <= 10 * result.rtol * result.to_ground).all()
    )
    assert (np.abs(result.to_ground - exact) <= 4 * result.to_ground_stderr + 1e-4 * exact).all()


@pytest.mark.parametrize("case", CASES)
def test_exact_values_by_walks(case):
    (problem, exact), rtol = CASES[case]
    assert_grounds(capacitance(problem, rtol), exact)


@pytest.mark.parametrize("case", list(CASES)[:4])
def test_exact_values_by_cells(case):
    (problem, exact), rtol = CASES[case]
    assert_grounds(capacitance(problem, rtol, "cells"), exact)


@pytest.mark.parametrize("d", [2, 3])
def test_a_thin_gap_to_ground_under_another_conductor_costs_few_walks(d):
    """The cells are the judge. With every gap sampled, this would take 10⁷ walks."""
    walked, cut = (capacitance(stack(1e-4, d), 0.02, method) for method in ("walks", "cells"))
    errors = np.hypot(walked.to_ground_stderr, cut.to_ground_stderr)
    assert (np.abs(walked.to_ground - cut.to_ground) < 4 * errors).all()
    assert walked.to_ground[0] == pytest.approx(EPS0 / 1e-4, rel=0.1, abs=0)
    assert walked.converged and walked.walks < 500_000


def test_a_shielded_conductor_has_none_and_takes_few_walks():
    problem, exact = in_a_can()
    result = capacitance(problem, 0.02)
    assert result.converged and result.walks < 200_000
    assert (np.abs(result.to_ground - exact) <= 4 * result.to_ground_stderr).all()
    assert result.to_ground_stderr[0] < 1e-3 * result.matrix[0, 0]
    assert "* C1_0 is left out" in text_of(result, "spice")


def test_it_is_the_entry_of_a_lone_conductor_and_is_0_without_a_ground():
    lone = capacitance(outside(ball("a", [0, 0, 0], 1)), 0.1)
    assert lone.to_ground == lone.matrix[0] and lone.to_ground_stderr == lone.stderr[0]
    pair = capacitance(outside(ball("a", [0, 0], 1), ball("b", [3, 0], 1)), 0.1)
    assert not pair.to_ground.any() and not pair.to_ground_stderr.any()
    assert "ground" not in repr(pair) and "_0" not in text_of(pair, "spice")


@pytest.mark.parametrize(
    ("problem", "exact"), [two_balls(1, 2, 4), split_cube(0.01)], ids=["by rows", "jointly"]
)
def test_error_bars_are_right(problem, exact):
    runs = [capacitance(problem, 0.1, seed=seed) for seed in range(25)]
    z = np.ravel([(run.to_ground - exact) / run.to_ground_stderr for run in runs])
    assert are_calibrated(z) and not are_calibrated(z / 0.5), (z.mean(), z.std())


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(2, 30), st.integers(1, 5))
def test_the_scatter_of_a_sum_is_that_of_the_samples_however_they_are_given(seed, count, width):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(2 * count, width)) * (rng.random((2 * count, width)) < 0.4)
    sample, column = np.nonzero(samples[count:])
    sparse = Sums.of_sparse(sample, column, samples[count:][sample, column], count, np.zeros(width))
    both = Sums.of(samples[:count], count) + sparse
    assert both.variance == pytest.approx(samples.var(0, ddof=1) / (2 * count))
    assert both.over_columns().variance == pytest.approx(samples.sum(1).var(ddof=1) / (2 * count))


@by_each_method
def test_every_output_has_them_with_their_errors(method):
    result = capacitance(split_coax(1e-3)[0], 0.03, method)
    values, errors = result.to_ground.tolist(), result.to_ground_stderr.tolist()
    saved = json.loads(text_of(result))
    assert (saved["to_ground"], saved["to_ground_stderr"]) == (values, errors)
    last = list(csv.DictReader(io.StringIO(text_of(result, "csv"))))[-1]
    assert (float(last["to_ground"]), float(last["to_ground_stderr"])) == (values[1], errors[1])
    assert last["unit"] == "F/m"
    label, first, _ = result.table()[-1]
    assert label == "To ground" and float(first.split()[0]) == pytest.approx(1e9 * values[0], 0.01)
    found = re.findall(
        r"^\* (C\w+) \+/- (\S+).*\n\1 \w+ \w+ (\S+)$", text_of(result, "spice"), re.M
    )
    capacitors = {name: (float(value), float(error)) for name, error, value in found}
    assert capacitors == {
        "C1_0": pytest.approx((values[0], errors[0]), rel=0.01, abs=0),
        "C1_2": pytest.approx((-result.matrix[0, 1], result.stderr[0, 1]), rel=0.01, abs=0),
        "C2_0": pytest.approx((values[1], errors[1]), rel=0.01, abs=0),
    }


def test_workers_and_interruptions_change_no_bit(tmp_path):
    problem = plates(1e-3)[0]
    whole, source = text_of(capacitance(problem, 0.01)), load_geometry(problem)
    assert text_of(wos_cli.capacitance(problem, 0.01, workers=2)) == whole
    with pytest.raises(KeyboardInterrupt):
        find_capacitance(source, 0.01, stopping_at(4), tmp_path)
    assert text_of(find_capacitance(source, 0.01, SERIAL, tmp_path)) == whole


def test_a_checkpoint_from_before_they_were_estimated_resumes(tmp_path, caplog):
    """`make_ledger_of_plates.py` made the fixture."""
    problem, exact = plates(1e-3)
    saved = shutil.copy(ROOT / "tests" / "fixtures" / "ledger-v1-plates.unfinished", tmp_path)
    caplog.set_level("INFO")
    result = capacitance(problem, 0.01, "auto", resume=saved)
    assert "Resuming" in caplog.text and not list(tmp_path.iterdir())
    assert_grounds(result, exact)
    assert (result.matrix == capacitance(problem, 0.01).matrix).all()
