"""What every term needs in order to draw samples: the parts, their values, and a walker."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from wos_cli.estimators.control_variates.charges import HarmonicExpansion
from wos_cli.geometry.domain import Domain
from wos_cli.model.materials import Materials
from wos_cli.runtime.arrays import Bools, Floats, Ints
from wos_cli.totals.contacts import Contacts, contacts_of
from wos_cli.totals.control_variates.creases import Creases, creases_of
from wos_cli.totals.cutoff_function import CutoffFunction, Window
from wos_cli.totals.mirrors import Mirrors
from wos_cli.totals.patches import Patch, split_by_label
from wos_cli.totals.values import EquationValues
from wos_cli.walks.medium import Medium
from wos_cli.walks.spheres.walker import Ends, Walker

_CACHED_CUTOFFS = 4  # a memory bound, since each holds a BVH of the parts near it
# The largest gap, in decay lengths, since absorption leaves little of u further out. Heuristic.
_MAX_GAP_DECAY_LENGTHS = 2.0


class Values(Protocol):
    """The data that walks score. Each column is a separate boundary value problem."""

    @property
    def spread(self) -> Floats:
        """The approximate range of a walk's score, shape (columns,)."""

    @property
    def applied(self) -> HarmonicExpansion | None:
        """The uniform applied field of open space, which is subtracted from the scores."""

    def dense_columns(self, ends: Ends) -> Ints:
        """Return the columns that are worth scoring for every walk, judging by these ends."""

    def scores(self, ends: Ends, columns: Ints) -> Floats:
        """Return each walk's score in the given columns, shape (walks, len(columns))."""

    def sparse_scores(self, ends: Ends, columns: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the walk, column and value of each non-zero score outside `columns`."""


class RandomStream(NamedTuple):
    """The identity of one task's random numbers, which no other task shares."""

    seed: int
    term: int
    task: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.term, self.task])

    def walk_number(self, batch: int) -> int:
        """Return a walk number that is unique to this term, task and batch."""
        return (self.term << 44) + (self.task << 16) + batch


@dataclass(frozen=True)
class SamplingContext:
    """A problem as its terms see it. Worker processes receive it without its cached properties."""

    walker: Walker
    materials: Materials
    medium: Medium | None  # None for Walk on Spheres
    boundary: Patch
    labels: Ints  # the part of each element
    dirichlet: Bools  # whether each part is Dirichlet, or a stiff wall that is treated as such
    values: Values
    rtol: float
    touching: frozenset[tuple[int, int]] = frozenset()  # pairs of parts, in both orders
    windows: dict[int, Window] = field(default_factory=dict)  # those chosen so far, by part
    cutoffs: dict[int, CutoffFunction] = field(default_factory=dict)  # any that are not the default

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SamplingContext, tuple(getattr(self, each.name) for each in fields(self))

    @property
    def domain(self) -> Domain:
        return self.walker.domain

    @property
    def equation(self) -> EquationValues:
        """The values, for terms that exist only under Walk on Stars."""
        assert isinstance(self.values, EquationValues)
        return self.values

    @cached_property
    def parts(self) -> list[Patch]:
        """The patch of each part, in the order of the labels."""
        return split_by_label(self.boundary, self.labels, len(self.dirichlet))

    @cached_property
    def dirichlet_patch(self) -> Patch:
        """The union of the Dirichlet parts."""
        return self.boundary.where(self.dirichlet[self.labels[self.boundary.elements]])

    @cached_property
    def walls_and_interfaces(self) -> Patch:
        """The walls and the interfaces as one patch, with the medium's surface numbers."""
        walls = self.boundary.without(self.dirichlet_patch)
        if not (medium := self.medium):
            return walls
        interfaces = medium.first_interface + np.arange(len(medium.interfaces.facets))
        facets = np.concatenate([walls.facets, medium.interfaces.facets])
        return Patch.of_facets(self.domain, facets, np.append(walls.elements, interfaces))

    @cached_property
    def body_bounds(self) -> Floats:
        """The bounding box of each body, shape (bodies, 2, d)."""
        return np.array([body.bounds for body in self.domain.bodies])

    @cached_property
    def creases(self) -> Creases:
        return creases_of(self.domain)

    @cached_property
    def has_losses(self) -> bool:
        """Whether flow can also leave through a Robin wall, or by absorption."""
        if not (medium := self.medium):
            return False
        walls = self.boundary.without(self.dirichlet_patch).elements
        return bool(medium.materials.absorption or medium.absorbing[walls].any())

    @cached_property
    def mirrors(self) -> Mirrors | None:
        """The planes that a ball may cross by the method of images, or None."""
        if not (self.medium and len(self.walls_and_interfaces)):
            return None
        return Mirrors(self.walls_and_interfaces, self.medium) or None

    def is_only_outlet(self, part: int) -> bool:
        """Return whether the part's cutoff function is to be 1 everywhere.

        That is valid where there is no other Dirichlet part, no Robin wall and no absorption.
        """
        if len(self.dirichlet_patch) > len(self.parts[part]) or self.has_losses:
            return False
        # A lone solid in open space does better with a transition layer, because the charges of a
        # control variate can be placed inside it.
        has_sheets = any(body.sheet for body in self.domain.bodies)
        return not self.domain.reaches_infinity or bool(self.medium) or has_sheets

    def cutoff(self, part: int) -> CutoffFunction:
        """Return a part's cutoff function, with the default window."""
        if part in self.cutoffs:
            return self.cutoffs[part]
        if part not in self._cutoffs:
            if len(self._cutoffs) >= _CACHED_CUTOFFS:
                del self._cutoffs[next(iter(self._cutoffs))]
            own = self.parts[part]
            max_gap = min(own.size, _MAX_GAP_DECAY_LENGTHS * self.materials.decay_length)
            max_gap = np.inf if self.is_only_outlet(part) else max_gap
            self._cutoffs[part] = CutoffFunction.around(own, self.dirichlet_patch, max_gap)
        return self._cutoffs[part]

    @cached_property
    def _cutoffs(self) -> dict[int, CutoffFunction]:
        return {}

    def contacts(self) -> list[Contacts]:
        """Find the places where Dirichlet parts touch each other."""
        parts = (self.parts[part] for part in np.flatnonzero(self.dirichlet))
        found = (contacts_of(part, self.dirichlet_patch) for part in parts if len(part))
        return [contacts for contacts in found if len(contacts.points)]

    def with_contacts(self, found: list[Contacts]) -> "SamplingContext":
        """Return a copy that records which parts touch at these contacts."""
        labels = [self.labels[[each.elements, each.other_elements]] for each in found]
        pairs = {(int(own), int(other)) for each in labels for own, other in each.T}
        return replace(self, touching=frozenset(pairs | {(b, a) for a, b in pairs}))

    def neighbours(self, part: int) -> list[int]:
        """Return the parts that touch this one."""
        return [other for own, other in self.touching if own == part]

    def touching_elements(self, part: int) -> Bools:
        """Return whether each element's part touches this one, shape (elements + 1,).

        The last entry is False, and serves the element number -1.
        """
        return np.append(np.isin(self.labels, self.neighbours(part)), False)

    def warm_up(self) -> None:
        """Compile the kernels and build the indexes, so that forked workers share them."""
        self.walker.warm_up()

    def walk(self, points: Floats, number: int) -> Ends:
        """Make one walk from each point. Every call needs a different `number`."""
        return self.walker.walk_from(points, number)
