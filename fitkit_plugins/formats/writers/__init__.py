"""The built-in writers, by extension."""

from fitkit_core.hooks import Factories, hookimpl
from fitkit_plugins.formats.writers.images import Image
from fitkit_plugins.formats.writers.model import Json
from fitkit_plugins.formats.writers.tables import Csv, Npy, Tsv, Xyz


@hookimpl
def fitkit_writers() -> Factories:
    return {
        "json": Json,
        "csv": Csv,
        "tsv": Tsv,
        "npy": Npy,
        **dict.fromkeys(("xyz", "txt"), Xyz),
        **dict.fromkeys(("png", "pdf", "jpg", "jpeg"), Image),
    }
