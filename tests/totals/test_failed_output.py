"""A result that cannot be written is still shown, and its walks are kept."""

import errno
import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from driver import COMMAND
from shapes_and_checks import SQUARE, ball

from wos_cli import InputError
from wos_cli.cli import totals
from wos_cli.cli.solve import solve
from wos_cli.totals import results, schedule

WIRES = {"domain": {**SQUARE, "holes": [ball("a", [0.3, 0.5], 0.1), ball("b", [0.7, 0.5], 0.1)]}}
WIRES["boundary"] = {"a": 1, "b": 0, "default": 0}
HEADINGS = {"flux": "Flow in", "capacitance": "pF/m"}


@pytest.fixture
def full_disk(wos, tmp_path_factory, monkeypatch):
    """Make results fail to be written in the working folder, and return the temporary folder."""
    write, elsewhere = results.atomic_write, tmp_path_factory.mktemp("temporary")

    def failing(path):
        if path.resolve().parent == wos.folder.resolve():
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path)

    monkeypatch.chdir(wos.folder)
    monkeypatch.setattr("tempfile.tempdir", str(elsewhere))
    monkeypatch.setattr(results, "atomic_write", failing)
    return elsewhere


@pytest.mark.parametrize("method", ["walks", "cells"])
@pytest.mark.parametrize("kind", HEADINGS)
def test_a_full_disk_loses_nothing(wos, full_disk, monkeypatch, capsys, kind, method):
    spec, command = wos.spec(WIRES, method=method), getattr(totals, kind)
    with pytest.raises(OSError, match="No space"):
        command(spec, 0.05, workers=1, quiet=True)
    shown = capsys.readouterr().err
    copy = Path(re.search(r"the result is in (.*)\.$", shown, re.M)[1])
    assert HEADINGS[kind] in shown and copy.parent == full_disk
    assert json.loads(copy.read_text())["method"] == method
    if method == "cells":
        return
    (checkpoint,) = wos.folder.glob("*.unfinished")
    monkeypatch.setattr(schedule._Job, "__call__", lambda *_: pytest.fail("it walked again"))
    (folder := wos.folder / "roomy").mkdir()
    checkpoint.rename(folder / checkpoint.name)
    command(spec, 0.05, output=folder / "out.json", workers=1)
    assert [path.read_text() for path in folder.iterdir()] == [copy.read_text()]


@pytest.mark.parametrize("method", ["walks", "cells"])
def test_a_solution_that_cannot_be_written_is_saved_elsewhere(wos, full_disk, monkeypatch, method):
    def failing(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    spec = wos.spec(WIRES, method=method, points=[[0.5, 0.5]], tolerance=0.01)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("wos_cli.pipeline.one_step.export_solution", failing)
        solve(spec, [Path("out.json")], workers=1, quiet=True)
    (copy,) = full_disk.glob("wos-solution-*.h5")
    exported = wos.write("export", copy, "--format", "json", "-o", "out.json")
    assert json.loads(exported.read_text())["method"] == method


def test_a_closed_pipe_keeps_the_checkpoint_and_shows_the_table(wos):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["flux", wos.spec(WIRES), "--rtol", "0.05", "--workers", "1", "-o", "-"]
    done = subprocess.run(
        [*COMMAND, *arguments], cwd=wos.folder, stdout=writer, stderr=subprocess.PIPE, text=True
    )
    os.close(writer)
    assert done.returncode == 141 and "Flow in" in done.stderr and "Traceback" not in done.stderr
    again = wos.call(*arguments)
    assert "Resuming" in again.stderr and json.loads(again.stdout)["converged"]
    assert not list(wos.folder.glob("*.unfinished"))


@pytest.mark.parametrize("kind", HEADINGS)
def test_a_missing_folder_is_refused_before_the_work(wos, monkeypatch, kind):
    monkeypatch.setattr("wos_cli.totals.problem.build_model", lambda _: pytest.fail("it began"))
    with pytest.raises(InputError, match="does not exist"):
        getattr(totals, kind)(wos.spec(WIRES), output=wos.folder / "none" / "out.json", workers=1)
