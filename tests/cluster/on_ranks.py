"""Scenarios for test_mpi.py, run under mpiexec through the command's own session."""

import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from driver import Driver
from faults import assert_same, solve

from wos_cli.cli.session import executor_session, terminal_session
from wos_cli.estimators import survey, walk_set
from wos_cli.estimators.sums import sweep
from wos_cli.merge import merge
from wos_cli.problem import targets
from wos_cli.results.solution import SCHEMES
from wos_cli.reuse import ReuseOptions
from wos_cli.reuse import solve as reuse


class Reciprocal:
    def __call__(self, task):
        return 1 / task

    def warm_up(self):
        pass


class TooLarge(Reciprocal):
    def __reduce__(self):
        return bytearray, (1 << 60,)


def stages(ranks):
    wos = Driver(Path.cwd())
    # A job that was given up must leave no result behind for the next.
    with pytest.raises(Exception, match="ZeroDivisionError"):
        list(ranks.map(Reciprocal(), range(-4, 20), "Failing"))
    next(ranks.map(Reciprocal(), range(100, 120), "Abandoned"))
    assert list(ranks.map(Reciprocal(), [1, 2, 4, 8], "Testing")) == [1, 0.5, 0.25, 0.125]

    shared = set()

    class Watching:
        def map(self, job, tasks, label):
            shared.update([label] * (len(tasks) > 1))
            return ranks.map(job, tasks, label)

    targets._MIN_POINTS_PER_TASK = 16
    spec = {"grid": {"shape": [12, 12]}, "n": 3000}
    whole = solve(wos, "whole.h5", **spec).cache.path
    shards = [solve(wos, f"{i}.h5", shard=(i, 2), executor=Watching(), **spec) for i in range(2)]
    cache = merge([s.cache.path for s in shards], Path("out.h5"), executor=Watching()).path
    assert_same(cache, whole)
    survey._BATCHES_PER_TASK, sweep._TASK_WORK = 1, 1e7  # so that a small cache makes several tasks
    interior = shards[0].problem.starts.centre
    for scheme in SCHEMES:
        # Gradients on the boundary are dear, and the same for every scheme.
        points = np.vstack([interior, [1, 0.1]]) if scheme == "harmonic" else interior
        options = {"gradient": True, "points": points}
        theirs = reuse(cache, ReuseOptions(scheme, **options), executor=Watching())
        ours = wos.reuse(cache, scheme, **options)
        for name in ("u", "stderr", "bound", "samples", "gradient", "gradient_stderr"):
            np.testing.assert_array_equal(getattr(theirs, name), getattr(ours, name))
    walk_set.BATCH = 1000
    spec |= {"n": None, "tolerance": 0.05}
    adapted = solve(wos, "adapted.h5", executor=Watching(), **spec).cache.path
    assert_same(adapted, solve(wos, "alone.h5", **spec).cache.path)
    steps = {"Opening", "Writing", "Reading", "Reusing", "Gradients", "Planning", "Walking"}
    assert steps | {"Flushing", "Locating"} <= shared, shared
    print("identical")


def bug(ranks):
    list(ranks.map(Reciprocal(), range(-5, 1000), "Failing"))


def memory(ranks):
    list(ranks.map(TooLarge(), range(1, 10), "Failing"))


if __name__ == "__main__":
    try:
        with terminal_session(True) as terminal, executor_session(terminal, None, True) as executor:
            globals()[sys.argv[1]](executor)
    except typer.Exit as end:
        sys.exit(end.exit_code)
