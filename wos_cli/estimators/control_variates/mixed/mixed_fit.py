"""One round of the mixed fit, which adds functions and rows where it is poor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.channels import FEW_CHANNELS
from wos_cli.estimators.control_variates.basis import Basis
from wos_cli.estimators.control_variates.charge_sites import charges_behind, more_sites
from wos_cli.estimators.control_variates.cost_model import Stage
from wos_cli.estimators.control_variates.growth import Schedule
from wos_cli.estimators.control_variates.least_squares import ROWS_PER_BLOCK, walk_variance
from wos_cli.estimators.control_variates.mixed.cholesky import CholeskyEquations
from wos_cli.estimators.control_variates.mixed.edge_candidates import EdgeCandidates
from wos_cli.estimators.control_variates.mixed.edge_singularities import EdgeSingularities
from wos_cli.estimators.control_variates.mixed.packed_rows import PackedRows
from wos_cli.estimators.control_variates.mixed.soft_charges import (
    MixedExpansion,
    Polynomials,
    SoftCharges,
    spatial_order,
)
from wos_cli.estimators.control_variates.mixed.surface_rows import SurfaceRows
from wos_cli.estimators.control_variates.neighbours import nearest_sites
from wos_cli.estimators.scores import CollocationRows, ControlVariate, ProblemData, residual
from wos_cli.runtime.arrays import Floats, Ints

# These are heuristic. They affect the variance and the speed, never the bias.
_OFFSET = 1.5  # a point charge's depth behind the boundary, relative to the spacing of the sites
_SOFTNESS = 2.0  # a soft charge's δ, relative to the spacing of the soft charges
_SOFT_SHARE = {2: 0.9, 3: 0.5}  # soft charges for each point charge
_LEAST_SOFT_VOLUME = 1e-4  # of the domain; a few dozen of the rows inside fall on such a charge
_MIN_ROWS_PER_SOFT_CHARGE = 12
_REGULARISATIONS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9, 1e-11, 1e-13)
_MIN_SINGULARITY_REGULARISATION = 1e-7  # they are summed in float32, so must not cancel much
_SMALL_BASIS = 700  # with a smaller basis and few channels, every regularisation is tried
_SINGULARITY_SHARE = 0.6  # edge singularities proposed in a round, for each point charge
# The share of the variance that an edge singularity must save: about its share of a walk's cost.
_MIN_SINGULARITY_SAVING = 6e-4
_OUTLIER_RATIO = 6.0  # a validation row joins the fit at this many times the mean squared error
_DENSITY_POWER = 0.7  # the density of sites follows the squared error to this power
_IN_PLANE = Schedule(
    first_sizes=(48, 96, 160),
    factors=(1.6,),
    max_functions=1500,
    min_factor=1.5,
    max_order=3.0,
    order_rounds=2,
    slack=1.25,
    min_gain=1.25,
)
_IN_SPACE = _IN_PLANE._replace(first_sizes=(160, 320), max_functions=6000)  # about 1 GiB


class PilotRows(NamedTuple):
    """The collocation rows of some pilot walks, which come in pairs from one start."""

    ends: CollocationRows  # at the walks' ends
    on_the_way: CollocationRows  # on walls, on interfaces and inside
    walks: int

    @property
    def joined(self) -> CollocationRows:
        return CollocationRows.joined([self.ends, self.on_the_way])


class MixedFit:
    """A `GrowingFit` of charges, polynomials and edge singularities to all of a problem's data.

    The `training` walks weight the rows. The `validation` walks, and fresh rows on the surfaces,
    choose the regularisation and measure the variance.
    """

    def __init__(
        self,
        data: ProblemData,
        field: ControlVariate | None,
        training: PilotRows,
        validation: PilotRows,
        seed: int,
    ) -> None:
        self._data, self._validation, self._domain = data, validation, data.medium.domain
        self.schedule = _IN_PLANE if self._domain.dimension == 2 else _IN_SPACE
        ends, on_the_way, count = training
        at_infinity, inside = np.isinf(ends.points[:, 0]), on_the_way.c != 0
        self._surfaces = SurfaceRows(
            data, ends.take(~at_infinity), on_the_way.take(~inside), count, seed
        )
        # Rows inside the domain and at infinity come from the walks themselves.
        off_surface = CollocationRows.joined([ends.take(at_infinity), on_the_way.take(inside)])
        self._off_surface = off_surface.scaled(np.full(len(off_surface.a), count**-0.5))
        self._edges = EdgeCandidates(data.medium)
        rows = self._rows()
        # The constant is fitted first, so that regularisation does not depend on where zero lies.
        self._level = rows.a @ residual(rows, field) / (rows.a @ rows.a + 1e-300)
        self._field, self._polynomials = field, Polynomials.of(data.medium)
        self._charges, self._singularities = np.empty((0, 4)), EdgeSingularities.none()
        self._sites, self._soft_sites = np.empty((2, 0, 3))
        # Guards are extra rows beside the edge singularities. `walk` holds the singularity's index.
        self._guards = rows.take(slice(0))
        self._regularisation = _REGULARISATIONS.index(1e-9)
        self._fresh = self._surfaces.validation_rows()
        self._residual = 0 * self._fresh.rows.data  # at the fresh rows
        self._control: MixedExpansion | None = None

    def grow_to(self, size: int) -> tuple[Stage, MixedExpansion]:
        """Grow the fit to about `size` point charges, and solve it."""
        errors = _squared_errors(self._residual)
        self._surfaces.refine_worst(self._fresh, errors)
        self._add_point_charges(size, errors)
        self._add_soft_charges(int(_SOFT_SHARE[self._domain.dimension] * size))
        equations = self._with_singularities(int(_SINGULARITY_SHARE * size), errors)
        # Where fresh points show that the fit strays between the rows, they become rows too.
        self._fresh = self._surfaces.validation_rows()
        rows, weights = self._fresh.rows, equations.solve(share=self._shares(self._regularisation))
        errors = _squared_errors(self._residuals([weights], rows)[:, 0])
        outliers = rows.take(errors * len(errors) > _OUTLIER_RATIO * errors.sum())
        for _, table, data in self._blocks(outliers):
            equations.add_rows(table, data)
        self._control, variance = self._solve(equations)
        functions = len(self._charges), self._singularities.functions
        return Stage(size, float(variance.max()), *functions), self._control

    def _with_singularities(self, count: int, errors: Floats) -> CholeskyEquations:
        """Add edge singularities, prune those that do not pay, and return the equations."""
        proposal = self._edges.propose(
            self._fresh.rows.points, errors, count, _MIN_SINGULARITY_SAVING * errors.sum()
        )
        before = self._singularities.functions
        guards = self._surfaces.near(proposal.guards, proposal.area)
        guards = CollocationRows.joined([self._guards, guards._replace(walk=before + guards.walk)])
        self._singularities = self._singularities.plus(proposal.singularities)
        equations = CholeskyEquations(self._basis.functions, len(self._level))
        for _, table, data in self._blocks(CollocationRows.joined([self._rows(), guards])):
            equations.add_rows(table, data)
        shares = self._shares(self._regularisation)
        kept = equations.prune(self._first_singularity, shares, _MIN_SINGULARITY_SAVING)
        self._singularities = self._singularities.take(kept)
        self._edges.mark_used(proposal.piece[kept[kept >= before] - before])
        guards = guards.take(np.isin(guards.walk, kept))
        self._guards = guards._replace(walk=np.searchsorted(kept, guards.walk))
        return equations

    def _rows(self) -> CollocationRows:
        return CollocationRows.joined([self._surfaces.rows(), self._off_surface])

    def _add_point_charges(self, size: int, errors: Floats) -> None:
        domain, (rows, _, surface, area) = self._domain, self._fresh
        solid = np.flatnonzero(surface < domain.infinity)
        solid = solid[~domain.on_sheet(surface[solid])]
        local, need = domain.frame.to_local(rows.points[solid]), np.ones(len(solid))
        if self._control:
            cell, errors, area = nearest_sites(self._sites, local)[0], errors[solid], area[solid]
            around = np.bincount(cell, errors)[cell] / np.bincount(cell, area)[cell]
            need = (errors / area + around) ** (_DENSITY_POWER / (domain.dimension - 1))
        new, self._sites, separation = more_sites(self._sites, local, need, size)
        offsets = np.maximum(
            _OFFSET * separation * domain.frame.scale, 16 * self._data.medium.thinnest_layer
        )
        behind = charges_behind(domain, rows.points[solid[new]], surface[solid[new]], offsets)[0]
        places = domain.frame.to_local(behind)
        self._surfaces.resolve(places)
        self._add_charges(places, np.zeros(len(places)))

    def _add_soft_charges(self, size: int) -> None:
        # In open space, the tail of a soft charge's Laplacian would lie where no walk samples it.
        if self._domain.is_open:
            return
        rows = self._off_surface
        need = (
            _squared_errors(residual(rows, self._control)) ** 0.25
            if self._control
            else np.ones(len(rows.a))
        )
        local = self._domain.frame.to_local(rows.points)
        size = min(size, len(rows.a) // _MIN_ROWS_PER_SOFT_CHARGE)
        new, self._soft_sites, separation = more_sites(self._soft_sites, local, need, size)
        kept = _SOFTNESS * separation > self._least_softness
        self._add_charges(local[new][kept], _SOFTNESS * separation[kept])

    @property
    def _least_softness(self) -> float:
        """The least δ of a soft charge.

        Rows crowd on a source's peaks. A charge as narrow as their spacing would have its tail just
        outside the peak, where walks take next to no samples, and they would miss it.
        """
        domain, spots = self._domain, self._data.medium.hot_spots
        if not (spots and len(spots.share)):
            return 0.0
        volume = np.prod((domain.bounds[1] - domain.bounds[0]) / domain.frame.scale)
        return float((_LEAST_SOFT_VOLUME * volume) ** (1 / domain.dimension))

    def _add_charges(self, places: Floats, softness: Floats) -> None:
        self._charges = np.vstack([self._charges, np.column_stack([places, softness**2])])

    def _solve(self, equations: CholeskyEquations) -> tuple[MixedExpansion, Floats]:
        """Solve at the regularisation that does best on the fresh rows and validation walks."""
        is_small = self._first_singularity < _SMALL_BASIS and len(self._level) <= FEW_CHANNELS
        steps = len(_REGULARISATIONS) if is_small else 1
        tried = range(
            max(self._regularisation - steps, 0),
            min(self._regularisation + steps + 1, len(_REGULARISATIONS)),
        )
        solutions = [equations.solve(share=self._shares(i)) for i in tried]
        residuals = self._residuals(solutions, self._fresh.rows)
        walk_rows = self._validation.joined
        scores = np.zeros((self._validation.walks, *residuals.shape[1:]))
        np.add.at(scores, walk_rows.walk, self._residuals(solutions, walk_rows))
        variances = (walk_variance(scores) + np.square(residuals).sum(0)) / 2
        best = int(np.log(variances + 1e-300).sum(1).argmin())
        self._regularisation, self._residual = tried[best], residuals[:, best].copy()
        return self._expansion(solutions[best]), variances[best]

    @property
    def _basis(self) -> Basis[PackedRows]:
        """The basis. The fit is the applied field, plus the level, plus a sum of these."""
        others = self._polynomials, self._singularities
        return Basis.of(self._domain, [SoftCharges(self._charges)], others)

    @property
    def _first_singularity(self) -> int:
        return len(self._charges) + self._polynomials.functions

    def _shares(self, index: int) -> Floats:
        """Return the share by which a regularisation raises each function's diagonal entry."""
        share = _REGULARISATIONS[index]
        by_family = share, 1e-3 * share, max(share, _MIN_SINGULARITY_REGULARISATION)
        return np.repeat(by_family, [family.functions for family in self._basis.families])

    def _blocks(self, rows: CollocationRows) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield blocks of neighbouring rows: their indices, their table and the data to fit."""
        frame, basis = self._domain.frame, self._basis
        order = spatial_order(frame.to_local(rows.points))
        for first in range(0, len(order), ROWS_PER_BLOCK):
            some = rows.take(which := order[first : first + ROWS_PER_BLOCK])
            data = residual(some, self._field) - np.outer(some.a, self._level)
            yield which, basis.table(PackedRows.of(frame, some)), data

    def _residuals(self, solutions: list[Floats], rows: CollocationRows) -> Floats:
        """Return the residuals of several solutions, shape (rows, solutions, channels)."""
        found = np.empty((len(rows.a), len(solutions), len(self._level)))
        together = np.hstack(solutions)
        for which, table, data in self._blocks(rows):
            found[which] = data[:, None] - (table.T @ together).reshape(-1, *found.shape[1:])
        return found

    def _expansion(self, coefficients: Floats) -> MixedExpansion:
        frame = self._domain.frame
        of_charges, of_polynomials, of_edges = self._basis.split(coefficients)
        polynomial = self._polynomials.coefficients.T @ of_polynomials
        polynomial[0] += self._level
        if self._field:
            polynomial[1:4] += self._field.gradient(frame.origin[None])[0].T * frame.scale
        return MixedExpansion(
            frame,
            self._charges,
            of_charges.T.copy(),
            polynomial,
            self._singularities,
            of_edges.T.copy(),
        )


def _squared_errors(residuals: Floats) -> Floats:
    """Return each row's squared residual, summed over the channels with equal weight."""
    squares = np.square(residuals)
    return np.asarray((squares / (squares.sum(0) + 1e-300)).sum(1))
