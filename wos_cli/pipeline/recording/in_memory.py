"""The recording of walks for a single answer. They go to disk only if they are many or slow."""

import logging
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.pipeline.recording.blocks import records_of, walk_code
from wos_cli.pipeline.recording.finished import Arrays, Finished, MemoryCache, sample_of, spread_out
from wos_cli.pipeline.recording.recorder import Recorder
from wos_cli.problem import Problem
from wos_cli.runtime.arrays import Array, Ints
from wos_cli.runtime.execution.local import LocalExecutor
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.spans import Span, even_spans
from wos_cli.storage.cache import WHOLE, Contents, Recorded
from wos_cli.storage.catalogue import partial_folder
from wos_cli.walks.records import Layout, Tally
from wos_cli.walks.spheres.walker import Walker

# Memory bounds on the records. Forked workers share one copy, but other workers each get their own.
_SHARED_BYTES = 400 << 20
_COPIED_BYTES = 16 << 20
# Heuristics; none of them changes a result.
_LONG_RUN_SECONDS = (
    30  # seconds; walks that will take longer go to disk, so that they can be resumed
)
_JUDGED_AFTER = 2  # seconds before the speed is judged, since the first walks build the octree
_TASK_WALK_LIMITS = (1 << 12, 1 << 16)
_WALKS_KEPT = 1 << 16  # in memory, when the run moves to disk

log = logging.getLogger(__name__)


class MemoryRecorder:
    """A recorder that keeps in memory the same records that a `Recorder` would write.

    If they do not fit, they go to the cache `spill`, which is also resumed if it exists. With
    `resumable`, slow walks go there too.
    """

    def __init__(self, problem: Problem, spill: Path, executor: Executor, resumable: bool) -> None:
        self._problem, self._spill, self._executor = problem, spill, executor
        self._resumable, self.walker = resumable, problem.walker()
        self._in_memory: MemoryCache | None = None
        self._on_disk: Recorder | None = None
        self._finished: list[Finished] = []
        if spill.exists() or partial_folder(spill).exists():
            self._go_to_disk()

    def record(self, layout: Layout) -> Recorded:
        """Return records that include these walks."""
        if not self._on_disk and self._fits(layout) and (in_memory := self._extended(layout)):
            self._in_memory, self._finished = in_memory, [Finished.all_of(in_memory)]
            return in_memory
        return (self._on_disk or self._go_to_disk()).record(layout)

    def begun(self, fewest: int, most: int) -> Layout | None:
        """Return the largest layout on disk that has from `fewest` to `most` walks, or None."""
        return self._on_disk.begun(fewest, most) if self._on_disk else None

    def finished(self) -> list[Finished]:
        """Return the walks that have been made so far, on disk or else in memory."""
        return (self._on_disk and self._on_disk.finished()) or self._finished

    def _go_to_disk(self) -> Recorder:
        if self._resumable:
            log.info("Keeping the walks in %s until this is done, to resume from.", self._spill)
        if self._finished:  # a few are kept, in case of a stop before the first block is done
            layout, kept = sample_of(self._finished, self._problem.columns, _WALKS_KEPT)
            self._finished = [Finished(layout, (0, layout.total), kept.pick)]
        self._in_memory = None
        self._on_disk = Recorder(self._problem, self._spill, WHOLE, self._executor, force=False)
        return self._on_disk

    def _fits(self, layout: Layout) -> bool:
        shared = isinstance(self._executor, LocalExecutor) and self._executor.shares_memory
        size = layout.total * self._problem.columns.record_bytes
        return size <= (_SHARED_BYTES if shared else _COPIED_BYTES)

    def _extended(self, wanted: Layout) -> MemoryCache | None:
        """Return the walks in memory plus those that `wanted` adds, or None if they prove slow."""
        old = self._in_memory
        kept = old.contents.layout.count if old else np.zeros_like(wanted.count)
        goal = Layout.whole(np.maximum(wanted.count, kept))
        added, types = Layout(kept, goal.count - kept), self._problem.columns.types
        columns = {name: np.empty(goal.total, kind) for name, kind in types.items()}
        if old:
            rows = _rows_in(goal, old.contents.layout, (0, old.contents.layout.total))
            for name, column in columns.items():
                column[rows] = old.records.columns[name]
        job = _WalkJob(self.walker, self._problem.scoring, added)
        tally = old.tally if old else Tally()
        spans = even_spans(
            0,
            added.total,
            self.walker.in_a_task(int(np.clip(added.total // 32, *_TASK_WALK_LIMITS)))
            if added.total
            else 1,
        )
        if spans:
            job.warm_up()  # so that the time to compile is not counted as walking
        spans, made = [spans[number] for number in spread_out(range(len(spans)))], 0
        began, results = time.monotonic(), self._executor.map(job, spans, "Walking")
        for span, (records, counted) in zip(spans, results, strict=True):
            place = _rows_in(goal, added, span) if old else slice(*span)
            for name, column in columns.items():
                column[place] = records[name]
            self._finished.append(Finished(added, span, partial(_pick, columns, goal, added, span)))
            tally += counted
            made += span[1] - span[0]
            spent = time.monotonic() - began
            if self._resumable and spent > max(
                _JUDGED_AFTER, _LONG_RUN_SECONDS * made / added.total
            ):
                return None
        made_by = (walk_code(self._problem),) if goal.total else ()
        contents = Contents(self._problem.identity, WHOLE, goal, made_by)
        return MemoryCache(contents, tally, Arrays(columns))


def _rows_in(whole: Layout, part: Layout, span: Span) -> Array:
    """Return the rows that a span of the walks of `part` has in the layout `whole`."""
    start, number = part.walks(*span)
    return whole.offsets[start] + number


def _pick(
    columns: dict[str, Array], whole: Layout, part: Layout, span: Span, column: str, rows: Ints
) -> Array:
    """Return some rows of a span of `part`, from columns that have the layout `whole`."""
    return columns[column][_rows_in(whole, part, span)[rows]]


@dataclass(frozen=True)
class _WalkJob:
    walker: Walker
    boundary: BoundaryFunction
    layout: Layout

    def __call__(self, span: Span) -> tuple[dict[str, Array], Tally]:
        return records_of(self.walker, self.boundary, self.layout, *span)

    def warm_up(self) -> None:
        self.walker.warm_up()
