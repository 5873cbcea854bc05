"""A thread that calls a function at intervals, and is safe in a process that forks.

A thread is used because a signal's handler could not run during a long call to compiled code.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from wos_cli.runtime.signals import signals_blocked

# The lock is held during each beat and across each fork. So no child inherits a lock that a beat
# has taken, such as that of standard error. Other code may hold it to keep the beats out.
between_beats = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=between_beats.acquire,
        after_in_parent=between_beats.release,
        after_in_child=between_beats.release,
    )


@contextmanager
def heartbeat(beat: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call `beat` from another thread at this interval, while the block runs."""
    ended = threading.Event()

    def keep_beating() -> None:
        while not ended.wait(seconds):
            with between_beats:
                if not ended.is_set():
                    beat()

    try:
        # The thread inherits the mask, so that every signal still interrupts the main thread.
        with signals_blocked(signal.valid_signals()), suppress(RuntimeError):  # a limit on threads
            threading.Thread(target=keep_beating, name="heartbeat", daemon=True).start()
        yield
    finally:
        with between_beats:
            ended.set()
