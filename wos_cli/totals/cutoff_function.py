"""The cutoff function φ of Green's identity, which is 1 on one Dirichlet part and 0 on the others.

The flow through the part is ∫ k ∇u·∇φ, less terms for sources and walls (see `flows`). The
*transition layer* is the support of ∇φ. By default it lies halfway to the other parts, where empty
balls are large and estimates of ∇u are least noisy.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wos_cli.geometry.bisection import bisect
from wos_cli.geometry.measures import norms
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.totals.patches import Patch

Window = tuple[float, float]  # where φ starts and stops falling, as fractions of the gap
MIDWAY = (0.28, 0.72)  # heuristic; any window gives the same flow, with a different variance


class CutoffGradient(NamedTuple):
    """∇φ and the local geometry, at the points of a batch that lie in the transition layer."""

    which: Ints  # the indices of those points
    gradient: Floats  # shape (points, d)
    clearance: Floats  # the distance to the nearest Dirichlet part
    gap: Floats
    opposite: Ints  # the nearest element of another part, or -1


@dataclass(frozen=True)
class CutoffFunction:
    """The cutoff function of one part.

    Let a be the distance to the part and b the distance to the other Dirichlet parts. Then

        gap = min(a + b, max_gap)
        t = (a/gap − inner) / (outer − inner), clipped to [0, 1]
        φ = 1 − t²(3 − 2t)
    """

    own: Patch
    others: Patch  # the other Dirichlet parts, where they are near enough to matter
    max_gap: float  # infinite for the only outlet, which makes φ = 1 everywhere
    inner: float = MIDWAY[0]
    outer: float = MIDWAY[1]
    # Dirichlet pieces through which nothing flows, so that φ need not be 0 on them.
    idle: Patch | None = None

    @classmethod
    def around(cls, own: Patch, dirichlet: Patch, max_gap: float) -> "CutoffFunction":
        """Return the cutoff function of `own`, which is one of the parts in `dirichlet`."""
        return cls(own, dirichlet.around(own, 2 * max_gap).without(own), max_gap)

    def with_window(self, window: Window) -> "CutoffFunction":
        return replace(self, inner=window[0], outer=window[1])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The low and high corners of a box around the support of φ."""
        domain, margin = self.own.domain, self.outer * self.max_gap
        low, high = self.own.bounds[0] - margin, self.own.bounds[1] + margin
        if domain.is_open:
            return low, high
        wraps = domain.period > 0
        return (
            np.where(wraps, domain.bounds[0], np.maximum(low, domain.bounds[0])),
            np.where(wraps, domain.bounds[1], np.minimum(high, domain.bounds[1])),
        )

    def value(self, points: Floats) -> Floats:
        """Return φ at each point."""
        near, far = self.own.nearest(points).distance, self.others.nearest(points).distance
        t = ((self._gap_fraction(near, far) - self.inner) / (self.outer - self.inner)).clip(0, 1)
        return np.asarray(1 - t**2 * (3 - 2 * t))

    def gradient(self, points: Floats) -> CutoffGradient:
        """Return ∇φ at the points that lie in the transition layer."""
        near = self.own.nearest(points, self.max_gap)
        far = self.others.nearest(points, np.minimum(near.distance / self.inner, self.max_gap))
        t = (self._gap_fraction(near.distance, far.distance) - self.inner) / (
            self.outer - self.inner
        )
        which = np.flatnonzero((t > 0) & (t < 1) & (far.distance > 0))
        a, b, t = near.distance[which], far.distance[which], t[which]
        gap = np.minimum(a + b, self.max_gap)
        outward, inward = near.away[which] / a[:, None], far.away[which] / b[:, None]
        fraction = np.where(a + b < self.max_gap, a / gap, 0.0)[:, None]
        steepness = -6 * t * (1 - t) / ((self.outer - self.inner) * gap)
        gradient = steepness[:, None] * (outward - fraction * (outward + inward))
        clearance = np.minimum(a, b)
        if self.idle:
            clearance = self.idle.nearest(points[which], clearance).distance
        return CutoffGradient(which, gradient, clearance, gap, far.element[which])

    def may_vary(self, near: Floats, far: Floats, radius: float) -> Bools:
        """Return whether each ball may meet the transition layer.

        `near` is the distance from its centre to the part, and `far` that to the other parts.
        """
        most = self._gap_fraction(near + radius, (far - radius).clip(0))
        return np.asarray((most > self.inner) & self.may_be_positive(near, far, radius))

    def may_be_positive(self, near: Floats, far: Floats, radius: Floats | float) -> Bools:
        """Return whether each ball may meet the support of φ. Arguments are as for `may_vary`."""
        return self._gap_fraction((near - radius).clip(0), far + radius) < self.outer

    def near_support(self, patch: Patch) -> Patch:
        """Return a patch's facets near the support of φ, bisected to leave out most of the rest."""
        near = patch.around(self.own, self.outer * self.max_gap)
        facets, elements, kept = near.facets, near.elements, []
        while len(facets):
            centres = facets.mean(1)
            radius = norms(facets - centres[:, None]).max(1)
            to_own = self.own.nearest(centres).distance
            to_others = self.others.nearest(centres).distance
            meets = self.may_be_positive(to_own, to_others, radius)
            small = radius < self.max_gap / 3
            kept.append((facets[meets & small], elements[meets & small]))
            facets = bisect(facets[meets & ~small]).facets
            elements = np.tile(elements[meets & ~small], 2)
        columns = zip((facets, elements), *kept, strict=True)
        return Patch.of_facets(patch.domain, *map(np.concatenate, columns))

    def _gap_fraction(self, near: Floats, far: Floats) -> Floats:
        """Return a/gap, the distance from the part as a fraction of the gap."""
        return np.asarray(near / np.minimum(near + far, self.max_gap).clip(1e-300))
