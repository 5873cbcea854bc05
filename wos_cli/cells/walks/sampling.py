"""Batches of walks from points, shared among workers, and the means of their scores."""

from dataclasses import dataclass

import numpy as np

from wos_cli.cells.tables import summed
from wos_cli.cells.walks.scores import CellWalks, WalkTask
from wos_cli.geometry.graph import positions_in_runs
from wos_cli.problem.targets import Targets
from wos_cli.problem.wall_targets import with_offset_starts
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.spans import even_spans
from wos_cli.walks.medium import Medium

# The steps in a task, about a third of a second. Heuristic; it decides which samples a seed draws.
_TASK_STEPS = 400_000
_MAX_TASK_WALKS = 1 << 14


def starts_for(medium: Medium, points: Floats, tolerance: float) -> tuple[Bools, Floats]:
    """Return which points can start walks, and their starts, which lie just off any wall."""
    domain = medium.domain
    targets = Targets(
        points, domain.depth(points, tolerance, domain.resolution), domain.resolution, 0.0
    )
    targets = with_offset_starts(targets, medium)
    return targets.interior, targets.as_starts().centre


@dataclass
class Sampler:
    """The sums of the scores of the walks from each of some starts."""

    job: CellWalks
    starts: Floats
    control: Floats  # the cells' value at each start, which is subtracted to keep precision
    first_number: int  # of the walks; samplers that must be independent differ in it
    executor: Executor

    def __post_init__(self) -> None:
        self.count, self.steps = np.zeros(len(self.starts), np.int64), 0
        self._sums, self._squares = np.zeros((2, *self.control.shape))

    @property
    def mean(self) -> Floats:
        return np.asarray(self.control + self._sums / self.count.clip(1)[:, None])

    @property
    def walk_variance(self) -> Floats:
        """The variance of one walk from each start, shape (starts, channels)."""
        count = self.count.clip(2)[:, None]
        return np.asarray((self._squares - self._sums**2 / count).clip(0) / (count - 1))

    @property
    def steps_per_walk(self) -> float:
        return self.steps / max(int(self.count.sum()), 1)

    def add(self, counts: Ints, steps_per_walk: float, max_steps: float = np.inf) -> bool:
        """Make more walks from each start. Return False if they needed over `max_steps` in all."""
        start = np.arange(len(counts)).repeat(counts)
        number = self.count[start] + positions_in_runs(counts)
        order = np.argsort(number, kind="stable")  # so that a run that is stopped has every start
        start, number = start[order], self.first_number + number[order]
        spans = even_spans(
            0, len(start), int(np.clip(_TASK_STEPS / steps_per_walk, 1, _MAX_TASK_WALKS))
        )
        tasks = [
            WalkTask(
                self.starts[start[a:b]], start[a:b], number[a:b], max_steps * min(1, 4 / len(spans))
            )
            for a, b in spans
        ]
        for task, (scores, steps) in zip(
            tasks, self.executor.map(self.job, tasks, "Walking"), strict=True
        ):
            if np.isnan(scores).any():
                return False
            offsets = scores - self.control[task.stream]
            self._sums, self._squares, self.count, self.steps = (
                self._sums + summed(offsets, task.stream, len(counts)),
                self._squares + summed(offsets**2, task.stream, len(counts)),
                self.count + np.bincount(task.stream, minlength=len(counts)),
                self.steps + steps,
            )
        return True
