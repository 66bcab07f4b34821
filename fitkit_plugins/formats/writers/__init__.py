"""The built-in writers, by extension."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.formats.writers.dxf import Dxf
from fitkit_plugins.formats.writers.iges import Iges
from fitkit_plugins.formats.writers.images import Image
from fitkit_plugins.formats.writers.maps import GeoJson, Gpx
from fitkit_plugins.formats.writers.meshes import Obj, Stl
from fitkit_plugins.formats.writers.model import Json
from fitkit_plugins.formats.writers.report import Report
from fitkit_plugins.formats.writers.step import Step
from fitkit_plugins.formats.writers.svg import Svg
from fitkit_plugins.formats.writers.tables import Csv, Npy, Parquet, Tsv, Xyz


@hookimpl
def fitkit_writers() -> Factories:
    return {
        "json": Json,
        "csv": Csv,
        "tsv": Tsv,
        "npy": Npy,
        "parquet": Parquet,
        "dxf": Dxf,
        "svg": Svg,
        "gpx": Gpx,
        "geojson": GeoJson,
        **dict.fromkeys(("html", "htm"), Report),
        "obj": Obj,
        "stl": Stl,
        **dict.fromkeys(("step", "stp"), Step),
        **dict.fromkeys(("iges", "igs"), Iges),
        **dict.fromkeys(("xyz", "txt"), Xyz),
        **dict.fromkeys(("png", "pdf", "jpg", "jpeg"), Image),
    }
