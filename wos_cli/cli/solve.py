"""The `solve` command, which runs all the stages in one step."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wos_cli.cli import session, summaries
from wos_cli.cli.rescue import save_a_copy
from wos_cli.cli.session import Method, Mpi, Overrides, Quiet, SpecPath, Workers
from wos_cli.cli.stages import Channel, Format, Gradient, Scheme, Slice
from wos_cli.errors import InputError
from wos_cli.results.export_formats import PRINTABLE
from wos_cli.runtime.atomic import require_writable
from wos_cli.runtime.solver_warnings import collected_warnings
from wos_cli.runtime.status import SILENT, stage

if TYPE_CHECKING:
    from wos_cli.pipeline.one_step import Answer
    from wos_cli.spec.load import SpecFile

_PRINTED = Path("-")  # the output that stands for standard output


def solve(
    spec: SpecPath,
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A file to write, in the format of its ending: .vti, .vtu, .png, .csv, .npz, "
            ".json, .html, .h5. Repeatable. Default: a VTK file named after the spec. Give - to "
            "print CSV or JSON.",
        ),
    ] = None,
    gradient: Gradient = False,
    method: Method = None,
    overrides: Overrides = None,
    format: Annotated[
        Format | None,
        typer.Option(case_sensitive=False, help="The format. Default: by the ending of -o."),
    ] = None,
    slice_at: Slice = None,
    channel: Channel = None,
    scheme: Annotated[
        Scheme, typer.Option(help="The estimator; see `wos reuse --help`.")
    ] = Scheme.harmonic,
    keep: Annotated[
        Path | None,
        typer.Option(
            metavar="CACHE", help="Keep the walks in this cache, and use any that it already has."
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, whatever walks are stored.")
    ] = False,
    workers: Workers = None,
    mpi: Mpi = False,
    quiet: Quiet = False,
) -> None:
    """Solve a spec and write the answer.

    This uses cut cells, or does run, reuse and export in one step. If a long solve by walks is
    stopped, run the same command again to resume.
    """
    if not mpi:
        session.refuse_ranks_without_mpi()
    with (
        collected_warnings() as warnings,
        session.terminal_session(quiet) as terminal,
        session.executor_session(terminal, workers, mpi) as executor,
    ):
        began = time.perf_counter()
        from wos_cli.spec.load import load_for_solve

        source = load_for_solve(session.given_path(spec), session.with_method(overrides, method))
        from wos_cli.pipeline.one_step import solved
        from wos_cli.reuse import ReuseOptions

        keep = session.output_path(keep)
        chosen = format.value if format else None
        paths = [path if path == _PRINTED else session.given_path(path) for path in output or ()]
        formats = _formats_of(paths, chosen, source, keep)
        if (slice_at or channel is not None) and "png" not in formats:
            raise InputError("--slice and --channel are for pictures. Add -o FILE.png.")
        beside = next((path for path in paths if path != _PRINTED), Path(source.path.stem))
        options = ReuseOptions(scheme.value, gradient=gradient)
        with solved(
            source, options, executor, keep=keep, force=force, resume_beside=beside
        ) as answer:
            answer.solution.statistics["warnings"] = list(warnings)
            summaries.print_answer(terminal, answer.solution, time.perf_counter() - began)
            paths = paths or [_default_path(source, answer, chosen or "vtk")]
            for path, kind in zip(paths, formats, strict=True):
                view = (slice_at, channel) if kind == "png" else (None, None)
                try:
                    _write(answer, path, kind, *view)
                except (OSError, InputError) as error:
                    save_a_copy(terminal, error, "solution", ".h5", answer.save)
                    raise


def _formats_of(
    paths: list[Path], given: str | None, source: "SpecFile", keep: Path | None
) -> list[str | None]:
    """Return each output's format. Refuse now, before the work, any that could not be written.

    None stands for a solution file.
    """
    from wos_cli.pipeline.one_step import checked_format, inputs_of

    if not paths:
        require_writable(Path(f"{source.path.stem}.{given or 'vti'}"))
        return [given or "vtk"]
    if _PRINTED in paths:
        if len(paths) > 1 or given not in (None, *PRINTABLE):
            raise InputError("-o - prints csv or json, and takes no other -o. Name files instead.")
        return [given or "csv"]
    if not source.spec.grid and any(path.suffix.lower() == ".vti" for path in paths):
        raise InputError("A .vti file holds only a grid. Use the ending .vtu for these targets.")
    if keep and keep.resolve() in [path.resolve() for path in paths]:
        raise InputError(f"-o and --keep both name {keep}. Change one.")
    return [checked_format(path, given, inputs_of(source)) for path in paths]


def _default_path(source: "SpecFile", answer: "Answer", format: str) -> Path:
    """Name the output after the spec. Add the scheme if an input already has that name."""
    from wos_cli.export import suffix_for
    from wos_cli.pipeline.one_step import is_among

    stem, suffix = source.path.stem, suffix_for(answer.solution, format)
    taken = is_among(Path(stem + suffix), answer.inputs)  # such as a CSV file of `points`
    return Path(f"{stem}.{answer.solution.scheme}{suffix}" if taken else stem + suffix)


def _write(
    answer: "Answer", path: Path, format: str | None, slice_at: str | None, channel: int | None
) -> None:
    from wos_cli.export import print_solution

    if path == _PRINTED:
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        with stage(SILENT):  # a pager may be reading
            print_solution(answer.solution, format or "csv", sys.stdout)
            sys.stdout.flush()
    else:
        with stage("Writing"):
            answer.save(path, format, slice_at=slice_at, channel=channel)
        session.print_path(path)
