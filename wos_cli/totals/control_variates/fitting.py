"""The least-squares fit of a control variate to the values at the ends of one part's pilot walks.

The basis functions gather in that part and its neighbours, where its walks end, however many other
parts there are. The pilot walks are used for nothing else, so a poor fit costs walks but adds no
bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wos_cli.estimators.control_variates.basis import (
    Coordinates,
    Family,
    PointCharges,
    needs_zero_charge,
)
from wos_cli.estimators.control_variates.charge_sites import MAX_DISTANCE, charges_behind
from wos_cli.estimators.control_variates.least_squares import NormalEquations, walk_variance
from wos_cli.estimators.control_variates.neighbours import farthest_points
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.scene import Frame
from wos_cli.runtime.arrays import Array, Floats, Ints
from wos_cli.totals.context import SamplingContext
from wos_cli.totals.control_variates.creases import Creases
from wos_cli.totals.control_variates.exact_flows import FlowRule, flow_rule_for
from wos_cli.totals.control_variates.line_source_kernel import LineCharges
from wos_cli.totals.control_variates.line_sources import place_line_sources
from wos_cli.walks.spheres.walker import Ends

# Heuristics. They affect the variance and the speed, but not the mean.
_MIN_WALKS_TO_FIT = 40_000  # a part that needs fewer walks gets no control variate
_BASIS_SIZES = {2: (0.6, 400), 3: (1.5, 1000)}  # by dimension: functions per ∛walks, and the most
_FEW_COLUMNS = 7  # the effective number of columns above which the basis is enlarged
_MAX_LINE_FRACTION = 0.85  # of the basis, that may be line sources
_WALKS_PER_FUNCTION = 10  # in the training set
_CANDIDATES_PER_SITE = 3
_CROWDING_EXPONENT = 0.8  # how closely the spacing of the sites follows that of the ends
_DEPTH_PER_SPACING = 1.4  # a charge's depth behind the boundary, over the spacing of the sites
_REGULARISATIONS = (1e-2, 1e-5)  # each weighs as much as so many samples at a function's peak
_MIN_GAIN = 1.5  # the variance reduction below which the control variate is dropped
_BATCH_POINTS = 512  # so that a batch's table stays in the processor's cache


@dataclass(frozen=True)
class FittedControlVariate:
    """A fitted control variate for each dense column, and its exact flow through one part."""

    frame: Frame
    families: list[Family[Floats]]
    strengths: Floats  # shape (columns, functions)
    flow: Floats  # shape (columns,)

    def __call__(self, points: Floats) -> Floats:
        """Return its values, shape (points, columns), up to a constant that is 0 at infinity."""
        finite = np.isfinite(points[:, 0])
        local = self.frame.to_local(points[finite])
        sums = np.zeros((len(self.strengths), len(local)))
        for begin in range(0, len(local), _BATCH_POINTS):
            some, used = slice(begin, begin + _BATCH_POINTS), 0
            for family in self.families:
                table = family.table(local[some])
                block = self.strengths[:, used : (used := used + family.functions)]
                sums[:, some] += block.astype(table.dtype, copy=False) @ table
        values = np.zeros((len(points), len(self.strengths)))
        values[finite] = sums.T
        return values


def fit_control_variate(
    context: SamplingContext,
    part: int,
    columns: Ints,
    walks_without: float,
    validation: Ends,
    pilot: Callable[[int], Ends],
    rng: np.random.Generator,
) -> FittedControlVariate | None:
    """Fit a control variate for a part's dense columns, or return None if it would not pay.

    `walks_without` is the number of walks that the part would need without one. `validation` holds
    antithetic pairs of pilot walks, which judge the fit. `pilot(n)` makes about n more, to train
    it.
    """
    domain, values = context.domain, context.values
    if (
        walks_without < _MIN_WALKS_TO_FIT
        or domain.periodic
        or not (flow_rule := flow_rule_for(context, part))
    ):
        return None
    growth, most = _BASIS_SIZES[domain.dimension]
    scores = values.scores(validation, columns)
    count = int(min(growth * walks_without ** (1 / 3) * _column_factor(scores), most))
    training = pilot(_WALKS_PER_FUNCTION * count + 512)
    fit = _FlowFit(domain, flow_rule, training, values.scores(training, columns))
    charges = count - fit.add_line_sources(context.creases, int(_MAX_LINE_FRACTION * count))
    rounds = 1 + min(2, 3 * charges // count)
    for _ in range(rounds):
        fit.add_charges(charges // rounds, rng)
    control = fit.best(validation.end, scores)
    if control and values.applied:
        return replace(control, flow=control.flow + flow_rule.of_coordinates @ values.applied.slope)
    return control


def _column_factor(scores: Floats) -> float:
    """Return the factor on the basis size for many columns, as on a wire that others cross."""
    deviation = scores.std(0) + 1e-100
    return float(max(1, deviation.sum() ** 2 / (deviation @ deviation) / _FEW_COLUMNS) ** 0.7)


class _FlowFit:
    """A least-squares fit at the ends of walks, which grows where its residual is large.

    It keeps the normal equations of the centred basis functions, and extends them block by block.
    """

    def __init__(self, domain: Domain, flow_rule: FlowRule, ends: Ends, scores: Floats) -> None:
        self._domain, self._flow_rule = domain, flow_rule
        landed = np.isfinite(ends.end[:, 0])
        self._points, self._elements = ends.end[landed], ends.element[landed]
        self._local = domain.frame.to_local(self._points)
        # Escaped walks all score alike and every function is 0 there, so they only shift the means.
        self._count, self._scores = len(scores), (scores - scores.mean(0))[landed]
        self._is_site = np.zeros(len(self._points), bool)
        self._tables: list[Floats] = []
        self._equations = NormalEquations(0, scores.shape[1])
        self._means, self._flows, self._peaks = np.empty((3, 0))
        self._families: list[Family[Floats]] = []  # all but the point charges, which come last
        self._charges = np.empty((0, 3))
        if not domain.is_open:
            self._families.append(linear := Coordinates(domain.dimension))
            self._add(
                linear.table(self._local), flow_rule.of_coordinates, np.zeros(linear.functions)
            )

    def add_line_sources(self, creases: Creases, count: int) -> int:
        """Add about `count` line sources at most, and return how many were added."""
        if not self._flow_rule.allows_line_sources or not len(creases.first):
            return 0
        frame = self._domain.frame
        lines = place_line_sources(self._domain, creases, self._points, count)
        flows = self._flow_rule.of_charges(lines.ends.mean(1))
        if (known := np.isfinite(flows)).any():
            self._families.append(family := LineCharges.of(frame.to_local(lines.ends[known])))
            table = family.table(self._local)
            self._add(table, flows[known], table.max(1))
        return int(known.sum())

    def add_charges(self, count: int, rng: np.random.Generator) -> None:
        """Add up to `count` point charges, behind the ends where the residual is large."""
        if count < 1 or not len(self._points):
            return
        frame, old = self._domain.frame, self._charges
        charges, clearances = self._place_charges(count, rng)
        flows = self._flow_rule.of_charges(charges)
        if (known := np.isfinite(flows) & (clearances > 1e3 * self._domain.resolution)).any():
            self._charges = np.vstack([old, frame.to_local(charges[known])])
            peaks = frame.scale / clearances if charges.shape[1] == 3 else np.ones(len(charges))
            self._add(self._charges_from(len(old)).table(self._local), flows[known], peaks[known])

    def best(self, points: Floats, scores: Floats) -> FittedControlVariate | None:
        """Return the fit that does best on the validation pairs, or None if it gains little.

        The regularisation is chosen for each column separately.
        """
        if not self._peaks.any():  # there are no charges and no line sources
            return None
        each = [self._strengths(regularisation) for regularisation in _REGULARISATIONS]
        families = [*self._families, self._charges_from(0)]
        trials = FittedControlVariate(self._domain.frame, families, np.vstack(each), np.empty(0))
        fitted = np.split(trials(points), len(each), axis=1)
        variances = np.array([walk_variance(scores - values) for values in fitted])
        if not _MIN_GAIN * variances.min(0).max() < walk_variance(scores).max():
            return None
        strengths = np.array(each)[variances.argmin(0), np.arange(scores.shape[1])]
        strengths *= (variances.min(0) < walk_variance(scores))[:, None]
        flows = self._flows - self._flows[0] if needs_zero_charge(self._domain) else self._flows
        return replace(trials, strengths=strengths, flow=strengths @ flows)

    def _charges_from(self, first: int) -> PointCharges:
        """Return the charges from number `first` on. In open 2D space, charge 0 cancels each."""
        sink = self._charges[:1] if needs_zero_charge(self._domain) else None
        return PointCharges(self._charges[first:], self._domain.dimension, sink)

    def _add(self, table: Array, flows: Floats, peaks: Floats) -> None:
        """Extend the normal equations by some functions, tabulated with shape (functions, ends).

        `peaks` is about each function's largest value on the boundary, which scales its
        regularisation.
        """
        means = table.sum(1, np.float64) / self._count
        self._means = np.append(self._means, means)
        self._tables.append(table := table - means[:, None])
        rows = np.hstack([table @ earlier.T for earlier in self._tables])
        rows += (self._count - len(self._points)) * np.outer(means, self._means)
        moments = table @ self._scores + np.outer(means, self._scores.sum(0))
        self._equations.add_functions(rows, moments)
        self._flows, self._peaks = np.append(self._flows, flows), np.append(self._peaks, peaks)

    def _strengths(self, regularisation: float) -> Floats:
        """Solve the normal equations with Tikhonov regularisation, shape (columns, functions)."""
        penalty = regularisation * self._peaks**2 + 1e-13 * self._equations.gram.diagonal() + 1e-30
        return self._equations.solve(penalty).T.copy()

    def _squared_residuals(self) -> Floats:
        """Return the squared residual at each end, summed over the columns."""
        if not self._peaks.any():
            return np.ones(len(self._points))
        cuts = np.cumsum([len(table) for table in self._tables])[:-1]
        blocks = np.split(self._strengths(_REGULARISATIONS[0]), cuts, axis=1)
        fitted = sum(block @ table for block, table in zip(blocks, self._tables, strict=True))
        return np.asarray(((self._scores.T - fitted) ** 2).sum(0))

    def _place_charges(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return new charges and their distances from the boundary.

        Candidate ends are drawn in proportion to their squared residual, and a well spread subset
        is used.
        """
        local = self._local
        priority = self._squared_residuals() / rng.exponential(size=len(local))
        pool = np.argsort(-priority * ~self._is_site)[: _CANDIDATES_PER_SITE * count]
        spacing = _distances(local[pool], local[self._is_site]).min(1, initial=MAX_DISTANCE)
        # Where the ends are crowded, as on a small body, the sites may be crowded too.
        apart = np.sort(_distances(local[pool], local[pool]), axis=1)[:, :4].max(1)
        sites = pool[
            farthest_points(local[pool], (apart + 1e-12) ** -_CROWDING_EXPONENT, spacing, count)
        ]
        self._is_site[sites] = True
        apart = np.sort(_distances(local[sites], local[self._is_site]), axis=1)[:, :3]
        offsets = _DEPTH_PER_SPACING * self._domain.frame.scale * apart.max(1, initial=0)
        return charges_behind(self._domain, self._points[sites], self._elements[sites], offsets)


def _distances(first: Floats, second: Floats) -> Floats:
    return np.sqrt(sum((first[:, None, axis] - second[:, axis]) ** 2 for axis in range(3)))
