"""Picks the writer by a file's extension, and runs it."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, Unpack

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.paths import PathLike, check_target, replacing
from fitkit_core.model import Model
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import has
from fitkit_core.result import Fit, with_band
from fitkit_core.saveable import Saveable
from fitkit_core.writing.output import OtherOutput, Output, SaveOptions

_log = logging.getLogger("fitkit")


def save(subject: Saveable, path: PathLike, **options: Unpack[SaveOptions]) -> None:
    """Write a fit or a model in the format that the file's extension names.

    A failure leaves any old file whole. A format ignores the options that do not concern it. What
    had to be assumed is logged at level INFO to the logger "fitkit".

    Parameters
    ----------
    subject : Fit or Model
        What to write.
    path : str or path
        The file. The command `fitkit plugins` lists the extensions.
    **options
        The keywords under Other Parameters.

    Other Parameters
    ----------------
    unit : str, optional
        The length unit that a CAD or SVG file states, such as "mm". By default it is that of the
        input, or else millimetres. The coordinates are never rescaled.
    samples : int or (int, int), optional
        The number of evenly spaced samples along each axis, for tables and meshes.
    at : array_like, optional
        The parameters to sample at instead, for tables.
    derivative : int or (int, int), default 0
        The derivative to sample, for tables.
    extrapolate : {"continue", "linear", "constant", "nan", "error"}, default "continue"
        What `at` gets outside the domain, as when the model is called.
    band : float, optional
        The level of a band to add to plots and tables. A saved model then keeps its covariance.
    band_kind : {"confidence", "prediction"}, default "confidence"
        The kind of that band.
    export_error : float, optional
        The largest error allowed, in data units, in a format that cannot hold the model exactly.
        For SVG the default is a millionth of the curve's size. Its former name, `tolerance`, works
        too.
    command : str, optional
        The shell command that repeats the fit, which the HTML report shows.

    Raises
    ------
    InputError
        The format is unknown or cannot hold this model, or the file cannot be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.writing import save
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> save(model, "line.step", unit="mm")
    >>> Path("line.step").read_text().splitlines()[0]
    'ISO-10303-21;'
    """
    for note in write(subject, path, **options):
        _log.info("%s", note)


def write(subject: Saveable, path: PathLike, **options: Unpack[SaveOptions]) -> list[str]:
    """`save`, which returns the writer's notes instead of logging them."""
    for name in options:
        if name not in SaveOptions.__optional_keys__:
            raise unknown_name(
                "option of save", name, SaveOptions.__optional_keys__ - {"tolerance"}
            )
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if "export_error" in given:
        if "tolerance" in given:
            raise InputError("tolerance= is the former name of export_error=. Give only one.")
        given["tolerance"] = given.pop("export_error")
    output = _output(subject, Path(path).name, given)
    check_path(path)
    writer = _entry(path).factory()
    if isinstance(output, OtherOutput) and not hasattr(writer, "write_other"):
        raise output.refusal()
    with replacing(path) as temporary:
        (writer.write_other if isinstance(output, OtherOutput) else writer.write)(output, temporary)
    return output.notes


def _output(subject: Any, name: str, given: dict[str, Any]) -> Output:
    model = getattr(subject, "model", subject)
    fit = None if model is subject else subject
    if not isinstance(model, Model):
        if model.kind == "additive":  # It keeps its covariance, and goes on straight by default.
            model = subject._banded if "band" in given else model
            given = {"extrapolate": "linear", **given}
        return OtherOutput(model, fit, name, **given)
    if "band" in given:
        model = with_band(subject, given["band"], given.get("band_kind", "confidence"))
    return Output(model, fit, name, **given)


class DrawingWriter(Protocol):
    """A `Writer` whose format holds many curves."""

    def write_all(self, outputs: Sequence[Output], path: Path) -> None:
        """Write them all to one file, each on the "layer" that its metadata name."""


def write_drawing(fits: Sequence[Fit], path: PathLike) -> None:
    """Write many curves to one file."""
    writer, outputs = drawing_writer(path), [Output(f.model, f, Path(path).name) for f in fits]
    with replacing(path) as temporary:
        writer.write_all(outputs, temporary)


def drawing_writer(path: PathLike) -> DrawingWriter:
    """The writer for a drawing. Raises InputError if there is none, or no folder to go in."""
    check_path(path)
    if not has(writer := _entry(path).factory(), DrawingWriter):
        raise InputError(f"Cannot write {path}: its format holds one shape. Use .dxf or .svg.")
    return writer


def check_path(path: PathLike) -> None:
    """Raise InputError unless `path` has a known extension and a folder to go in."""
    _entry(path)
    check_target(path)


def _entry(path: PathLike) -> registry.Entry:
    known, extension = registry.installed(), Path(path).suffix.lower()[1:]
    names = [entry.name for entry in known.entries(registry.Kind.WRITER)]
    if extension in names:
        return known.entry(registry.Kind.WRITER, extension)
    if not extension:
        raise InputError(f"{path} has no extension to name its format. Add .{', .'.join(names)}.")
    error = unknown_name("extension", f".{extension}", [f".{name}" for name in names])
    broken = "".join(f" {each.origin} failed to load: {each.reason}." for each in known.failures)
    raise InputError(f"Cannot write {path}. {error}{broken}")
