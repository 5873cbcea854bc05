"""The growth of a fit in rounds, for as long as it saves more than it costs."""

import logging
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from wos_cli.estimators.control_variates.cost_model import Prices, Stage

_MIN_ORDER = 0.5  # heuristic: the least p that is assumed, where the variance falls as 1/sizeᵖ
_ANNOUNCED_COST = 3e9  # a round that costs more nanoseconds is announced in the log

Control_co = TypeVar("Control_co", covariant=True)

log = logging.getLogger(__name__)


class Schedule(NamedTuple):
    """The heuristic rules by which one kind of fit grows. A size is a number of point charges."""

    first_sizes: tuple[int, ...]  # the rounds that are made whatever they cost
    factors: tuple[float, ...]  # the factors by which a later round may raise the size
    max_functions: int
    min_factor: float  # a round is not made if `max_functions` cuts its factor to this
    max_order: float  # the greatest p that is assumed, where the variance falls as 1/sizeᵖ
    order_rounds: int  # the latest rounds over which p is measured
    slack: float  # a larger fit is preferred while its walks cost at most this times the least
    min_gain: float = 0.0  # growth stops if two rounds divide the variance by less than this
    leap_size: int = 0  # a smaller fit that converges at `max_order` goes straight to this size


class GrowingFit(Protocol[Control_co]):
    """A fit in progress, which adds basis functions where its residual is large."""

    @property
    def schedule(self) -> Schedule: ...

    def grow_to(self, size: int) -> tuple[Stage, Control_co]:
        """Grow the fit to about `size` point charges, and solve it."""


def grow(fit: GrowingFit[Control_co], prices: Prices) -> Control_co:
    """Grow a fit in rounds. Return the largest control variate that is nearly the cheapest."""
    stages: list[Stage] = []
    controls = []
    while size := _next_size(stages, fit.schedule, prices):
        stage, control = fit.grow_to(size)
        stages.append(stage)
        controls.append(control)
    costs = [prices.all_walks(stage) for stage in stages]
    limit = fit.schedule.slack * min(costs)
    return [control for control, cost in zip(controls, costs, strict=True) if cost <= limit][-1]


def _next_size(stages: list[Stage], schedule: Schedule, prices: Prices) -> int:
    """Return the size for the next round, or 0 if the fit is large enough.

    The variance is extrapolated as 1/sizeᵖ. The next size is the one at which the walks would cost
    least, together with the round itself if there is a tolerance.
    """
    if stages and stages[-1].is_last:
        return 0
    if len(stages) < len(schedule.first_sizes):
        return schedule.first_sizes[len(stages)]
    before, now = stages[-1 - schedule.order_rounds :][0], stages[-1]
    if len(stages) > 3 and stages[-3].variance < schedule.min_gain * now.variance:
        return 0
    fall = np.log((before.variance + 1e-300) / (now.variance + 1e-300))
    order = float(np.clip(fall / np.log(now.size / before.size), _MIN_ORDER, schedule.max_order))
    if now.size < schedule.leap_size and order == schedule.max_order:
        return schedule.leap_size
    max_size = schedule.max_functions * now.size // max(now.functions, 1)
    best, least = now, prices.all_walks(now)
    for factor in schedule.factors:
        predicted = now.grown(min(int(factor * now.size), max_size), order)
        fitting = prices.one_round(predicted)
        cost = prices.all_walks(predicted) + (fitting if prices.costs.demand.tolerance else 0)
        worthwhile = predicted.size > schedule.min_factor * now.size and cost < least
        if worthwhile and fitting <= prices.round_budget(now):
            best, least = predicted, cost
    if best is now:
        return 0
    if prices.one_round(best) > _ANNOUNCED_COST:
        functions = round(best.functions, -2)
        log.info("Enlarging the control variate to about %d basis functions.", functions)
    return best.size
