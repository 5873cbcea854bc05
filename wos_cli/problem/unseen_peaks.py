"""A warning that a peak of the data lies between the targets of a `surface`."""

import logging

import numpy as np

from wos_cli.geometry.measures import norms
from wos_cli.model.boundary_values import point_text
from wos_cli.model.definition import Model
from wos_cli.runtime.arrays import Floats

log = logging.getLogger(__name__)


def warn_of_unseen_peaks(model: Model, targets: Floats) -> None:
    """Warn if no target is on a peak, since the largest value shown may then be far too low."""
    for peaks in filter(None, model.peaks):
        width = (peaks.probability @ peaks.densities) ** (-1 / (model.domain.dimension - 1))
        is_top = peaks.densities > peaks.densities.max() / 2
        centres, weights = peaks.corners[is_top].mean(1), peaks.probability[is_top]
        place = centres[norms(centres - np.average(centres, 0, weights)).argmin()]
        if norms(targets - place).min() > width / 2:
            log.warning(
                "The boundary data has a peak at %s, about %.2g wide, which lies between the "
                "targets. u may be far more extreme there than at any of them. Solve again with "
                "that place as `points`.",
                point_text(place),
                width,
            )
