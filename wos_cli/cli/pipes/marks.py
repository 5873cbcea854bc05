"""The marks that a command leaves on the pipe that is its standard output.

The bytes in the pipe must be the path alone, and none at all after a failure. So the marks are kept
in the pipe's mode, which Linux lets either end change and read for as long as the pipe exists.
Other systems have no marks.
"""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntFlag
from pathlib import Path

from wos_cli.runtime.processes import STDOUT, pipe_at

_PATH_COMMAND = re.compile(
    r"(^|[ /])wos(_cli)? (init|solve|flux|capacitance|run|reuse|export|view|merge|study)( |$)"
)
_PRINTS_DATA = re.compile(r" (-o ?-|--output[ =]-|-h|--help)( |$)")


class Mark(IntFlag):
    """What has happened at a pipe. Each is an execute bit, which means nothing else for a pipe."""

    STARTED = stat.S_IXUSR  # a command that is to print a path has started
    PATH = stat.S_IXGRP  # a path has been printed
    OTHER = stat.S_IXOTH  # there is more than one path: another, or data, or a second command


def prints_path(words: Sequence[str]) -> bool:
    """Return whether a command line runs a wos command whose output is a path.

    The command may come after others that run it, such as `time` or `mpirun -n 2`.
    """
    line = " ".join(words)
    return bool(_PATH_COMMAND.search(line)) and not _PRINTS_DATA.search(line)


def marks_on(pid: int, descriptor: int) -> Mark:
    """Return the marks on one of a process's pipes. Anything else has none."""
    return Mark(_mode_of_pipe(pid, descriptor) & (Mark.STARTED | Mark.PATH | Mark.OTHER))


def mark_start(arguments: Sequence[str]) -> None:
    """Mark standard output for the start of this command."""
    if marks_on(os.getpid(), STDOUT):
        _mark_output(Mark.OTHER)
    _mark_output(Mark.STARTED if prints_path(["wos", *arguments]) else Mark.OTHER)


@contextmanager
def marking_path() -> Iterator[None]:
    """Mark standard output for the path that the block prints.

    The order ensures that a pipe with `PATH` but not `OTHER` holds that path, until it is read.
    """
    if Mark.PATH in marks_on(os.getpid(), STDOUT):
        _mark_output(Mark.OTHER)
    yield
    _mark_output(Mark.PATH)


def _mark_output(mark: Mark) -> None:
    """Add a mark to standard output, if it is an anonymous pipe. A named one is a user's file."""
    if mode := _mode_of_pipe(os.getpid(), STDOUT):
        with suppress(OSError):  # another user may own the pipe
            os.fchmod(STDOUT, mode | mark)


def _mode_of_pipe(pid: int, descriptor: int) -> int:
    """Return the mode of a process's anonymous pipe, or 0 if there is no such pipe."""
    link = Path(f"/proc/{pid}/fd/{descriptor}")
    try:
        return stat.S_IMODE(link.stat().st_mode) if pipe_at(link) else 0
    except OSError:
        return 0
