"""The second stage: from a cache of walks to a solution."""

import logging
import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from wos_cli.arrays import Floats
from wos_cli.atomic import PathLike, as_path, require_writable
from wos_cli.cell_mesh import Places
from wos_cli.errors import InputError
from wos_cli.estimators.schemes import Estimator
from wos_cli.estimators.walk_set import Estimate
from wos_cli.execution.local import LocalExecutor
from wos_cli.grid import Grid
from wos_cli.jobs import Executor
from wos_cli.problem import Problem
from wos_cli.problem.definition import with_equation
from wos_cli.problem.equation import transfers_of
from wos_cli.problem.idle_conditions import warn_of_idle_conditions
from wos_cli.problem.targets import locate_targets, points_from
from wos_cli.problem.wall_targets import with_walls
from wos_cli.readers.volumes.nodes import read_targets
from wos_cli.solution import SCHEMES, Solution
from wos_cli.solving import cautions, long_runs
from wos_cli.solving.assembly import assemble
from wos_cli.solving.estimation import (
    beside_walls,
    bias_beyond_noise,
    estimator_for,
    shape_error,
    with_new_wall_targets,
)
from wos_cli.spec.consistency import check_physics
from wos_cli.spec.fields import Formulas, RuleError
from wos_cli.spec.from_python import Converter
from wos_cli.spec.limits import MAX_GRID_POINTS
from wos_cli.spec.load import parse_conditions
from wos_cli.spec.parameters import in_force
from wos_cli.spec.physics import Wall, as_written
from wos_cli.storage import hdf5
from wos_cli.storage.cache import WHOLE, Cache, Recorded, open_cache
from wos_cli.storage.solution_file import Provenance, write_solution

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReuseOptions:
    scheme: str = "variance"
    centre: float | None = None  # by default the mean recorded value
    cutoff: float | None = None  # by default the scheme's own
    grid: Sequence[int] | None = None  # new targets, over the extent of the cache's
    points: PathLike | Floats | None = None  # or these
    gradient: bool = False
    boundary: Any = ()  # new values: texts as `--boundary` takes them, or as a spec has them

    def __post_init__(self) -> None:
        if isinstance(self.boundary, str | Mapping | Real) or callable(self.boundary):
            object.__setattr__(self, "boundary", (self.boundary,))
        if self.scheme not in SCHEMES:
            raise InputError(
                f"There is no scheme {self.scheme!r}. Use one of: {', '.join(SCHEMES)}."
            )
        if self.cutoff is not None and (self.scheme == "plain" or not 0 < self.cutoff <= 1):
            raise InputError(
                "--cutoff takes a number above 0 and at most 1, and `plain` takes none."
            )
        if self.centre is not None and (
            self.scheme == "harmonic" or not math.isfinite(self.centre)
        ):
            raise InputError("--centre takes a finite number, and `harmonic` finds its own.")
        if self.grid is not None and self.points is not None:
            raise InputError("--grid and --points both give the targets. Use one of them.")


def reuse(
    cache: PathLike,
    options: ReuseOptions | None = None,
    output: PathLike | None = None,
    *,
    executor: Executor | None = None,
) -> tuple[Path, Solution]:
    """Solve, and write the solution beside the cache unless `output` names another place."""
    options, opened = options or ReuseOptions(), open_cache(cache)
    path = as_path(output or solution_path(opened.path, options.scheme))
    require_replaceable(path)
    executor = executor or LocalExecutor()
    problem = _problem_for(opened, options, executor)
    solution = solution_from(opened, problem, options, executor)
    write_solution(path, solution, provenance(opened, problem))
    return path, solution


def solve(
    cache: PathLike, options: ReuseOptions | None = None, *, executor: Executor | None = None
) -> Solution:
    """Solve in memory, and write nothing."""
    options, opened = options or ReuseOptions(), open_cache(cache)
    executor = executor or LocalExecutor()
    return solution_from(opened, _problem_for(opened, options, executor), options, executor)


def provenance(cache: Recorded, problem: Problem) -> Provenance:
    spec, contents = problem.spec, cache.contents
    geometry = contents.identity["geometry"]
    return Provenance(contents.key, geometry, spec.seed, problem.spec_text, spec.model_dump_json())


def require_replaceable(output: Path) -> None:
    """Refuse a place for a solution if something else would be lost there."""
    require_writable(output)
    if hdf5.kind_of(output) == hdf5.CACHE:
        raise InputError(
            f"{output} is a cache, and its walks would be lost. Name another file with -o."
        )
    if output.suffix not in (".h5", ".hdf5") and not _may_replace(output):
        raise InputError(
            f"{output} is not a solution, and would be lost. Name another file with -o."
        )


def solution_path(cache: Path, scheme: str) -> Path:
    return cache.with_name(f"{cache.stem}.{scheme}.h5")


def _may_replace(path: Path) -> bool:
    return not (path.exists() and path.stat().st_size) or hdf5.kind_of(path) == hdf5.SOLUTION


def solution_from(
    cache: Recorded,
    problem: Problem,
    options: ReuseOptions,
    executor: Executor,
    estimator: Estimator | None = None,
    harmonic: Estimate | None = None,
    *,
    compare: bool = True,
) -> Solution:
    """The run may have left an estimator, and its estimate. `compare` measures `plain` too."""
    began, scheme = time.perf_counter(), options.scheme
    estimator = estimator or _estimator_for(cache, problem, options, executor)
    baseline = estimate = gradient = None
    bias, by_walls = np.zeros(problem.boundary.channels), beside_walls(problem, executor)
    if estimator:
        long_runs.announce_pilots(estimator.walker)
        compare &= scheme != "plain"
        if compare and np.array_equal(estimator.targets.centre, problem.starts.centre):
            plain = estimator.values("plain")
            baseline = assemble(problem, cache, "plain", plain, by_walls).statistics
            baseline["seconds"] = time.perf_counter() - began
        estimate = harmonic if harmonic and scheme == "harmonic" else estimator.values(scheme)
        gradient = estimator.gradient(scheme, estimate) if options.gradient else None
        bias = bias_beyond_noise(problem, estimator, scheme, estimate)
        estimate = with_new_wall_targets(problem, estimator, scheme, estimate)
        allowance = bias**2 + shape_error(problem, estimator, scheme) ** 2
        estimate = estimate._replace(variance=estimate.variance + allowance)
    solution = assemble(problem, cache, scheme, estimate, by_walls)
    solution.statistics.update(
        stopping_bias=float(bias.max()), seconds=time.perf_counter() - began, plain=baseline
    )
    if options.boundary:
        solution.statistics["new_boundary"] = as_written(problem.spec.boundary, problem.spec.walls)
    if problem.spec.tolerance and scheme != "harmonic":
        log.info(
            "The spec's tolerance was for --scheme harmonic; `%s` may fall short of it.", scheme
        )
    cautions.of_lost_walks(cache.tally, cache.contents.layout.total)
    cautions.of_reach(solution)
    if estimator:
        cautions.of_walks(problem, estimator.survey)
    if options.gradient:
        from wos_cli.solving.gradients import with_gradient

        solution = with_gradient(solution, problem, gradient, executor)
        solution.statistics["seconds"] = time.perf_counter() - began
    return solution


def _estimator_for(
    cache: Recorded, problem: Problem, options: ReuseOptions, executor: Executor
) -> Estimator | None:
    """None if there are no walks, or no target needs any."""
    if not (problem.targets.interior.any() and cache.contents.layout.total):
        return None
    estimator = estimator_for(problem, cache, executor, new_values=bool(options.boundary))
    return replace(estimator, centre=options.centre, cutoff=options.cutoff)


def _problem_for(cache: Cache, options: ReuseOptions, executor: Executor) -> Problem:
    if cache.contents.shard != WHOLE:
        raise InputError(
            "{} is only shard {}/{}. Join the shards first: wos merge SHARD… -o FILE".format(
                cache.path, *cache.contents.shard
            )
        )
    problem = cache.problem
    if options.boundary:
        python = Converter()  # it keeps any functions until the problem has them
        written = as_written(problem.spec.boundary, problem.spec.walls)
        with in_force(problem.spec.parameters or None):
            conditions = parse_conditions(options.boundary, written, python)
        problem = _with_new_data(problem, *conditions)
        warn_of_idle_conditions(problem.domain, problem.boundary, problem.skin)
    places = _new_places(problem, options)
    if places is None:
        return problem
    key = ("grid" if options.grid else "points",)
    delta = problem.targets.delta
    targets = locate_targets(
        problem.domain, places, problem.epsilon, problem.skin, delta, key, executor
    )
    return replace(
        problem, targets=with_walls(targets, problem.data.medium) if problem.data else targets
    )


def _with_new_data(
    problem: Problem, boundary: dict[str, Formulas], walls: dict[str, Wall]
) -> Problem:
    # The known solution was for the old data.
    spec = problem.spec.model_copy(update={"boundary": boundary, "walls": walls, "exact": None})
    try:
        check_physics(spec)
    except RuleError as error:
        raise InputError(f"--boundary: {error.key[-1]}: {error}") from None
    if (transfers_of(spec, problem.domain) != transfers_of(problem.spec, problem.domain)).any():
        raise InputError(
            "--boundary can change values, fluxes, powers and ambients, but this changes a kind of "
            "wall or a convection coefficient, which needs new walks. Change the spec, and use "
            "`wos run`."
        )
    new = with_equation(replace(problem, spec=spec))
    if not (new.data and problem.data):
        return new
    # The records are read by the medium that they were made in.
    return replace(new, data=replace(new.data, medium=problem.data.medium))


def _new_places(problem: Problem, options: ReuseOptions) -> Places | None:
    dimension = problem.domain.dimension
    if isinstance(options.points, str | os.PathLike):
        return read_targets(as_path(options.points), dimension)
    if options.points is not None:
        return points_from(options.points, dimension)
    if options.grid is None:
        return None
    if len(options.grid) != dimension or min(options.grid) < 1:
        example = ",".join(["64"] * dimension)
        raise InputError(
            f"The domain is {dimension}D, so --grid takes {dimension} positive numbers, such as "
            f"{example}."
        )
    if math.prod(options.grid) > MAX_GRID_POINTS:
        raise InputError(
            f"--grid asks for {math.prod(options.grid):,} points, over the limit of "
            f"{MAX_GRID_POINTS:,}. Use fewer."
        )
    old, (low, high) = problem.targets.grid, problem.domain.bounds
    if old:
        # A slice that is asked for more than one node opens out to the bounding box.
        keep = np.less(old.low, old.high) | np.equal(options.grid, 1)
        low, high = np.where(keep, old.low, low), np.where(keep, old.high, high)
    return Grid(tuple(options.grid), tuple(low.tolist()), tuple(high.tolist()))
