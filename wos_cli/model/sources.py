"""The source s: its value at points, and where it is concentrated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wos_cli.errors import InputError, Key
from wos_cli.geometry.domain import Domain
from wos_cli.geometry.shapes import Body
from wos_cli.model.boundary_values import coordinates, point_text
from wos_cli.model.materials import Materials, material_at
from wos_cli.model.peaks.in_volume import HotSpots, SourcePeaks, source_peaks
from wos_cli.runtime.arrays import Floats, Ints
from wos_cli.spec.language.expression import Expression
from wos_cli.spec.limits import MAX_MAGNITUDE
from wos_cli.spec.text import quoted

# Points that find the source's usual values, and that test whether it is finite.
_SAMPLES = 1 << 13
_MAX_SAMPLES = 1 << 17  # for a domain that fills little of its box
_REGION_SAMPLES = 256


@dataclass(frozen=True)
class Source:
    """The source term, as a function of position.

    Lengths are in the domain's unit, so its values are s times the square of that unit in metres.
    """

    domain: Domain
    regions: tuple[Body, ...]
    expressions: list[Expression]  # s in each material
    keys: list[Key]  # where the spec gives each expression, for messages
    factor: float  # the square of the domain's unit, in m²

    @classmethod
    def of(cls, materials: Materials, metres: float) -> "Source | None":
        """Return the materials' source, or None if it is 0 in all of them."""
        domain = materials.domain
        expressions = [Expression(material.source) for material in materials.each]
        keys = [material.source_key for material in materials.each]
        for expression, key in zip(expressions, keys, strict=True):
            if unknown := expression.variables - set("xyz"[: domain.dimension]):
                raise InputError(
                    f"{quoted(expression.text)} uses {min(unknown)}, which has no value in this "
                    f"{domain.dimension}D domain.",
                    key,
                )
        if not any(expression.variables or expression({}) for expression in expressions):
            return None
        return cls(domain, materials.regions, expressions, keys, metres**2)

    def __call__(self, points: Floats) -> Floats:
        """Return the source at points in the domain, refusing any value that is not finite."""
        points = self.domain.wrapped(points)
        material = material_at(self.domain, self.regions, points)
        values = self.in_materials(points, material)
        if not (usable := np.abs(values) < MAX_MAGNITUDE).all():
            at = usable.argmin()
            raise InputError(
                f"{quoted(self.expressions[material[at]].text)} is {values[at]} at "
                f"{point_text(points[at])}. Make it finite there, with abs(), max() or where().",
                self.keys[material[at]],
            )
        return values * self.factor

    def in_materials(self, points: Floats, material: Ints) -> Floats:
        """Return the expression of a given material at each point, whether or not it is finite."""
        values = np.empty(len(points))
        for number in np.flatnonzero(np.bincount(material)):
            here = material == number if self.regions else slice(None)
            values[here] = self.expressions[number](coordinates(points[here]))
        return values

    @cached_property
    def peaks(self) -> SourcePeaks:
        """The boxes in which the source is concentrated. A source that is not finite is refused."""
        domain, rng = self.domain, np.random.default_rng(0)
        for region in self.regions:
            self(self._points_in(region.bounds, _REGION_SAMPLES, rng))
        count = _SAMPLES * (not domain.is_open)
        points = self._points_in(domain.bounds, count, rng)
        while count and len(points) < _SAMPLES // 16 and count < _MAX_SAMPLES:
            points = self._points_in(domain.bounds, count := 4 * count, rng)
        volume = float(np.prod(domain.bounds[1] - domain.bounds[0])) * len(points) / max(count, 1)
        return source_peaks(
            domain, self.regions, self.expressions, self(points) / self.factor, volume
        )

    @property
    def hot_spots(self) -> HotSpots:
        return self.peaks.spots

    def _points_in(
        self, box: tuple[Floats, Floats], count: int, rng: np.random.Generator
    ) -> Floats:
        """Return those of `count` uniform points in a box that lie in the domain."""
        points = rng.uniform(*box, (count, self.domain.dimension))
        return points[self.domain.contains(points)]
