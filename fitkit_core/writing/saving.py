"""Picks the writer by a file's extension, and runs it."""

import logging
from pathlib import Path
from typing import Any, Unpack

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.paths import PathLike, check_target, replacing
from fitkit_core.model import Model
from fitkit_core.parts import registry
from fitkit_core.result import Fit, with_band
from fitkit_core.writing.output import Output, SaveOptions, Writer

_log = logging.getLogger("fitkit")


def save(subject: Fit | Model, path: PathLike, **options: Unpack[SaveOptions]) -> None:
    """Write a fit or a model in the format that the extension names.

    A failure leaves any old file whole. A format ignores the options that do not concern it.
    What had to be assumed is logged at level INFO to the logger "fitkit".

    Args:
        unit: The length unit that a CAD file states. The coordinates are never rescaled.
        samples: How many evenly spaced samples to take along each axis.
        at: The parameters to sample at instead.
        derivative: Sample this derivative; a pair for a surface.
        extrapolate: What `at` gets outside the domain, as when the model is called.
        band: The level of a band for plots and tables. A saved model keeps its covariance.
        band_kind: "confidence" or "prediction".
        tolerance: How far a format may stray from a model that it cannot hold exactly.
        command: The shell command that repeats the fit, which the HTML report shows.
    """
    for note in write(subject, path, **options):
        _log.info("%s", note)


def write(subject: Fit | Model, path: PathLike, **options: Unpack[SaveOptions]) -> list[str]:
    """`save`, which returns the writer's notes instead of logging them."""
    for name in options:
        if name not in SaveOptions.__annotations__:
            raise unknown_name("option of save", name, SaveOptions.__annotations__)
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    model, fit = (subject.model, subject) if isinstance(subject, Fit) else (subject, None)
    if "band" in given:
        model = with_band(subject, given["band"], given.get("band_kind", "confidence"))
    output = Output(model, fit, Path(path).name, **given)
    check_path(path)
    writer: Writer = _entry(path).factory()
    with replacing(path) as temporary:
        writer.write(output, temporary)
    return output.notes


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
