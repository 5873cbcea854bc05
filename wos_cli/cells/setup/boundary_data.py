"""The bisection of boundary facets until quadrature on them resolves the data f.

A coarse cell has few quadrature points. If they all missed a narrow peak or a small patch in f,
neither the solution nor its residual would show it.
"""

import numpy as np

from wos_cli.cells.setup.surfaces import MaterialFacets
from wos_cli.cells.tables import joined, take
from wos_cli.geometry.bisection import bisect, longest_sides
from wos_cli.geometry.measures import areas
from wos_cli.geometry.shapes import AXES
from wos_cli.model.boundary_values import BoundaryValues
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.spec.language.expression import Expression
from wos_cli.spec.language.intervals import Interval, bounds

# These are heuristic. tests/cells/test_data.py checks the error bars on peaks and on jumps.
_QUADRATURE_TOLERANCE = 3e-7  # the error on one facet, as a share of ∫ |f| over its part
DATA_PRECISION = 2e-6  # the relative error that then remains in all, for smooth data
JUMP_PRECISION = 5e-5  # and for data with jumps
_BOUND_SLACK = 4  # how many times wider than its samples' range a facet's bounds on f may be
_UNBOUNDED_SIZE = {2: 1 / 512, 3: 1 / 24}  # of the diagonal, for data that has no bounds
_MAX_NEW_FACETS = 1 << 16  # a bound on time
_MAX_ROUNDS = 48
_MAX_BOUNDED_CHANNELS = 16  # a bound on time; later channels are only sampled


def varying_parts(f: BoundaryValues) -> Bools:
    """Return whether the data of each key of `boundary` is more than a constant."""
    return np.array([any(e.variables for e in part.expressions) for part in f.parts])


def resolved(
    facets: MaterialFacets, f: BoundaryValues, part: Ints, diagonal: float
) -> MaterialFacets:
    """Return the facets, bisected where f needs it. `part` is each element's key in `boundary`."""
    varies = np.append(varying_parts(f)[part], [False, False])
    if not varies.any():
        return facets
    done, facets = [take(facets, ~varies[facets.element])], take(facets, varies[facets.element])
    settled, budget = np.zeros((part.max() + 1, f.channels)), _MAX_NEW_FACETS
    for _ in range(_MAX_ROUNDS):
        own, area = part[facets.element], areas(facets.corners)[:, None]
        size, error = _size_and_error(facets, f, own, diagonal)
        whole = settled.copy()
        np.add.at(whole, own, area * size)
        excess = (area * error / (_QUADRATURE_TOLERANCE * whole[own] + 1e-300)).max(1)
        coarse = np.zeros(len(own), bool)
        coarse[np.argsort(-excess, kind="stable")[: min(budget, (excess > 1).sum())]] = True
        np.add.at(settled, own[~coarse], (area * size)[~coarse])
        done.append(take(facets, ~coarse))
        facets, budget = take(facets, coarse), budget - int(coarse.sum())
        facets = joined(facets, facets)._replace(corners=bisect(facets.corners).facets)
        if not len(facets.element):
            break
    return joined(*done, facets)


def _size_and_error(
    facets: MaterialFacets, f: BoundaryValues, part: Ints, diagonal: float
) -> tuple[Floats, Floats]:
    """Return the mean of |f| on each facet, and how far quadrature may miss the mean of f."""
    means, d = [], facets.corners.shape[1]
    for order in (3, 4):
        weights, barycentric = _rule(order, d)
        points = (barycentric @ facets.corners).reshape(-1, d)
        values = f.unchecked(points, facets.element.repeat(len(weights)))
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, len(weights), f.channels)
        means.append(weights @ values)
    error, sampled = np.abs(means[0] - means[1]), np.ptp(values, axis=1)
    is_large = longest_sides(facets.corners) > _UNBOUNDED_SIZE[d] * diagonal
    for number, entry in enumerate(f.parts):
        rows = np.flatnonzero(part == number)
        for channel, expression in enumerate(
            entry.expressions[: _MAX_BOUNDED_CHANNELS * bool(len(rows))]
        ):
            width = _bounded_range(expression, take(facets, rows))
            unknown = np.where(is_large[rows], 1e100, 0)
            hidden = np.where(
                np.isfinite(width), width - _BOUND_SLACK * sampled[rows, channel], unknown
            )
            error[rows, channel] = np.maximum(error[rows, channel], hidden)
    return weights @ np.abs(values), error


def _rule(order: int, d: int) -> tuple[Floats, Floats]:
    """Return the weights, which sum to 1, and barycentric points of a Gauss rule on a facet."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    s, weights = (nodes + 1) / 2, weights / 2
    if d == 2:
        return weights, np.column_stack([1 - s, s])
    s, t = s.repeat(order), np.tile(s, order)
    return 2 * s * np.outer(weights, weights).ravel(), np.column_stack([1 - s, s * (1 - t), s * t])


def _bounded_range(expression: Expression, facets: MaterialFacets) -> Floats:
    """Return the width of bounds on an expression over each facet, or infinity if it has none."""
    variables = {}
    for axis, name in enumerate(AXES[: facets.corners.shape[1]]):
        variables[name] = Interval(facets.corners[..., axis].T, facets.corners[..., axis].T)
        variables[f"n{name}"] = Interval(facets.normal[None, :, axis], facets.normal[None, :, axis])
    if expression.is_function or not expression.variables <= variables.keys():
        return np.full(len(facets.corners), np.inf)
    low, high = bounds(expression, variables).range
    with np.errstate(invalid="ignore"):
        return np.broadcast_to((high - low)[0], len(facets.corners))
