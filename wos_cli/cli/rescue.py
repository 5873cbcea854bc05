"""The saving of a finished result whose output could not be written."""

import secrets
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wos_cli.cli.terminal import Terminal
from wos_cli.errors import InputError


def save_a_copy(
    terminal: Terminal, error: Exception, kind: str, ending: str, save: Callable[[Path], object]
) -> None:
    """Try to save a result in the temporary folder, and say where, even if told to be quiet."""
    if isinstance(error, BrokenPipeError):  # the reader has had all that it wanted
        return
    copy = Path(tempfile.gettempdir()) / f"wos-{kind}-{secrets.token_hex(4)}{ending}"
    with suppress(OSError, InputError):
        save(copy)
        terminal.quiet = False
        terminal.say(f"The output could not be written, so the result is in {copy}.")
