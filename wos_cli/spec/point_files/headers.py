"""Which column of a point file is which, by the names in its header."""

import re
from collections.abc import Sequence

_UNITS = {"m", "km", "cm", "mm", "um", "µm", "μm", "nm", "in", "inch", "ft"}
_FILLER = {"coord", "coords", "coordinate", "coordinates", "pos", "position", "loc", "location",
           "point", "points", "node", "axis"}  # fmt: skip
_NOT_CARTESIAN = {"r", "rho", "theta", "phi", "θ", "φ", "lat", "lon", "latitude", "longitude",
                  "northing", "easting", "id", "index"}  # fmt: skip
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_DASH = re.compile(r"[(\[]? *[-‐‑‒–—−]+ *[)\]]?")
_OTHER_UNIT = re.compile(rf"|{_DASH.pattern}|{_BRACKETED.pattern}|K|°[CF]|[mk]?V|[mk]?m|s|%")
_PARAVIEW = re.compile(r"points[:_]([012])")


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def axis_of(name: str) -> str | None:
    """The axis that a column such as `X`, `x (mm)`, `pos_x` or `Points:0` holds."""
    if match := _PARAVIEW.fullmatch(name.lower()):
        return "xyz"[int(match[1])]
    rest = [word for word in words(_BRACKETED.sub("", name)) if word not in _FILLER]
    if rest and rest[0] in ("x", "y", "z") and _UNITS.issuperset(rest[1:]):
        return rest[0]
    return None


def unit_of(name: str) -> str | None:
    return next((word for word in reversed(words(name)) if word in _UNITS), None)


def names_axes(names: Sequence[str]) -> bool:
    return {"x", "y"} <= set(map(axis_of, names))


def are_units(coordinates: Sequence[str], others: Sequence[str]) -> bool:
    """Whether a row's fields are units, of which a dash stands for none."""
    given = [field for field in coordinates if not _DASH.fullmatch(field)]
    if any(given):
        return all(len(words(field)) == 1 and unit_of(field) for field in given if field)
    # Beside a name or a number, dashes are a point whose coordinates are missing.
    return not given and all(_OTHER_UNIT.fullmatch(field) for field in others)


def contradict_order(names: Sequence[str]) -> bool:
    """Whether these names, one for each column, suggest anything but x, y, z in that order."""
    others = [{"x", "y", "z"} - {axis} for axis in "xyz"]
    return any(
        (other | _NOT_CARTESIAN).intersection(words(name))
        for name, other in zip(names, others, strict=False)
    )


def split_spaced(header: str) -> list[str]:
    """The names in a header such as `columns: x (mm)  y (mm)`; none if it is a sentence."""
    header = re.sub(r"^\s*\w+\s*(:\s|=)", "", header)
    names = re.findall(r'"[^"]*"|[^\s"(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?', header)
    return [] if {"and", "of", "the", "vs", "by"} & set(names) else names
