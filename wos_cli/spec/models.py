"""The problem spec. A model holds only plain values, so it can be stored as JSON and read back."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    field_serializer,
    model_validator,
)
from pydantic.functional_validators import ModelWrapValidatorHandler
from pydantic.json_schema import SkipJsonSchema

from wos_cli.spec import limits
from wos_cli.spec.cad_unit import settle_unit
from wos_cli.spec.consistency import check_dimensions, check_exact, check_physics
from wos_cli.spec.fields import (
    DISTANCE_OR_AUTO,
    Count,
    Counts,
    Formulas,
    Number,
    Points,
    Positive,
    RuleError,
    Seed,
    Vector,
    at_most,
    boundary_parts,
    formulas,
    parameter_values,
)
from wos_cli.spec.parameters import in_force
from wos_cli.spec.parts import Parts, PartSpec
from wos_cli.spec.physics import Coefficient, Material, RegionSpec, Wall, as_written, split_walls
from wos_cli.spec.section import Section
from wos_cli.spec.shapes import (
    BallSpec,
    BoxSpec,
    CylinderSpec,
    DomainSpec,
    JuliaSpec,
    RotationSpec,
    ShapeSpec,
    TessellationSpec,
)
from wos_cli.spec.surface import Surface, SurfaceSpec
from wos_cli.spec.text import quoted
from wos_cli.spec.units import METRES, Unit

__all__ = [
    "BallSpec",
    "BoxSpec",
    "CacheSpec",
    "CylinderSpec",
    "DomainSpec",
    "GridSpec",
    "JuliaSpec",
    "PartSpec",
    "RegionSpec",
    "RotationSpec",
    "ShapeSpec",
    "Spec",
    "SurfaceSpec",
    "TessellationSpec",
]

Coverage = Literal["variance", "equal"]


class GridSpec(Section):
    """A regular grid. Nodes include both ends; an axis of one node is a slice midway."""

    shape: Counts = Field(description="The number of nodes along each axis.")
    min: Vector | None = Field(default=None, description="Default: the bounding box's.")
    max: Vector | None = Field(default=None, description="Default: the bounding box's.")

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if (size := math.prod(self.shape)) > limits.MAX_GRID_POINTS:
            raise RuleError(
                f"{size:,} nodes are over the limit of {limits.MAX_GRID_POINTS:,}.", "shape"
            )
        for key, corner in (("min", self.min), ("max", self.max)):
            if corner and len(corner) != len(self.shape):
                raise RuleError(f"is {len(corner)}D, but shape is {len(self.shape)}D.", key)
        spans = zip("xyz", self.shape, self.min or (), self.max or (), strict=False)
        for axis, nodes, low, high in spans:
            if low > high or (low == high and nodes > 1):
                raise RuleError(
                    f"min must be below max, but {axis} runs from {low} to {high}. "
                    "They may be equal only on an axis of one node."
                )
        return self


class CacheSpec(Section):
    """Where walks start, if not at the targets."""

    choices = (("points", "grid", "lattice", "adaptive"),)

    points: Points | None = Field(default=None, description="A list of starts, or a point file.")
    grid: GridSpec | None = Field(default=None, description="A grid of starts.")
    lattice: Coverage | None = Field(
        default=None, description="A lattice that covers all that is delta deep, for this scheme."
    )
    adaptive: Coverage | None = Field(
        default=None, description="Starts spaced by their depth, fine enough for this scheme."
    )

    @model_validator(mode="before")
    @classmethod
    def _bare_word(cls, data: Any) -> Any:
        if data in ("lattice", "adaptive"):
            return {data: "variance"}
        if isinstance(data, str):
            raise RuleError(
                f"expected lattice, adaptive, {{points: …}} or {{grid: …}}, not {quoted(data)}."
            )
        return data


class Spec(Material):
    """−∇·(k∇u) + σu = s in a domain, with values or walls on its boundary."""

    choices: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("grid", "points", "surface"),
        ("n", "tolerance"),
    )

    unit: Unit | None = Field(default=None, description="What a coordinate is. Default: m.")
    parameters: dict[str, Number] = Field(
        default={}, description="Named numbers, for use in expressions and in place of any number."
    )
    domain: DomainSpec = Field(description="The region in which to solve.")
    parts: Parts = Field(default={}, description="Names for pieces of the boundary.")
    boundary: Annotated[dict[str, Formulas], BeforeValidator(boundary_parts)] = Field(
        description="One expression, a list of them (channels), or by part: either, or a wall."
    )
    # Which parts are walls. It is written, and stored, within `boundary`.
    walls: SkipJsonSchema[dict[str, Wall]] = Field(default={}, exclude=True)
    absorption: Coefficient = Field(default=0.0, description="σ, in W/(m³ K).")
    regions: list[RegionSpec] = Field(
        default=[],
        fail_fast=True,
        description="Shapes with materials of their own; the later wins.",
    )
    grid: GridSpec | None = Field(default=None, description="Targets on a grid.")
    points: Points | None = Field(default=None, description="A list of targets, or a point file.")
    surface: Surface = Field(default=None, description="Targets all over the boundary.")
    cache: CacheSpec | None = Field(default=None, description="Default: start at the targets.")
    n: Annotated[Count, at_most(limits.MAX_WALKS)] | None = Field(
        default=None, description="Walks per start."
    )
    epsilon: Positive | None = Field(
        default=None, description="Stop walks this far short of the boundary. Default: on it."
    )
    delta: Annotated[Number | Literal["auto"], DISTANCE_OR_AUTO] | None = Field(
        default=None, description="Targets nearer the boundary than this are left out."
    )
    tolerance: Positive | None = Field(
        default=None, description="Add walks until the RMS standard error is at most this."
    )
    max_walks: Annotated[Count, at_most(limits.MAX_WALKS)] = Field(
        default=10**8, description="The most walks, in all, that a run to a tolerance takes."
    )
    seed: Seed = Field(default=0, description="Selects the random streams.")
    exact: Annotated[Formulas, BeforeValidator(lambda value: formulas(value))] | None = Field(
        default=None, description="A known solution, against which errors are reported."
    )

    @property
    def metres(self) -> float:
        """The length of one unit of the coordinates."""
        return METRES[self.unit or "m"]

    @property
    def is_laplace(self) -> bool:
        """With fixed values, and nothing else."""
        return not (self.walls or self.source or self.absorption or self.regions)

    @property
    def is_electrostatic(self) -> bool:
        return any(material.permittivity for material in (self, *self.regions))

    @model_validator(mode="before")
    @classmethod
    def _walls_apart(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "walls" in data:
            raise RuleError(
                "unknown key. Walls go under `boundary`, as in `xmin: insulated`.", "walls"
            )
        boundary, walls = split_walls(data.get("boundary"))
        return {**data, "boundary": boundary, "walls": walls} if walls else data

    @field_serializer("boundary")
    def _walls_within(self, boundary: dict[str, Formulas]) -> dict[str, Any]:
        return as_written(boundary, self.walls)

    @model_validator(mode="wrap")
    @classmethod
    def _with_parameters(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, dict) or data.get("parameters") is None:
            return validate(data)
        values = parameter_values(data["parameters"])
        with in_force(values):
            return validate({**data, "parameters": values})

    @model_validator(mode="after")
    def _has_one_unit(self) -> Self:
        settle_unit(self)
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_dimensions(self)
        check_exact(self)
        check_physics(self)
        return self


class LooseSpec(Spec):
    """For what needs no targets or walks: only `domain` is required."""

    choices = ()

    boundary: Annotated[dict[str, Formulas], BeforeValidator(boundary_parts)] = Field(
        default_factory=dict
    )
