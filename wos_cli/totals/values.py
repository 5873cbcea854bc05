"""What a walk scores: the spec's own values, or a volt on each conductor in turn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.arrays import Floats, Ints
from wos_cli.estimators.applied_field import applied_field
from wos_cli.estimators.fit.charges import Harmonic
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.surfaces import surface_samples
from wos_cli.problem.boundary import BoundaryValues
from wos_cli.problem.stopping import skin_of
from wos_cli.walks.walker import Ends

_CHIEF = 24  # conductors that a row's fit serves, at most
_CHIEF_SHARE = 0.002  # of the ends, that makes a conductor worth fitting


@dataclass(frozen=True)
class UnitValues:
    """Column j is the problem in which conductor j is at 1, and all else at 0."""

    conductor: Ints  # of each element, and last of infinity; `count` stands for none
    count: int
    applied: Harmonic | None = None

    @cached_property
    def spread(self) -> Floats:
        return np.ones(self.count)

    def chief_columns(self, ends: Ends) -> Ints:
        hits = np.bincount(self.conductor[ends.element], minlength=self.count)[: self.count]
        most = np.argsort(-hits, kind="stable")[:_CHIEF]
        return np.sort(most[hits[most] >= min(_CHIEF_SHARE * len(ends.element), hits.max())])

    def scores(self, ends: Ends, columns: Ints) -> Floats:
        return np.asarray(self.conductor[ends.element, None] == columns, np.float64)

    def other_scores(self, ends: Ends, columns: Ints) -> tuple[Ints, Ints, Floats]:
        other = np.arange(self.count + 1) < self.count
        other[columns] = False
        reached = self.conductor[ends.element]
        walk = np.flatnonzero(other[reached])
        return walk, reached[walk], np.ones(len(walk))


@dataclass(frozen=True)
class GivenValues:
    """A column for each channel."""

    boundary: BoundaryValues
    spread: Floats
    applied: Harmonic | None

    @classmethod
    def of(cls, domain: Domain, boundary: BoundaryValues) -> "GivenValues":
        points, elements, _ = surface_samples(domain)
        boundary.check_finite(points, elements, skin_of(None, domain))
        applied, values = applied_field(domain, boundary), boundary.unchecked(points, elements)
        values = values - applied(points) if applied else values
        if domain.is_open and domain.dimension == 3:
            values = np.vstack(
                [values, boundary(np.full((1, 3), np.inf), np.array([domain.infinity]))]
            )
        return cls(boundary, np.ptp(values[np.isfinite(values).all(1)], axis=0), applied)

    def chief_columns(self, ends: Ends) -> Ints:
        return np.arange(self.boundary.channels)

    def scores(self, ends: Ends, columns: Ints) -> Floats:
        values = self.boundary(ends.end, ends.element)
        return values - self.applied(ends.end) if self.applied else values

    def other_scores(self, ends: Ends, columns: Ints) -> tuple[Ints, Ints, Floats]:
        return np.arange(0), np.arange(0), np.empty(0)
