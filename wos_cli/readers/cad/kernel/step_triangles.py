"""Triangles for a model's faces, fine enough to leave no mark on a result."""

import math
from typing import Any

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepGProp import BRepGProp
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.BRepTools import BRepTools
from OCP.GeomAbs import GeomAbs_SurfaceType as Kind
from OCP.GProp import GProp_GProps
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS
from step_assembly import RefusalError, Shape
from step_cells import Model

DEVIATION, DEGREES = 3e-5, 4.0  # the first is a share of the diagonal
USUAL_MOST, MOST = 1_000_000, 10_000_000  # triangles: by default, and whatever is asked
_TRIAL = 6  # a trial's facets are this many times as long
_RULED = (
    Kind.GeomAbs_Plane,
    Kind.GeomAbs_Cylinder,
    Kind.GeomAbs_Cone,
    Kind.GeomAbs_SurfaceOfExtrusion,
)


def tessellate(
    model: Model, deviation: float | None, degrees: float | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    by_default = not (deviation or degrees)
    deviation, degrees = deviation or DEVIATION * model.diagonal, degrees or DEGREES
    expected = _expected_triangles(model, deviation, degrees)
    coarser = max(math.sqrt(expected / USUAL_MOST), 1) if by_default else 1
    if not by_default and expected > MOST:
        raise RefusalError(
            f"this `tessellation` would make about {expected:.1g} triangles, over the limit of "
            f"{MOST:,}. Raise its `deviation` or `degrees`."
        )
    deviation, degrees = deviation * coarser**2, degrees * coarser
    _mesh(model, deviation, degrees)
    vertices, triangles = zip(*map(_triangles_of, model.pieces), strict=True)
    offsets = np.cumsum([0, *map(len, vertices)])
    arrays = {
        "vertices": np.concatenate(vertices),
        "triangles": np.concatenate([t + o for t, o in zip(triangles, offsets, strict=False)]),
        "counts": np.array([*map(len, triangles)]),
        "areas": np.array([*map(_area_of, model.pieces)]),
    }
    return {"deviation": deviation, "degrees": degrees, "coarsened": coarser > 1}, arrays


def _expected_triangles(model: Model, deviation: float, degrees: float) -> float:
    """From a coarse trial, so that too fine a request is refused before it costs anything."""
    trial = max(_TRIAL**2 * deviation, 1e-3 * model.diagonal), max(_TRIAL * degrees, 20)
    _mesh(model, trial[0], min(trial[1], 45))
    finer = max(math.sqrt(trial[0] / deviation), trial[1] / degrees)
    total = 0.0
    for piece in model.pieces:
        if found := BRep_Tool.Triangulation_s(TopoDS.Face(piece), TopLoc_Location()):
            total += found.NbTriangles() * finer ** (1 if _kind_of(piece) in _RULED else 2)
    return total


def _mesh(model: Model, deviation: float, degrees: float) -> None:
    BRepTools.Clean_s(model.shape)
    # The library's angle is twice the one that it keeps to along an edge.
    BRepMesh_IncrementalMesh(model.shape, deviation, False, 2 * math.radians(degrees), False)


def _kind_of(face: Shape) -> Any:
    return BRepAdaptor_Surface(TopoDS.Face(face), False).GetType()


def _area_of(face: Shape) -> float:
    properties = GProp_GProps()
    BRepGProp.SurfaceProperties_s(face, properties, 1e-6)
    return abs(float(properties.Mass()))


def _triangles_of(face: Shape) -> tuple[Any, Any]:
    place = TopLoc_Location()
    found = BRep_Tool.Triangulation_s(TopoDS.Face(face), place)
    if not found:
        return np.empty((0, 3)), np.empty((0, 3), np.int32)
    move = place.Transformation()
    vertices = [found.Node(i).Transformed(move).Coord() for i in range(1, found.NbNodes() + 1)]
    corners = [found.Triangle(i).Get() for i in range(1, found.NbTriangles() + 1)]
    triangles = np.array(corners, np.int32).reshape(-1, 3) - 1
    return np.reshape(vertices, (-1, 3)), triangles[:, ::-1] if move.IsNegative() else triangles
