"""The stages as commands: `run`, `reuse`, `export` and `merge`."""

import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wos_cli.cli import session, summaries
from wos_cli.cli.pipes.paths import read_paths
from wos_cli.cli.session import Mpi, Overrides, Quiet, SpecPath, Workers
from wos_cli.errors import InputError
from wos_cli.results.export_formats import EXPORT_FORMATS
from wos_cli.runtime.phrases import counted
from wos_cli.runtime.status import SILENT, stage

Scheme = StrEnum("Scheme", ["plain", "equal", "variance", "harmonic"])
Format = StrEnum("Format", list(EXPORT_FORMATS))  # type: ignore[misc]
Gradient = Annotated[bool, typer.Option("--gradient", help="Estimate the gradient too.")]
Slice = Annotated[
    str | None,
    typer.Option(
        "--slice", metavar="AXIS[=AT]", help="The plane that a picture shows, such as z=0.1 or y."
    ),
]
Channel = Annotated[
    int | None, typer.Option(metavar="I", help="Draw only this channel, counted from 0.")
]
_MAX_SHARDS = 100_000  # a sanity limit on the input


def _output(explanation: str) -> typer.models.OptionInfo:
    return typer.Option("--output", "-o", metavar="FILE", help=explanation)  # type: ignore[no-any-return]


def run(
    spec: SpecPath,
    output: Annotated[
        Path | None, _output("The cache to write. Default: the spec's stem, with .h5.")
    ] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, replacing whatever is there.")
    ] = False,
    shard: Annotated[
        str | None,
        typer.Option(
            metavar="I/N", help="Make only share I of N, counted from 0. `wos merge` joins them."
        ),
    ] = None,
    mpi: Mpi = False,
    quiet: Quiet = False,
) -> None:
    """Make a spec's walks and store them in a cache.

    Run it again to resume after a failure, or to add walks after raising n.
    """
    if not (mpi or shard):
        session.refuse_ranks_without_mpi()
    with (
        session.terminal_session(quiet) as terminal,
        session.executor_session(terminal, workers, mpi) as executor,
    ):
        from wos_cli.spec.load import load_spec

        source = load_spec(session.given_path(spec), overrides or ())
        share = _parse_shard(shard)
        from wos_cli.run import run

        result = run(
            source, session.output_path(output), executor=executor, force=force, shard=share
        )
        summaries.print_run(terminal, result)
        session.print_path(result.cache.path)


def reuse(
    cache: Annotated[
        Path | None,
        typer.Argument(
            metavar="CACHE",
            help="A cache of walks. Default: the one that a wos command pipes in, or else the one "
            "cache in this folder. Give - to read its path from standard input.",
        ),
    ] = None,
    scheme: Annotated[
        Scheme,
        typer.Option(
            help="The estimator. plain averages each target's own walks. equal and variance also "
            "reuse the walks of its neighbours (Czekanski et al., 2024). harmonic adds a fitted "
            "control variate, and is the most accurate."
        ),
    ] = Scheme.variance,
    output: Annotated[
        Path | None, _output("The solution to write. Default: STEM.SCHEME.h5, beside the cache.")
    ] = None,
    centre: Annotated[
        float | None,
        typer.Option(
            "--centre",
            "--center",
            metavar="A",
            help="Subtract A from each walk's value before reusing it. Default: the mean value. "
            "Czekanski et al. use 0.",
        ),
    ] = None,
    cutoff: Annotated[
        float | None,
        typer.Option(
            metavar="C", help="Reuse a start's walks only within the fraction C of its radius."
        ),
    ] = None,
    grid: Annotated[
        str | None,
        typer.Option(metavar="NX,NY[,NZ]", help="New targets: a grid over the same extent."),
    ] = None,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New targets: a CSV, text or NPY file.")
    ] = None,
    gradient: Gradient = False,
    boundary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="EXPR", help="New boundary values, for all parts or as PART=EXPR. Repeatable."
        ),
    ] = None,
    workers: Workers = None,
    mpi: Mpi = False,
    quiet: Quiet = False,
) -> None:
    """Turn a cache's walks into values with standard errors.

    The cache is never changed, and no walks are added to it.
    """
    if not mpi:
        session.refuse_ranks_without_mpi()
    with (
        session.terminal_session(quiet) as terminal,
        session.executor_session(terminal, workers, mpi) as executor,
    ):
        from wos_cli.reuse import ReuseOptions, reuse

        shape = None if grid is None else whole_numbers(grid, "--grid", "64,64")
        options = ReuseOptions(
            scheme.value, centre, cutoff, shape, points, gradient, boundary or ()
        )
        path, solution = reuse(
            session.cache_path(cache), options, session.output_path(output), executor=executor
        )
        summaries.print_solution(terminal, solution.statistics)
        session.print_path(path)


def export(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="A solution, or a cache for its latest solution. Default: the file that a wos "
            "command pipes in, or else the one cache in this folder. Give - to read the path from "
            "standard input.",
        ),
    ] = None,
    format: Annotated[
        Format | None,
        typer.Option(
            case_sensitive=False,
            help="The format. Default: by the ending of -o, or else vtk (npz for --walks).",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        _output("The file to write. Default: beside FILE. Give - to print CSV or JSON."),
    ] = None,
    walks: Annotated[
        bool, typer.Option("--walks", help="Export a cache's walk records, as NPZ or CSV.")
    ] = False,
    slice_at: Slice = None,
    channel: Channel = None,
    quiet: Quiet = False,
) -> None:
    """Write a solution for ParaView or NumPy, as CSV, or as PNG."""
    with session.terminal_session(quiet):
        from wos_cli import exporting

        source = session.cache_path(file)
        chosen = format.value if format else None
        if walks and (slice_at or channel is not None):
            raise InputError("--slice and --channel are for pictures. Leave them out with --walks.")
        if output and str(output) == "-":
            sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
            with stage(SILENT):  # a pager may be reading
                exporting.print_data(source, chosen or "csv", sys.stdout, walks=walks)
                sys.stdout.flush()
        elif walks:
            session.print_path(
                exporting.export_records(source, chosen, session.output_path(output))
            )
        else:
            written = exporting.export(
                source, chosen, session.output_path(output), slice_at=slice_at, channel=channel
            )
            session.print_path(written)


def merge(
    shards: Annotated[
        list[Path],
        typer.Argument(
            metavar="SHARD",
            help="Every shard of one run, in any order. Give - to read their paths from standard "
            "input.",
        ),
    ],
    output: Annotated[Path, _output("The cache to write.")],
    workers: Workers = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that holds something else.")
    ] = False,
    mpi: Mpi = False,
    quiet: Quiet = False,
) -> None:
    """Join the shards of `wos run --shard` into one cache."""
    if not mpi:
        session.refuse_ranks_without_mpi()
    with (
        session.terminal_session(quiet) as terminal,
        session.executor_session(terminal, workers, mpi, estimates=False) as executor,
    ):
        from wos_cli.merge import merge

        shards = [path for one in shards for path in (read_paths() if str(one) == "-" else [one])]
        paths = [session.cache_path(shard) for shard in shards]
        cache = merge(paths, session.output_path(output) or output, executor=executor, force=force)
        terminal.say(
            f"Merged {counted(len(shards), 'shard')}: {counted(cache.records.total, 'walk')}."
        )
        session.print_path(cache.path)


def whole_numbers(text: str, option: str, example: str) -> list[int]:
    """Parse an option's list of positive whole numbers, such as "64,64" or "64x64"."""
    words = re.split(r"\s*[,x×]\s*|\s+", text.strip("[] "))
    if not all(re.fullmatch(r"[1-9][0-9]{0,14}", word) for word in words):
        raise InputError(
            f"{option} takes positive whole numbers with commas, such as {example}, not {text!r}."
        )
    return list(map(int, words))


def _parse_shard(text: str | None) -> tuple[int, int]:
    """Parse --shard I/N into (I, N). With no option, the whole run is shard 0 of 1."""
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", "0/1" if text is None else text.strip())
    if not match or not int(match[1]) < int(match[2]) <= _MAX_SHARDS:
        raise InputError(
            "--shard takes I/N, with I from 0 to N - 1 and N up to the limit of "
            f"{_MAX_SHARDS:,}, not {text!r}."
        )
    return int(match[1]), int(match[2])
