"""Totals as tables, with each number given to the digits that its error supports."""

import csv
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TextIO

import numpy as np

from wos_cli.runtime.arrays import Floats

Table = list[list[str]]  # the first row has the headings
Parts = Mapping[str, Mapping[str, Any]]

# Limits on the conductors shown, so that a table suits a terminal.
_MAX_WHOLE_MATRIX = 4
_MAX_ROWS = 40
_PREFIXES = {-21: "z", -18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: ""}
_FIGURES = ("flux", "stderr", "area", "mean", "mean_stderr")


class FlowUnits(NamedTuple):
    """The units of the flows, the areas and the means, under their names in a CSV file."""

    unit: str
    area_unit: str
    mean_unit: str


def with_error(value: float | None, error: float | None) -> str:
    """Format a value ± its error, which gets two significant digits. None means infinite."""
    if value is None:
        return "infinite"
    if error is None or not math.isfinite(error):  # in a run that was stopped
        return "no value yet"
    if error <= 1e-9 * abs(value):
        return f"{value + 0.0:.7g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 < power < 6 else power
    places = max(0, 1 + power - math.floor(math.log10(error)))
    text = f"{value / 10.0**power:z.{places}f} ± {error / 10.0**power:.{places}f}"
    return f"({text})e{power}" if power else text


def matrix_table(
    names: list[str],
    matrix: Floats,
    stderr: Floats,
    unit: str,
    to_ground: tuple[Floats, Floats] | None = None,
) -> Table:
    """Tabulate a small matrix whole, or else each conductor's diagonal and strongest coupling.

    `to_ground` holds the capacitances to ground and their errors, if they are to be shown.
    """
    largest = np.abs(np.nan_to_num(matrix)).max()
    power = int(np.clip(3 * (math.log10(largest + 1e-300) // 3), -21, 0))
    unit, scale = _PREFIXES[power] + unit, 10.0**power

    def entry(i: int, j: int) -> str:
        return with_error(matrix[i, j] / scale, stderr[i, j] / scale)

    grounds = [with_error(*pair) for pair in np.transpose(to_ground or [])[:_MAX_ROWS] / scale]
    if len(names) <= _MAX_WHOLE_MATRIX:
        rows = [[name, *(entry(i, j) for j in range(len(names)))] for i, name in enumerate(names)]
        return [[unit, *names], *rows, *([["To ground", *grounds]] if grounds else [])]
    rows = [["Conductor", f"Diagonal ({unit})", "Nearest", f"Coupling ({unit})"]]
    rows[0] += [f"To ground ({unit})"] if grounds else []
    for i, name in enumerate(names[:_MAX_ROWS]):
        j = int(np.where(np.arange(len(names)) == i, np.inf, np.nan_to_num(matrix[i])).argmin())
        rows.append([name, entry(i, i), names[j], entry(i, j), *grounds[i : i + 1]])
    if len(names) > _MAX_ROWS:
        rows.append([f"and {len(names) - _MAX_ROWS:,} more", *[""] * (len(rows[0]) - 1)])
    return rows


def _channels(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Split figures that may be lists into one dictionary for each channel."""
    count = max((len(value) for value in figures.values() if isinstance(value, list)), default=1)
    return [
        {
            key: value[channel] if isinstance(value, list) else value
            for key, value in figures.items()
        }
        for channel in range(count)
    ]


def flow_table(parts: Parts, units: FlowUnits) -> Table:
    """Tabulate the flows, with a row for each part and channel."""
    quantities = (
        "Charge" if units.unit.startswith("C") else "Flow in",
        "Length" if units.unit.endswith("/m") else "Area",
        "Mean of u",
    )
    pairs = zip(quantities, units, strict=True)
    rows = [["Part", *(f"{quantity} ({unit})" if unit else quantity for quantity, unit in pairs)]]
    for name, part in parts.items():
        for channel, one in enumerate(each := _channels(part)):
            rows.append(
                [
                    f"{name} [{channel}]" if len(each) > 1 else name,
                    with_error(one["flux"], one["stderr"]),
                    "-" if one["area"] is None else f"{one['area']:.6g}",
                    "-" if one["mean"] is None else with_error(one["mean"], one["mean_stderr"]),
                ]
            )
    return rows


def flow_csv_rows(parts: Parts, units: FlowUnits) -> tuple[Sequence[str], list[list[Any]]]:
    """Return the headings and rows of a CSV file, with a `channel` column if values are lists."""
    listed = any(isinstance(part["flux"], list) for part in parts.values())
    rows = [
        [name, *([channel] if listed else []), *(one[key] for key in _FIGURES), *units]
        for name, part in parts.items()
        for channel, one in enumerate(_channels(part))
    ]
    return ["part", *(["channel"] if listed else []), *_FIGURES, *units._fields], rows


def balance_remarks(parts: Parts, figures: Mapping[str, Any], unit: str) -> list[str]:
    """Return a sentence on the balance of each channel whose flows are finite."""
    lines = []
    for channel, one in enumerate(each := _channels(figures)):
        if one["sum"] is None or one["stderr"] is None:
            continue
        flows = [abs(_channels(part)[channel]["flux"] or 0) for part in parts.values()]
        given = [(key, one[key]) for key in ("source", "absorbed") if one[key]]
        largest = max(flows + [abs(value) for _, value in given])
        share = f", which is {abs(one['sum']) / largest:.2%} of the largest" if largest else ""
        label = f" [{channel}]" if len(each) > 1 else ""
        others = "".join(
            f", {value:.4g} {'from the source' if key == 'source' else key}" for key, value in given
        )
        subject = f"the flows{others}," if given else "the flows"
        ending = ", which goes to infinity" if one["escapes"] else share
        total = with_error(one["sum"], one["stderr"])
        lines.append(f"Balance{label}: {subject} sum to {total} {unit}{ending}.")
    return lines


def write_csv(stream: TextIO, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(
        [_escape_formula(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def _escape_formula(text: str) -> str:
    """Put a quote before text that a spreadsheet would take for a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def as_text(table: Table, remarks: list[str]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )
    return "\n".join([*lines, *remarks])


def as_html(table: Table, remarks: list[str]) -> str:
    rows = "".join(
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(table, ["th"] + ["td"] * len(table), strict=False)
    )
    return f"<table>{rows}</table>" + "".join(f"<p>{html.escape(line)}</p>" for line in remarks)
