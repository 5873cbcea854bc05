"""The blocking of signals, on the systems that have it."""

import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def signals_blocked(signals: Iterable[int]) -> Iterator[None]:
    """Block signals in this thread, and in any thread or process that the block starts."""
    before = set_signal_mask("SIG_BLOCK", signals)
    try:
        yield
    finally:
        set_signal_mask("SIG_SETMASK", before)


def set_signal_mask(how: str, signals: Iterable[int]) -> Iterable[int]:
    """Change this thread's mask as the constant named `how` says, and return the old mask."""
    if not hasattr(signal, "pthread_sigmask"):
        return set()
    return signal.pthread_sigmask(getattr(signal, how), signals)
