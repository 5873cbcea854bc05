"""The bisection of boundary facets until quadrature on them resolves the data f.

A coarse cell has few quadrature points. If they all missed a narrow peak or a small patch in f,
neither the solution nor its residual would show it.
"""

import numpy as np

from wos_cli.cells.setup.surfaces import MaterialFacets
from wos_cli.cells.tables import joined, take
from wos_cli.geometry.bisection import bisect, longest_sides
from wos_cli.geometry.domain import facet_index
from wos_cli.geometry.measures import areas
from wos_cli.model.definition import Model
from wos_cli.model.peaks.facet_data import FacetData
from wos_cli.model.peaks.formula import Formula
from wos_cli.model.peaks.support import Pieces
from wos_cli.runtime.arrays import Bools, Floats, Ints

# These are heuristic. tests/cells/test_data.py checks the error bars on peaks and on jumps.
_QUADRATURE_TOLERANCE = 3e-7  # the error on one facet, as a share of ∫ |f| over its part
DATA_PRECISION = 2e-6  # the relative error that then remains in all, for smooth data
JUMP_PRECISION = 5e-5  # and for data with jumps
_BOUND_SLACK = 4  # how many times wider than its samples' range a facet's bounds on f may be
_UNBOUNDED_SIZE = {2: 1 / 512, 3: 1 / 24}  # of the diagonal, for data that has no bounds
_MAX_NEW_FACETS = 1 << 16  # a bound on time
_MAX_ROUNDS = 64


def resolved(facets: MaterialFacets, model: Model) -> MaterialFacets:
    """Return the facets, bisected where the model's boundary data needs it."""
    f, part = model.boundary_values, model.conditions.part
    varies = np.append(f.varies[part], [False, False])
    if not varies.any():
        return facets
    done, facets = [take(facets, ~varies[facets.element])], take(facets, varies[facets.element])
    settled, budget = np.zeros((part.max() + 1, f.channels)), _MAX_NEW_FACETS
    for _ in range(_MAX_ROUNDS):
        own, area = part[facets.element], areas(facets.corners)[:, None]
        size, error = _size_and_error(facets, model, own)
        whole = settled.copy()
        np.add.at(whole, own, area * size)
        with np.errstate(over="ignore"):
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


def _size_and_error(facets: MaterialFacets, model: Model, part: Ints) -> tuple[Floats, Floats]:
    """Return the mean of |f| on each facet, and how far quadrature may miss the mean of f."""
    means, f, d = [], model.boundary_values, facets.corners.shape[1]
    for order in (3, 4):
        weights, barycentric = _rule(order, d)
        points = (barycentric @ facets.corners).reshape(-1, d)
        values = f.unchecked(points, facets.element.repeat(len(weights)))
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, len(weights), f.channels)
        means.append(weights @ values)
    error, by_point = (
        np.abs(means[0] - means[1]),
        points.reshape(-1, len(weights), d).swapaxes(0, 1),
    )
    unbounded = np.zeros(len(part), bool)
    for number in np.unique(part):
        rows = np.flatnonzero(part == number)
        pieces = Pieces(facets.corners[rows], facets.element[rows])
        for channel, expression in enumerate(f.expressions[number]):
            data = FacetData(f, [Formula(expression)])
            hidden, has_none = _hidden_range(data, pieces, by_point[:, rows])
            unbounded[rows] |= has_none
            error[rows, channel] = np.maximum(error[rows, channel], hidden)
    some = np.flatnonzero(unbounded)
    error[some[_is_too_coarse(model, facets.corners[some])]] = 1e100
    return weights @ np.abs(values), error


def _rule(order: int, d: int) -> tuple[Floats, Floats]:
    """Return the weights, which sum to 1, and barycentric points of a Gauss rule on a facet."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    s, weights = (nodes + 1) / 2, weights / 2
    if d == 2:
        return weights, np.column_stack([1 - s, s])
    s, t = s.repeat(order), np.tile(s, order)
    return 2 * s * np.outer(weights, weights).ravel(), np.column_stack([1 - s, s * (1 - t), s * t])


def _hidden_range(data: FacetData, facets: Pieces, points: Floats) -> tuple[Floats, Bools]:
    """Return how much one formula may vary on each facet, if the points have not seen that.

    They have not if they miss most of the bounds' range, in the whole formula or in any term. Also
    return where there are no bounds. There the range at the facet's corners stands in for them.
    """
    (low, high), seen = data.bounds(facets), data.values(points, facets.label)
    with np.errstate(invalid="ignore"):
        width = high - low
        if (unbounded := np.isinf(width[:, 0])).any():
            corners = data.values(facets.corners.swapaxes(0, 1), facets.label)
            width[unbounded, 0] = np.ptp(np.vstack([corners, seen]), axis=0)[unbounded, 0]
        width[~np.isfinite(width)] = 0
        return width[:, 0] * (width > _BOUND_SLACK * np.ptp(seen, axis=0)).any(1), unbounded


def _is_too_coarse(model: Model, corners: Floats) -> Bools:
    """Return which facets are too large for data that has no bounds.

    Those are the ones that are large beside the domain, or beside a piece of a peak that they hold.
    """
    domain, widths = model.domain, longest_sides(corners)
    is_coarse = widths > _UNBOUNDED_SIZE[domain.dimension] * domain.diagonal
    if len(corners) and len(pieces := np.concatenate([one.corners for one in model.peaks])):
        distance, _, facet = facet_index(corners).nearest(pieces.mean(1))
        own_width = longest_sides(pieces)
        is_coarse[facet[(widths[facet] > 2 * own_width) & (distance < widths[facet] / 8)]] = True
    return is_coarse
