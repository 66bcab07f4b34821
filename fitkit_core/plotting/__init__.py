"""Plots of fits and models. Importing this imports matplotlib."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from fitkit_core.files import PathLike, replacing
from fitkit_core.geometry.sampling import even_parameters, shape_points
from fitkit_core.model import Model
from fitkit_core.result import Fit


def plot(subject: Fit | Model) -> Figure:
    """The model's first two coordinates."""
    model = subject.model if isinstance(subject, Fit) else subject
    points = shape_points(model, even_parameters(model))
    figure = Figure()
    figure.add_subplot().plot(points[..., 0], points[..., 1])
    return figure


def render(figure: Figure, extension: str) -> bytes:
    """The figure as the contents of an image file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=extension)
    return buffer.getvalue()


def save_plot(subject: Fit | Model, path: PathLike) -> None:
    """Write the plot as the image that the extension names."""
    with replacing(path) as temporary:
        temporary.write_bytes(render(plot(subject), Path(path).suffix[1:].lower()))
