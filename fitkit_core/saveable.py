"""`save`, which every kind of model and of fit has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

if TYPE_CHECKING:
    from fitkit_core.inputs.paths import PathLike
    from fitkit_core.writing import SaveOptions


class Saveable:
    """A model, or a fit that has one."""

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write it to a file, in the format that the extension names.

        Parameters
        ----------
        path : str or path
            The file. Use .json for a model that `load` can read, and .step, .iges, .dxf or .svg for
            any geometry. A .csv has each input row of a fit, or samples of a model. A fit also
            gives its plot as .png, and a report as .html.
        **options
            The options of `fitkit_core.writing.save`: `unit`, `samples`, `at`, `derivative`,
            `extrapolate`, `band`, `band_kind`, `export_error` and `command`.

        Examples
        --------
        >>> from pathlib import Path
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> fit.save("rows.csv")
        >>> fit.model.save("samples.csv", samples=3)
        >>> [Path(name).read_text().splitlines()[0] for name in ("rows.csv", "samples.csv")]
        ['x,y,y_fit,distance,outlier', 'x,y']
        """
        from fitkit_core.writing import save

        save(self, path, **options)
