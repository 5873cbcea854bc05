"""The strengths of given charges that best match samples of the boundary values."""

from dataclasses import dataclass

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.estimators.fit.charges import Harmonic, potentials
from wos_cli.geometry.domain import Domain

_DAMPINGS = (1e-4, 1e-6, 1e-8, 1e-10)
_ROWS = 2048  # of the design matrix at a time


@dataclass(frozen=True)
class Samples:
    points: Floats
    elements: Ints
    values: Floats

    def __getitem__(self, which: slice) -> "Samples":
        return Samples(self.points[which], self.elements[which], self.values[which])


def _bounded(domain: Domain, by_charge: Floats) -> Floats:
    """In the open plane the charges must sum to zero, or h would grow without bound."""
    neutral = domain.is_open and domain.dimension == 2 and len(by_charge)
    return by_charge - by_charge.mean(0) if neutral else by_charge


def best_strengths(
    domain: Domain, charges: Floats, clearances: Floats, training: Samples, held: Samples
) -> Harmonic:
    """Damped least squares on `training`, with the damping that does best on `held`."""
    frame, dimension = domain.frame, domain.dimension
    charges, local = frame.to_local(charges), frame.to_local(training.points)
    mean_value = training.values[0] + (training.values - training.values[0]).mean(0)

    def basis(rows: slice) -> Floats:
        table = _bounded(domain, potentials(local[rows], charges, dimension))
        return np.vstack([table, np.zeros_like(local[rows].T) if domain.is_open else local[rows].T])

    # Each function is measured from about its mean, which spares the normal equations' digits.
    middle = basis(slice(_ROWS)).mean(1, keepdims=True)
    size = len(middle) + 1
    gram, moments = np.zeros((size, size)), np.zeros((size, training.values.shape[1]))
    for begin in range(0, len(local), _ROWS):
        rows = slice(begin, begin + _ROWS)
        design = np.pad(basis(rows) - middle, [(0, 1), (0, 0)], constant_values=1)
        gram += design @ design.T
        moments += design @ (training.values[rows] - mean_value)
    # A strength is penalised by the square of its effect at the nearest boundary point.
    peak = frame.scale / clearances if dimension == 3 else np.ones(len(clearances))
    penalty = len(local) * np.concatenate([peak**2, np.zeros(4)]) + 1e-3 * np.diag(gram) + 1e-30

    def solved(damping: float) -> Harmonic:
        weights = np.asarray(np.linalg.solve(gram + np.diag(damping * penalty), moments), float)
        constant = mean_value + weights[-1] - middle[:, 0] @ weights[:-1]
        return Harmonic(
            frame,
            charges,
            np.ascontiguousarray(_bounded(domain, weights[:-4]).T),
            weights[-4:-1],
            constant,
        )

    def misfit(control: Harmonic) -> float:
        return float(np.log((held.values - control(held.points)).var(0) + 1e-300).sum())

    return min(map(solved, _DAMPINGS), key=misfit)
