"""Plots as image files."""

import io
import warnings
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from fitkit_core.errors import InputError
from fitkit_core.inputs.paths import PathLike, check_target, replacing
from fitkit_core.model import Model
from fitkit_core.plotting.figures import plot
from fitkit_core.result import Fit

_EXTENSIONS = ("jpeg", "jpg", "pdf", "png", "svg")
_DOTS_PER_INCH = 170


def save_plot(
    subject: Fit | Model | Figure,
    path: PathLike,
    *,
    band: float | None = None,
    band_kind: str = "confidence",
) -> None:
    """Write the plot of a fit or a model, or any figure, as the image that the extension names."""
    check_plot_path(path)
    figure = (
        subject if isinstance(subject, Figure) else plot(subject, band=band, band_kind=band_kind)
    )
    with replacing(path) as temporary:
        temporary.write_bytes(render(figure, Path(path).suffix[1:].lower()))


def check_plot_path(path: PathLike) -> None:
    """Raise InputError unless `path` has an image's extension and a folder to go in."""
    if Path(path).suffix[1:].lower() not in _EXTENSIONS:
        raise InputError(f"Cannot plot to {path}. End the name in .{', .'.join(_EXTENSIONS)}.")
    check_target(path)


def render(figure: Figure, extension: str) -> bytes:
    """The figure as the contents of an image file."""
    buffer = io.BytesIO()
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with warnings.catch_warnings(), mpl.rc_context({"pdf.fonttype": 42, "text.usetex": False}):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format=extension, dpi=_DOTS_PER_INCH)
    return buffer.getvalue()
