"""Plots."""

from pathlib import Path

from fitkit_core.plugin import Output


class Image:
    """A plot of the data, the model and the distances."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        from fitkit_core.plotting import plot, render

        figure = plot(output.fit or output.model, band=output.band, band_kind=output.band_kind)
        path.write_bytes(render(figure, Path(output.name).suffix[1:].lower()))
