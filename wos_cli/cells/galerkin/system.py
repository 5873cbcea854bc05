"""The symmetric interior penalty equations (Arnold, 1982), and the residuals of their solution.

For every basis function v,

    Σ cells ∫ (k ∇u·∇v + σuv − sv)
    + Σ interior faces ∫ (τ [u][v] − {k ∂u/∂n}[v] − {k ∂v/∂n}[u])
    + Σ boundary faces ∫ ((hu − load) v − β (k ∂u/∂n + hu − load)(k ∂v/∂n + hv)) = 0.

[·] is the jump, and {·} the average weighted by each side's resistance, depth / k, which makes the
method indifferent to contrast (Ern, Stephansen and Zunino, 2009). The penalty τ comes from each
cell's own trace constant, so the matrix is positive definite for cells of any shape. On the
boundary β = max(h − τ, 0) / h², which is 0 on most walls, and tends to Nitsche's method as h → ∞.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wos_cli.cells.galerkin.cholesky import Cholesky, Structure
from wos_cli.cells.galerkin.discretisation import Discretisation, depths
from wos_cli.cells.galerkin.faces import FLUX, VALUE
from wos_cli.cells.tables import summed
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.spans import even_spans

# The penalty, over the least that is sure to be stable. A larger one converges more slowly.
_PENALTY_FACTOR = 1.4
# A small face of diameter D spreads heat into a large cell with a conductance of about this × kD,
# or this × k in 2D. It is 2 for a disc on a half-space.
_SPREADING = 2.0
_FACES_PER_BATCH = 64  # Heuristic, to stay in the processor's cache; affects speed only.


class _Weights(NamedTuple):
    """The coefficients of the terms on interior faces."""

    penalty: Floats  # τ
    average: Floats  # (faces, 2): each side's weight in {·}
    compliance: Floats  # the weight of the squared jump in flux, in the residual


class Residuals(NamedTuple):
    """Squared residuals, weighted so that they add up to about the energy of the error."""

    interior: Floats  # (faces, columns)
    boundary: Floats  # (faces, columns)
    volume: Floats  # (cells, columns)

    @property
    def total(self) -> Floats:
        return np.asarray(self.interior.sum(0) + self.boundary.sum(0) + self.volume.sum(0))


@dataclass(frozen=True)
class System:
    """The equations on a discretisation.

    A *state* holds the coefficients of every cell's functions, shape (cells, size + 1, columns).
    The last coefficient is 1 in a solution, and 0 in a difference of solutions or an adjoint.
    """

    discretisation: Discretisation

    @cached_property
    def pairs(self) -> Ints:
        """The two cells of each interior face, as rows of the discretisation's `cells`."""
        return self.discretisation.position[self.discretisation.interior.cells]

    @cached_property
    def owners(self) -> Ints:
        """The cell of each boundary face, as a row of the discretisation's `cells`."""
        return self.discretisation.position[self.discretisation.boundary.cell]

    @cached_property
    def structure(self) -> Structure:
        return Structure.of(len(self.discretisation.conductivity), self.pairs)

    def factorised(self, size: int) -> tuple[Cholesky, Floats]:
        """Return the factored matrix for each cell's first `size` functions, and their loads.

        The loads have shape (cells, size, channels).
        """
        cells, count = self.discretisation.cells, len(self.discretisation.conductivity)
        factor, kept = Cholesky.zeros(self.structure, size), np.r_[:size, -1]
        own = cells.stiffness + summed(self.boundary_matrices, self.owners, count)
        factor.add(own, np.arange(count)[:, None])
        particular = np.empty((len(self.pairs), 2 * (size + 1)))
        for span in even_spans(0, len(self.pairs), _FACES_PER_BATCH):
            matrices = self._interior_matrices(slice(*span), kept)
            particular[slice(*span)] = matrices[:, size] + matrices[:, -1]
            factor.add(matrices, self.pairs[slice(*span)])
        factor.factorise()
        fixed = (
            own[:, :size, -1]
            + summed(particular.reshape(-1, size + 1), self.pairs.ravel(), count)[:, :size]
        )
        return factor, summed(self.boundary_loads[:, :size], self.owners, count) - fixed[:, :, None]

    @property
    def loads_of_constant(self) -> Floats:
        """The loads whose solution is u = 1. Only the boundary and absorption contribute."""
        stiffness = self.discretisation.cells.stiffness
        boundary = summed(self.boundary_matrices[:, :-1, :1], self.owners, len(stiffness))
        return boundary + stiffness[:, :-1, :1]

    def _interior_matrices(self, faces: slice, functions: Ints) -> Floats:
        """Return the faces' matrices, over some functions of the first cell and then the second."""
        traces, weights = self.discretisation.interior.traces[faces], self._weights
        if len(functions) < traces.shape[3]:
            traces = traces[:, :, :, functions]
        shape = (len(traces), -1, traces.shape[-1])
        jump = (traces[:, VALUE] * np.array([1, -1])[:, None, None]).reshape(shape)
        average = (traces[:, FLUX] * weights.average[faces, :, None, None]).reshape(shape)
        penalised = weights.penalty[faces, None, None] * jump - average
        return np.asarray(np.dstack([jump, average]) @ np.dstack([penalised, -jump]).mT)

    @cached_property
    def _weights(self) -> _Weights:
        faces = self.discretisation.interior
        resistance, floor = np.transpose(
            [
                self._sides(rows, faces.area, faces.diameter, faces.normal_tensor)
                for rows in self.pairs.T
            ],
            (1, 2, 0),
        )
        series = resistance.sum(1)
        k = self.discretisation.conductivity[self.pairs]
        penalty = np.maximum(_PENALTY_FACTOR / series, (floor * k.min(1, keepdims=True) / k).max(1))
        return _Weights(
            penalty, resistance / series[:, None], resistance.prod(1) / series / _PENALTY_FACTOR
        )

    def _sides(
        self, rows: Ints, area: Floats, diameter: Floats, normal_tensor: Floats
    ) -> tuple[Floats, Floats]:
        """Return the resistance behind some faces, and the least penalty that each face needs.

        A face that is small beside its cell, such as a thin wire, conducts far more than its area
        suggests. With the usual penalty, both its effect and its residual would be overlooked.
        """
        partition, k = self.discretisation.partition, self.discretisation.conductivity[rows]
        cells = partition.leaves[rows]
        depth = depths(partition, cells, normal_tensor)
        resistance = depth / (k * self.discretisation.cells.trace_constant[rows])
        whole_section = partition.cells.volume[cells] / (2 * depth) / resistance / 2
        spreading = _SPREADING * k * diameter ** (partition.dimension - 2)
        return resistance, np.minimum(spreading, whole_section) / area

    @cached_property
    def _boundary_penalty(self) -> Floats:
        faces = self.discretisation.boundary
        resistance, floor = self._sides(
            self.owners, faces.area, faces.diameter, faces.normal_tensor
        )
        return np.asarray(
            np.maximum(_PENALTY_FACTOR / resistance, floor * (faces.robin_coefficient > 0))
        )

    @cached_property
    def _natural_share(self) -> Floats:
        """1 − βh on each boundary face: 1 for a natural condition, and about 0 for Nitsche's."""
        penalty = self._boundary_penalty
        return np.asarray(
            penalty / np.maximum(self.discretisation.boundary.robin_coefficient, penalty)
        )

    @cached_property
    def _beta(self) -> Floats:
        h = self.discretisation.boundary.robin_coefficient
        return np.asarray((1 - self._natural_share) / np.maximum(h, self._boundary_penalty))

    @cached_property
    def boundary_matrices(self) -> Floats:
        """Each boundary face's matrix. Its first row, that of v = 1, gives the flow out."""
        faces, share = self.discretisation.boundary, self._natural_share
        mixed = faces.gram[:, VALUE, :, FLUX]
        return np.asarray(
            (share * faces.robin_coefficient)[:, None, None] * faces.gram[:, VALUE, :, VALUE]
            - (1 - share)[:, None, None] * (mixed + mixed.mT)
            - self._beta[:, None, None] * faces.gram[:, FLUX, :, FLUX]
        )

    @cached_property
    def boundary_loads(self) -> Floats:
        """Each boundary face's load, shape (faces, functions, channels)."""
        faces = self.discretisation.boundary
        value, flux = (faces.load_factor * factor for factor in (self._natural_share, self._beta))
        return np.asarray(
            value[:, None, None] * faces.data[:, VALUE] - flux[:, None, None] * faces.data[:, FLUX]
        )

    def loads_of_offset(self, solution: Floats) -> Floats:
        """Return each boundary face's load from h δ ∂u/∂n, where δ is the face's offset."""
        grid, faces, share = self.discretisation, self.discretisation.boundary, self._natural_share
        matrices = (1 - share)[:, None, None] * faces.gram[:, FLUX, :, FLUX]
        matrices -= (share * faces.robin_coefficient)[:, None, None] * faces.gram[:, VALUE, :, FLUX]
        resistance = faces.offset / grid.conductivity[self.owners]
        return np.asarray(resistance[:, None, None] * matrices @ solution[self.owners])

    def residuals(self, solution: Floats) -> tuple[Residuals, Floats]:
        """Return a solution's squared residuals, and half the gradient of their sum."""
        faces, misfit = self.discretisation.boundary, self.discretisation.cells.source_misfit
        load = (faces.load_factor * self._misfit_scale)[:, None]
        data = load[:, :, None, None] * faces.data, load**2 * faces.data_squared
        (interior, one), (boundary, other) = self._jumps(solution), self._misfits(solution, *data)
        volume, gradient = self._volume_residuals(solution, misfit)
        return Residuals(interior, boundary, volume), (one + other + gradient)[:, :-1]

    def adjoint_residuals(self, adjoint: Floats, loads: Floats | None = None) -> Residuals:
        """Return the squared residuals of adjoints, whose `loads` are constant on each face.

        The loads have shape (boundary faces, columns), and are 0 by default.
        """
        faces = self.discretisation.boundary
        loads = np.zeros((len(faces.area), adjoint.shape[2])) if loads is None else loads
        loads = loads * self._misfit_scale[:, None]
        data = faces.gram[:, :, :, VALUE, :1] * loads[:, None, None], faces.area[:, None] * loads**2
        volume = self._volume_residuals(adjoint, np.zeros(len(adjoint)))[0]
        return Residuals(self._jumps(adjoint)[0], self._misfits(adjoint, *data)[0], volume)

    def _jumps(self, state: Floats) -> tuple[Floats, Floats]:
        traces, weights = self.discretisation.interior.traces, self._weights
        signed = state[self.pairs] * np.array([1, -1])[:, None, None]
        by_kind = traces.reshape(len(traces), 2, 2 * traces.shape[3], traces.shape[4])
        jumps = by_kind.mT @ signed.reshape(len(signed), 1, by_kind.shape[2], state.shape[2])
        weighted = jumps * np.column_stack([weights.penalty, weights.compliance])[:, :, None, None]
        gradient = (by_kind @ weighted).sum(1).reshape(signed.shape) * np.array([1, -1])[
            :, None, None
        ]
        by_cell = summed(gradient.reshape(-1, *state.shape[1:]), self.pairs.ravel(), len(state))
        return (weighted * jumps).sum((1, 2)), by_cell

    @cached_property
    def _misfit_scale(self) -> Floats:
        penalty = self._boundary_penalty
        return np.asarray(
            np.sqrt(penalty) / (self.discretisation.boundary.robin_coefficient + penalty)
        )

    def _misfits(
        self, state: Floats, loads: Floats, loads_squared: Floats
    ) -> tuple[Floats, Floats]:
        """Return τ ∫ ((k ∂u/∂n + hu − load) / (h + τ))² on the boundary's faces, and its gradient.

        The other arguments are the integrals of the scaled load with each trace, and with itself.
        """
        faces, scale, own = self.discretisation.boundary, self._misfit_scale, state[self.owners]
        factors = np.column_stack([faces.robin_coefficient * scale, scale])
        gram = np.einsum("fa,faibj,fb->fij", factors, faces.gram, factors)
        cross = np.einsum("fa,faic->fic", factors, loads)
        gradient = gram @ own - cross
        squares = ((gradient - cross) * own).sum(1) + loads_squared
        return squares.clip(0), summed(gradient, self.owners, len(state))

    def _volume_residuals(self, state: Floats, misfit: Floats) -> tuple[Floats, Floats]:
        """Return the weighted ∫ (s + kΔu − σu)² of each cell, and its gradient."""
        grid = self.discretisation
        cells, leaves = grid.partition.cells, grid.partition.leaves
        stiffness = (
            grid.conductivity
            * (grid.space.monomials.degree * np.pi / 2 / cells.half_widths[leaves, 1]) ** 2
        )
        weight = 1 / (stiffness + grid.equation.absorption)
        squares = (weight * cells.volume[leaves] * misfit**2)[:, None]
        if grid.space.is_trefftz:
            return squares + np.zeros(state.shape[2]), np.zeros(state.shape)
        gradient = weight[:, None, None] * grid.cells.residual @ state
        return squares + (gradient * state).sum(1).clip(0), gradient
