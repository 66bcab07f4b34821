"""Spec strings: `name` or `name:key=value,key=value`.

A value that holds several numbers lists them with commas too: `monomial:degrees=3,4`.
"""

import inspect
import types
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from fitkit_core.errors import InputError, unknown_name

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Spec:
    """A part's name and its options, still as text."""

    name: str
    options: dict[str, str]


def parse(text: str) -> Spec:
    """Split a spec string into its name and options."""
    name, _, rest = text.partition(":")
    options: dict[str, str] = {}
    key = None
    for item in filter(None, (piece.strip() for piece in rest.split(","))):
        if "=" in item:
            key, value = (half.strip() for half in item.split("=", 1))
            key = key.lower().replace("-", "_")
            if key in options:
                raise InputError(f"{text!r} gives {key} twice. Give each option once.")
            options[key] = value
        elif key is None:
            raise InputError(f"{text!r} has a value without a name. Write name:key=value.")
        else:
            options[key] += f",{item}"
    return Spec(name.strip().lower(), options)


def parameters(factory: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """The options that a part's factory takes, by name."""
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # Annotations that exist only for a type checker.
        signature = inspect.signature(factory)
    return {
        name: parameter
        for name, parameter in signature.parameters.items()
        if not name.startswith("_")
        and parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def build(spec: Spec, factory: Callable[..., Any]) -> Any:
    """Call `factory` with the options, each converted to the type that it is annotated with."""
    accepted = parameters(factory)
    values = {}
    for key, text in spec.options.items():
        if key not in accepted:
            raise unknown_name(f"option of {spec.name}:", key, accepted)
        annotation = accepted[key].annotation
        try:
            values[key] = _convert(text, annotation)
        except (ValueError, KeyError):
            raise InputError(
                f"{spec.name}:{key}={text[:60]} is not allowed. {key} takes {describe(annotation)}."
            ) from None
    for key, parameter in accepted.items():
        if key not in values and parameter.default is parameter.empty:
            raise InputError(f"{spec.name} needs the option {key}. Write {spec.name}:{key}=VALUE.")
    return factory(**values)


def describe(annotation: Any) -> str:
    """What an option of this type accepts, in words."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(describe(choice) for choice in arguments if choice is not type(None))
    if origin is Literal:
        return ", ".join(map(str, arguments))
    if origin is not None:
        return "numbers separated by commas"
    words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    return words.get(annotation, "a value")


def _convert(text: str, annotation: Any) -> object:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return _first_conversion(text, arguments)
    if origin is Literal:
        return {str(choice): choice for choice in arguments}[text.lower()]
    if origin is not None:
        return tuple(_convert(item, arguments[0]) for item in text.split(","))
    if annotation is bool:
        return _BOOLEANS[text.lower()]
    if annotation is type(None):
        return {"none": None}[text.lower()]
    if annotation in (int, float, str):
        return annotation(text)
    return _first_conversion(text, (int, float, bool, str))


def _first_conversion(text: str, choices: tuple[Any, ...]) -> object:
    for choice in choices:
        try:
            return _convert(text, choice)
        except (ValueError, KeyError):
            continue
    raise ValueError(text)
