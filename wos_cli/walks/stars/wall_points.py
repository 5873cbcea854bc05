"""Sample points on the walls, for the steps that a record has kept.

Finding them costs more than the steps did, and only fluxes and control variates need them. So they
are found when a record is scored, from a random stream whose number the record stores.
"""

from typing import NamedTuple

import numpy as np

from wos_cli.model.peaks.on_boundary import SurfacePeaks
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.walks.medium import Medium
from wos_cli.walks.stars.peak_samples import wall_samples
from wos_cli.walks.stars.reservoir import WEIGHT
from wos_cli.walks.stars.rng import AFTER_WALK, WalkRng
from wos_cli.walks.stars.samples import draw_for_all

_STREAM_COUNTER = AFTER_WALK + (4 << 16)


class WallPoints(NamedTuple):
    """Weighted points on walls and interfaces, in the domain's own units.

    The sum of weight × flux over a walk's points estimates that walk's wall integrals.
    """

    walk: Ints  # the record that each point belongs to
    points: Floats  # (points, d)
    surface: Ints  # each point's surface number in the `Medium`
    weight: Floats


def new_streams(rng: WalkRng) -> Ints:
    """Return a random 63-bit stream number for each walk."""
    draws = np.empty((len(rng.start), 1, 5))
    draw_for_all(rng, _STREAM_COUNTER, draws)
    high, low = (draws[:, 0, 3:] * [2**31, 2**32]).astype(np.int64).T
    return np.asarray(high << 32 | low)


def wall_points(
    medium: Medium, peaks: list[SurfacePeaks], steps: Floats, streams: Ints, flux_only: bool
) -> WallPoints:
    """Sample the walls for records' `steps`, of shape (walks, samples, 5), and their `streams`.

    With `flux_only`, sample only the walls that have a given flux.
    """
    frame, other_samples = medium.domain.frame, medium.wall_samples - medium.flux_samples
    rng = WalkRng.of(0, medium.domain.dimension, np.zeros_like(streams), streams)
    found = []
    groups = [(True, steps[:, other_samples:])]
    if not flux_only:
        groups.append((False, steps[:, :other_samples]))
    for with_flux, group in groups:
        rows = np.asarray(group, np.float64).reshape(-1, WEIGHT + 1)
        step, stars, surface = wall_samples(medium, peaks, rng, with_flux, rows)
        walk = step // max(group.shape[1], 1)
        found.append((walk, frame.to_world(stars), surface, stars[:, WEIGHT] * frame.scale))
    return WallPoints(*map(np.concatenate, zip(*found, strict=True)))
