"""The solver's warnings, which reach the page by every route."""

import logging

from driver import SERIAL, SQUARE
from export.page_data import data_in

import wos_cli
from wos_cli.export.page import page_of
from wos_cli.reuse import reuse
from wos_cli.runtime.solver_warnings import collected_warnings

STRAY = {"ball": {"center": [5, 5], "radius": 0.1}}
PROBLEM = {"domain": {**SQUARE, "holes": [STRAY]}, "boundary": "x > 0", "grid": {"shape": [5, 5]}}


def warnings_in(page):
    return " ".join(data_in(page)["warnings"])


def test_a_page_from_python_has_the_warnings_of_its_own_solve(wos):
    first = wos_cli.solve(PROBLEM, n=1, workers=1)
    second = wos_cli.solve(PROBLEM, domain=SQUARE, n=16, workers=1)
    warnings = warnings_in(first.save(wos.folder / "u.html").read_text("utf-8"))
    assert "Hole 0 seems to miss the domain" in warnings and "one walk a start" in warnings
    assert second.statistics["warnings"] == []


def test_a_page_from_the_command_has_the_warnings_about_the_spec_and_the_solve(wos):
    spec = wos.spec(PROBLEM, n=1, parameters={"spare": 1})
    page = wos.write("solve", spec, "-o", "u.html", "--workers", 1, "--quiet")
    warnings = warnings_in(page.read_text("utf-8"))
    assert "the parameter spare" in warnings and "one walk a start" in warnings


def test_a_cache_and_its_solution_have_the_warnings_of_the_run(wos):
    cache = wos.cache(PROBLEM, tolerance=1e-9, max_walks=2000)
    for file in reuse(cache, executor=SERIAL)[0], cache:
        warnings = warnings_in(page_of(file))
        assert "Hole 0 seems to miss" in warnings and "tolerance of 1e-09 is missed" in warnings


def test_a_page_of_a_spec_has_the_warnings_from_reading_it(wos):
    spec = wos.spec({"domain": SQUARE, "regions": [{**STRAY, "conductivity": 2}]})
    assert "Region 0 seems to miss the domain" in warnings_in(page_of(spec))


def test_a_script_that_sets_up_no_logging_still_sees_each_warning_once(monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger("wos_cli"), "propagate", False)
    monkeypatch.setattr(logging.getLogger("wos_cli"), "handlers", [])
    with collected_warnings() as outer, collected_warnings() as inner:
        logging.getLogger("wos_cli.model").warning("Look at %s.", "this")
        logging.getLogger("wos_cli.pipeline.solving.long_runs").warning("It is slow.")
    assert outer == inner == ["Look at this."]
    assert capsys.readouterr().err == "Look at this.\nIt is slow.\n"
