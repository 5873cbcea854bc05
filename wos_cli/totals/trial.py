"""Trial walks for Walk on Stars, to check that totals are feasible and size a control variate."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wos_cli.errors import InputError
from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.control_variates.cost_model import CostModel, Demand
from wos_cli.runtime.status import stage
from wos_cli.totals.context import SamplingContext
from wos_cli.totals.schedule import Request, walks_needed
from wos_cli.totals.sums import RESIDUAL_RANGE
from wos_cli.totals.values import EquationValues
from wos_cli.walks.starts import Starts

# Heuristics; they affect the variance and the speed, but not the mean.
_MAX_RTOL_TO_FIT = 0.03  # a rougher answer is ready sooner than a control variate would be
_MIN_GAIN = 2.5  # the variance reduction at which a control variate repays its cost
_MIN_GAIN_OVER_MIRRORS = 12  # the same, where it would displace the method of images
_FIRST_ROUND_STEPS = 1 << 21  # per term, roughly
_MAX_TERMS_SURVEYED = 64  # for their typical points
_WALKS_FOR_LARGER_FIT = 1 << 21  # the demand that justifies one, if walks are short
_DEMAND_MARGIN = 2  # a small trial misses the noisiest points, and so understates the demand

# Makes a request from a context and the number of samples in the first round.
Requester = Callable[[SamplingContext, int], Request]


@stage("Making trial walks")
def adapt_request(request: Request, make_request: Requester) -> Request:
    """Return the request with a control variate if one pays, and fewer samples if walks are long.

    The control variate is fitted for the points where the terms' walks start. A problem in which no
    trial walk ends is refused.
    """
    from wos_cli.walks.stars.walker import StarWalker

    context = request.context
    terms = request.terms[:: 1 + len(request.terms) // _MAX_TERMS_SURVEYED]
    rng, no_points = np.random.default_rng(context.walker.seed), context.domain.facets[:0, 0]
    points = np.vstack([no_points, *(term.typical_points(context, rng) for term in terms)])
    if not len(points):
        return request
    walker = replace(context.walker, starts=Starts(points, np.zeros(len(points))))
    assert isinstance(walker, StarWalker)
    if not walker.trial.ended:
        raise InputError(
            f"not one trial walk ended within {walker.trial.steps:.2g} steps, so this would "
            "take too long. Walks are long where nearly all is insulated, walls are thin, or "
            "a good conductor lies in a poor one. Model such a conductor as a hole with a fixed "
            "value.",
            ("boundary",),
        )
    first = int(np.clip(_FIRST_ROUND_STEPS / (4 * walker.trial.steps), 32, request.first_samples))
    context = replace(context, walker=walker)
    if isinstance(values := context.values, EquationValues):
        field = applied_field(context.domain, values.data)
        context = replace(context, values=replace(values, control=field))
        if context.rtol < _MAX_RTOL_TO_FIT:
            context = _with_control_variate(context, first, make_request)
    return make_request(context, first)


class _Fitted(NamedTuple):
    """A context with a control variate, and how well that variate does."""

    context: SamplingContext
    gain: float  # the factor by which the variance falls, averaged over the channels
    deviation: float  # the standard deviation of a walk's residual, in the worst channel


def _with_control_variate(
    context: SamplingContext, first: int, make_request: Requester
) -> SamplingContext:
    """Return the context with a control variate, or unchanged if none pays.

    A small one is fitted first. It shows how many walks the totals need, and so whether a larger
    one would pay.
    """
    best = _fit(context, Demand(0, np.inf))
    # Another seed keeps the control variate independent of the walks that it will correct.
    reseeded = replace(best.context, walker=replace(context.walker, seed=context.walker.seed ^ 1))
    trial = make_request(reseeded, max(first // 8, 32))
    walks = _DEMAND_MARGIN * walks_needed(trial)
    if walks > context.walker.affordable(_WALKS_FOR_LARGER_FIT) and best.deviation:
        best = _fit(context, Demand(trial.max_walks, best.deviation / np.sqrt(walks)))
    min_gain = _MIN_GAIN_OVER_MIRRORS if context.mirrors else _MIN_GAIN
    return best.context if best.gain > min_gain else context


@stage("Fitting the control variate")
def _fit(context: SamplingContext, demand: Demand) -> _Fitted:
    """Fit a control variate, sized as if `demand` were for u at a single point."""
    from wos_cli.estimators.control_variates.all_conditions import fit_all_conditions

    values = context.equation
    effort = CostModel(demand, 1, 1.0, context.domain.dimension, values.data.channels)
    control, residuals, gain = fit_all_conditions(context.walker, values.data, effort)
    values = replace(
        values, control=control, spread=values.spread * np.clip(gain**-0.5, RESIDUAL_RANGE, 1)
    )
    # The windows must be chosen again, because a control variate rules out the method of images.
    context = replace(context, values=values, windows={})
    return _Fitted(context, float(gain.mean()), float(residuals.std(0).max()))
