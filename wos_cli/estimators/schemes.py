"""One interface to the four schemes: `plain`, `equal`, `variance` and `harmonic`."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wos_cli.estimators import equal, harmonic, plain, variance
from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.estimators.control_variates.cost_model import Demand
from wos_cli.estimators.control_variates.fitting import Fit, fit_boundary
from wos_cli.estimators.error_bars.correction import MAX_PILOT_WALKS, ErrorBars
from wos_cli.estimators.error_bars.correlation_margin import variance_with_margin
from wos_cli.estimators.error_bars.missed_peaks import MissedPeaks, PeakAllowance
from wos_cli.estimators.error_bars.variance_floor import with_variance_floor
from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.estimators.scores import ControlVariate
from wos_cli.estimators.sums.sweep import Centring, estimate_gradients, estimate_values
from wos_cli.estimators.sums.tiles import TargetTiles, build_tiles
from wos_cli.estimators.sums.weights import LARGEST_CUTOFF, Weighting
from wos_cli.estimators.survey import ValueSurvey, survey
from wos_cli.estimators.walk_set import Estimate, Gradient, WalkSet
from wos_cli.runtime.jobs import Executor
from wos_cli.runtime.status import stage
from wos_cli.walks.spheres.walker import Walker
from wos_cli.walks.starts import Starts

_MAX_GAINS_LISTED = 4  # for more channels, the note gives the range

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Estimator:
    """Any scheme's estimates at a set of interior targets, from one set of walks.

    Work that the schemes share, such as the survey and the fit, is done once and kept.
    """

    walks: WalkSet
    targets: Starts  # each radius is that of the target's first ball
    executor: Executor
    walker: Walker  # makes pilot walks
    boundary: BoundaryFunction  # gives the values of pilot walks
    centre: float | None = None  # a; by default the mean value
    cutoff: float | None = None  # the largest ρ that is admitted; by default the scheme's own
    known_fit: Fit | None = None
    known_tiles: TargetTiles | None = None
    demand: Demand | None = None  # sizes the fit, if there is no `known_fit`
    pilot_walks: int = MAX_PILOT_WALKS  # the most for the error bars
    peaks: PeakAllowance = field(default_factory=PeakAllowance)
    # The key is True for the residuals of a fit, and False for the values themselves.
    _error_bars: dict[bool, ErrorBars] = field(default_factory=dict)

    def values(self, scheme: str) -> Estimate:
        """Return the scheme's estimate of u, with its variance corrected by `error_bars`."""
        walks, centring, points = self.walks_of(scheme), self._centring(scheme), self.targets.centre
        if scheme == "plain":
            surveyed = self.survey
            estimate = plain.estimate(walks, points, surveyed, centring.centre)
        else:
            known = None if scheme == "harmonic" else self.survey
            estimate, surveyed = estimate_values(
                walks, self._tiles, self._weighting(scheme), centring, self.executor, known
            )
        if (fitted := self._is_fitted(scheme)) not in self._error_bars:
            pilot = self.walker.as_pilot()
            with stage("Checking the error bars"):
                self._error_bars[fitted] = ErrorBars.of(
                    walks, surveyed, self.targets, pilot, self.boundary, self.pilot_walks
                )
        uncorrected = estimate
        estimate = self._error_bars[fitted].for_values(uncorrected)
        if fitted:
            with_margin = variance_with_margin(uncorrected, walks.domain.dimension)
            estimate = estimate._replace(variance=np.maximum(estimate.variance, with_margin))
            estimate = with_variance_floor(estimate, self.fit, self.targets)
        if walks.control:
            estimate = estimate._replace(u=walks.control(points) + estimate.u)
        if self.peaks.in_values:
            estimate = self._missed_peaks(scheme, estimate).for_values(estimate)
        return estimate

    def gradient(self, scheme: str, values: Estimate) -> Gradient:
        """Return the scheme's estimate of ∇u, given the result of `self.values(scheme)`."""
        walks = self.walks_of(scheme)
        # E[∇k] = 0, so any centre is unbiased. One near u has far less variance by the boundary.
        centring = self._centring(scheme)._replace(leave_one_out=self.centre is None)
        gradient = estimate_gradients(
            walks, self._tiles, self._weighting(scheme), centring, self.executor
        )
        if g := self._control(scheme):
            gradient = gradient._replace(value=g.gradient(self.targets.centre) + gradient.value)
        gradient = self._error_bars[self._is_fitted(scheme)].for_gradient(gradient, values)
        if self.peaks.in_values:
            gradient = self._missed_peaks(scheme, values).for_gradient(gradient, values)
        return gradient

    def _missed_peaks(self, scheme: str, values: Estimate) -> MissedPeaks:
        assert self.peaks.in_values
        g, points = self._control(scheme), self.targets.centre
        depth, u = self.walker.dirichlet_distance(self.targets), values.u - (g(points) if g else 0)
        return MissedPeaks.of(self.peaks.in_values, self.boundary, g, points, depth, u)

    def walks_of(self, scheme: str) -> WalkSet:
        """Return the walks with the scheme's control variate, if any, taken from their values."""
        return replace(self.walks, control=g) if (g := self._control(scheme)) else self.walks

    def _control(self, scheme: str) -> ControlVariate | None:
        return self.fit.control if scheme == "harmonic" else self._applied_field

    def _is_fitted(self, scheme: str) -> bool:
        return scheme == "harmonic" and bool(self.fit.control)

    @cached_property
    def _applied_field(self) -> HarmonicExpansion | None:
        return applied_field(self.walks.domain, self.boundary)

    @cached_property
    def survey(self) -> ValueSurvey:
        """The statistics of the walks' values, less any applied field."""
        return survey(self.walks_of("plain"), self.executor)

    @cached_property
    def fit(self) -> Fit:
        """The control variate of `harmonic`, which is fitted on first use."""
        if self.known_fit:
            return self.known_fit
        with stage("Fitting the control variate"):
            fit = fit_boundary(self.walker, self.boundary, self.demand)
        if fit.control and (fit.gain > 1).any():
            on_sheets = isinstance(fit.control, HarmonicExpansion) and fit.control.sheets
            gains = ", ".join(f"{gain:.3g}" for gain in fit.gain)
            if len(fit.gain) > _MAX_GAINS_LISTED:
                gains = f"{fit.gain.min():.3g} to {fit.gain.max():.3g}"
            log.info(
                "A control variate of %s divides the variance per walk by %s.",
                "charged panels" if on_sheets else f"{len(fit.control.charges)} charges",
                gains,
            )
        else:
            periodic = self.walks.domain.periodic
            reason = "is valid in a periodic domain" if periodic else "helps here"
            log.info("No control variate %s, so `harmonic` runs without one.", reason)
        return fit

    @cached_property
    def _tiles(self) -> TargetTiles:
        return self.known_tiles or build_tiles(self.walks.domain, self.targets.centre)

    def _centring(self, scheme: str) -> Centring:
        if scheme == "harmonic":
            centring = harmonic.centring(self.fit)
            return centring._replace(scale=np.maximum(centring.scale, self.peaks.least_scale))
        centre = (
            self.survey.mean if self.centre is None else np.full(self.walks.channels, self.centre)
        )
        scale = self.survey.largest_offset(centre)
        return Centring(centre, np.where(scale > 0, scale, 1.0), leave_one_out=False)

    def _weighting(self, scheme: str) -> Weighting:
        default = {
            "plain": plain.WEIGHTING,
            "equal": equal.weighting(self.walks.domain.dimension),
            "variance": variance.WEIGHTING,
            "harmonic": harmonic.WEIGHTING,
        }[scheme]
        if not self.cutoff:
            return default
        return default._replace(cutoff=min(float(self.cutoff), LARGEST_CUTOFF))
