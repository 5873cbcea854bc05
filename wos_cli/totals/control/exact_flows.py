"""The flow that a point charge, or a uniform field, sends through a part.

Potentials are those of `estimators.fit.charges`, in the domain's frame: 1/r, or ln r² in 2D.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wos_cli.arrays import Bools, Floats, Ints
from wos_cli.geometry.domain import Domain
from wos_cli.totals.setting import Setting


class Gauge(Protocol):
    @property
    def of_slopes(self) -> Floats:
        """For each coordinate."""

    @property
    def takes_rods(self) -> bool:
        """Whether a line charge's flow is that of the same charge at its middle."""

    def of_charges(self, charges: Floats) -> Floats:
        """For charges outside the domain. NaN where it cannot be told."""


def gauge_of(setting: Setting, part: int) -> Gauge | None:
    domain, own = setting.domain, setting.labels == part
    if not setting.neighbours(part):
        bodies = np.unique(domain.owners[own])
        if own[np.isin(domain.owners, bodies)].all():
            return _WholeBodies(domain, setting.body_bounds, bodies)
    return None


def _whole_flow(domain: Domain) -> float:
    """Into the domain, from a charge that the part encloses."""
    return 4 * math.pi * (domain.frame.scale if domain.dimension == 3 else -1)


@dataclass(frozen=True)
class _WholeBodies:
    """Gauss's law: a part that is closed passes the flow of the charges that it encloses."""

    domain: Domain
    bounds: Floats
    bodies: Ints
    takes_rods = True

    @property
    def of_slopes(self) -> Floats:
        return np.zeros(self.domain.dimension)

    def of_charges(self, charges: Floats) -> Floats:
        outer, holes = self.domain.bodies[0], self.bodies[self.bodies > 0]
        within = self._in_any(holes, charges)
        if 0 in self.bodies:
            return np.where(outer.contains(charges) & ~within, -_whole_flow(self.domain), 0.0)
        # A body may be buried in another part, or lie beyond the outer shape.
        strangers = np.setdiff1d(np.arange(1, len(self.bounds)), holes)
        buried = self._in_any(strangers, charges[within]) | ~outer.contains(charges[within])
        flows = np.zeros(len(charges))
        flows[within] = np.where(buried, np.nan, _whole_flow(self.domain))
        return flows

    def _in_any(self, bodies: Ints, points: Floats) -> Bools:
        low, high = points.min(0, initial=np.inf), points.max(0, initial=-np.inf)
        near = ((self.bounds[bodies, 0] < high) & (self.bounds[bodies, 1] > low)).all(1)
        within = np.zeros(len(points), bool)
        for body in bodies[near]:
            within |= self.domain.bodies[body].contains(points)
        return within
