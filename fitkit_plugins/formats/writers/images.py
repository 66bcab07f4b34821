"""Plots."""

from pathlib import Path

from fitkit_core.plugin import Output
from fitkit_core.writing.output import OtherOutput


class Image:
    """A plot of the data, the model and the distances."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        from fitkit_core.plotting import plot, render

        figure = plot(output.fit or output.model, band=output.band, band_kind=output.band_kind)
        path.write_bytes(render(figure, Path(output.name).suffix[1:].lower()))

    def write_other(self, output: OtherOutput, path: Path) -> None:
        """See `OtherOutput`."""
        from fitkit_core.plotting import render

        if output.fit is None:
            raise output.refusal()
        figure = output.fit.plot(**output.band_options)
        path.write_bytes(render(figure, Path(output.name).suffix[1:].lower()))
