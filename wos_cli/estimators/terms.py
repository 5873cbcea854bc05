"""A batch of walks, made ready for the sums."""

from typing import NamedTuple

import numpy as np

from wos_cli.arrays import Floats, Ints, Singles
from wos_cli.estimators.tiles import sphere_table
from wos_cli.estimators.walk_set import WalkSet
from wos_cli.geometry.tree import neighbourly_order
from wos_cli.records import Span

# Columns of `Terms.scalars`. With T and Q the sums of a start's terms and of their squares, the
# variance of T is estimated as Q·OF_SQUARES + T²·OF_TOTAL.
COUNT, OF_SQUARES, OF_TOTAL, SHIFTS = range(4)


class Terms(NamedTuple):
    """Walk j estimates u − a by k·factor[j] + rest[j] + shift/n, and ∇u by ∇k·factor[j].

    Taking the start's shift out keeps the terms' variance from drowning in rounding. The starts are
    sorted so that a group's spheres reach much the same tiles; the walks keep the file's order.
    """

    spheres: Floats  # see `sphere_table`
    walks: Ints  # (starts, 2): where each start's walks begin and end
    scalars: Singles  # (starts, 3 + channels)
    direction: Singles  # (walks, d)
    factor: Singles  # (channels, walks)
    rest: Singles  # (channels, walks)


def terms_for(
    walks: WalkSet, span: Span, offsets: Floats, cutoff: float, on_neighbours: bool
) -> Terms:
    """`offsets` are the walks' v − a. `on_neighbours` also centres each on its start's others."""
    starts, n = walks.layout.pieces(*span)
    begins = np.concatenate([[0], np.cumsum(n)])
    # A lone walk keeps its shift, so that Q is its second moment, which errs on the high side.
    shift = np.add.reduceat(offsets, begins[:-1]) * (n > 1)[:, None]
    mean = np.repeat(shift / n[:, None], n, axis=0)
    share = 1 / np.maximum(n - 1, 1)
    of_squares, of_total = n * share, -share * (n > 1)
    if on_neighbours:
        # The centre, mean − v/n, is independent of v, so the term stays unbiased. Two such terms
        # have a covariance of about (T/n²)².
        rest = -offsets * np.repeat((n > 1) / n, n)[:, None]
        factor, of_total = offsets - mean - rest, of_total + (n > 1) / n**2
    else:
        factor, rest = offsets, -mean
    frame = walks.domain.frame
    centre, radius = frame.to_local(walks.starts.centre[starts]), walks.starts.radius[starts]
    order = neighbourly_order(centre)
    return Terms(
        sphere_table(centre, radius / frame.scale, cutoff)[order],
        np.column_stack([begins[:-1], begins[1:]])[order],
        np.ascontiguousarray(np.column_stack([n, of_squares, of_total, shift]), np.float32)[order],
        walks.records.read("direction", *span),
        np.ascontiguousarray(factor.T, np.float32),
        np.ascontiguousarray(rest.T, np.float32),
    )
