"""Least squares for thousands of charges in 3D, a patch of neighbours at a time.

A patch's step is Newton's, with the exact gradient and a matrix summed over the few samples that
matter to it, and then the best length along that step. So no step can raise the misfit.
"""

from dataclasses import replace

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.estimators.fit.charges import Harmonic
from wos_cli.estimators.fit.potentials import RoughPoints, potentials
from wos_cli.estimators.fit.samples import Cells
from wos_cli.geometry.tree import neighbourly_order

_PATCH = 128  # charges
_SWEEPS = 2
_ROWS = 16.0  # samples that a patch draws for each of its charges, counting those drawn twice
_DAMPING = 1e-6


def relaxed(
    control: Harmonic, free: Ints, clearances: Floats, cells: Cells, residual: Floats
) -> Harmonic:
    """Better strengths for the `free` charges. `residual`, f − h at the samples, follows them."""
    strengths, weights = control.strengths.copy(), cells.weights
    samples, sites = RoughPoints(cells.local), RoughPoints(cells.local[cells.sites])
    # How much of the samples' weight each charge sees, through a kernel that falls off quickly.
    seen = RoughPoints(control.charges).nearness(sites, cells.by_cell(weights)[:-1])
    for sweep in range(_SWEEPS if len(free) else 0):
        rng = np.random.default_rng([len(free), sweep])
        luck = rng.random(len(weights))
        for patch in _patches(control.charges, free, rng):
            charges = RoughPoints(control.charges[patch])
            near = np.append(sites.nearness(charges, 1 / seen[patch]), 0)
            chance = weights * (_ROWS * near + len(patch))[cells.cell]
            rows = np.flatnonzero(luck < chance)
            design = potentials(cells.local[rows], control.charges[patch], 3)
            design *= np.sqrt(weights[rows] / np.minimum(chance[rows], 1))
            gram = design @ design.T + np.diag(_DAMPING * seen[patch] * clearances[patch] ** 2)
            step = np.linalg.solve(gram, charges.potential(samples, weights * residual.T)).T
            change = samples.potential(charges, np.asarray(step, np.float64))
            weighted = weights * change.T
            length = (weighted * residual.T).sum(1) / ((weighted * change.T).sum(1) + 1e-300)
            strengths[:, patch] += length[:, None] * step
            residual -= length * change
    return replace(control, strengths=strengths)


def _patches(charges: Floats, free: Ints, rng: np.random.Generator) -> list[Ints]:
    """Each sweep cuts along other planes, so that no seam stays one."""
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    order = free[neighbourly_order(charges[free] @ turn, _PATCH)]
    return [order[at : at + _PATCH] for at in range(0, len(order), _PATCH)]
