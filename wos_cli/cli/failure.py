"""The message and the exit status for each kind of failure."""

import errno
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from wos_cli.cli.escaping import escaped
from wos_cli.errors import InputError, WosError
from wos_cli.runtime.execution.launcher import launched_as

# Exit statuses. By the shells' convention, a signal gives 128 plus its number.
FAILED = 1
BAD_INPUT = 2
_SIGNALLED = 128
BROKEN_PIPE = 141  # SIGPIPE is signal 13

_signals: list[int] = []  # the signals that have asked this process to stop


class Stopped(BaseException):
    """Ctrl-C or SIGTERM as an exception, so that unwinding removes drafts and ends workers."""


def stop_on_signals() -> None:
    """Make Ctrl-C and SIGTERM raise `Stopped`, unless this process was told to ignore them."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    if hasattr(signal, "setitimer"):
        sys.unraisablehook = _stop_again


def was_stopped() -> bool:
    """Return whether a signal has asked this process to stop."""
    return bool(_signals)


@contextmanager
def stopping_after(seconds: float) -> Iterator[None]:
    """Raise `Stopped` if the block takes longer than this, on the systems that have timers."""
    if not hasattr(signal, "setitimer"):
        yield
        return
    signal.signal(signal.SIGALRM, _stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def is_follower() -> bool:
    """Return whether this process was launched as an MPI rank other than 0."""
    return bool(launched_as()[0]) and "--mpi" in sys.argv


def _stop(number: int, _: object) -> None:
    _signals.append(number)
    raise Stopped


def _stop_again(lost: Any) -> None:
    """Raise `Stopped` again after 10 ms if Python has discarded it.

    Python discards an exception that is raised in a finaliser or in a callback from C, and a signal
    may arrive in either.
    """
    if lost.exc_type is Stopped:
        signal.signal(signal.SIGALRM, _stop)
        signal.setitimer(signal.ITIMER_REAL, 0.01)
    elif not _signals:
        sys.__unraisablehook__(lost)


def report(error: BaseException, *, from_any_rank: bool = False) -> int | None:
    """Print a failure's message and return its exit status.

    Return None for an unexpected error, which is a bug and needs its traceback. Under MPI only rank
    0 prints, unless `from_any_rank` is set.
    """
    if isinstance(error, BrokenPipeError):
        # Python flushes these streams at exit, which would fail again on the closed pipe.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return BROKEN_PIPE
    explained = _explain(error)
    if explained is None:
        return None
    message, status = explained
    if from_any_rank or not is_follower():
        with suppress(OSError):  # the log may be on the disk that is full
            print(message, file=sys.stderr, flush=True)
    return status


def _explain(error: BaseException) -> tuple[str, int] | None:
    """Return a failure's message and exit status, or None if the error is unexpected."""
    resume = ""
    if sys.argv[1:2] == ["run"]:
        resume = " Finished work is kept: the same command, without --force, carries on."
    if _signals:  # an interrupted library may have turned `Stopped` into an error of its own
        return f"Stopped.{resume}", _SIGNALLED + _signals[0]
    if isinstance(error, InputError):
        place = ".".join(map(str, error.key)) + ": " if error.key else ""
        return escaped(f"Error: {place}{error}"), BAD_INPUT
    if isinstance(error, WosError):
        return f"Error: {error}", FAILED
    if isinstance(error, MemoryError):
        return "Error: out of memory. Use fewer targets or --workers, or a larger machine.", FAILED
    if isinstance(error, OSError):
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "Make room."
            if error.errno == errno.EFBIG:
                fix = "Raise the limit (ulimit -f), or use -o on another disk."
            return f"Error: could not write: {os.strerror(error.errno)}. {fix}{resume}", FAILED
        return f"Error: {error}", FAILED
    return None
