"""`wos.solve`, and the `Result` that it returns."""

import base64
import html
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wos_cli.api import executor_for
from wos_cli.errors import InputError
from wos_cli.export.columns import solution_arrays
from wos_cli.export.summary import facts_of, rows_of
from wos_cli.pipeline.one_step import Answer, solved
from wos_cli.reuse import ReuseOptions
from wos_cli.runtime.arrays import Array, Bools, Floats, Ints
from wos_cli.runtime.atomic import PathLike, as_path
from wos_cli.runtime.solver_warnings import collected_warnings
from wos_cli.spec.load import SpecLike, load_for_solve


def solve(
    spec: SpecLike | None = None,
    /,
    *,
    gradient: bool = False,
    scheme: str = "harmonic",
    workers: int | None = None,
    keep: PathLike | None = None,
    force: bool = False,
    **keys: Any,
) -> "Result":
    """Solve a problem for u at its targets, as the command `wos solve` does.

    Args:
        spec: The path of a YAML spec, or a dict with the same keys. It may be left out if `keys`
            describe the whole problem.
        gradient: Whether to estimate ∇u too.
        scheme: The estimator: "plain", "equal", "variance" or "harmonic".
        workers: The number of processes; by default one for each usable CPU. The result does not
            depend on it.
        keep: A cache file in which to store the walks. Any walks that it already has are used.
            Without `keep`, no file is left.
        force: Whether to start the cache `keep` afresh, even if it holds another problem.
        **keys: Replacements for the spec's keys, such as `n=256` or `method="cells"`. None
            removes a key.

    In a dict or a keyword, a `mesh` may be a `trimesh.Trimesh`, `points` may be an array, and a
    boundary value may be a function from points of shape (m, d) to m numbers.

    Returns:
        The values and their standard errors, as arrays with one row for each target.

    Raises:
        InputError: The spec or an argument is wrong.
        WosError: The work could not be finished.
    """
    options = ReuseOptions(scheme, gradient=gradient)
    executor = executor_for(workers)
    cache = None if keep is None else as_path(keep)
    with collected_warnings() as warnings:
        source = load_for_solve({} if spec is None else spec, keys=keys)
        with solved(source, options, executor, keep=cache, force=force) as answer:
            answer.solution.statistics["warnings"] = warnings
            return Result(answer)


class Result:
    """A solution's arrays, with one row for each target, named and shaped as in the NPZ export.

    There are m targets in d dimensions. If `boundary` is a list of c channels, then `u`, `stderr`,
    `bound` and the gradients have a second axis, of length c. `arrays` holds all the arrays by
    name, and `statistics` is the JSON export as a dict.
    """

    points: Floats  # (m, d): the targets
    u: Floats  # (m,): the solution; NaN outside the domain
    stderr: Floats  # (m,): the standard error of u
    bound: Floats  # (m,): an upper bound on the variance of u
    inside: Bools  # (m,): whether each target is in the domain
    distance: Floats  # (m,): the distance to the boundary; NaN outside the domain
    samples: Ints  # (m,): the number of walks used
    gradient: Floats  # (m, d): ∇u, only if it was asked for
    gradient_stderr: Floats  # (m, d): the standard error of each component of ∇u

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self.solution = answer.solution
        self.statistics = self.solution.statistics
        self.arrays: dict[str, Array] = solution_arrays(self.solution)
        vars(self).update(self.arrays)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            hint = " Solve with gradient=True." if name.startswith("gradient") else ""
            raise AttributeError(f"The result has no {name!r}.{hint}")

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape, or else (m,). On a grid, `u.reshape(shape)` is indexed [x, y, z]."""
        return self.solution.grid.shape if self.solution.grid else (len(self.points),)

    def save(
        self,
        path: PathLike,
        format: str | None = None,
        *,
        slice_at: str | None = None,
        channel: int | None = None,
    ) -> Path:
        """Write the result to a file.

        Args:
            path: The file. Its ending chooses the format: .vti, .vtu, .npz, .csv, .json, .png for a
                picture, .html for a web page, or .h5 for a solution file.
            format: "vtk", "npz", "csv", "json" or "png", for a path whose ending names no format.
            slice_at: The plane that a picture shows, such as "z=0.1" or "y".
            channel: The one channel that a picture shows, counted from 0.

        Returns:
            The path that was written.
        """
        path = as_path(path)
        self._answer.save(path, format, slice_at=slice_at, channel=channel)
        return path

    def __repr__(self) -> str:
        facts = [*facts_of(self.solution), ("Arrays", ", ".join(self.arrays))]
        return "\n".join(["wos.Result", *(f"  {name:<11} {text}" for name, text in facts)])

    def _repr_html_(self) -> str:
        """Show a notebook the summary, with a table if the values are few, or else a picture."""
        facts = _html_table([*facts_of(self.solution), ("Arrays", ", ".join(self.arrays))])
        return facts + (_html_table(rows) if (rows := rows_of(self.solution)) else self._image())

    def _image(self) -> str:
        with tempfile.TemporaryDirectory(prefix="wos-") as folder:
            try:
                picture = self.save(Path(folder) / "field.png").read_bytes()
            except InputError as error:
                return f"<p>No picture: {html.escape(str(error))}</p>"
        data = base64.b64encode(picture).decode()
        return f'<img alt="The solution" style="max-width:100%" src="data:image/png;base64,{data}">'


def _html_table(rows: Iterable[tuple[str, ...]]) -> str:
    cell = '<td style="text-align:left">{}</td>'
    lines = ("".join(cell.format(html.escape(text)) for text in row) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
