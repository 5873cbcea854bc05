"""The escaping of control characters, which a terminal would obey.

Names come from specs, geometry files and the file system, and may hold anything. So the standard
streams themselves escape whatever is written to them, including tracebacks and libraries' messages.
"""

import re
import sys
from typing import Any, TextIO

# The C0 and C1 controls, Unicode's line separators and overrides of direction, and the surrogates
# that stand for a file name's undecodable bytes.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def escaped(text: str, keep: str = "") -> str:
    """Return text with each control character, except those in `keep`, spelt out as in `repr`."""
    return _CONTROL.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


class _EscapingStream:
    """A text stream that escapes all control characters but the newline."""

    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def write(self, text: str) -> int:
        self.unescaped.write(escaped(text, keep="\n"))
        return len(text)

    def writelines(self, lines: list[str]) -> None:
        for line in lines:
            self.write(line)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unescaped, name)


def escape_standard_streams() -> None:
    """Escape standard error, whose logs end up on terminals too, and a terminal's standard output.

    In a pipe or a file, standard output is data, and stays as it is.
    """
    sys.stderr = _EscapingStream(sys.stderr)
    if sys.stdout.isatty():
        sys.stdout = _EscapingStream(sys.stdout)


def unescaped(stream: TextIO) -> TextIO:
    """Return the stream beneath, for drawing colours and bars around text that is escaped."""
    return getattr(stream, "unescaped", stream)
