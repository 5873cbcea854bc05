"""The decision whether standard input comes from a command that is to print a path.

A pipe on standard input may instead be idle, as under ssh, or hold the other lines of a shell's
loop. Those must be neither waited for nor read. No time limit could tell them from a slow command,
so the decision rests on who holds the pipe's ends, and on its marks.
"""

import os
import select
import stat
import sys
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache
from pathlib import PurePath

from wos_cli.cli.pipes.marks import Mark, marks_on, prints_path
from wos_cli.runtime.processes import STDIN, STDOUT, Process, ProcessTable, process_table

_SHELLS = {"ash", "bash", "csh", "dash", "fish", "ksh", "mksh", "sh", "tcsh", "yash", "zsh"}


class Upstream(Enum):
    """What feeds standard input."""

    NONE = auto()  # nothing that this command should read
    WOS = auto()  # a wos command, which may have ended
    UNKNOWN = auto()  # a script, or a command that has ended; either may have run wos


@cache
def upstream() -> Upstream:
    """Return what feeds this command's standard input. Nothing is read, and nothing waited for."""
    if not stat.S_ISFIFO(os.fstat(STDIN).st_mode):
        return Upstream.NONE
    return find_upstream(process_table())


def find_upstream(table: ProcessTable) -> Upstream:
    """Decide as `upstream` does, from this table of processes."""
    lineage = list(_lineage(table, os.getpid()))
    if not lineage:  # the system shows no processes
        return Upstream.NONE
    command, *ancestors = lineage[_outermost_wrapper(lineage) :]
    if not (pipe := command.pipes.get(STDIN)):
        return Upstream.NONE
    # A shell closes the pipe of `a | b` once both have started. It keeps one that feeds a loop.
    shell = next((parent for parent in ancestors[:1] if _is_shell(parent)), None)
    is_ours_alone = bool(shell and pipe not in shell.pipes.values())

    inherited = {name for ancestor in ancestors for name in ancestor.pipes.values()}
    sources = list(_sources(table, pipe, {each.pid for each in lineage}, inherited))
    # The marks come after the processes, so that a command which ends in between is not missed.
    if Mark.STARTED in marks_on(command.pid, STDIN):
        return Upstream.WOS if is_ours_alone or _is_unread(command) else Upstream.NONE
    for source in filter(None, sources):
        # A subshell has the command line of the shell that made it, which is not its own command.
        is_subshell = any(source.words == ancestor.words for ancestor in ancestors)
        may_feed_loop = not is_ours_alone and marks_on(source.pid, STDOUT) & ~Mark.STARTED
        if prints_path(source.words) and not (is_subshell or may_feed_loop):
            return Upstream.WOS
    may_run_wos = any(source is None or _is_shell(source) for source in sources)
    return Upstream.UNKNOWN if is_ours_alone and may_run_wos else Upstream.NONE


def has_input(wait: bool = False) -> bool:
    """Return whether standard input holds bytes, after waiting for some or for its end if asked."""
    import fcntl
    import termios

    if wait:
        select.select([STDIN], [], [])
    return any(fcntl.ioctl(STDIN, termios.FIONREAD, bytes(4)))


def _is_unread(command: Process) -> bool:
    """Return whether a marked pipe is yet to get its one path, or still holds it."""
    while True:
        marks, holds_bytes = marks_on(command.pid, STDIN), has_input()
        if marks == marks_on(command.pid, STDIN):  # no path came in between
            return Mark.OTHER not in marks and (holds_bytes or Mark.PATH not in marks)


def _lineage(table: ProcessTable, pid: int) -> Iterator[Process]:
    """Yield a process, its parent, and so on for as far as they can be seen."""
    while pid and (process := table.find(pid)):
        yield process
        pid = process.parent


def _outermost_wrapper(lineage: list[Process]) -> int:
    """Return the index of the process that stands in the pipeline for this one.

    That is this process, unless a program such as `time` or `mpirun` runs it. The command line of
    such a program ends with this one's arguments.
    """
    arguments = tuple(" ".join(sys.argv[1:]).split())
    wrappers = [
        index
        for index, process in enumerate(lineage)
        if process.words[-len(arguments) :] == arguments
        and STDIN in process.pipes
        and not _is_shell(process)
    ]
    return max(wrappers, default=0)


def _sources(
    table: ProcessTable, pipe: str, own: set[int], inherited: set[str]
) -> Iterator[Process | None]:
    """Yield the processes that feed a pipe, also through filters such as `tee`.

    None stands for those that have ended. The pipes in `inherited` are no part of the pipeline.
    """
    writers = [table.find(pid) for pid in table.writers_to(pipe) if pid not in own]
    yield from writers or [None]
    earlier = {writer.pipes[STDIN] for writer in writers if writer and STDIN in writer.pipes}
    for each in earlier - inherited - {pipe}:
        yield from _sources(table, each, own, inherited | {pipe})


def _is_shell(process: Process) -> bool:
    # A login shell's name begins with a hyphen.
    return bool(process.words) and PurePath(process.words[0]).name.lstrip("-") in _SHELLS
