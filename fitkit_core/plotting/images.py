"""Plots as image files."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from fitkit_core.errors import InputError
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.inputs.paths import PathLike, check_target, replacing
from fitkit_core.model import Model
from fitkit_core.plotting.figures import plot
from fitkit_core.result import Fit
from fitkit_core.summary import Result

_EXTENSIONS = ("jpeg", "jpg", "pdf", "png", "svg")
_DOTS_PER_INCH = 170


def save_plot(
    subject: Result | Model | Figure,
    path: PathLike,
    *,
    band: float | None = None,
    band_kind: BandKind = "confidence",
) -> None:
    """Save the plot of a fit or a model, or any figure, as an image.

    Parameters
    ----------
    subject : Fit or Model or Figure
        What to save.
    path : str or path
        The file, which must end in .png, .jpg, .jpeg, .pdf or .svg.
    band : float, optional
        The level of a band to draw, such as 0.95.
    band_kind : {"confidence", "prediction"}, default "confidence"
        The kind of that band.

    Examples
    --------
    >>> from pathlib import Path
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plotting import save_plot
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
    >>> save_plot(fit, "line.svg")
    >>> Path("line.svg").exists()
    True
    """
    check_plot_path(path)
    asked: dict[str, Any] = {} if band is None else {"band": band, "band_kind": band_kind}
    if isinstance(subject, Fit | Model):
        figure = plot(subject, **asked)
    elif isinstance(subject, Figure):
        figure = subject
    elif hasattr(subject, "plot"):
        figure = subject.plot(**asked)
    else:
        raise InputError(f"Cannot plot to {path}: this model needs its data. Plot its fit.")
    with replacing(path) as temporary:
        temporary.write_bytes(render(figure, Path(path).suffix[1:].lower()))


def check_plot_path(path: PathLike) -> None:
    """Check that a plot can be saved under a name, before the work of making it.

    Parameters
    ----------
    path : str or path
        The file.

    Raises
    ------
    InputError
        The extension is not that of an image, or the folder does not exist.

    Examples
    --------
    >>> from fitkit_core.plotting import check_plot_path
    >>> check_plot_path("fit.gif")
    Traceback (most recent call last):
    fitkit_core.errors.InputError: Cannot plot to fit.gif. End the name in .jpeg, .jpg, ...
    """
    if Path(path).suffix[1:].lower() not in _EXTENSIONS:
        raise InputError(f"Cannot plot to {path}. End the name in .{', .'.join(_EXTENSIONS)}.")
    check_target(path)


def render(figure: Figure, extension: str) -> bytes:
    """Render a figure as the contents of an image file.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure.
    extension : str
        The format, such as "png" or "svg".

    Returns
    -------
    bytes
        The image.

    Examples
    --------
    >>> from fitkit_core.plotting import render, styled_figure
    >>> with styled_figure(1, 1) as figure:
    ...     render(figure, "pdf")[:4]
    b'%PDF'
    """
    buffer = io.BytesIO()
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with warnings.catch_warnings(), mpl.rc_context({"pdf.fonttype": 42, "text.usetex": False}):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(buffer, format=extension, dpi=_DOTS_PER_INCH)
    return buffer.getvalue()
