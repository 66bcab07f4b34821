"""Saves a model as JSON, and loads it again to the last bit."""

import json
from dataclasses import asdict, replace
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from fitkit_core.convex.links import LINKS
from fitkit_core.errors import InputError
from fitkit_core.geometry.trim import region_of
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg.arrays import FloatArray, read_only
from fitkit_core.model import Model
from fitkit_core.parts import registry, spec
from fitkit_core.parts.protocols import Basis, Piecewise, Scattered, has
from fitkit_core.splines.kept_penalty import Smoothing
from fitkit_core.splines.logarithmic import LogSpace, unlogged
from fitkit_core.splines.space import MAX_DEGREE, MAX_SIZE, Axis, Space
from fitkit_core.uncertainty.saved import from_document, to_document

FORMAT = "fitkit-model"
FORMAT_VERSION = 3
MAX_MODEL_BYTES = 2**30
_LARGEST_LOGARITHM = 700

# The version that brought each optional field. A model is written in the oldest version that holds
# it, so that earlier releases can read it.
_SINCE = {"covariance": 2, "x_scale": 2, "link": 3, "trim": 3, "kind": 3}
# For each kind of model other than a spline, the module whose `from_document` restores it.
_KINDS = {
    "additive": "fitkit_core.additive.saved",
    "formula": "fitkit_core.nonlinear.formula_model",
    "element": "fitkit_core.nonlinear.element_model",
}

_Value = TypeVar("_Value")


class OtherModel(Protocol):
    """A model that is not one spline."""

    def to_document(self) -> dict[str, Any]:
        """Its fields as arrays and JSON values, the first of which is its "kind"."""


def to_json(model: Model | OtherModel) -> str:
    """Serialise a model as JSON, with every digit that is needed to restore it exactly.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    str
        The text of a file that `load` can read.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> from fitkit_core.toolkit.files import to_json
    >>> import json
    >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
    >>> json.loads(to_json(model))["basis"]["name"]
    'bspline'
    """
    fields = spline_document(model) if isinstance(model, Model) else model.to_document()
    version = 3 if len(fields.get("axes", ())) > 2 else max(_SINCE.get(key, 1) for key in fields)
    lines = (
        f' "{key}": {json.dumps(value, default=_plain, allow_nan=False)}'
        for key, value in {"format": FORMAT, "format_version": version, **fields}.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def spline_document(model: Model) -> dict[str, Any]:
    """The fields of a spline, which may also stand inside the document of another kind."""
    space, uncertainty = unlogged(model.space), model._uncertainty
    added: dict[str, Any] = {} if uncertainty is None else {"covariance": to_document(uncertainty)}
    if model.link != "identity":
        added["link"] = model.link
    if model.x_scale == "log":
        added |= {"x_scale": "log", "x_domain": list(model.domain)}
    return {
        "basis": describe_part(registry.Kind.BASIS, space.basis),
        "axes": [
            {
                "domain": list(axis.domain),
                "size": axis.size,
                "degree": axis.degree,
                "knots": axis.knots,
                "closed": axis.closed,
            }
            for axis in space.axes
        ],
        "values": model.values,
        "weights": space.weights,
        **({} if space.centres is None else {"centres": space.centres}),
        **({} if model.smoothing is None else {"smoothing": asdict(model.smoothing)}),
        **({} if model.trim is None else {"trim": model.trim}),
        "is_function": model.is_function,
        "is_scalar": model.is_scalar,
        "metadata": dict(model.metadata),
        **added,
    }


def spline_from(document: dict[str, Any], basis: Basis | None = None) -> Model:
    """The spline that `spline_document` describes."""
    basis = basis or restore_part(registry.Kind.BASIS, document["basis"])
    return _with_additions(_model(document, basis), document)


def load(path: PathLike, *, basis: Basis | None = None) -> Any:
    """Load a model that was saved as JSON.

    Every bit of the model is restored, but not the data. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path
        The file, as `Fit.save`, `Model.save` or `fitkit fit -o` wrote it.
    basis : Basis, optional
        The basis, if the model was fitted with an object that no plugin registers.

    Returns
    -------
    Model
        The model: a `Model` for a spline, and otherwise of the same class as the fit's `model`.

    Raises
    ------
    InputError
        The file is damaged or too new, or its basis is not installed.

    Examples
    --------
    >>> from fitkit_core import fit_function, load
    >>> fit_function([0, 1, 2], [1, 3, 5], size=2).save("line.json")
    >>> print(load("line.json")(3).round(6))
    7.0
    """
    document = _read(Path(path))
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1 or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a fitkit model. Write one with `fitkit fit -o fit.json`.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this fitkit reads up to "
            f"{FORMAT_VERSION}. Upgrade fitkit-curves."
        )
    try:
        if (kind := document.get("kind")) is None:
            return spline_from(document, basis)
        if kind not in _KINDS:
            raise ValueError(f"no model is of the kind {kind!r}")
        return import_module(_KINDS[kind]).from_document(document)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{path} is damaged ({cause}). Save the model again.") from None


def load_spline(path: PathLike) -> Model:
    """`load`, where only a spline will do."""
    if not isinstance(model := load(path), Model):
        kind = model.to_document()["kind"]
        raise InputError(f"{path} holds a model of the kind {kind!r}. Give a curve or a surface.")
    return model


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(f"A {type(value).__name__} cannot be saved. Use numbers, text or lists.")


def describe_part(kind: registry.Kind, part: object) -> dict[str, Any]:
    """The name, package and options from which `restore_part` makes a part again."""
    entry = registry.installed().entry_of(part)
    if entry is None:
        return {"name": type(part).__name__, "package": None, "options": {}}
    names = spec.parameters(entry.factory)
    if lacking := [name for name in names if not hasattr(part, name)]:
        raise InputError(
            f"The {kind} {entry.name} cannot be saved, because it does not keep its option "
            f"{lacking[0]} in an attribute of that name. Make it a dataclass."
        )
    options = {name: getattr(part, name) for name in names}
    return {"name": entry.name, "package": entry.origin, "options": options}


def restore_part(kind: registry.Kind, saved: dict[str, Any]) -> Any:
    """The installed part that `describe_part` describes."""
    name, package = saved["name"], saved["package"]
    if package is None:
        raise InputError(
            f"The model's basis {name} was not registered. Load it with load(path, basis={name}())."
        )
    known = registry.installed()
    namesakes = [entry for entry in known.entries(kind) if entry.name == name]
    # Another package's part of that name could give the same values another meaning.
    entry = next((entry for entry in namesakes if entry.comes_from(package)), None)
    if entry is None:
        broken = "".join(
            f" It failed to load: {f.reason}." for f in known.failures if f.origin == package
        )
        others = "".join(f" The {name!r} of {each.origin} may differ." for each in namesakes)
        raise InputError(
            f"The model needs the {kind} {name!r}. Install the package {package}.{broken}{others}"
        )
    options = {k: tuple(v) if isinstance(v, list) else v for k, v in saved["options"].items()}
    if unknown := sorted(options.keys() - spec.parameters(entry.factory).keys()):
        raise InputError(
            f"The model's {kind} {name!r} has the option {unknown[0][:40]!r}, which the installed "
            f"one lacks. Install the version of {package} that saved it."
        )
    return entry.factory(**options)


def _read(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise InputError(f"{path} is over 1 GiB, the limit for a model. Check the name.")
        return json.loads(path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and error.doc.rstrip().endswith("}"):
            raise InputError(
                f"{path} is not valid JSON at line {error.lineno}, column {error.colno} "
                f"({error.msg}). Correct it, or save the model again."
            ) from None
        raise InputError(
            f"{path} is not whole JSON; it may be empty or cut short. Save the model again."
        ) from None


def _model(document: dict[str, Any], basis: Basis) -> Model:
    axes = tuple(_axis(saved, basis) for saved in document["axes"])
    values = saved_numbers(document["values"], "values", ndim=2)
    weights = (
        None if document["weights"] is None else saved_numbers(document["weights"], "weights", 1)
    )
    centres = saved_numbers(document["centres"], "centres", 2) if has(basis, Scattered) else None
    if centres is not None and (centres.shape[1], len(axes)) != (2, 2):
        raise ValueError("the centres do not match the axes")
    space = Space(basis, axes, weights, centres)
    if len(axes) not in (1, 2, 3) or not space.size <= np.prod(space.shape) == len(values):
        raise ValueError("the values do not match the axes")
    if weights is not None and (len(weights) != len(values) or weights.min() <= 0):
        raise ValueError("the weights do not match the values")
    is_scalar = saved_field(document, "is_scalar", bool)
    if values.shape[1] == 0 or (is_scalar and values.shape[1] != 1):
        raise ValueError("the values have the wrong dimension")
    is_function = saved_field(document, "is_function", bool)
    metadata = saved_field(document, "metadata", dict)
    check_clock(metadata.get("time") or {})
    smoothing = _smoothing(document.get("smoothing"), space.axes[0])
    return Model(space, values, is_function, is_scalar, metadata, smoothing)


def _smoothing(saved: Any, axis: Axis) -> Smoothing | None:
    if saved is None:
        return None
    numbers = saved_numbers([saved[key] for key in ("factor", "power", "tension")], "smoothing", 1)
    stiffness, taut = (saved_numbers(saved.get(key, []), key, 1) for key in ("stiffness", "taut"))
    if min(numbers.min(), stiffness.min(initial=0)) < 0:
        raise ValueError("the smoothing is negative")
    if len(stiffness) not in (0, len(axis.breaks) - 1):
        raise ValueError("the stiffness does not have one number for each span")
    if len(taut) % 2 or (taut[::2] >= taut[1::2]).any():
        raise ValueError("the taut gaps are not pairs of rising numbers")
    factor, power, tension = numbers.tolist()
    lists = tuple(stiffness.tolist()), tuple(taut.tolist())
    return Smoothing(saved_field(saved, "norm", str), factor, power, tension, *lists)


def _with_additions(model: Model, document: dict[str, Any]) -> Model:
    """The model with what later versions may add to version 1."""
    if document.get("trim") is not None:
        model = _with_trim(model, document["trim"])
    space, saved = model.space, document.get("covariance")
    uncertainty = None if saved is None else from_document(saved, space, model.values)
    if (scale := document.get("x_scale", "linear")) != "linear":
        axis, ends = space.axes[0], saved_numbers(document["x_domain"], "x_domain", ndim=1)
        is_function = model.is_function and len(space.axes) == 1 and not axis.closed
        if scale != "log" or not is_function or np.abs(axis.domain).max() > _LARGEST_LOGARITHM:
            raise ValueError("x_scale does not suit the model")
        space = LogSpace.of(space, (float(ends[0]), float(ends[1])))
    return replace(model, space=space, link=saved_link(document), _uncertainty=uncertainty)


def _with_trim(model: Model, saved: Any) -> Model:
    faces = tuple(
        tuple(read_only(saved_numbers(loop, "trim", 2)) for loop in face) for face in saved
    )
    if len(model.space.axes) != 2 or not faces:
        raise ValueError("trim does not suit the model")
    if not region_of(model := replace(model, trim=faces)).is_valid:
        raise ValueError("the loops of trim cross")
    return model


def check_clock(clock: object) -> None:
    """Raise ValueError unless this says how a model counts time."""
    if not isinstance(clock, dict):
        raise ValueError("time has the wrong type")
    if (epoch := clock.get("epoch")) is not None:
        try:
            datetime.fromisoformat(epoch)
        except (TypeError, ValueError):
            raise ValueError("the epoch is not a date") from None


def _axis(saved: dict[str, Any], basis: Basis) -> Axis:
    start, stop = saved_numbers(saved["domain"], "domain", ndim=1).tolist()
    knots = saved_numbers(saved["knots"], "knots", ndim=1)
    size, degree = (saved_field(saved, key, int) for key in ("size", "degree"))
    closed = saved_field(saved, "closed", bool)
    if not start < stop or np.any(np.diff([start, *knots, stop]) < 0):
        raise ValueError("the knots are out of order")
    if not (1 <= size <= MAX_SIZE and 0 <= degree <= MAX_DEGREE):
        raise ValueError("the size or degree is out of range")
    if has(basis, Piecewise) and basis.size(len(knots), degree, closed) != size:
        raise ValueError("the knots do not match the size")
    if len(knots) and (knots[-1] == stop or (knots[0] == start and not closed)):
        raise ValueError("a knot lies on an end of the domain")
    if np.any(knots[degree + 1 :] == knots[: -degree - 1]):
        raise ValueError("a knot repeats more often than the degree allows")
    return Axis((start, stop), size, degree, knots, closed)


def saved_field(saved: dict[str, Any], key: str, kind: type[_Value]) -> _Value:
    """A field of exactly this type. Like any ValueError, a wrong one makes `load` report damage."""
    value = saved[key]
    if type(value) is not kind:
        raise ValueError(f"{key} has the wrong type")
    return value


def saved_link(saved: dict[str, Any]) -> str:
    """The name of a model's link."""
    if (link := saved.get("link", "identity")) not in LINKS:
        raise ValueError(f"no link is named {link!r}")
    return str(link)


def saved_numbers(saved: Any, name: str, ndim: int) -> FloatArray:
    """An array of finite numbers with this many axes."""
    values = np.array(saved, dtype=np.float64)
    if values.ndim != ndim or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite numbers")
    return values
