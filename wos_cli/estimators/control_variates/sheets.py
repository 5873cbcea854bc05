"""A first fit for a domain with sheets, which have no inside for point charges and so get panels.

The panels are solved for together with a few point charges behind the other surfaces, and are
bisected where the fit is poor. The usual fit then works on the residual.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from wos_cli.estimators.control_variates.basis import Basis, Coordinates, PointCharges
from wos_cli.estimators.control_variates.charge_sites import charges_behind, more_sites
from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.estimators.control_variates.least_squares import NormalEquations
from wos_cli.estimators.control_variates.panels import POTENTIAL, Panels
from wos_cli.estimators.control_variates.samples import BoundarySamples
from wos_cli.geometry.bisection import bisect
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.measures import inner
from wos_cli.runtime.arrays import Bools, Floats, Ints

# These are heuristic. They affect the variance and the speed, never the bias.
_EXTRA_PANELS = (24, 48, 96, 160)  # the panels that bisection has added after each round
_MAX_FACETS = 1024  # facets that become panels
_POINT_CHARGES = {2: 64, 3: 160}
_MIN_SAMPLES_TO_BISECT = 16
_REGULARISATION = 1e-9
_BLOCK_ENTRIES = 1 << 17  # a memory bound: 1 MB of the table of potentials at a time


@dataclass(frozen=True)
class SheetPotential:
    """The potential of charged panels, and of the point charges that were fitted with them."""

    panels: Panels
    strengths: Floats  # (channels, panels): the total charge on each
    rest: HarmonicExpansion  # the point charges and the polynomial

    def __call__(self, points: Floats) -> Floats:
        return self.rest(points) + self._summed(points, POTENTIAL)

    def gradient(self, points: Floats) -> Floats:
        slopes = [self._summed(points, axis) for axis in range(points.shape[1])]
        return self.rest.gradient(points) + np.stack(slopes, axis=2) / self.rest.frame.scale

    def _summed(self, points: Floats, axis: int) -> Floats:
        local, step = self.rest.frame.to_local(points), _BLOCK_ENTRIES // self.strengths.shape[1]
        sums = np.empty((len(points), len(self.strengths)))
        for first in range(0, len(points), step):
            table = self.panels.table(local[first : first + step], axis)
            sums[first : first + step] = np.einsum("cp,pn->cn", self.strengths, table).T
        return sums


def fit_sheets(domain: Domain, samples: BoundarySamples) -> SheetPotential | None:
    """Fit panels and point charges to the samples. Return None if no sample is on a sheet."""
    local, on_sheet = domain.frame.to_local(samples.points), domain.on_sheet(samples.elements)
    if not on_sheet.any():
        return None
    mesh = _PanelMesh.of_facets(domain, samples.elements[on_sheet], local[on_sheet])
    solid = ~on_sheet & (samples.elements != domain.infinity)
    charges = PointCharges(_charges(domain, samples, solid), domain.dimension)
    first = len(mesh.corners)
    with threadpool_limits(1):  # the same bits however many cores there are
        field, misfit = _solve(domain, Panels.of(mesh.corners), charges, local, samples.values)
        for more in _EXTRA_PANELS:
            if not mesh.refine(misfit[on_sheet], first + more):
                break
            field, misfit = _solve(domain, Panels.of(mesh.corners), charges, local, samples.values)
    return field


def _solve(
    domain: Domain, panels: Panels, charges: PointCharges, points: Floats, values: Floats
) -> tuple[SheetPotential, Floats]:
    """Return the fit, and each sample's squared error, with equal weight for the channels."""
    basis = Basis.of(domain, [panels, charges], [Coordinates(zeroed=domain.is_open)])
    table = basis.table(points)
    column_mean, mean_value = table.mean(1), values[0] + (values - values[0]).mean(0)
    table -= column_mean[:, None]
    values = values - mean_value
    equations = NormalEquations(basis.functions, values.shape[1])
    equations.add_rows(table, values)
    coefficients = equations.solve(1e-12 * len(points), share=_REGULARISATION)
    residual = (values - table.T @ coefficients) / (values.std(0) + 1e-300)
    of_panels, of_charges, slope = basis.split(coefficients)
    constant = mean_value - column_mean @ coefficients
    rest = HarmonicExpansion(domain.frame, charges.places, of_charges.T.copy(), slope, constant)
    return SheetPotential(panels, of_panels.T.copy(), rest), np.square(residual).sum(1)


def _charges(domain: Domain, samples: BoundarySamples, solid: Bools) -> Floats:
    """Return charges that are spread evenly behind the solid surfaces, in frame coordinates."""
    points, elements = samples.points[solid], samples.elements[solid]
    local = domain.frame.to_local(points)
    count = min(_POINT_CHARGES[domain.dimension], len(points) // 8)
    if count < 3:
        return np.empty((0, 3))
    sites, _, spacing = more_sites(local[:0], local, np.ones(len(local)), count)
    widths = spacing * domain.frame.scale
    charges, clearance = charges_behind(domain, points[sites], elements[sites], 1.3 * widths)
    return domain.frame.to_local(charges[clearance > 1e-6 * domain.diagonal])


@dataclass
class _PanelMesh:
    """The panels, and the samples that lie on the sheets, in frame coordinates."""

    corners: Floats  # (panels, d, 3)
    points: Floats  # (samples, 3)
    panel: Ints  # (samples,): the panel that each sample lies on, or −1

    @classmethod
    def of_facets(cls, domain: Domain, elements: Ints, points: Floats) -> "_PanelMesh":
        """Make a panel of each sheet facet. If there are too many, keep those hit most often."""
        hits = np.bincount(elements, minlength=len(domain.facets))
        sheets = np.flatnonzero(domain.on_sheet(np.arange(len(hits))))
        chosen = sheets[np.argsort(-hits[sheets], kind="stable")[:_MAX_FACETS]]
        panel = np.full(len(hits), -1)
        panel[chosen] = np.arange(len(chosen))
        return cls(domain.frame.to_local(domain.facets[chosen]), points, panel[elements])

    def refine(self, misfit: Floats, size: int) -> bool:
        """Bisect the worst panels until there are `size`. Return whether any was bisected."""
        before = len(self.corners)
        while len(self.corners) < size:
            count, covered = len(self.corners), self.panel >= 0
            error = np.bincount(self.panel[covered], misfit[covered], count)
            error *= np.bincount(self.panel[covered], minlength=count) >= _MIN_SAMPLES_TO_BISECT
            if not error.any():
                break
            self._bisect(int(error.argmax()))
        return len(self.corners) > before

    def _bisect(self, panel: int) -> None:
        """Bisect a panel across its longest side, and reassign its samples."""
        old, d = self.corners[panel], self.corners.shape[1]
        (far, near), (start,) = bisect(old[None])
        on_panel = np.flatnonzero(self.panel == panel)
        midpoint, onward = far[0, start], old[(start + 1) % d] - old[start]
        if d == 3:
            cut = old[(start + 2) % 3] - midpoint
            onward = onward - cut * (inner(onward, cut) / inner(cut, cut))
        self.panel[on_panel[inner(self.points[on_panel] - midpoint, onward) > 0]] = len(
            self.corners
        )
        self.corners[panel] = near[0]
        self.corners = np.concatenate([self.corners, far])
