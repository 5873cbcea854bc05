"""The fit of a control variate to a whole problem: all its conditions, interfaces and source.

The collocation rows have the weights that walks give them, so the least squares minimise about the
variance of a walk. The fit grows for as long as it saves more than it costs.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.channels import fewer_for
from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.estimators.control_variates.cost_model import CostModel, StarPrices
from wos_cli.estimators.control_variates.growth import grow
from wos_cli.estimators.control_variates.least_squares import walk_variance
from wos_cli.estimators.control_variates.mixed.mixed_fit import MixedFit, PilotRows
from wos_cli.estimators.control_variates.mixed.soft_charges import MixedExpansion
from wos_cli.estimators.scores import CollocationRows, ControlVariate, ProblemData
from wos_cli.runtime.arrays import Floats
from wos_cli.walks.spheres.walker import FIT_WALKS, Ends, Walker
from wos_cli.walks.starts import Starts

# The numbers of pilot walks are heuristic. They affect the variance and the speed.
_VALIDATION_WALKS = 2048  # in pairs, each pair from one start
_MIN_WALKS = 384  # in either set, however long the walks are and however many the channels
_TRAINING_WALKS = 2048  # these only set the weights of the rows on surfaces
_VOLUME_TRAINING_WALKS = 15_000  # with a volume term, they supply the rows inside too


@dataclass(frozen=True)
class _PilotWalks:
    """Pilot walks in pairs, each pair from one start."""

    data: ProblemData
    starts: Starts  # one for each walk
    ends: Ends

    def values(self, control: ControlVariate | None) -> Floats:
        """Return each walk's estimate of u − g at its start, shape (walks, channels)."""
        return self.data.scores(self.ends.column, self.starts, control).at_start

    def rows(self) -> PilotRows:
        ends, *others = self.data.collocation_rows(self.ends.column, with_control=True)
        return PilotRows(
            ends, CollocationRows.joined([ends.take(slice(0)), *others]), len(self.starts)
        )


def fit_all_conditions(
    walker: Walker, data: ProblemData, costs: CostModel
) -> tuple[MixedExpansion | HarmonicExpansion | None, Floats, Floats]:
    """Fit a control variate g to all of a problem's conditions, by least-squares collocation.

    The fit minimises Σ (data − a·g − b·∇g − c·Δg)² over weighted `CollocationRows`. Return g, the
    validation walks' residuals, shape (walks, channels), and the gain, shape (channels,). If the
    fit does not halve the variance, g is only the applied field, or None.
    """
    validation = _make_pilots(walker, data, 0, _VALIDATION_WALKS)
    field = applied_field(walker.domain, data)
    before = validation.values(field)
    # A periodic g would need every image of each charge, so a periodic domain gets no fit.
    if not walker.domain.periodic:
        with threadpool_limits(1):  # the same bits however many cores there are
            control = _grow(walker, validation, field, costs)
        after, floor = validation.values(control), 1e-30 * before.var(0) + 1e-300
        unfitted = walk_variance(before)
        gain = np.where(unfitted > 0, unfitted / np.maximum(walk_variance(after), floor), 1.0)
        # A poor fit's residual has heavy tails, so these few walks overstate a small gain.
        if np.log2(gain + 1e-300).sum() >= 1:  # the gains' product would overflow
            return control, after, gain
    return field, before, np.ones(data.channels)


def _make_pilots(walker: Walker, data: ProblemData, batch: int, count: int) -> _PilotWalks:
    rng = np.random.default_rng([walker.seed, batch])
    pairs = max(fewer_for(walker.affordable(count), data.channels), _MIN_WALKS) // 2
    start = rng.integers(len(walker.starts), size=pairs).repeat(2)
    ends = walker.walk(start, FIT_WALKS + (batch << 32) + np.arange(len(start)))
    return _PilotWalks(data, Starts(walker.starts.centre[start], walker.starts.radius[start]), ends)


def _grow(
    walker: Walker, validation: _PilotWalks, field: ControlVariate | None, costs: CostModel
) -> MixedExpansion:
    """Make the training walks, and grow a fit at the prices that the validation walks show."""
    data, rows = validation.data, validation.rows()
    count = _VOLUME_TRAINING_WALKS if data.medium.has_volume else _TRAINING_WALKS
    fit = MixedFit(data, field, _make_pilots(walker, data, 1, count).rows(), rows, walker.seed)
    per_walk = validation.ends.tally.steps / rows.walks, len(rows.joined.a) / rows.walks
    return grow(fit, StarPrices(costs, *per_walk))
