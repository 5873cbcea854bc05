"""The extrapolation of ∇u to a ray's origin on the boundary, from three depths along the ray.

The control variate g is known right up to the boundary, so walks estimate only ∇(u − g):

    ∇u(0) ≈ ∇g(0) + Σᵢ Lᵢ(0) ∇(u − g)(tᵢ)

The tᵢ are the depths, and the Lᵢ are their Lagrange polynomials. The error includes both the walks'
noise and the last term of the extrapolation. A source that is rough beside the ray is treated as g
is, by `local_source`. On a wall, the condition gives the normal derivative.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wos_cli.estimators.at_boundary.estimate import BoundaryGradient
from wos_cli.estimators.at_boundary.local_source import LocalSource
from wos_cli.estimators.at_boundary.rays import CLEAR_REACHES, Rays
from wos_cli.estimators.at_boundary.wall_conditions import apply_wall_conditions
from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.estimators.control_variates.cost_model import Demand
from wos_cli.estimators.control_variates.fitting import Fit, fit_boundary
from wos_cli.estimators.error_bars.missed_peaks import PeakAllowance
from wos_cli.estimators.live_walks import BoundaryFunction, live_walks
from wos_cli.estimators.schemes import Estimator
from wos_cli.estimators.scores import ProblemData
from wos_cli.estimators.walk_set import WalkSet
from wos_cli.geometry.exposure import probe_depth
from wos_cli.geometry.measures import norms
from wos_cli.model.definition import Model
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.runtime.jobs import Executor
from wos_cli.walks.spheres.walker import Walker
from wos_cli.walks.starts import Starts

# These are heuristic, except where a derivation is given. tests/pipeline/test_boundary_gradients.py
# checks the error bars that result.
WALK_SHARES = np.array([1, 1 / 3, 1 / 8])  # the walks at each depth, relative to the first
_DEPTH_STEPS = np.array([0, 2, 8]) / 9  # each depth less the first, in units of the reach
_CONTROL_DEPTHS = np.array([1, 1.7, 2.6, 3.7])  # where ∇g is read, relative to the first
_MIN_WALKS = 16  # at each depth
_SURVEY_DIVISOR = 4  # one walk in this many is also made beforehand, for the error bars
# The depth, in facet widths, at which the facets' ripple in the field is under 1%: exp(−2π·0.8).
_RIPPLE_DEPTH = 0.8
# The residual oscillates on the scale of the distance to the nearest charge, so the reach is at
# most this share of that distance.
_CHARGE_DISTANCE_SHARE = 0.7
_SHRINK_AFTER_WALKS = 1000  # with more walks the depths shrink, so that bias falls with noise
# In a domain of more decay lengths, walks from the rays see only a skin. A fit strays beneath it,
# where the error bars' pilot walks start, and would make the bars many times too wide.
_MAX_DECAYS_TO_FIT = 40
# A fit gains more at the rays' first depths than where its gain is measured. For lone targets, it
# broke even at a net gain of 0.3 on a layered plate, and lost a hundredfold at 0.04 over a film.
_MIN_NET_GAIN = 0.1
_WALL_WALK_OFFSET = 1 << 49  # from a round's first walk number to that of its walks from walls


@dataclass
class Extrapolator:
    """An estimator of ∇u on the boundary, which makes its own walks and counts them."""

    walker: Walker
    boundary: BoundaryFunction
    channels: int
    fit: Fit | None
    executor: Executor
    source: LocalSource | None
    peaks: PeakAllowance
    walks_made: int = 0

    @classmethod
    def along(
        cls,
        rays: Rays,
        walker: Walker,
        boundary: BoundaryFunction,
        channels: int,
        demand: Demand,
        executor: Executor,
        model: Model,
    ) -> "Extrapolator":
        """Return an extrapolator whose control variate is fitted where these rays' walks end."""
        unfitted = cls(
            walker,
            boundary,
            channels,
            None,
            executor,
            LocalSource.of(model),
            PeakAllowance.of(model),
        )
        decay = boundary.medium.materials.decay if isinstance(boundary, ProblemData) else 0.0
        if decay * walker.domain.diagonal > _MAX_DECAYS_TO_FIT:
            return unfitted
        starts = _starts(walker, rays.at(CLEAR_REACHES * rays.reach[None]))
        fit = fit_boundary(replace(walker, starts=starts), boundary, demand)
        fitted = replace(unfitted, fit=fit)
        if not isinstance(boundary, ProblemData):
            return fitted
        # Charges near the rays shorten them, and the variance grows about as one over the depth.
        shortening = np.median(fitted.depths(rays, 1)[0] / unfitted.depths(rays, 1)[0])
        return fitted if fit.gain.max() * shortening >= _MIN_NET_GAIN else unfitted

    @property
    def _scheme(self) -> str:
        return "harmonic" if self.fit else "variance"

    def depths(self, rays: Rays, walks: int) -> Floats:
        """Return the depths that walks start from, shape (3, rays)."""
        smooth = np.minimum(rays.reach, _CHARGE_DISTANCE_SHARE * self._distance_to_charges(rays))
        ripple = _ripple_depth(rays)
        reach = np.maximum(smooth * min(1, _SHRINK_AFTER_WALKS / walks) ** (1 / 7), 3 * ripple)
        return np.asarray(np.maximum(reach / 9, ripple) + _DEPTH_STEPS[:, None] * reach)

    def __call__(self, rays: Rays, walks: int, first: int) -> BoundaryGradient:
        """Estimate ∇u at the rays' origins, with `walks` at the first depth.

        The walks are numbered from `first`.
        """
        depths = self.depths(rays, walks)
        gradient, variance = self._walk(rays.at(depths), _walk_counts(walks), first)
        residual = gradient - self._control_gradient(rays, depths)
        full, reduced = (_at_origin(depths, residual, count) for count in (3, 2))
        noise = np.einsum("kr,krcd->rcd", _lagrange_weights(depths) ** 2, variance)
        if self.source:
            weights = [np.pad(_lagrange_weights(depths[:n]), [(0, 3 - n), (0, 0)]) for n in (3, 2)]
            seed = self.walker.seed, first
            missed, spread = self.source.missed(
                rays, depths, np.array(weights), walks, seed, self.executor
            )
            full, reduced = full + missed[0, :, None], reduced + missed[1, :, None]
            noise += spread[:, None]
        fitted, fitted_bias = self._control_gradient_at_origin(rays)
        # At a singularity the field goes as a power of the depth, which no polynomial follows.
        singular_bias = 2 * norms(gradient[0] - gradient[1]) * rays.on_singularity[:, None]
        ripple = _remaining_ripple(rays)[:, None] * norms(fitted + full)
        bias = np.sqrt(norms(full - reduced) ** 2 + fitted_bias**2 + singular_bias**2 + ripple**2)
        found = BoundaryGradient(fitted + full, noise, bias[..., None] + 0 * noise)
        if isinstance(self.boundary, ProblemData):
            values = partial(self._values_on_walls, walks=walks, first=first)
            apply_wall_conditions(found, rays, depths[0], self.boundary, values)
        return found

    def _values_on_walls(self, rays: Rays, walks: int, first: int) -> tuple[Floats, Floats]:
        """Return u and its variance at the rays' origins, from walks that start just off them."""
        offset = np.full((1, len(rays)), probe_depth(self.walker.domain))
        walker = replace(self.walker, starts=_starts(self.walker, rays.at(offset)))
        self.walks_made += walks * len(rays)
        count = np.full(len(rays), walks)
        made = live_walks(walker, self.boundary, self.channels, first + _WALL_WALK_OFFSET, count)
        return self._estimator(made, walker).values(self._scheme)[:2]

    def _estimator(self, walks: WalkSet, walker: Walker) -> Estimator:
        return Estimator(
            walks,
            walker.starts,
            self.executor,
            walker,
            self.boundary,
            known_fit=self.fit,
            peaks=self.peaks,
        )

    def _walk(self, points: Floats, counts: Ints, first: int) -> tuple[Floats, Floats]:
        """Return ∇u and its variance at points, each of shape (depths, rays, channels, d).

        Depths that share walks have Lagrange weights of opposite signs. Adding their variances as
        if they were independent therefore errs on the high side.
        """
        walker = replace(self.walker, starts=_starts(self.walker, points))
        count = counts.repeat(points.shape[1])
        self.walks_made += int(count.sum())
        few, walks = (
            live_walks(walker, self.boundary, self.channels, first, some)
            for some in (count // _SURVEY_DIVISOR, count)
        )
        estimator = self._estimator(few, walker)
        values = estimator.values(self._scheme)
        values = values._replace(unit_variance=values.unit_variance / _SURVEY_DIVISOR)
        # The copy shares the error bars that `values` has just built from the few walks.
        gradient = replace(estimator, walks=walks).gradient(self._scheme, values)
        shape = (*points.shape[:2], self.channels, -1)
        return gradient.value.reshape(shape), gradient.variance.reshape(shape)

    def _control_gradient(self, rays: Rays, depths: Floats) -> Floats:
        """Return ∇g, shape (depths, rays, channels, d).

        Panels on sheets are left out, because their field is rough close up.
        """
        points = self.walker.domain.wrapped(rays.at(depths).reshape(depths.size, -1))
        shape = (*depths.shape, self.channels, points.shape[1])
        g = self.fit.control if self.fit else None
        g = replace(g, sheets=None) if isinstance(g, HarmonicExpansion) else g
        return g.gradient(points).reshape(shape) if g else np.zeros(shape)

    def _control_gradient_at_origin(self, rays: Rays) -> tuple[Floats, Floats]:
        """Return ∇g extrapolated to the origins, and the error of that extrapolation.

        A close fit follows each facet, so on a curved face it is read from beyond their ripple.
        """
        first = np.where(rays.on_singularity, rays.reach / 9, _ripple_depth(rays))
        depths = _CONTROL_DEPTHS[:, None] * np.ones(len(rays))
        slopes = self._control_gradient(rays, depths * first)
        full, reduced = (_at_origin(depths, slopes, len(depths) - less) for less in (0, 1))
        return full, norms(full - reduced)

    def _distance_to_charges(self, rays: Rays) -> Floats:
        from scipy.spatial import KDTree

        g = self.fit.control if self.fit else None
        if not (g and len(g.charges)):
            return np.full(len(rays), np.inf)
        return np.asarray(
            KDTree(g.charges[:, :3]).query(g.frame.to_local(rays.origin))[0] * g.frame.scale
        )


def _walk_counts(walks: int) -> Ints:
    return np.asarray(np.maximum(np.ceil(walks * WALK_SHARES), _MIN_WALKS), np.int64)


def _ripple_depth(rays: Rays) -> Floats:
    """Return the depth at which the facets' ripple has faded, or less if the ray is too short."""
    return np.asarray(
        np.minimum(_RIPPLE_DEPTH * rays.facet, rays.reach * CLEAR_REACHES / _CONTROL_DEPTHS[-1])
    )


def _remaining_ripple(rays: Rays) -> Floats:
    """Return the relative error that the facets' ripple leaves in the extrapolated field.

    At the surface the ripple is crease/π of the field, and it decays exponentially with depth.
    Extrapolation multiplies what remains by about 4.
    """
    widths = _ripple_depth(rays) / rays.facet.clip(1e-300)
    return np.asarray(4 * rays.crease / np.pi * np.exp(-2 * np.pi * widths))


def _starts(walker: Walker, points: Floats) -> Starts:
    flat = walker.domain.wrapped(points.reshape(-1, points.shape[-1]))
    return Starts(flat, walker.domain.nearest(flat).distance)


def _at_origin(depths: Floats, values: Floats, count: int) -> Floats:
    """Return, at depth 0, the polynomial through the values at the first `count` depths."""
    return np.asarray(np.einsum("kr,krcd->rcd", _lagrange_weights(depths[:count]), values[:count]))


def _lagrange_weights(depths: Floats) -> Floats:
    """Return the Lagrange polynomials of the depths at 0, shape (depths, rays)."""
    others = [np.delete(depths, k, axis=0) for k in range(len(depths))]
    return np.array(
        [(rest / (rest - own)).prod(0) for own, rest in zip(depths, others, strict=True)]
    )
