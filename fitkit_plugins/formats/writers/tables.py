"""Tables of the input rows, and of sampled points."""

from pathlib import Path

import numpy as np

from fitkit_core.geometry.sampling import is_graph
from fitkit_core.plugin import FloatArray, Output
from fitkit_core.writing import point_table, sample_table, write_csv
from fitkit_core.writing.output import OtherOutput


class Csv:
    """Each input row with its parameter, distance and outlier flag; or samples of the model."""

    separator = ","

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(stream, *_table(output), self.separator)

    write_other = write


class Tsv(Csv):
    """The same table as .csv, with tabs."""

    separator = "\t"


class Parquet:
    """The same table as .csv, in Apache Parquet."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        import pyarrow as pa
        from pyarrow.parquet import write_table

        names, rows = _table(output)
        with path.open("wb") as stream:
            write_table(pa.table(list(np.ascontiguousarray(rows.T)), names=names), stream)

    write_other = write


class Xyz:
    """Sampled points as bare text, one a line."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        points = _points(output)
        with path.open("w", encoding="ascii", newline="") as stream:
            write_csv(stream, [], points, " ")


class Npy:
    """Sampled points as a NumPy array, one a row."""

    def write(self, output: Output, path: Path) -> None:
        """See `Writer`."""
        points = _points(output)
        with path.open("wb") as stream:
            np.save(stream, points, allow_pickle=False)


def _table(output: Output) -> tuple[list[str], FloatArray]:
    if isinstance(output, OtherOutput):
        if not hasattr(subject := output.fit or output.model, "tabulated"):
            raise output.refusal()
        names, rows = subject.tabulated(output)
        return names, rows
    sampled = output.samples is not None or output.at is not None or np.any(output.derivative)
    if output.fit is None or sampled:
        return sample_table(
            output.model,
            output.samples,
            output.at,
            output.derivative,
            extrapolate=output.extrapolate,
            band=output.band,
            band_kind=output.band_kind,
        )
    return point_table(output.fit, band=output.band, band_kind=output.band_kind)


def _points(output: Output) -> FloatArray:
    """Without a header a parameter would pass for a coordinate, so only a graph keeps it."""
    model = output.model
    _, table = sample_table(
        model, output.samples, output.at, output.derivative, extrapolate=output.extrapolate
    )
    return table if is_graph(model) else table[:, len(model.space.axes) :]
