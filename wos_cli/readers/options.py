"""What a spec can say about how a file is read."""

from dataclasses import dataclass

from wos_cli.spec.shapes import ShapeSpec, TessellationSpec


@dataclass(frozen=True)
class ReadOptions:
    unit: str | None = None  # what a STEP file is converted to; by default its own
    bodies: tuple[str, ...] = ()  # of an assembly or a volume mesh; by default all
    deviation: float | None = None  # how far a facet may stray from a CAD face, in `unit`
    degrees: float | None = None  # how far a CAD face may turn along a facet

    @classmethod
    def of(cls, shape: ShapeSpec) -> "ReadOptions":
        fineness = shape.tessellation or TessellationSpec()
        return cls(shape.unit, tuple(shape.body or ()), fineness.deviation, fineness.degrees)
