"""STEP files for the tests, written by Open CASCADE."""

from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax1, gp_Ax2, gp_Dir, gp_Pnt, gp_Trsf, gp_Vec
from OCP.STEPCAFControl import STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString as Text
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.TopLoc import TopLoc_Location
from OCP.XCAFDoc import XCAFDoc_DocumentTool


def rod(x, y, z, radius, length):
    axis = gp_Ax2(gp_Pnt(x, y, z), gp_Dir(0, 0, 1))
    return BRepPrimAPI_MakeCylinder(axis, radius, length).Shape()


def place(shift, radians=0.0):
    move = gp_Trsf()
    move.SetRotation(gp_Ax1(gp_Pnt(0, 0, 0), gp_Dir(0, 0, 1)), radians)
    move.SetTranslationPart(gp_Vec(*shift))
    return TopLoc_Location(move)


def write_assembly(path):
    """A 10 × 4 × 2 mm plate with two pins 5 long and 1 in radius, in a sub-assembly.

    One pin fills a bore, turned so that its seam is not the bore's. The other sinks 1 into the
    plate. The pins' top face is called `tip`.
    """
    document = TDocStd_Document(Text("XCAF"))
    shapes = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())

    def named(label, name):
        TDataStd_Name.Set_s(label, Text(name, True))
        return label

    bored = BRepAlgoAPI_Cut(BRepPrimAPI_MakeBox(10, 4, 2).Shape(), rod(2, 2, -1, 1, 4)).Shape()
    plate = named(shapes.AddShape(bored, False), "Träger")
    pin = named(shapes.AddShape(rod(0, 0, 0, 1, 5), False), "pin")
    pins, whole = named(shapes.NewShape(), "pins"), named(shapes.NewShape(), "whole")
    named(shapes.AddComponent(pins, pin, place((0, 0, 0), 0.3)), "fitted")
    shapes.AddComponent(pins, pin, place((5, 0, 1)))
    shapes.AddComponent(whole, plate, place((0, 0, 0)))
    shapes.AddComponent(whole, pins, place((2, 2, 0)))
    shapes.UpdateAssemblies()
    writer = STEPCAFControl_Writer()
    writer.Transfer(document)
    writer.Write(str(path))
    *before, top, bottom = path.read_text().split("ADVANCED_FACE(''")
    text = "ADVANCED_FACE(''".join(before) + f"ADVANCED_FACE('tip'{top}ADVANCED_FACE(''{bottom}"
    path.write_text(text)
    return path
