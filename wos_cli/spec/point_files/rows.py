"""The lines of a point file: which are comments, and how the others fall into fields."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wos_cli.spec.text import as_literal

DELIMITERS = (";", "\t", ",", "|", None)  # None is any run of white space
_SPREADSHEET_ERROR = r"#(?:N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|##++[,;\t])"
_COMMENT = re.compile(rf'\s*+"?(?!{_SPREADSHEET_ERROR})(?:[#%!]|//)+')
_TRAILING_COMMENT = re.compile(r"(?:^|\s)(?:#|!|//|%\s)|#\s")
_SPACED_FIELD = re.compile(r'"(?:[^"]|"")*"|\S+')
_NO_VALUE = {"", "na", "n/a", "nan", "inf", "infinity", "null", "none"}


class LineError(Exception):
    """A fault at a line, counted from 0, of a file whose name the caller knows."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class Row(NamedTuple):
    line: int
    fields: list[str]


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def uncommented(line: str) -> str:
    return line[match.end() :] if (match := _COMMENT.match(line)) else line


def is_content(line: str) -> bool:
    """Spreadsheets save an empty row as its delimiters alone."""
    return bool(line.strip(' \t,;|"\xa0\f')) and not is_comment(line)


def is_number(field: str) -> bool:
    return as_literal(field.replace(",", ".")) is not None


def is_label(field: str) -> bool:
    """A point's name, and not a damaged or missing number."""
    return field[:1].isalpha() and field.lower() not in _NO_VALUE


def split(line: str, delimiter: str | None) -> list[str]:
    """One line's fields, without a trailing comment or empty fields at its end."""
    if '"' in line and delimiter:
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    elif '"' in line:
        fields = [field.strip('"') for field in _SPACED_FIELD.findall(line)]
    else:
        fields = line.split(delimiter)
    if "#" in line or "!" in line or "//" in line or "%" in line:
        fields = _before_comment(fields)
    return _trimmed(fields)


def rows(lines: Iterable[tuple[int, str]], delimiter: str | None) -> Iterator[Row]:
    """The rows among numbered lines. A quoted field may run over several of them."""
    lines = iter(lines)
    for index, line in lines:
        if not is_content(line):
            continue
        if delimiter and line.count('"') % 2 and re.search(f'(^|[{delimiter}]) *"', line):
            line = _with_continuation(index, line, lines)
        yield Row(index, split(line, delimiter))


def _with_continuation(index: int, line: str, lines: Iterator[tuple[int, str]]) -> str:
    pieces = [line]
    for _, piece in lines:
        pieces.append(piece)
        # A closing quote ends its field; one that opens a field means that the first was a slip.
        if piece.count('"') % 2:
            if re.match(r'(?:[^"]|"")*" *($|[,;|\t])', piece):
                return " ".join(pieces)
            break
    raise LineError(index, "a quote is never closed.")


def _before_comment(fields: list[str]) -> list[str]:
    """Only what follows a number is a comment: `probe #1` is a name."""
    for position, field in enumerate(fields):
        if mark := _TRAILING_COMMENT.search(field):
            kept = _trimmed([*fields[:position], field[: mark.start()]])
            if sum(map(is_number, kept)) >= 2 and is_number(kept[-1]) and not field[1:].isdigit():
                return kept
    return fields


def _trimmed(fields: list[str]) -> list[str]:
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields
