"""The flow through each part and the integral of u over it, with their estimated errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wos_cli.cells.approximation import Approximation
from wos_cli.cells.galerkin.faces import VALUE
from wos_cli.cells.galerkin.system import Residuals
from wos_cli.cells.point_values import DISTRUST
from wos_cli.cells.refinement import Assessment
from wos_cli.cells.setup.problem import CannotServeError
from wos_cli.cells.tables import summed
from wos_cli.runtime.arrays import Floats

MAX_PARTS = 128  # a memory bound, since each has adjoints of its own
# These are heuristic. The tests check the bars against exact flows and capacitances.
_DEGREE_CHANGE = 0.7
# The error over the dual-weighted residual. The most holds on a lattice, where all the faces'
# errors have one sign. Beside sharp edges they cancel, which earlier levels can show.
_MAX_EFFECTIVITY = 1.3
_MIN_EFFECTIVITY = 0.15
_EFFECTIVITY_MARGIN = 2.0
_LEAST_RISE = 0.01  # of the range of u
_MAX_RESIDUAL_SHARE = 0.1  # of the energy; with this much, the earlier levels are not believed


@dataclass(frozen=True)
class PartTotals:
    """The totals of an approximation, in the frame's units, with a column for each channel.

    The rows are the flow into the domain through each part, the mean of u over each, the source and
    the absorption. The flows are those of the discrete equations, and so balance exactly.

    `with_net_flow` puts the sum of the flows in a row after the means. Its adjoint is smooth in a
    gap between two parts, so its error bar may be far smaller than theirs.
    """

    approximation: Approximation
    parts: int
    with_net_flow: bool = False

    def _with_net_row(self, rows: Floats, axis: int) -> Floats:
        """Insert the sum of the flows' rows along an axis, if it is wanted."""
        if not self.with_net_flow:
            return rows
        return np.insert(rows, 2 * self.parts, rows.take(range(self.parts), axis).sum(axis), axis)

    @cached_property
    def _functionals(self) -> tuple[Floats, Floats]:
        """The totals' constant and linear parts, shapes (rows, channels) and (cells, ·, rows)."""
        level, grid, n = self.approximation, self.approximation.discretisation, self.parts
        system, faces = level.system, grid.boundary
        part = np.where(faces.patch < n, faces.patch, -1)
        own, area = np.flatnonzero(part >= 0), summed(faces.area, part, n)
        constant = np.zeros((2 * n + 2, level.on_facets.shape[2]))
        constant[:n] = summed(system.boundary_loads[:, 0] + level.offset_loads[:, 0], part, n)
        constant[-2] = grid.cells.source @ (1 + level.volume_gains)
        loads, row, part = (
            np.zeros((*level.on_facets.shape[:2], 2 * n + 2)),
            system.owners[own],
            part[own],
        )
        loads[row, :, part] = -system.boundary_matrices[own, 0]
        is_given = faces.is_dirichlet[own]
        loads[row, :, n + part] = (
            faces.gram[own, VALUE, 0, VALUE] * (~is_given / area[part])[:, None]
        )
        given = faces.data[own, VALUE, 0] * (is_given / area[part])[:, None]
        # Rounding to 13 digits gives back a constant value exactly.
        constant[n : 2 * n] = np.char.mod("%.13g", summed(given, part, n)).astype(float)
        if grid.equation.absorption:
            loads[:, :, -1] = (
                grid.equation.absorption * grid.cells.integral * (1 + level.volume_gains)[:, None]
            )
        # What arises or is absorbed behind a fixed facet crosses the true face there.
        behind = (faces.offset[own] * is_given)[:, None]
        density = grid.cells.source / grid.partition.cells.volume[grid.partition.leaves]
        arising = behind * (faces.area[own] * density[row])[:, None]
        absorbed = behind * grid.equation.absorption * faces.data[own, VALUE, 0]
        constant[:n] += summed(absorbed - arising, part, n)
        constant[-2] += arising.sum(0)
        constant[-1] += absorbed.sum(0)
        return self._with_net_row(constant, 0), self._with_net_row(loads, 2)

    def _of(self, state: Floats) -> Floats:
        return np.tensordot(self._functionals[1], state, ([0, 1], [0, 1]))

    @cached_property
    def value(self) -> Floats:
        return self._functionals[0] + self._of(self.approximation.solution)

    @cached_property
    def adjoint(self) -> Floats:
        """The adjoint of each row. It is the change in that total for a unit source at a point."""
        return self.approximation.response(self._functionals[1][:, :-1])

    @cached_property
    def adjoint_residuals(self) -> Residuals:
        """The adjoints' residuals. A flow's has the load −h on its part, and a mean's 1 / area."""
        faces, n = self.approximation.discretisation.boundary, self.parts
        own = np.flatnonzero(faces.patch < n)
        part, loads = faces.patch[own], np.zeros((len(faces.patch), 2 * n + 2))
        loads[own, part] = -faces.robin_coefficient[own]
        loads[own, n + part] = ~faces.is_dirichlet[own] / np.bincount(part, faces.area[own])[part]
        return self.approximation.system.adjoint_residuals(
            self.adjoint, self._with_net_row(loads, 1)
        )

    @cached_property
    def weighted_residual(self) -> Floats:
        """Σ faces |u's residual| |the adjoint's|, in which no two terms can cancel."""
        level = self.approximation
        dual = self.adjoint_residuals._replace(
            volume=level.residuals_by_cell(self.adjoint_residuals)
        )
        return np.asarray(
            sum(np.sqrt(a.T) @ np.sqrt(b) for a, b in zip(dual, level.residuals, strict=True))
        )

    @cached_property
    def irreducible_variance(self) -> Floats:
        level, n = self.approximation, self.parts
        size = np.abs(self.value)
        size[:n], size[n : 2 * n] = (
            size[:n].max(0),
            np.ptp(level.usual_range, axis=0),
        )
        if level.problem.model.has_peaks:  # a peak moves a mean far less than it widens the range
            rise = np.abs(self.value[n : 2 * n] - level.usual_range[:, None]).min(0)
            size[n : 2 * n] = np.minimum(size[n : 2 * n], rise + _LEAST_RISE * size[n : 2 * n])
        equation = level.problem.equation
        patches = level.problem.partition.origins.patch[: len(equation.varies)]
        varies = np.isin(np.arange(n), patches[equation.varies])
        is_inexact = np.array(self._functionals[1].any((0, 1)))
        is_inexact[: 2 * n] |= np.tile(varies, 2)
        variance = (level.problem.precision * size * is_inexact[:, None]) ** 2
        level_of_u = np.abs(level.near_means).max(0)
        # A drift in the level of u moves the means, and upsets the balance by the same share.
        variance[n : 2 * n] += (level.rounding * level_of_u * is_inexact[n : 2 * n, None]) ** 2
        variance[:n] += (level.rounding * size[:n] * is_inexact[:n, None]) ** 2
        variance[2 * n : -2] += (level.rounding * size[0]) ** 2  # the net flow, if there is one
        if level.faceting_doubt is not None:
            variance += self._of(level.faceting_doubt) ** 2
        return np.asarray(variance)

    def residual_variance(self, effectivity: Floats | float) -> Floats:
        """Return the part of the squared error that needs no second factorisation."""
        level, doubt = self.approximation, self.approximation.discretisation.cells.source_doubt
        from_source = doubt**2 @ self.adjoint[:, 0] ** 2
        from_source[-2] = doubt @ doubt
        residual = effectivity * self.weighted_residual * (1 + DISTRUST * level.residual_share)
        return np.asarray(residual**2 + from_source[:, None] + self.irreducible_variance)

    def variance(self, effectivity: Floats | float) -> Floats:
        change = _DEGREE_CHANGE * self._of(self.approximation.degree_change)
        return np.asarray(self.residual_variance(effectivity) + change**2)


@dataclass
class TotalsGoal:
    """A `Goal` for the totals of `parts` parts. `allowed` maps their values to their tolerances."""

    parts: int
    allowed: Callable[[Floats], Floats]
    with_net_flow: bool = False
    history: list[tuple[Floats, Floats]] = field(default_factory=list)  # values, weighted residuals
    latest: PartTotals | None = None

    def estimate(self, approximation: Approximation) -> tuple[Floats, Floats]:
        """Return the totals and the squares of their error bars."""
        totals = self.latest
        if not (totals and totals.approximation is approximation):
            totals = PartTotals(approximation, self.parts, self.with_net_flow)
        return totals.value, totals.variance(self._effectivity(totals))

    def assess(self, approximation: Approximation) -> Assessment:
        if self.parts > MAX_PARTS:
            raise CannotServeError(f"it has over {MAX_PARTS} parts")
        totals = self.latest = PartTotals(approximation, self.parts, self.with_net_flow)
        allowed, effectivity = self.allowed(totals.value) + 1e-300, self._effectivity(totals)
        ratios = np.sqrt(totals.residual_variance(effectivity)) / allowed
        if ratios.max() <= 1:
            ratios = np.sqrt(totals.variance(effectivity)) / allowed
        self.history.append((totals.value, totals.weighted_residual))

        def indicators() -> Floats:
            # Rows and channels count by how far they are from their tolerance.
            urgency = ratios / ratios.max() / allowed
            urgency /= urgency.max() + 1e-300
            row_weights = urgency.max(1)
            weights = (urgency / (row_weights[:, None] + 1e-300)).max(0)
            residuals = Residuals(*(column * row_weights**2 for column in totals.adjoint_residuals))
            return approximation.indicators(totals.adjoint * row_weights, residuals, weights)

        irreducible = float((np.sqrt(totals.irreducible_variance) / allowed).max())
        return Assessment(float(ratios.max()), irreducible, indicators)

    def _effectivity(self, totals: PartTotals) -> Floats:
        """Return the error to expect for a unit of weighted residual, judging by earlier levels.

        That is the most that a total has changed, since its residual was three times as large, for
        each unit by which the residual has fallen.
        """
        now, changed = totals.weighted_residual, np.zeros(totals.value.shape)
        observed = np.full(now.shape, np.inf)
        for value, residual in reversed(self.history):
            changed = np.maximum(changed, np.abs(value - totals.value))
            first_far = np.isinf(observed) & (residual > 3 * now)
            observed[first_far] = (changed / (residual - now + 1e-300))[first_far]
        least = np.maximum(
            _MIN_EFFECTIVITY, totals.approximation.residual_share / _MAX_RESIDUAL_SHARE
        )
        return np.asarray(
            np.maximum(_EFFECTIVITY_MARGIN * observed, least).clip(max=_MAX_EFFECTIVITY)
        )
