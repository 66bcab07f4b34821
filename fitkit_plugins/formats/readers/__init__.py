"""The built-in readers of point files."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.formats.readers.airfoil import Airfoil
from fitkit_plugins.formats.readers.arrays import Npy
from fitkit_plugins.formats.readers.clouds import Pcd, Ply
from fitkit_plugins.formats.readers.dxf import Dxf
from fitkit_plugins.formats.readers.geojson import GeoJson
from fitkit_plugins.formats.readers.gpx import Gpx
from fitkit_plugins.formats.readers.heights import EsriGrid, Matrix
from fitkit_plugins.formats.readers.kml import Kml
from fitkit_plugins.formats.readers.las import Las
from fitkit_plugins.formats.readers.meshes import Obj, Stl
from fitkit_plugins.formats.readers.parquet import Parquet
from fitkit_plugins.formats.readers.records import Records
from fitkit_plugins.formats.readers.text.delimited import Delimited
from fitkit_plugins.formats.readers.tps import Tps
from fitkit_plugins.formats.readers.workbook import Workbook


@hookimpl
def fitkit_readers() -> Factories:
    return {
        "airfoil": Airfoil,
        "dxf": Dxf,
        "esri": EsriGrid,
        "geojson": GeoJson,
        "gpx": Gpx,
        "json": Records,
        "kml": Kml,
        "las": Las,
        "matrix": Matrix,
        "npy": Npy,
        "obj": Obj,
        "parquet": Parquet,
        "pcd": Pcd,
        "ply": Ply,
        "stl": Stl,
        "text": Delimited,
        "tps": Tps,
        "xlsx": Workbook,
    }
