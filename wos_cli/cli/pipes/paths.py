"""The paths that a command prints on standard output, and reads from standard input."""

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand

from wos_cli.cli.escaping import escaped
from wos_cli.cli.failure import is_follower
from wos_cli.cli.pipes.marks import Mark, marking_path, marks_on
from wos_cli.cli.pipes.upstream import Upstream, has_input, upstream
from wos_cli.errors import InputError
from wos_cli.runtime.processes import STDIN
from wos_cli.runtime.status import SILENT, stage

_MAX_INPUT_BYTES = 1 << 24  # room for the paths of the most shards that a run can have
_NOTHING_CAME = "no path came on standard input: did the command before this one fail?"


class PipelineCommand(TyperCommand):
    """A command whose required argument is `-` if it is left out in a pipeline."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args.copy())
        except typer.BadParameter as error:
            is_missing = isinstance(error.param, TyperArgument) and not error.message
            # Under MPI only rank 0 has standard input, and only it uses the argument.
            if not (is_missing and (is_follower() or upstream() != Upstream.NONE)):
                raise
        return super().parse_args(ctx, [*args, "-"])


def print_path(path: Path) -> None:
    """Print a path on standard output, in the file system's own bytes, for the next command."""
    if sys.stdout.isatty():
        print(escaped(str(path)), flush=True)
        return
    with marking_path():
        sys.stdout.buffer.write(os.fsencode(path) + b"\n")
        sys.stdout.buffer.flush()


def read_paths() -> list[Path]:
    """Read standard input to its end, and return the paths on its lines. There must be some."""
    if not (lines := _input_lines()):
        raise InputError(_NOTHING_CAME)
    if any("\0" in line for line in lines):
        raise InputError("A path was expected on standard input, but something else came.")
    return [Path(line) for line in lines]


def read_path() -> Path:
    """Read standard input to its end, and return the one path that it must hold."""
    first, *others = read_paths()
    if others:
        raise InputError(
            f"One path was expected on standard input, but {len(others) + 1:,} lines came. Name "
            "the file to use."
        )
    return first


def piped_path() -> Path | None:
    """Return the path that the command before this one prints, or None if there is no such command.

    If that command fails, so does this.
    """
    if upstream() == Upstream.NONE:
        return None
    lines = _input_lines()
    marks = marks_on(os.getpid(), STDIN)
    if not lines and Mark.PATH in marks:  # a shell's `read` has taken it
        return None
    from_wos = Mark.STARTED in marks or upstream() == Upstream.WOS
    if lines and not from_wos and not (len(lines) == 1 and os.path.isfile(lines[0])):  # noqa: PTH113
        return None  # as in `echo y | wos reuse`
    return read_path()


@cache
def wait_for_upstream() -> None:
    """Wait until a wos command that feeds this one has printed something. Fail if it fails.

    A file that this command names may be the one that it is still making. Nothing is read, since
    /dev/stdin may be named too.
    """
    if upstream() == Upstream.WOS and not _input_lines.cache_info().currsize:  # not read yet
        with stage(SILENT):
            if not has_input(wait=True) and Mark.PATH not in marks_on(os.getpid(), STDIN):
                raise InputError(_NOTHING_CAME)


@cache
def _input_lines() -> list[str]:
    with stage(SILENT):  # the command before this one is showing its own progress
        text = os.fsdecode(sys.stdin.buffer.read(_MAX_INPUT_BYTES))
    return [line for line in text.splitlines() if line.strip()]
