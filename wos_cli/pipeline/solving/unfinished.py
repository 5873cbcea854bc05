"""The estimate that a stopped run can give at once, from the walks that it has finished."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wos_cli.estimators.control_variates.fitting import Fit
from wos_cli.estimators.schemes import Estimator
from wos_cli.estimators.sums.tiles import build_tiles
from wos_cli.estimators.walk_set import Estimate
from wos_cli.pipeline.recording.blocks import records_of
from wos_cli.pipeline.recording.finished import (
    Arrays,
    Finished,
    MemoryCache,
    sample_of,
    walks_at_starts,
)
from wos_cli.pipeline.solving.assembly import assemble
from wos_cli.pipeline.solving.estimation import estimator_for, typical_error
from wos_cli.problem import Problem
from wos_cli.results.solution import Solution
from wos_cli.runtime.execution.local import LocalExecutor
from wos_cli.storage.cache import WHOLE, Contents, Recorded
from wos_cli.walks.records import Layout, Tally

# Heuristics, which trade the precision of an unfinished estimate for the wait.
_SECONDS = 2.5
_FIRST_SAMPLE = 1 << 16  # walks
_MAX_GROWTH = 16  # from one sample to the next
_PILOT_WALKS = 1 << 13  # for the error bars, if walks are short
_NEW_WALKS = 1 << 15  # for all the starts that have none, if walks are short
_MAX_SAMPLE_BYTES = 200 << 20  # a memory bound


@dataclass(frozen=True)
class EstimateSoFar:
    """A function for `offer_estimate`, which estimates a field from the finished walks.

    Reusing them all could take as long as making them did. So it reuses larger and larger samples
    of them until its time is up. The errors leave out the bias from ε.
    """

    problem: Problem
    finished: Callable[[], Sequence[Finished]]
    fit: Fit | None = None  # without one, the scheme is `variance`
    last_round: tuple[Recorded, Estimate] | None = None  # the walks, and their `harmonic` estimate
    new_values: bool = False  # whether to evaluate f again at the walks' ends

    def __call__(self) -> Solution | None:
        parts = self.finished()
        walks = sum(part.span[1] - part.span[0] for part in parts)
        candidates = [self.last_round] if self.last_round else []
        if walks > 2 * sum(cache.contents.layout.total for cache, _ in candidates):
            candidates.append(self._from_samples(parts))
        if not candidates:
            return None
        cache, estimate = min(candidates, key=lambda pair: typical_error(pair[1]).max())
        solution = assemble(self.problem, cache, self._scheme, estimate, None)
        solution.statistics["finished_walks"] = walks
        return solution

    @property
    def _scheme(self) -> str:
        return "harmonic" if self.fit else "variance"

    def _from_samples(self, parts: Sequence[Finished]) -> tuple[Recorded, Estimate]:
        """Return the largest sample that there is time to reuse, and its estimate."""
        problem, deadline = self.problem, time.monotonic() + _SECONDS
        parts = [*parts, *self._for_idle_starts(parts)]
        most = min(walks_at_starts(parts).sum(), _MAX_SAMPLE_BYTES // problem.columns.record_bytes)
        size, estimator = _FIRST_SAMPLE, None
        while True:
            began = time.monotonic()
            layout, records = sample_of(parts, problem.columns, size)
            cache = MemoryCache(Contents(problem.identity, WHOLE, layout), Tally(), records)
            estimator = self._estimator(cache, estimator)
            estimate = estimator.values(self._scheme)
            growth = (deadline - time.monotonic()) / max(time.monotonic() - began, 1e-3)
            if growth < 1.5 or size >= most:
                return cache, estimate
            size = int(min(layout.total * min(growth, _MAX_GROWTH), most))

    def _estimator(self, cache: Recorded, earlier: Estimator | None) -> Estimator:
        """Return a sample's estimator, which keeps the tiles and pilot walks of an earlier one."""
        new = estimator_for(self.problem, cache, LocalExecutor(1), self.new_values)
        if earlier:
            return replace(earlier, walks=new.walks)
        tiles = build_tiles(self.problem.domain, new.targets.centre)
        return replace(new, known_fit=self.fit, known_tiles=tiles, pilot_walks=_PILOT_WALKS)

    def _for_idle_starts(self, parts: Sequence[Finished]) -> list[Finished]:
        """Make a few walks from each start that has none yet, if that is quick."""
        idle, walker = walks_at_starts(parts) == 0, self.problem.walker()
        if not idle.any() or (each := walker.affordable(_NEW_WALKS) // np.count_nonzero(idle)) < 2:
            return []
        layout = Layout.whole(each * idle)
        records, _ = records_of(walker, self.problem.scoring, layout, 0, layout.total)
        return [Finished(layout, (0, layout.total), Arrays(records).pick)]
