"""A variance floor for a peak of the boundary values, on which few walks end, or none.

Walks score a Dirichlet value only where they end, so no sample can be put on its peaks. Instead the
chance P of ending there is modelled. With d the deviation of a walk that ends on a peak, the error
of n walks is about

    |∫ P d|            if none of them ended there, and
    √(∫ P d² / n)      if a few did,

so the floor is the lesser of the two. It fades as more such walks are expected.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wos_cli.estimators.live_walks import BoundaryFunction
from wos_cli.estimators.scores import ControlVariate, ProblemData, residual
from wos_cli.estimators.walk_set import Estimate, Gradient
from wos_cli.geometry.kd_order import kd_order
from wos_cli.geometry.measures import SPHERE_AREA, norms
from wos_cli.model.definition import Model
from wos_cli.model.given_range import given_range, score_spread
from wos_cli.model.peaks.on_boundary import SurfacePeaks
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.spans import even_spans

# These are heuristic. tests/test_concentrated_data.py checks the error bars that they give.
_POINTS = 1 << 13  # on the peaks
_GROUP_LIMITS = (16, 1024)  # the fewest and the most groups of neighbouring points
_PAIRS = 1 << 24  # of a target and a group, which is a bound on time
_PAIRS_PER_BATCH = 1 << 18  # a memory bound
_TRUSTED_EVENTS = 24.0  # with this many walks expected on the peaks, the sample variance serves
# Of what a peak may add to a walk. Residuals are divided by their scale, and squared in float32.
_LEAST_SCALE = 1e-9


class PeakAllowance(NamedTuple):
    """What estimators must allow for, since pilot walks may all miss a model's peaks."""

    in_values: SurfacePeaks | None = None
    least_scale: Floats | float = 0.0  # of a fit's residuals, by channel

    @classmethod
    def of(cls, model: Model) -> "PeakAllowance":
        if not (model.has_peaks or model.peaks.values):
            return cls()
        return cls(model.peaks.values, _LEAST_SCALE * score_spread(model, given_range(model)))


@dataclass(frozen=True)
class MissedPeaks:
    """What the peaks add to one walk from each target. Arrays are (targets, channels)."""

    mean_squared: Floats  # (∫ P d)²
    variance: Floats  # ∫ P d²
    depth: Floats  # (targets,): the distance from the Dirichlet boundary

    @classmethod
    def of(
        cls,
        peaks: SurfacePeaks,
        f: BoundaryFunction,
        control: ControlVariate | None,
        targets: Floats,
        depth: Floats,
        u: Floats,
    ) -> "MissedPeaks":
        """Integrate over the peaks. `u` is the estimate of u less the control variate."""
        count = int(np.clip(1 << (_PAIRS // len(targets)).bit_length() >> 1, *_GROUP_LIMITS))
        points, piece = peaks.draw(np.random.default_rng(0), _POINTS)
        order = kd_order(peaks.domain.frame.to_local(points), _POINTS // count)
        points, piece = points[order], piece[order]
        values = _scores_of_ends(f, control, points, peaks.elements[piece])
        level, area = np.median(values, axis=0), 1 / (_POINTS * peaks.densities[piece, None])
        powers = [
            (area * (values - level) ** n).reshape(count, -1, len(level)).sum(1) for n in range(3)
        ]
        groups, moments = points.reshape(count, -1, points.shape[1]), np.empty((3, *u.shape))
        for span in even_spans(0, len(targets), _PAIRS_PER_BATCH // count):
            rows = slice(*span)
            moments[:, rows] = _hitting_density(peaks, groups, targets[rows], depth[rows]) @ powers
        (chance, first, second), shift = moments, u - level
        variance = second - 2 * shift * first + shift**2 * chance
        return cls((first - shift * chance) ** 2, variance.clip(0), depth)

    def for_values(self, estimate: Estimate) -> Estimate:
        floor = self._floor(estimate, self.mean_squared, estimate.unit_variance)
        return estimate._replace(variance=np.maximum(estimate.variance, floor))

    def for_gradient(self, gradient: Gradient, estimate: Estimate) -> Gradient:
        """Raise a gradient's variance. By Harnack's inequality, |∇P| is at most P d / depth."""
        slope_squared = self.mean_squared * (gradient.value.shape[2] / self.depth[:, None]) ** 2
        floor = self._floor(estimate, slope_squared, gradient.unit_variance)
        return gradient._replace(variance=np.maximum(gradient.variance, floor[..., None]))

    def _floor(self, estimate: Estimate, if_missed: Floats, unit_variance: Floats) -> Floats:
        events = self.mean_squared / (self.variance * estimate.unit_variance[:, None] + 1e-300)
        fading = (1 - events / _TRUSTED_EVENTS).clip(0)
        return np.asarray(fading * np.minimum(if_missed, self.variance * unit_variance[:, None]))


def _scores_of_ends(
    f: BoundaryFunction, control: ControlVariate | None, points: Floats, elements: Ints
) -> Floats:
    if isinstance(f, ProblemData):
        return residual(f.at_ends(points, elements), control)
    return f(points, elements) - control(points) if control else f(points, elements)


def _hitting_density(peaks: SurfacePeaks, groups: Floats, targets: Floats, depth: Floats) -> Floats:
    """Model P at each group of points, shape (targets, groups).

    Near a peak it is the Poisson kernel of a half-space. Far off it levels out, since a walk that
    is turned back by walls may end anywhere on the Dirichlet boundary.
    """
    domain, centres, d = peaks.domain, groups.mean(1), groups.shape[2]
    arms = domain.shortest((targets[:, None] - centres).reshape(-1, d))
    distance = np.sqrt(norms(arms).reshape(len(targets), -1) ** 2 + groups.var(1).sum(1))
    near = 2 / SPHERE_AREA[d] * np.minimum(depth[:, None], distance) / distance**d
    ratio = depth / peaks.searched_area ** (1 / (d - 1))
    far = np.minimum(ratio, 1 / ratio.clip(1) if domain.reaches_infinity else 1)
    return np.asarray(np.maximum(near, far[:, None] / peaks.searched_area))
