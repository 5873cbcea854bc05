"""The `study` command, and the tables that it prints."""

import logging
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wos_cli.cli import session
from wos_cli.cli.session import Overrides, Quiet, SpecPath, Workers
from wos_cli.cli.stages import whole_numbers
from wos_cli.cli.terminal import Terminal, figure
from wos_cli.errors import InputError

if TYPE_CHECKING:
    from wos_cli.study import Row, Study

# Each heading, and the field of `Row` under it. There are two tables, so that each fits 80 columns.
_COST = {
    "walks": "walks",
    "total s": "total_seconds",
    "reuse s": "reuse_seconds",
    "RMS\nerror": "rmse",
    "L²\nerror": "l2_error",
}
_VARIANCE = {
    "mean\nvariance": "mean_variance",
    "observed": "observed_mean_variance",
    "bound": "mean_bound",
    "largest\nvariance": "max_variance",
}


def study(
    spec: SpecPath,
    walks: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...",
            help="Numbers of walks per target to try. Default: 4,16,64, or with --grid the "
            "spec's n.",
        ),
    ] = None,
    grid: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...",
            help="Grids to try, each given by the number of nodes on its longest axis. A slice "
            "stays a slice.",
        ),
    ] = None,
    runs: Annotated[
        int, typer.Option(min=1, metavar="N", help="The number of seeds for each size.")
    ] = 5,
    schemes: Annotated[
        str, typer.Option(metavar="NAME,...", help="Any of plain, equal, variance and harmonic.")
    ] = "plain,equal,variance",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The CSV to write; two pictures go beside it. Default: STEM.study.csv.",
        ),
    ] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Measure how error, variance and time converge.

    The number of walks or the grid is varied, and each size is solved with several seeds, by each
    scheme. If the spec has a cache, the plain scheme still starts its walks at the targets, and the
    cache's starts share the same total number of walks. The spec's tolerance is not used.
    """
    session.refuse_ranks_without_mpi()
    with session.terminal_session(quiet) as terminal:
        from wos_cli.spec.load import load_spec

        source = load_spec(session.given_path(spec), overrides or ())
        from wos_cli.runtime.execution.local import LocalExecutor, usable_cpus
        from wos_cli.study import StudyOptions, study
        from wos_cli.study.report import Report

        options = StudyOptions(
            _sizes(walks, "--walks", "4,16,64"),
            _sizes(grid, "--grid", "16,32,64"),
            runs,
            schemes.replace(",", " ").lower().split(),
        )
        named = session.given_path(output) if output and str(output) != "-" else output
        report = Report.planned(source, named)
        terminal.addFilter(_FirstOfEachKind())
        result = study(
            source,
            options,
            executor=LocalExecutor(workers or usable_cpus()),
            scratch=report.table.parent,
        )
        _summarise(terminal, result)
        report.write(result)
        terminal.facts([("Plots", str(report.plots)), ("Schemes", str(report.comparison))])
        session.print_path(report.table)


class _FirstOfEachKind(logging.Filter):
    """A log filter that shows each note or warning once, although every run repeats it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        # A message about a solution has numbers that vary with the seed, so its template is
        # compared. One about the spec is compared whole, since its numbers may tell holes apart.
        varies = record.name.startswith(
            ("wos_cli.pipeline.solving.diagnostics", "wos_cli.estimators")
        )
        kind = str(record.msg) if varies else record.getMessage()
        fresh = kind not in self._seen
        self._seen.add(kind)
        return fresh


def _sizes(text: str | None, option: str, example: str) -> list[int]:
    if text and re.search("[x×]", text):
        raise InputError(f"{option} lists the sizes to try, such as {example}, not a shape.")
    return [] if text is None else whole_numbers(text, option, example)


def _summarise(terminal: Terminal, result: "Study") -> None:
    """Print the tables of cost and of variance, and the fitted slopes."""
    case_headings = ["scheme", "grid", "n"] if result.by_grid else ["scheme", "n"]
    for columns in (_COST, _VARIANCE):
        shown = {
            heading: name
            for heading, name in columns.items()
            if not all(math.isnan(getattr(row, name)) for row in result.rows)
        }
        rows = [
            [
                *_case_cells(row, result.by_grid),
                *(_cell(getattr(row, name)) for name in shown.values()),
            ]
            for row in result.rows
        ]
        terminal.table([*case_headings, *shown], rows)
        terminal.say("")
    slopes = [
        sweep[0].scheme + (f" (n = {sweep[0].n:,})" if result.by_grid else "") + f" {slope:.2f}"
        for sweep in result.sweeps()
        if not math.isnan(slope := result.slope(sweep, "mean_variance"))
    ]
    if slopes:
        swept = "targets" if result.by_grid else "walks"
        terminal.facts([("Slopes", f"of mean variance against {swept}: {', '.join(slopes)}")])


def _case_cells(row: "Row", by_grid: bool) -> list[str]:
    """Return the cells that say which scheme and case a row is for."""
    return [row.scheme, row.grid, f"{row.n:,}"] if by_grid else [row.scheme, f"{row.n:,}"]


def _cell(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else figure(None if math.isnan(value) else value)
