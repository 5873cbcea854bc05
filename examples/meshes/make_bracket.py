"""Makes bracket.step: an angle bracket with a boss for a bearing, in millimetres.

It needs the extra `step`.    python make_bracket.py [FOLDER]
"""

import sys
from pathlib import Path

from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepGProp import BRepGProp
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
from OCP.GProp import GProp_GProps
from OCP.Interface import Interface_Static
from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
from OCP.STEPConstruct import STEPConstruct
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
from OCP.TCollection import TCollection_HAsciiString
from OCP.TopAbs import TopAbs_FACE
from OCP.TopExp import TopExp_Explorer

X, Y, Z = (1, 0, 0), (0, 1, 0), (0, 0, 1)
BORE_CENTRE = (7, 0, 40)


def box(low, high):
    return BRepPrimAPI_MakeBox(gp_Pnt(*low), gp_Pnt(*high)).Shape()


def rod(start, direction, radius, length):
    axis = gp_Ax2(gp_Pnt(*start), gp_Dir(*direction))
    return BRepPrimAPI_MakeCylinder(axis, radius, length).Shape()


def bracket():
    fillet = BRepAlgoAPI_Cut(box((8, -18, 8), (14, 18, 14)), rod((14, -18, 14), Y, 6, 36)).Shape()
    shape = box((0, -18, 0), (50, 18, 8))
    upright, crown = box((0, -18, 0), (8, 18, 40)), rod((0, 0, 40), X, 18, 8)
    for added in (upright, crown, rod((8, 0, 40), X, 13, 6), fillet):
        shape = BRepAlgoAPI_Fuse(shape, added).Shape()
    for hole in (rod((0, 0, 40), X, 8, 14), rod((36, -9, 0), Z, 3, 8), rod((36, 9, 0), Z, 3, 8)):
        shape = BRepAlgoAPI_Cut(shape, hole).Shape()
    merged = ShapeUpgrade_UnifySameDomain(shape)
    merged.Build()
    return merged.Shape()


def write(shape, path):
    """The bore gets its name here, as it would in a CAD program."""
    writer = STEPControl_Writer()
    Interface_Static.SetIVal_s("write.surfacecurve.mode", 0)  # which halves the file
    writer.Transfer(shape, STEPControl_AsIs)
    faces = TopExp_Explorer(shape, TopAbs_FACE)
    while faces.More():
        properties = GProp_GProps()
        BRepGProp.SurfaceProperties_s(faces.Current(), properties)
        if properties.CentreOfMass().Distance(gp_Pnt(*BORE_CENTRE)) < 1e-3:
            written = writer.WS().TransferWriter().FinderProcess()
            entity = STEPConstruct.FindEntity_s(written, faces.Current())
            entity.SetName(TCollection_HAsciiString("bore"))
        faces.Next()
    writer.Write(str(path))


if __name__ == "__main__":
    write(bracket(), Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent, "bracket.step"))
