"""The first stage: from a spec to a cache of walks."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wos_cli.atomic import PathLike, as_path, require_writable
from wos_cli.errors import InputError
from wos_cli.execution.local import LocalExecutor
from wos_cli.jobs import Executor
from wos_cli.problem import Problem
from wos_cli.problem.prepare import prepare
from wos_cli.recording.precedent import Precedent
from wos_cli.recording.recorder import Recorder
from wos_cli.recording.walked import Recording, Store, Walked
from wos_cli.solving import cautions, long_runs
from wos_cli.spec.load import SpecFile, SpecLike, load_spec
from wos_cli.storage.cache import WHOLE, Cache, Shard, share_of


@dataclass(frozen=True)
class RunResult:
    problem: Problem
    cache: Cache
    new_walks: int
    seconds: float


def run(
    source: SpecFile | SpecLike,
    output: PathLike | None = None,
    *,
    executor: Executor | None = None,
    force: bool = False,
    shard: Shard = WHOLE,
) -> RunResult:
    """Make the spec's walks, keeping any that `output` or an unfinished run already has."""
    began, executor = time.perf_counter(), executor or LocalExecutor()
    source = source if isinstance(source, SpecFile) else load_spec(source)
    suffix = ".h5" if shard == WHOLE else ".shard-{}-of-{}.h5".format(*shard)
    path = as_path(output or source.path.stem + suffix)
    with source.locating():
        if source.spec.tolerance and shard != WHOLE:
            raise InputError(
                "a shard cannot know the error of the whole. Give `n`, or use --mpi.",
                ("tolerance",),
            )
    problem = problem_at(source, path, executor, force)
    with source.locating():
        recorder = Recorder(problem, path, shard, executor, force)
        if source.spec.n and _needs_walks(problem) and problem.stops_early and shard[0] == 0:
            _check_stopping(problem, source.spec.n)
        cache, estimator, _ = walk(problem, recorder, executor, shard)
        if estimator:
            cautions.of_walks(problem, estimator.survey)
    cautions.of_lost_walks(cache.tally, cache.records.total)
    return RunResult(problem, cache, recorder.new_walks, time.perf_counter() - began)


def problem_at(source: SpecFile, output: Path, executor: Executor, force: bool) -> Problem:
    """The spec's problem, as it must be to add to the walks that `output` has."""
    require_writable(output)
    if output.exists() and source.path.exists() and output.samefile(source.path):
        raise InputError(f"{output} is the spec itself. Name another file with -o.")
    return prepare(source, executor, None if force else Precedent.at(output))


def walk(
    problem: Problem, recorder: Recording[Store], executor: Executor, shard: Shard = WHOLE
) -> Walked[Store]:
    """Have the recorder make `n` walks a start, or as many as the tolerance needs."""
    if problem.spec.n and _needs_walks(problem):
        long_runs.announce_walks(recorder.walker, problem.spec.n * len(problem.starts) // shard[1])
    if problem.spec.tolerance and _needs_walks(problem):
        from wos_cli.recording.tolerance import walk_to_tolerance

        return walk_to_tolerance(problem, recorder, executor)
    return Walked(recorder.record(share_of(len(problem.starts), problem.spec.n or 0, shard)))


def _needs_walks(problem: Problem) -> bool:
    return bool(problem.starts) and bool(problem.targets.interior.any())


def _check_stopping(problem: Problem, n: int) -> None:
    """`reuse` does so for its own scheme. This is the early word, for the plain mean at a start."""
    from wos_cli.estimators.error_bars.stopping_bias import bias_at_starts

    bias, spread = bias_at_starts(problem.walker(), problem.boundary)
    if (bias := np.where(bias > spread / np.sqrt(n) / 2, bias, 0)).any():
        error = spread[bias.argmax()] / np.sqrt(n)
        cautions.of_stopping(problem, bias.max(), f"a standard error of {error:.2g} under `plain`")
