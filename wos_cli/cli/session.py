"""What the commands share: common options, the terminal, an executor, and the handling of paths."""

import logging
import os
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wos_cli.cli.failure import (
    BAD_INPUT,
    FAILED,
    Stopped,
    is_follower,
    report,
    stopping_after,
    was_stopped,
)
from wos_cli.cli.pipes.paths import piped_path, read_path, wait_for_upstream
from wos_cli.cli.pipes.paths import print_path as print_path
from wos_cli.cli.summaries import print_unfinished
from wos_cli.cli.terminal import Terminal
from wos_cli.errors import InputError
from wos_cli.runtime.execution.launcher import launched_as
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.status import SILENT, report_tasks, stage

# The longest wait for a stopped run's estimate. SLURM by default kills 30 s after its SIGTERM.
_ESTIMATE_SECONDS = 15

SpecPath = Annotated[
    Path,
    typer.Argument(
        metavar="SPEC",
        help="A YAML spec. Leave it out after another wos command in a pipeline, or give - to read "
        "its path from standard input.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the spec, as in n=64 or grid.shape=[9,9]. Repeatable.",
    ),
]
MethodName = StrEnum("MethodName", ["auto", "walks", "cells"])
Method = Annotated[
    MethodName | None,
    typer.Option(
        help="Cut cells, which are checked by walks; walks alone, which are unbiased; or whichever "
        "should be quicker. Default: the spec's `method`, or else auto."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=4096,
        metavar="N",
        help="The number of processes. Default: one for each usable CPU.",
    ),
]
Mpi = Annotated[
    bool, typer.Option("--mpi", help="Share the work among the ranks of mpiexec or srun.")
]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="Print only warnings, errors and the path written.")
]


@contextmanager
def terminal_session(quiet: bool = False) -> Iterator[Terminal]:
    """Yield a `Terminal` that also shows the package's log messages while the block runs."""
    terminal, log = Terminal(quiet or is_follower()), logging.getLogger("wos_cli")
    log.setLevel(logging.INFO)
    log.addHandler(terminal)
    try:
        with terminal.showing_progress():
            yield terminal
    except BrokenPipeError as error:  # Typer would exit with status 1
        raise typer.Exit(report(error) or FAILED) from None
    finally:
        log.removeHandler(terminal)


@contextmanager
def executor_session(
    terminal: Terminal, workers: int | None, mpi: bool, *, estimates: bool = True
) -> Iterator[Executor]:
    """Yield an executor of local processes or of MPI ranks.

    Under MPI only rank 0 enters the block. The other ranks run its tasks, and then exit. With
    `estimates`, a block that is stopped by a signal prints its estimate so far.
    """
    if not mpi:
        from wos_cli.runtime.execution.local import LocalExecutor, usable_cpus

        try:
            yield LocalExecutor(workers or usable_cpus(), report_tasks)
        except BaseException as error:
            if not (estimates and was_stopped()):
                raise
            raise typer.Exit(_explain_failure(terminal, error, estimates)) from None
        return
    from wos_cli.runtime.execution.mpi import MpiExecutor

    if workers:
        raise InputError(
            "Under --mpi each rank is one worker. Leave --workers out, and launch more ranks."
        )
    executor = MpiExecutor(report_tasks)
    try:
        if executor.leads:
            yield executor
        else:
            terminal.quiet = True
            logging.getLogger("wos_cli").removeHandler(terminal)
            executor.serve()
    except BaseException as error:
        # The message must be out before an abort ends this process.
        status = _explain_failure(terminal, error, estimates and executor.leads)
        executor.dismiss(status)
        raise typer.Exit(status) from None
    if not executor.leads:
        raise typer.Exit
    executor.dismiss(0)


def _explain_failure(terminal: Terminal, error: BaseException, estimates: bool) -> int:
    """Print a failure's message, and after a stop the estimate so far. Return the exit status."""
    with stage(SILENT):
        terminal.close_bar()
        if (status := report(error, from_any_rank=True)) is None:
            traceback.print_exc()
    if estimates and was_stopped():
        traceback.clear_frames(error.__traceback__)  # ends the workers of an abandoned job
        with suppress(OSError, Stopped):
            _print_estimate(terminal)
    return status or FAILED


def _print_estimate(terminal: Terminal) -> None:
    """Print the estimate that was last offered. A second signal cuts this short."""
    terminal.quiet = False  # the estimate is all that the run will give
    try:
        with stopping_after(_ESTIMATE_SECONDS), stage("Estimating from the work so far"):
            estimate = terminal.status.estimate() if terminal.status.estimate else None
    except Stopped:
        terminal.say("There was no time to work out the estimate so far.")
    except Exception as error:  # it must not change the exit status
        terminal.say(f"The estimate so far could not be worked out: {error!r}")
    else:
        print_unfinished(terminal, estimate)


def refuse_ranks_without_mpi() -> None:
    """Refuse a launch on several MPI ranks without --mpi, since each would do all of the work."""
    rank, size = launched_as()
    if size > 1 and not os.environ.get("WOS_INDEPENDENT_RANKS"):
        if rank:
            time.sleep(2)  # some launchers end all ranks at the first exit; let rank 0 speak
            raise typer.Exit(BAD_INPUT)
        raise InputError(
            f"This was launched on {size} ranks, which would all write one file. Add --mpi to "
            "share the work. If each rank has a job of its own, set WOS_INDEPENDENT_RANKS=1."
        )


def with_method(overrides: list[str] | None, method: MethodName | None) -> list[str]:
    """Return the `--set` options, followed by the one that `--method` stands for."""
    return [*(overrides or ()), *([f"method={method.value}"] if method else ())]


def given_path(path: Path) -> Path:
    """Return the path that an argument names: `-` reads it from standard input; `~/` expands."""
    if str(path) == "-":
        return read_path()
    wait_for_upstream()
    return path.expanduser() if str(path).startswith("~/") else path


def output_path(path: Path | None) -> Path | None:
    """Return the path that an optional output names, and refuse `-`."""
    if path and str(path) == "-":
        raise InputError(
            "This command writes an HDF5 file, which cannot go to standard output. Name a file "
            "with -o."
        )
    return path and given_path(path)


def cache_path(given: Path | None) -> Path:
    """Return the file that is named or piped in, or else the working directory's one cache."""
    from wos_cli.storage.catalogue import caches_in, partial_folder

    if path := given_path(given) if given else piped_path():
        if not path.exists() and partial_folder(path).exists():
            raise InputError(
                f"{path} is not finished. Run the same `wos run` or `wos merge` again."
            )
        return path
    caches = caches_in(Path())
    if len(caches) > 1:
        raise InputError(
            f"There are several caches here: {', '.join(map(str, caches))}. Name the one to use."
        )
    if not caches:
        raise InputError(
            "There is no finished, whole cache in this folder. Name one, or make one with `wos "
            "run SPEC` (or `wos merge`, from shards)."
        )
    return caches[0]
