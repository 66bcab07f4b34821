"""The look that all plots share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from fitkit_core.labels import printable
from fitkit_core.plotting.ticks import thin_ticks

PALETTE = ("#0b5cad", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#222222")
"""Colours for curves, distinct from each other and from outliers to colour-blind eyes too."""

DATA, OUTLIER, POLYGON, INK, FAINT = "#7d8791", "#d9480f", "#d99a1c", "#22272e", "#59636e"

_SETTINGS: Any = {
    "axes.edgecolor": "#9aa3ad",
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.offset_threshold": 6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e9ecef",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "text.color": INK,
    "text.usetex": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
}


class _Figure(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """Make a figure in fitkit's style, as a context manager.

    Whatever is drawn inside the `with` block gets the style, and tick labels that do not overprint.

    Parameters
    ----------
    width, height : float
        The size, in inches.

    Yields
    ------
    matplotlib.figure.Figure
        The new figure.

    Examples
    --------
    >>> from fitkit_core.plotting import styled_figure
    >>> with styled_figure(8, 3) as figure:
    ...     left, right = figure.subplots(1, 2)
    >>> figure.get_size_inches()
    array([8., 3.])
    """
    with mpl.rc_context(_SETTINGS):
        figure = _Figure(figsize=(width, height), layout="constrained", facecolor="white")
        yield figure
        for axes in figure.axes:
            thin_ticks(axes)


def as_text(name: str, longest: int = 40) -> str:
    r"""Make a name from a user's file safe as a label, so that it is not read as mathematics.

    Parameters
    ----------
    name : str
        The name.
    longest : int, default 40
        The most characters to keep.

    Returns
    -------
    str
        The name on one line, cut to length, with its dollar signs escaped.

    Examples
    --------
    >>> from fitkit_core.plotting import as_text
    >>> print(as_text("cost ($)"))
    cost (\$)
    """
    name = printable(name)
    return (name if len(name) <= longest else f"{name[: longest - 1]}…").replace("$", r"\$")
