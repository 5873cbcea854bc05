"""The first stage: from a spec to a cache of walks."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wos_cli.atomic import require_writable
from wos_cli.errors import InputError
from wos_cli.execution.local import LocalExecutor
from wos_cli.jobs import Executor
from wos_cli.problem import Problem
from wos_cli.problem.prepare import prepare
from wos_cli.recording.precedent import Precedent
from wos_cli.recording.recorder import Recorder
from wos_cli.solving import cautions
from wos_cli.spec.load import SpecFile
from wos_cli.storage.cache import WHOLE, Cache, Shard, share_of


@dataclass(frozen=True)
class RunResult:
    problem: Problem
    cache: Cache
    new_walks: int
    seconds: float


def run(
    source: SpecFile,
    output: Path | None = None,
    *,
    executor: Executor | None = None,
    force: bool = False,
    shard: Shard = WHOLE,
) -> RunResult:
    """Make the spec's walks, keeping any that `output` or an unfinished run already has."""
    began, spec, executor = time.perf_counter(), source.spec, executor or LocalExecutor()
    suffix = ".h5" if shard == WHOLE else ".shard-{}-of-{}.h5".format(*shard)
    output = output or Path(source.path.stem + suffix)
    require_writable(output)
    if output.exists() and output.samefile(source.path):
        raise InputError(f"{output} is the spec itself. Name another file with -o.")
    with source.locating():
        if spec.tolerance and shard != WHOLE:
            raise InputError(
                "a shard cannot know the error of the whole. Give `n`, or use --mpi.",
                ("tolerance",),
            )
    problem = prepare(source, executor, None if force else Precedent.at(output))
    with source.locating():
        recorder = Recorder(problem, output, shard, executor, force)
        walked = bool(problem.starts) and problem.targets.interior.any()
        if spec.tolerance and walked:
            from wos_cli.recording.tolerance import walk_to_tolerance

            cache = walk_to_tolerance(problem, recorder, executor)
        else:
            if spec.n and walked and problem.stops_early and shard[0] == 0:
                _check_stopping(problem, spec.n)
            cache = recorder.record(share_of(len(problem.starts), spec.n or 0, shard))
    cautions.of_lost_walks(cache.tally, cache.records.total)
    return RunResult(problem, cache, recorder.new_walks, time.perf_counter() - began)


def _check_stopping(problem: Problem, n: int) -> None:
    """`reuse` does so for its own scheme. This is the early word, for the plain mean at a start."""
    from wos_cli.estimators.error_bars.stopping_bias import bias_at_starts

    bias, spread = bias_at_starts(problem.walker(), problem.boundary)
    if (bias := np.where(bias > spread / np.sqrt(n) / 2, bias, 0)).any():
        error = spread[bias.argmax()] / np.sqrt(n)
        cautions.of_stopping(problem, bias.max(), f"a standard error of {error:.2g} under `plain`")
