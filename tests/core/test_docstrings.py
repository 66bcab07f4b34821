"""Every public name has a complete numpydoc docstring, whose example runs as it is printed."""

import doctest
import importlib
import inspect
import pkgutil
import re
import typing
from enum import Enum
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import fitkit_core
from fitkit_core import toolkit, writing
from fitkit_core.additive.model import AdditiveModel
from fitkit_core.additive.result import AdditiveFit
from fitkit_core.geometry.nearest import Nearest
from fitkit_core.geometry.pieces import Pieces
from fitkit_core.geometry.segments import Segment
from fitkit_core.uncertainty.bands import Band

MODULES = [
    "fitkit_core",
    *(f"fitkit_core.{name}" for name in ("plugin", "testing", "registry", "options")),
    *(f"fitkit_core.{name}" for name in ("bench", "comparing", "sweeping", "plotting", "sklearn")),
    *(f"fitkit_core.toolkit.{module.name}" for module in pkgutil.iter_modules(toolkit.__path__)),
]
# Those who fit data call the methods of these, so each method has an example of its own.
EVERYDAY = {"Fit", "Model", "Prepared"}


def is_ours(value):
    return callable(value) and str(getattr(value, "__module__", "")).startswith("fitkit_core.")


def documented(module):
    """The module's functions and classes, less those that are only kept for old programs."""
    imported, (package, _, last) = importlib.import_module(module), module.rpartition(".")
    names = set(imported.__all__)
    if package.endswith("toolkit"):
        names -= set(vars(importlib.import_module(f"fitkit_plugins._released.{last}")))
    return {n: getattr(imported, n) for n in sorted(names) if is_ours(getattr(imported, n))}


def exports():
    """The public functions and classes, by the path of their definition."""
    values = [value for module in MODULES for value in documented(module).values()]
    values += [AdditiveFit, AdditiveModel]
    values += [Band, Nearest, Pieces, Segment, writing.save]  # Public methods refer to these.
    return {f"{each.__module__}.{each.__name__}": each for each in values}


def members(cls):
    """The public methods and properties that a class defines, or gets from a private base."""
    bases = [each for each in cls.__mro__[:0:-1] if is_ours(each) and each not in CLASSES.values()]
    for name, member in {k: v for each in (*bases, cls) for k, v in vars(each).items()}.items():
        if name == "__call__" or not name.startswith("_"):
            member = getattr(member, "__func__", member)
            if is_ours(member) or isinstance(member, property) or hasattr(member, "attrname"):
                yield name, member


EXPORTS = exports()
CLASSES = {value.__name__: value for value in EXPORTS.values() if inspect.isclass(value)}


def parsed(value):
    return NumpyDocString(inspect.cleandoc(value.__doc__ or ""))


def names_in(doc, *sections):
    return {
        name.strip(" *")
        for section in sections
        for entry in doc[section]
        if entry.desc
        for name in entry.name.split(",")
    }


def arguments(value):
    if inspect.isclass(value):
        if issubclass(value, Enum):
            return set(value.__members__)
        if issubclass(value, dict):
            return set(value.__annotations__)
        if issubclass(value, Exception) or getattr(value, "_is_protocol", False):
            return set()
    names = inspect.signature(value).parameters
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def keywords(function):
    """The names that a function takes as **options: Unpack[...]."""
    annotation = getattr(function, "__annotations__", {}).get("options")
    unpacked = typing.get_origin(annotation) is typing.Unpack and typing.get_args(annotation)
    return set(unpacked[0].__annotations__) if unpacked else set()


def faults(value, needs_example):
    doc = parsed(value)
    summary = " ".join(doc["Summary"])
    if len(doc["Summary"]) != 1 or not summary.endswith(".") or len(summary.split()) < 3:
        yield "the summary is not one line that ends in a full stop"
    if needs_example and not any(line.startswith(">>>") for line in doc["Examples"]):
        yield "there is no example"
    if not callable(value):
        return
    # A method that implements a protocol may leave the details to it.
    if match := re.match(r"Implement `(\w+)\.(\w+)`", summary):
        if arguments(getattr(CLASSES[match[1]], match[2])) != arguments(value):
            yield f"its arguments are not those of {match[1]}.{match[2]}"
        return
    if missing := arguments(value) - names_in(doc, "Parameters", "Attributes"):
        yield f"{sorted(missing)} are not described"
    if unknown := names_in(doc, "Parameters") - arguments(value) - keywords(value):
        yield f"{sorted(unknown)} are not among its arguments"
    if not inspect.isclass(value):
        returns = inspect.signature(value).return_annotation not in (None, "None")
        if returns != bool(doc["Returns"] or doc["Yields"]):
            yield "the section Returns does not match the signature"


@pytest.mark.parametrize("path", EXPORTS)
def test_a_public_name_is_documented(path):
    value = EXPORTS[path]
    found = [*faults(value, needs_example=True)]
    for name, member in members(value) if inspect.isclass(value) else ():
        needs_example = value.__name__ in EVERYDAY and callable(member)
        found += [f"{name}: {fault}" for fault in faults(member, needs_example)]
    assert found == []


@pytest.mark.parametrize(
    ("function", "left_out"),
    [
        (fitkit_core.fit_curve, {"sigma_x", "x_scale", "y_scale"}),
        (fitkit_core.fit_function, set()),
        (fitkit_core.fit_surface, {"sigma_x", "x_scale", "y_scale"}),
        (fitkit_core.read_points, set()),
        (writing.save, {"tolerance"}),
    ],
)
def test_help_describes_every_keyword(function, left_out):
    described = names_in(parsed(function), "Parameters", "Other Parameters")
    assert described - arguments(function) == keywords(function) - left_out


def test_gaps_in_a_docstring_are_found():
    def scale(points, factor) -> float:
        """Multiply the points.

        Parameters
        ----------
        points, offset : ndarray
            The points.
        """

    assert [*faults(scale, needs_example=True)] == [
        "there is no example",
        "['factor'] are not described",
        "['offset'] are not among its arguments",
        "the section Returns does not match the signature",
    ]


@pytest.mark.parametrize("path", EXPORTS)
def test_the_examples_are_true(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, runner = EXPORTS[path], doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for name, each in [("", value), *(members(value) if inspect.isclass(value) else ())]:
        # Nothing is imported beforehand, so that an example works when it is pasted.
        names = {"__name__": "__main__"}
        runner.run(doctest.DocTestParser().get_doctest(each.__doc__, names, name, path, 0))
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_every_name(module):
    folder = Path(__file__).parents[2] / "docs/reference"
    text = "".join(page.read_text("utf-8") for page in folder.glob("*.md"))
    listed = set(re.findall(r"^   (?:~[\w.]+\.)?(\w+)$", text, re.M))
    assert set(documented(module)) - listed == set()
