"""The basis of a fit, which is a list of families of functions, and the simplest families."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from wos_cli.estimators.control_variates.potentials import potentials
from wos_cli.geometry.domain import Domain
from wos_cli.runtime.arrays import Array, Floats

Rows = TypeVar("Rows")
Rows_contra = TypeVar("Rows_contra", contravariant=True)


class Family(Protocol[Rows_contra]):
    """Basis functions of one kind, which are tabulated together.

    A `Family[Floats]` takes points in frame coordinates, shape (points, 3), and gives its values. A
    `Family[PackedRows]` gives a·φ + b·∇φ + c·Δφ, as walls and sources need.
    """

    @property
    def functions(self) -> int:
        """The number of functions."""

    def table(self, rows: Rows_contra, /) -> Array:
        """Return each function's response at each row, shape (functions, rows)."""


def needs_zero_charge(domain: Domain) -> bool:
    """Return whether the domain is open 2D space, where a net charge would make g unbounded."""
    return domain.is_open and domain.dimension == 2


@dataclass(frozen=True)
class Basis(Generic[Rows]):
    """Families of functions, numbered in order."""

    families: Sequence[Family[Rows]]
    neutral: int = 0  # the first so many are unit charges, whose strengths must sum to zero

    @classmethod
    def of(
        cls, domain: Domain, charged: Sequence[Family[Rows]], others: Sequence[Family[Rows]]
    ) -> "Basis[Rows]":
        """Return a basis of unit charges and other functions, with no net charge in open 2D."""
        charges = sum(family.functions for family in charged)
        return cls([*charged, *others], charges if needs_zero_charge(domain) else 0)

    @property
    def functions(self) -> int:
        return sum(family.functions for family in self.families)

    def table(self, rows: Rows) -> Floats:
        """Return the transposed design matrix, shape (functions, rows)."""
        return self._neutralise(np.vstack([family.table(rows) for family in self.families]))

    def split(self, coefficients: Floats) -> list[Floats]:
        """Return each family's strengths, from coefficients of shape (functions, channels)."""
        ends = np.cumsum([family.functions for family in self.families])
        return np.split(self._neutralise(coefficients.copy("K")), ends[:-1])

    def _neutralise(self, by_function: Floats) -> Floats:
        """Subtract the charges' mean in place. The same projection serves tables and strengths."""
        if self.neutral:
            by_function[: self.neutral] -= by_function[: self.neutral].mean(0)
        return by_function


class PointCharges(NamedTuple):
    """Fundamental solutions: ln r² in 2D, and 1/r in 3D."""

    places: Floats  # (charges, 3), in frame coordinates
    dimension: int
    sink: Floats | None = None  # (1, 3): the place of an opposite charge that goes with each

    @property
    def functions(self) -> int:
        return len(self.places)

    def table(self, points: Floats) -> Floats:
        table = potentials(points, self.places, self.dimension)
        if self.sink is not None:
            table -= potentials(points, self.sink, self.dimension)
        return table


class Coordinates(NamedTuple):
    """The first few of the linear functions x, y and z."""

    functions: int = 3
    zeroed: bool = False  # true in open space, where the slope is given and not fitted

    def table(self, points: Floats) -> Floats:
        axes = points.T[: self.functions]
        return np.zeros_like(axes) if self.zeroed else axes


class Constant:
    """The function 1."""

    functions = 1

    def table(self, points: Floats) -> Floats:
        return np.ones((1, len(points)))
