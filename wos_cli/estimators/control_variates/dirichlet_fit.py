"""One round of the fit to Dirichlet data, which adds charges and samples where it is poor."""

from dataclasses import replace

import numpy as np

from wos_cli.estimators.channels import FEW_CHANNELS
from wos_cli.estimators.control_variates.basis import Basis, Constant, Coordinates, PointCharges
from wos_cli.estimators.control_variates.charge_sites import charges_behind
from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.estimators.control_variates.cost_model import MAX_DIRECT_SOLVE, CostModel, Stage
from wos_cli.estimators.control_variates.growth import Schedule
from wos_cli.estimators.control_variates.least_squares import (
    ROWS_PER_BLOCK,
    NormalEquations,
    walk_variance,
)
from wos_cli.estimators.control_variates.neighbours import nearest_sites
from wos_cli.estimators.control_variates.patches import relax_patches
from wos_cli.estimators.control_variates.samples import BoundarySamples, VoronoiSamples
from wos_cli.geometry.domain import Domain
from wos_cli.runtime.arrays import Floats

# The least clearance at which float32 can place a charge, in frame coordinates: about 17 ulps at 1.
_MIN_FLOAT32_CLEARANCE = 2e-6

# The rest are heuristic. They affect the variance and the speed, never the bias.
_MIN_CLEARANCE = 1e-9  # from a charge to the boundary, as a share of the diagonal
# A charge's depth behind the boundary, relative to the spacing of the sites. Deep charges are more
# accurate on smooth data, but the iteration over patches converges more slowly with them.
_OFFSET = 1.3
_OFFSET_IN_PATCHES = 0.9
_MIN_SAMPLES_PER_SITE = {2: 12, 3: 4}
_SAMPLES_PER_NEW_SITE = {2: 12, 3: 8}  # drawn before the new sites are chosen
_MAX_HOLE_CHARGES = 240  # holes that get a charge at their centre
_REGULARISATIONS = (1e-4, 1e-7, 1e-10, 1e-13)  # strongest first; validation chooses one
_MAX_ROUNDING = 0.03  # float32's error in g, as a share of the standard error
_IN_PLANE = Schedule(
    first_sizes=(48, 96, 192),
    factors=(1.4, 2.0),
    max_functions=MAX_DIRECT_SOLVE[2],
    min_factor=1.1,
    max_order=2.5,
    order_rounds=1,
    slack=2.0,
)
# The iteration over patches would not keep up the highest order, so such a fit leaps to its limit.
_IN_SPACE = _IN_PLANE._replace(
    first_sizes=(128, 256), max_functions=16_384, leap_size=MAX_DIRECT_SOLVE[3]
)


class DirichletFit:
    """A `GrowingFit` of point charges to Dirichlet data."""

    def __init__(
        self, voronoi: VoronoiSamples, validation: BoundarySamples, epsilon: float, costs: CostModel
    ) -> None:
        self._voronoi, self._validation, self._costs = voronoi, validation, costs
        self._domain = domain = voronoi.walker.domain
        self.schedule = _IN_PLANE if domain.dimension == 2 else _IN_SPACE
        self._min_clearance = max(epsilon, _MIN_CLEARANCE * domain.diagonal)
        self._charges, clearances = _hole_centres(domain, voronoi.local[voronoi.landed])
        self._clearances = clearances / domain.frame.scale
        self._control = HarmonicExpansion.zero(domain.frame, costs.channels)
        self._known_residual = voronoi.samples.values[:0]  # f − g at the samples evaluated so far
        # The deviation of minute values underflows, and later samples may vary where these do not.
        spread, extent = voronoi.samples.values.std(0), np.ptp(voronoi.samples.values, axis=0)
        self._spread = np.where(spread > 0, spread, np.where(extent > 0, extent, 1.0))

    def grow_to(self, size: int) -> tuple[Stage, HarmonicExpansion]:
        """Grow the fit to about `size` charges, and solve it."""
        voronoi, domain, before = self._voronoi, self._domain, len(self._charges)
        direct, count = size <= MAX_DIRECT_SOLVE[domain.dimension], size - len(voronoi.sites)
        new = voronoi.add_sites(self._site_priority(count), count)
        self._add_charges(new, direct)
        voronoi.fill(_MIN_SAMPLES_PER_SITE[domain.dimension])
        if direct:
            self._solve_directly()
        else:
            self._solve_in_patches()
        # The validation walks may all miss a good fit's residual, which its own samples seek out.
        floor = voronoi.weights @ self._residual() ** 2 / 4
        in_float32 = self._suits_float32(self._costs.expected_error(floor))
        control = self._control = replace(self._control, single_precision=in_float32)
        variance = float(np.maximum(walk_variance(self._validation.residual(control)), floor).max())
        is_last = len(self._charges) == before or self._costs.is_met(variance)
        return Stage(size, variance, size, single_precision=in_float32, is_last=is_last), control

    def _suits_float32(self, errors: Floats) -> bool:
        """Return whether g may be summed in float32, given the standard errors to expect."""
        if self._domain.dimension == 2 or self._clearances.min(initial=1) < _MIN_FLOAT32_CLEARANCE:
            return False
        in_float32 = replace(self._control, single_precision=True)
        return is_accurate_enough(in_float32, self._validation, errors)

    def _site_priority(self, count: int) -> Floats:
        """Refine the samples, and return each one's priority as a new site.

        The power makes priority × spacing uniform when all the cells have the same error.
        """
        voronoi = self._voronoi
        if not len(voronoi.sites):
            return np.ones(len(voronoi.weights))
        voronoi.refine_worst(
            self._squared_errors(), _SAMPLES_PER_NEW_SITE[self._domain.dimension] * count
        )
        squares = self._squared_errors()
        counts = voronoi.sum_by_cell(np.ones(len(squares)))
        cell_mean = voronoi.sum_by_cell(squares) / np.maximum(counts, 1)
        return np.asarray((squares + cell_mean[voronoi.cell]) ** (1 / (self._domain.dimension - 1)))

    def _squared_errors(self) -> Floats:
        """Return each sample's squared residual, summed over the channels with equal weight."""
        return np.asarray(np.square(self._residual() / self._spread).sum(1))

    def _residual(self) -> Floats:
        points, _, values = self._voronoi.samples.take(slice(len(self._known_residual), None))
        if len(points):
            self._known_residual = np.vstack([self._known_residual, values - self._control(points)])
        return self._known_residual

    def _add_charges(self, new: slice, direct: bool) -> None:
        voronoi, scale = self._voronoi, self._domain.frame.scale
        offset = _OFFSET if direct else _OFFSET_IN_PATCHES
        min_clearance = max(self._min_clearance, 0 if direct else _MIN_FLOAT32_CLEARANCE * scale)
        points, elements, _ = voronoi.samples.take(voronoi.sites[new])
        offsets = np.maximum(offset * scale * voronoi.widths[new], 4 * min_clearance)
        charges, clearances = charges_behind(self._domain, points, elements, offsets)
        clear = clearances > min_clearance
        self._charges = np.vstack([self._charges, charges[clear]])
        self._clearances = np.append(self._clearances, clearances[clear] / scale)

    def _solve_directly(self) -> None:
        """Solve at each regularisation, and keep the best result.

        A weaker regularisation makes the charges cancel more, so it is taken only for a clear gain.
        Of many channels, a few evenly spaced ones decide.
        """
        voronoi, validation, least = self._voronoi, self._validation, np.inf
        controls, step = self._least_squares(), -(-self._costs.channels // FEW_CHANNELS)
        on_samples, on_validation = (
            _evaluate_each(controls, some.points, step) for some in (voronoi.samples, validation)
        )
        for control, at_samples, at_validation in zip(
            controls, on_samples, on_validation, strict=True
        ):
            residual = voronoi.samples.values[:, ::step] - at_samples
            squares = voronoi.weights @ residual**2
            squares += (validation.values[:, ::step] - at_validation).var(0)
            if (misfit := float(np.log(squares + 1e-300).mean())) < least - 0.1:
                self._control, self._known_residual, least = control, residual, misfit
        if step > 1:
            self._known_residual = voronoi.samples.residual(self._control)

    def _least_squares(self) -> list[HarmonicExpansion]:
        """Return the weighted least-squares fit at each regularisation."""
        domain, local, weights = self._domain, self._voronoi.local, self._voronoi.weights
        charges = PointCharges(domain.frame.to_local(self._charges), domain.dimension)
        basis = Basis.of(domain, [charges], [Coordinates(zeroed=domain.is_open), Constant()])
        values = self._voronoi.samples.values
        mean_value = values[0] + weights @ (values - values[0])
        # Subtracting about the mean from each column improves the normal equations' conditioning.
        column_mean = basis.table(local[:ROWS_PER_BLOCK]).mean(1, keepdims=True)
        column_mean[-1] = 0
        equations = NormalEquations(basis.functions, values.shape[1])
        for begin in range(0, len(local), ROWS_PER_BLOCK):
            rows = slice(begin, begin + ROWS_PER_BLOCK)
            table, root = basis.table(local[rows]), np.sqrt(weights[rows])
            table -= column_mean
            table *= root
            equations.add_rows(table, root[:, None] * (values[rows] - mean_value))
        # A strength is penalised by about the square of its effect on the boundary next to it.
        local_effect = np.zeros(basis.functions)
        local_effect[: charges.functions] = 10 * self._clearances if domain.dimension == 2 else 30
        penalty = local_effect + 1e-2 * equations.gram.diagonal() + 1e-30

        def solved(regularisation: float) -> HarmonicExpansion:
            coefficients = equations.solve(regularisation * penalty)
            strengths, slope, level = basis.split(coefficients)
            constant = mean_value + level[0] - column_mean[:, 0] @ coefficients
            return HarmonicExpansion(
                domain.frame, charges.places, strengths.T.copy(), slope, constant
            )

        return [solved(regularisation) for regularisation in _REGULARISATIONS]

    def _solve_in_patches(self) -> None:
        residual, old = self._residual(), self._control.strengths
        strengths = np.pad(old, [(0, 0), (0, len(self._charges) - old.shape[1])])
        charges = self._domain.frame.to_local(self._charges)
        control = replace(self._control, charges=charges, strengths=strengths)
        free = np.flatnonzero(self._clearances >= _MIN_FLOAT32_CLEARANCE)
        self._control = relax_patches(control, free, self._clearances, self._voronoi, residual)


def is_accurate_enough(
    approximate: HarmonicExpansion, validation: BoundarySamples, errors: Floats
) -> bool:
    """Return whether an approximate sum is within a small share of `errors` of the exact sum."""
    exact = replace(approximate, single_precision=False, use_far_field=False)
    points = validation.points[:256]
    rounding = np.sqrt(np.mean((approximate(points) - exact(points)) ** 2, axis=0))
    return bool((rounding <= _MAX_ROUNDING * errors).all())


def _evaluate_each(controls: list[HarmonicExpansion], points: Floats, step: int) -> list[Floats]:
    """Evaluate every `step`th channel of control variates with the same charges, in one pass."""
    together = replace(
        controls[0],
        strengths=np.vstack([one.strengths[::step] for one in controls]),
        slope=np.hstack([one.slope[:, ::step] for one in controls]),
        constant=np.hstack([one.constant[::step] for one in controls]),
    )
    return np.split(together(points), len(controls), axis=1)


def _hole_centres(domain: Domain, samples: Floats) -> tuple[Floats, Floats]:
    """Return the centres of the largest holes, as places for charges, and their clearances.

    A small hole's field is mostly that of one charge at its centre, if the centre lies in the hole.
    Some sample must be close to it. Otherwise nothing would limit the charge's strength, and g
    would be huge on a speck that walks hit too seldom to correct.
    """
    boxes = np.array([hole.bounds for hole in domain.bodies[1:]]).reshape(-1, 2, domain.dimension)
    widths = (boxes[:, 1] - boxes[:, 0]).min(1)
    largest = np.argsort(-widths, kind="stable")[:_MAX_HOLE_CHARGES]
    centres = boxes[largest].mean(1)
    clearance = domain.nearest(centres).distance
    clear = ~domain.contains(centres) & (clearance > 0.05 * widths[largest])
    to_sample = nearest_sites(samples, domain.frame.to_local(centres))[1] * domain.frame.scale
    clear &= to_sample < 4 * clearance
    return centres[clear], clearance[clear]
