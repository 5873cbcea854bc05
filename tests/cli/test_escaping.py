"""No control character in a name reaches the terminal."""

import os
import re
import subprocess
import unicodedata
from contextlib import suppress

import pytest
from driver import COMMAND, SQUARE
from hypothesis import given
from hypothesis import strategies as st

from wos_cli.cli.escaping import escaped

NAME = "a\x1b]0;title\x07\x9b2J\r\u202eb"
SHOWN = r"a\x1b]0;title\x07\x9b2J\r\u202eb"
HOLE = {"name": NAME, "ball": {"center": [0, 0], "radius": 0.5}}
PROBLEM = {"domain": {**SQUARE, "holes": [HOLE]}, "boundary": {NAME: 1, "default": 0}}


def on_a_terminal(wos, *arguments):
    """Return all that a command sends to a terminal, less its own colours and returns."""
    ours, theirs = os.openpty()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "200"}
    streams = {"stdout": theirs, "stderr": theirs}
    with subprocess.Popen([*COMMAND, *arguments], cwd=wos.folder, env=env, **streams):
        os.close(theirs)
        sent = b""
        with suppress(OSError):  # how Linux reports the end
            while more := os.read(ours, 1 << 16):
                sent += more
    os.close(ours)
    return re.sub(r"\x1b\[[0-9;]*m|\r", "", sent.decode())


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", "problem.yaml"],
        ["flux", "problem.yaml", "--rtol", "0.5", "--workers", "1", "--format", "csv", "-o", "-"],
        ["check", "problem.yaml", "--set", "boundary.other=1"],
        ["check", f"{NAME}.yaml"],
        ["init", "-o", f"{NAME}.yaml"],
    ],
    ids=["tables", "printed data", "an error", "an absent file", "the path"],
)
def test_names_are_spelt_out(wos, arguments):
    wos.spec(PROBLEM)
    shown = on_a_terminal(wos, *arguments)
    assert SHOWN in shown and shown.replace("\n", "").isprintable()


def test_a_log_is_escaped_and_a_piped_path_is_not(wos):
    (wos.folder / "a.obj").write_text("g b\x1b[2J\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    said = wos.call("check", wos.spec({"domain": {"mesh": "a.obj"}})).stderr
    assert r"b\x1b[2J" in said and "\x1b" not in said
    assert wos.call("init", "-o", "a\x1b.yaml").stdout == "a\x1b.yaml\n"


@given(st.text())
def test_escaping_leaves_no_control_and_changes_nothing_else(text):
    assert "Cc" not in map(unicodedata.category, escaped(text))
    assert escaped(text) == text or not text.isprintable()
