"""The reading of text and numbers as editors, spreadsheets and Fortran programs save them."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from wos_cli.errors import InputError

MINUS_SIGNS = "−–‐‑‒﹣－"
UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"

_NUMBER = re.compile(f"[+-]?{UNSIGNED_NUMBER}")
_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．" + MINUS_SIGNS, "0123456789." + "-" * len(MINUS_SIGNS)
)
_MARKDOWN_FENCE = re.compile(r"^```\w*[ ]*$", re.MULTILINE)
# A map from bytes that UTF-8 rejects, as `surrogateescape` encodes them, to Windows-1252. Bytes
# that this code page leaves undefined get private-use characters, so that names stay distinct.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0xE000 + byte)
    for byte in range(128, 256)
}
_BYTE_ORDER_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    """A file's text, and whether its encoding had to be guessed."""

    text: str
    guessed: bool  # the file was not Unicode, so any non-ASCII letters may be wrong


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    """Read a whole file or pipe. Refuse one of over `limit` bytes, with `remedy` as the advice."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # 0 for a pipe
            data = None if size > limit else file.read(-1 if size else limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path} is over the size limit of {limit // 2**20:,} MiB. {remedy}")
    return data


def decode(data: bytes, path: Path) -> Decoded:
    """Decode text to Unix line ends, removing invisible marks and pasted Markdown fences."""
    encoding = _encoding(data)
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is binary, or damaged text. Save it as UTF-8.") from None
        # Code pages agree on ASCII, which is all that numbers need; other letters are a guess.
        text, guessed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    for old, new in (
        ("\r\r\n", "\n"),
        ("\r\n", "\n"),
        ("\r", "\n"),
        ("\ufeff", ""),
        ("\u200b", ""),
    ):
        text = text.replace(old, new)
    return Decoded(_MARKDOWN_FENCE.sub("", text) if "```" in text else text, guessed)


def _encoding(data: bytes) -> str:
    """Return the encoding that the first bytes suggest, which is UTF-8 by default."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is recognised by the zero byte in each ASCII character.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def as_literal(text: str) -> str | None:
    """Return a decimal number in a spelling that `float` accepts, or None for any other text."""
    literal = (text if text.isascii() else text.translate(_TO_ASCII)).strip()
    literal = literal.replace("d", "e").replace("D", "e")
    return literal if _NUMBER.fullmatch(literal) else None


def quoted(text: str, width: int = 70) -> str:
    """Quote a user's text for a message, on one line and cut to `width` characters."""
    return repr(text if len(text) <= width else text[: width - 1] + "…")


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice of which `word` is most likely a misspelling, whatever their case.

    Return None if none is close, or if the two closest are equally so.
    """
    word, by_folded = word[:100].casefold(), {one.casefold(): one for one in sorted(choices)}
    matches = difflib.get_close_matches(word, by_folded, n=2)
    ratios = {difflib.SequenceMatcher(None, match, word).ratio() for match in matches}
    return by_folded[matches[0]] if matches and len(ratios) == len(matches) else None
