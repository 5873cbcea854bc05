"""The 3MF reader: the build's objects, grouped by name, with their colours and textures."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from wos_cli.errors import InputError
from wos_cli.geometry.arithmetic import product
from wos_cli.readers.mesh import (
    Mesh,
    merge_meshes,
    transformed_mesh,
    triangle_mesh,
    unknown_colours,
)
from wos_cli.readers.meshes.assets import decode_image, emulate_wrap_modes, missing_texture
from wos_cli.runtime.arrays import Array, Floats

SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing/"
SUPPORTED_NAMESPACES = {
    SCHEMAS + name for name in ("core/2015/02", "material/2015/02", "production/2015/06")
}
PATH = f"{{{SCHEMAS}production/2015/06}}path"
TILE_STYLES = {"wrap": "wrap", "mirror": "symmetric", "clamp": "edge", "none": "edge"}
# These extensions change an object's shape, so its mesh alone would be the wrong solid.
SHAPE_EXTENSIONS = {"beamlattice", "booleanshape", "displacementmesh", "levelset"}
# How slicers mark, in their .config files, the meshes that are not part of the printed solid.
SLICER_VOLUMES = re.compile(
    rb'"(negative_part|modifier_part|support_(blocker|enforcer)|'
    rb'NegativeVolume|ParameterModifier|Support(Blocker|Enforcer))"'
)
PARSE_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError),
    *(LookupError, OverflowError, RuntimeError, TypeError, ValueError),
)
METRES_BY_UNIT = {"micron": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2, "inch": 0.0254,
                  "foot": 0.3048, "meter": 1.0}  # fmt: skip
MAX_PARTS = 100_000  # a round limit, since nested components can multiply exponentially


def read(path: Path) -> Mesh:
    try:
        with zipfile.ZipFile(path) as archive:
            return _Package(archive).mesh()
    except PARSE_ERRORS as error:
        raise InputError(
            f"it is not valid 3MF, or is cut short ({error}). Export it again."
        ) from error


class _Package:
    """A 3MF archive, whose models and resources are parsed on demand."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.members = {_part_name(name): name for name in archive.namelist()}
        self.notes: list[str] = []
        self.images: list[Array] = []
        self.xml = cache(self._parse)
        self.resources = cache(self._resources)
        self.property_group = cache(self._property_group)
        self.surface = cache(self._surface)

    def mesh(self) -> Mesh:
        for name in self.members:
            if name.endswith(".config") and SLICER_VOLUMES.search(self._member(name) or b""):
                raise InputError(
                    "it is a slicer's project, with negative or modifier volumes that are not "
                    "part of the solid. Export the plate as STL."
                )
        models = [
            _part_name(link.attrib["Target"])
            for link in self.xml("_rels/.rels")
            if link.get("Type", "").endswith("/3dmodel")
        ]
        parts = []
        for item in self.xml(models[0]).iterfind("{*}build/{*}item"):
            for part in self._parts(item, models[0], np.eye(4), ""):
                parts.append(part)
                if len(parts) > MAX_PARTS:
                    raise InputError(f"it has over {MAX_PARTS:,} parts, the limit. Simplify it.")
        mesh = merge_meshes(parts, self.images)
        mesh.notes = self.notes
        mesh.declared_metres = METRES_BY_UNIT.get(self.xml(models[0]).get("unit", "millimeter"))
        return mesh

    def _member(self, name: str) -> bytes | None:
        return self.archive.read(self.members[name]) if name in self.members else None

    def _parse(self, name: str) -> Element:
        if (data := self._member(name)) is None:
            raise ValueError(f"it has no {name}")
        root = ElementTree.fromstring(data)
        for prefix in root.get("requiredextensions", "").split():
            if (extension := _namespaces(data).get(prefix, prefix)) not in SUPPORTED_NAMESPACES:
                raise InputError(
                    f"it requires the 3MF extension {extension!r}, which is not supported. "
                    "Export a plain mesh."
                )
        return root

    def _resources(self, model: str) -> dict[str | None, Element]:
        return {entry.get("id"): entry for entry in self.xml(model).iterfind("{*}resources/*")}

    def _parts(
        self, reference: Element, model: str, parent: Floats, inherited: str
    ) -> Iterator[tuple[str, Mesh]]:
        """Yield the named meshes of a build item or a component, in world coordinates."""
        model = _part_name(reference.get(PATH, model))
        resource_id = reference.attrib["objectid"]
        entry = self.resources(model)[resource_id]
        matrix = np.eye(4)
        if transform := reference.get("transform"):
            matrix[:, :3] = np.array(transform.split(), np.float64).reshape(4, 3)
        matrix = product(matrix, parent)
        name = entry.get("name") or inherited
        children = {_tag(child) for child in [*entry, *entry.iterfind("{*}mesh/*")]}
        if unknown := children & SHAPE_EXTENSIONS:
            raise InputError(f"it uses 3MF's {min(unknown)} extension. Export a plain mesh.")
        if entry.get("type") in ("support", "solidsupport"):
            self.notes.append("Ignored printing supports.")
            return
        if "mesh" in children:
            yield name, transformed_mesh(self.surface(model, resource_id), matrix[:, :3])
        for component in entry.iterfind("{*}components/{*}component"):
            yield from self._parts(component, model, matrix, name)

    def _surface(self, model: str, resource_id: str) -> Mesh:
        """Return an object's mesh in its own coordinates."""
        entry = self.resources(model)[resource_id]
        points = entry.findall("{*}mesh/{*}vertices/{*}vertex")
        faces = entry.findall("{*}mesh/{*}triangles/{*}triangle")
        vertices = _table(points, ("x", "y", "z"), np.float64)
        triangles = _table(faces, ("v1", "v2", "v3"), np.int64)
        if ((triangles < 0) | (triangles >= len(vertices))).any():
            raise ValueError("a triangle uses a vertex that is not there")
        mesh = triangle_mesh(vertices, triangles)
        if "pid" in entry.attrib or any("p1" in face.attrib for face in faces):
            self._paint(mesh, model, entry, faces)
        return mesh

    def _paint(self, mesh: Mesh, model: str, entry: Element, faces: list[Element]) -> None:
        """Colour the mesh in place.

        A triangle names a property group (`pid`) and an entry of it for each corner (`p1` to `p3`).
        The object supplies the defaults.
        """
        group_ids = np.array([face.get("pid", entry.get("pid", "")) for face in faces])
        firsts = [face.get("p1", entry.get("pindex", "0")) for face in faces]
        picks = np.array(
            [(p, f.get("p2", p), f.get("p3", p)) for p, f in zip(firsts, faces, strict=True)],
            np.int64,
        )
        mesh.colours = unknown_colours(len(mesh.corners))
        mesh.uv = np.zeros((len(mesh.corners), 2), np.float32)
        mesh.texture = np.full(len(faces), -1)
        for resource_id in filter(None, np.unique(group_ids).tolist()):
            if (property_group := self.property_group(model, resource_id)) is not None:
                chosen = group_ids == resource_id
                corners, rows = np.repeat(chosen, 3), picks[chosen].ravel()
                colours, uv, mesh.texture[chosen] = property_group
                mesh.colours[corners], mesh.uv[corners] = colours[rows], uv[rows]

    def _property_group(self, model: str, resource_id: str) -> tuple[Array, Array, int] | None:
        """Return a property group's colours, texture coordinates and image number, if readable."""
        group = self.resources(model).get(resource_id, Element("missing"))
        if _tag(group) in ("basematerials", "colorgroup"):
            codes = [entry.get("color") or entry.get("displaycolor") for entry in group]
            colours = [list(bytes.fromhex(code[1:7])) if code else [np.nan] * 3 for code in codes]
            return np.array(colours) / 255, np.zeros((len(colours), 2)), -1
        if _tag(group) != "texture2dgroup":
            self.notes.append("Faces with mixed, layered or missing materials have no colour.")
            return None
        texture = self.resources(model)[group.attrib["texid"]]
        if (image := decode_image(self._member(_part_name(texture.attrib["path"])))) is None:
            self.notes.append(missing_texture(texture.attrib["path"]))
            return None
        wrap_u, wrap_v = (TILE_STYLES[texture.get(f"tilestyle{axis}", "wrap")] for axis in "uv")
        image, uv = emulate_wrap_modes(
            image, _table(list(group), ("u", "v"), np.float64), (wrap_u, wrap_v)
        )
        self.images.append(image)
        return np.ones((len(uv), 3)), uv, len(self.images) - 1


def _part_name(name: str) -> str:
    """Normalise a part name, since names within a package ignore letter case."""
    return unquote(name).replace("\\", "/").lstrip("/").lower()


def _namespaces(data: bytes) -> dict[str, str]:
    """Return the namespace prefixes that the root element declares, which ElementTree discards."""
    events = ElementTree.iterparse(BytesIO(data), ("start-ns", "start"))
    return dict(value for _, value in takewhile(lambda event: event[0] == "start-ns", events))


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _table(elements: list[Element], names: tuple[str, ...], dtype: type[np.generic]) -> Array:
    """Return the named attributes of the elements, shape (elements, names)."""
    columns = [np.array([element.attrib[name] for element in elements], dtype) for name in names]
    return np.column_stack(columns)
