"""The fit of a harmonic control variate g to the Dirichlet data f.

The collocation points are the ends of pilot walks, which are independent of the recorded ones. The
fit grows in rounds for as long as it saves more than it costs. Separate validation walks measure
what it saves.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.control_variates.charges import HarmonicExpansion, HarmonicFunction
from wos_cli.estimators.control_variates.cost_model import (
    CostModel,
    Demand,
    SpherePrices,
    far_field_pays,
)
from wos_cli.estimators.control_variates.dirichlet_fit import DirichletFit, is_accurate_enough
from wos_cli.estimators.control_variates.growth import grow
from wos_cli.estimators.control_variates.least_squares import walk_variance
from wos_cli.estimators.control_variates.samples import (
    BoundarySamples,
    VoronoiSamples,
    sample_boundary,
)
from wos_cli.estimators.control_variates.sheets import fit_sheets
from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.estimators.scores import ProblemData
from wos_cli.runtime.arrays import Floats
from wos_cli.walks.far_starts import moved_nearer
from wos_cli.walks.spheres.walker import Walker

if TYPE_CHECKING:
    from wos_cli.estimators.control_variates.mixed.soft_charges import MixedExpansion

# The sample sizes and thresholds are heuristic. They affect the variance and the speed.
_FIRST_SAMPLES = 4096
_VALIDATION_WALKS = 4096  # in pairs, each pair from one start
_SHEET_SAMPLES = 12_288
_FIRST_SHEET_WALK = 1 << 40  # a walk number beyond those of all the other samples
_PANELS_PER_WALK = 200  # evaluating this many panels costs about as much as a walk


@dataclass(frozen=True)
class Fit:
    """A control variate g, and the statistics of its residual f − g."""

    control: (
        "HarmonicExpansion | MixedExpansion | None"  # None if no fit is valid, or if none helps
    )
    centre: Floats  # (channels,): the mean residual
    scale: Floats  # (channels,): about the residual's largest deviation from its mean, or else 1
    gain: Floats  # (channels,): the per-walk variance without g, divided by that with g
    walks: float = 0.0  # the number of walks that the demand is expected to need


def fit_boundary(walker: Walker, boundary: BoundaryFunction, demand: Demand | None = None) -> Fit:
    """Fit a control variate to the boundary data, at a size that suits the demand.

    The method of fundamental solutions (see Fairweather and Karageorghis, 1998) minimises

        Σᵢ wᵢ (f(xᵢ) − g(xᵢ))²        g(x) = constant + slope·x + Σⱼ qⱼ G(x − zⱼ)

    over the constant, the slope and the strengths qⱼ. The charges zⱼ lie outside the domain. The
    weights wᵢ make the boundary points xᵢ stand for the ends of walks from the walker's starts. In
    open space the slope is not fitted, but is that of the applied field. A problem with walls,
    sources or materials goes to `fit_all_conditions`.
    """
    starts, demand = walker.starts, demand or Demand()
    walker = replace(walker, starts=moved_nearer(walker.domain, starts))
    if isinstance(boundary, ProblemData):
        from wos_cli.estimators.control_variates.all_conditions import fit_all_conditions

        costs = CostModel.of(demand, walker.starts, boundary.channels)
        control, residual, gain = fit_all_conditions(walker, boundary, costs)
        return _summarise(control, residual, gain, costs.walks_needed(float(residual.var(0).max())))
    if not (field := applied_field(walker.domain, boundary)):
        return _fit_sheets_then_charges(walker, boundary, demand)
    fit = _fit_sheets_then_charges(walker, _minus(boundary, field), demand)
    assert isinstance(fit.control, HarmonicExpansion | None)
    return replace(fit, control=replace(fit.control or field, slope=field.slope))


def _minus(boundary: BoundaryFunction, field: HarmonicFunction) -> BoundaryFunction:
    return lambda ends, elements: boundary(ends, elements) - field(ends)


def _fit_sheets_then_charges(walker: Walker, boundary: BoundaryFunction, demand: Demand) -> Fit:
    """Fit panels to any sheets, if they repay their cost, and point charges to the residual."""
    domain, rng = walker.domain, np.random.default_rng([walker.seed, 1])
    if domain.periodic or not any(body.sheet for body in domain.bodies):
        return _fit_charges(walker, boundary, demand)
    pilot, start = walker.as_pilot(), rng.integers(len(walker.starts), size=_SHEET_SAMPLES)
    validation = sample_boundary(
        pilot, boundary, start[: _VALIDATION_WALKS // 2].repeat(2), _FIRST_SHEET_WALK
    )
    sheets = fit_sheets(
        domain, sample_boundary(pilot, boundary, start, _FIRST_SHEET_WALK + _VALIDATION_WALKS)
    )
    gain = _gain(walk_variance(validation.values), walk_variance(validation.residual(sheets)))
    if not sheets or gain.max() < 1.25 + len(sheets.panels.size) / _PANELS_PER_WALK:
        return _fit_charges(walker, boundary, demand)
    fit = _fit_charges(walker, _minus(boundary, sheets), demand)
    control = (
        fit.control
        if isinstance(fit.control, HarmonicExpansion)
        else HarmonicExpansion.zero(domain.frame, len(gain))
    )
    return replace(fit, control=replace(control, sheets=sheets), gain=fit.gain * np.fmax(gain, 1))


def _fit_charges(walker: Walker, boundary: BoundaryFunction, demand: Demand) -> Fit:
    """Fit point charges to the boundary data, and keep them if they pass validation."""
    pilot, rng = walker.as_pilot(), np.random.default_rng([walker.seed, 0])
    start = rng.integers(len(walker.starts), size=_VALIDATION_WALKS // 2 + _FIRST_SAMPLES)
    validation = sample_boundary(pilot, boundary, start[_FIRST_SAMPLES:].repeat(2), 0)
    costs, control = CostModel.of(demand, walker.starts, validation.values.shape[1]), None
    # A periodic g would need every image of each charge, so a periodic domain gets no fit.
    if not walker.domain.periodic:
        samples = sample_boundary(pilot, boundary, start[:_FIRST_SAMPLES], _VALIDATION_WALKS)
        voronoi = VoronoiSamples(pilot, boundary, samples, _VALIDATION_WALKS + _FIRST_SAMPLES)
        with threadpool_limits(1):  # the same bits however many cores there are
            fit = DirichletFit(voronoi, validation, walker.epsilon, costs)
            control = grow(fit, SpherePrices(costs))
    return _validate(control, validation, costs)


def _validate(
    control: HarmonicExpansion | None, validation: BoundarySamples, costs: CostModel
) -> Fit:
    """Keep the control variate in the channels whose variance it cuts by at least a fifth.

    Also switch on the far-field approximation, if that pays and is accurate enough.
    """
    before, after = walk_variance(validation.values), walk_variance(validation.residual(control))
    helps = after < 0.8 * before
    if control and helps.any():
        control = replace(
            control, strengths=control.strengths * helps[:, None], slope=control.slope * helps
        )
    else:
        control = None
    residual = validation.residual(control)
    gain = np.where(helps, _gain(before, after), 1.0)
    walks = costs.walks_needed(float((before / gain).max()))
    if control and control.single_precision and far_field_pays(len(control.charges), walks):
        approximate = replace(control, use_far_field=True)
        if is_accurate_enough(approximate, validation, costs.expected_error(before / gain)):
            control = approximate
    fit = _summarise(control, residual, gain, walks)
    # After a nearly exact fit, a walk may meet a far larger residual, which float32 must square.
    return replace(fit, scale=np.maximum(fit.scale, 1e-6 * np.ptp(validation.values, axis=0)))


def _summarise(
    control: "HarmonicExpansion | MixedExpansion | None",
    residual: Floats,
    gain: Floats,
    walks: float,
) -> Fit:
    centre = residual[0] + (residual - residual[0]).mean(0)
    scale = np.abs(residual - centre).max(0)
    return Fit(control, centre, np.where(scale > 0, scale, 1.0), gain, walks)


def _gain(before: Floats, after: Floats) -> Floats:
    """Return the ratio of two variances, kept finite where the fit is exact."""
    return np.asarray(before / np.maximum(after, 1e-30 * before + 1e-300))
