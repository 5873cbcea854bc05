"""The default name of a page, which replaces nothing that would be lost."""

from pathlib import Path

import pytest
from driver import SERIAL, SQUARE

import wos_cli
from wos_cli.export.page import view
from wos_cli.reuse import reuse

PROBLEM = {"domain": SQUARE, "boundary": "x", "grid": {"shape": [4, 4]}, "n": 2}
USUAL, OTHER = Path("problem.html"), Path("problem.view.html")


@pytest.fixture(autouse=True)
def in_folder(wos, monkeypatch):
    monkeypatch.chdir(wos.folder)


def test_a_solved_page_is_kept_unless_it_is_named(wos, caplog):
    spec, cache = wos.spec(PROBLEM), wos.cache(PROBLEM)
    reuse(cache, executor=SERIAL)
    solved = wos_cli.solve(spec, workers=1).save(USUAL).read_bytes()
    assert [view(spec), view(spec), view(cache)] == [OTHER] * 3
    assert USUAL.read_bytes() == solved and "problem.html shows a solution" in caplog.text
    assert view(spec, USUAL) == USUAL and USUAL.read_bytes() != solved


def test_a_page_of_the_same_file_or_of_parts_alone_is_refreshed(wos):
    spec, cache = wos.spec(PROBLEM), wos.cache(PROBLEM)
    solution, _ = reuse(cache, executor=SERIAL)
    assert [view(spec), view(spec), view(cache), view(cache)] == [USUAL] * 4
    assert view(spec) == OTHER
    solution.unlink()  # the page is now all that is left of it
    assert view(cache) == OTHER


@pytest.mark.parametrize("content", [b"<!DOCTYPE html><title>My report</title>", b"\xff\xfe\0"])
def test_other_files_are_kept(wos, content):
    USUAL.write_bytes(content)
    OTHER.mkdir()
    assert view(wos.spec(PROBLEM)) == Path("problem.view2.html")
    assert USUAL.read_bytes() == content
