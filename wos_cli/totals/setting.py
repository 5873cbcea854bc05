"""A problem as its totals see it: parts, the values on them, and walks from any point."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from wos_cli.arrays import Bools, Floats, Ints
from wos_cli.estimators.fit.charges import Harmonic
from wos_cli.geometry.domain import Domain
from wos_cli.totals.collar import Collar
from wos_cli.totals.contacts import Contacts, contacts_of
from wos_cli.totals.control.creases import Creases, creases_of
from wos_cli.totals.patches import Patch, patches_by_label
from wos_cli.walks.walker import Ends, Walker

_KEPT_COLLARS = 4


class Values(Protocol):
    """What walks score. Each column is a problem of its own."""

    @property
    def spread(self) -> Floats:
        """(columns,): about how far apart two walks' scores can be."""

    @property
    def applied(self) -> Harmonic | None:
        """The uniform field of open space, which scores leave out."""

    def chief_columns(self, ends: Ends) -> Ints:
        """Those that are worth scoring for every walk that is like these."""

    def scores(self, ends: Ends, columns: Ints) -> Floats:
        """(walks, len(columns))."""

    def other_scores(self, ends: Ends, columns: Ints) -> tuple[Ints, Ints, Floats]:
        """The walk, column and value of each score in the remaining columns that is not 0."""


class Stream(NamedTuple):
    """Random numbers for one task, which no other task shares."""

    seed: int
    term: int
    task: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.term, self.task])

    def walk_number(self, batch: int) -> int:
        return (self.term << 44) + (self.task << 16) + batch


@dataclass(frozen=True)
class Setting:
    walker: Walker
    labels: Ints  # each element's part
    fixed: Bools  # for each part: whether u is given there. The others are walls
    values: Values
    rtol: float
    touching: frozenset[tuple[int, int]] = frozenset()  # pairs of parts, both ways round
    _collars: dict[int, Collar] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        given = ("walker", "labels", "fixed", "values", "rtol", "touching")
        return {name: getattr(self, name) for name in given} | {"_collars": {}}

    @property
    def domain(self) -> Domain:
        return self.walker.domain

    @cached_property
    def parts(self) -> list[Patch]:
        return patches_by_label(self.domain, self.labels, len(self.fixed))

    @cached_property
    def held(self) -> Patch:
        """All the fixed parts."""
        return Patch(self.domain, np.flatnonzero(self.fixed[self.labels]))

    @cached_property
    def body_bounds(self) -> Floats:
        return np.array([body.bounds for body in self.domain.bodies])

    @cached_property
    def creases(self) -> Creases:
        return creases_of(self.domain)

    def collar(self, part: int) -> Collar:
        if part not in self._collars:
            if len(self._collars) >= _KEPT_COLLARS:
                del self._collars[next(iter(self._collars))]
            self._collars[part] = Collar.around(self.parts[part], self.held)
        return self._collars[part]

    def contacts(self) -> list[Contacts]:
        everything = Patch(self.domain, np.arange(len(self.labels)))
        found = [contacts_of(part, everything) for part in self.parts if len(part)]
        return [contacts for contacts in found if len(contacts.points)]

    def with_contacts(self, found: list[Contacts]) -> "Setting":
        pairs = {
            (int(own), int(other))
            for contacts in found
            for own, other in self.labels[
                np.column_stack([contacts.elements, contacts.other_elements])
            ]
        }
        return replace(self, touching=frozenset(pairs | {(b, a) for a, b in pairs}))

    def neighbours(self, part: int) -> list[int]:
        return [other for own, other in self.touching if own == part]

    def calm(self, part: int) -> Bools:
        """For each element, and last for none: whether its part touches this one."""
        return np.append(np.isin(self.labels, self.neighbours(part)), False)

    def warm_up(self) -> None:
        """Compile the kernels and make the atlas, which forked workers then share."""
        self.walk(np.mean(self.domain.bounds, axis=0, keepdims=True), 0)

    def walk(self, points: Floats, number: int) -> Ends:
        """One walk from each point. No two calls may have the same number."""
        return self.walker.walk_from(points, number)
