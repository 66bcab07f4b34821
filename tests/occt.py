"""What OpenCASCADE makes of a STEP or IGES file."""

from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepGProp import BRepGProp
from OCP.GProp import GProp_GProps
from OCP.IFSelect import IFSelect_RetDone
from OCP.IGESControl import IGESControl_Reader
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_FACE
from OCP.TopExp import TopExp_Explorer


def read_shape(path):
    reader = STEPControl_Reader() if path.suffix == ".step" else IGESControl_Reader()
    assert reader.ReadFile(str(path)) == IFSelect_RetDone
    assert reader.WS().ModelCheckList().IsEmpty(True)
    assert reader.TransferRoots() > 0
    return reader.OneShape()


def parts(shape, kind):
    explorer = TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def faces_of(shape):
    return list(parts(shape, TopAbs_FACE))


def is_valid(shape):
    return BRepCheck_Analyzer(shape).IsValid()


def area_of(shape):
    BRepGProp.SurfaceProperties_s(shape, properties := GProp_GProps(), 1e-4)
    return properties.Mass()
