"""Spec strings: `name` or `name:key=value,key=value`.

A value that holds several numbers lists them with commas too: `monomial:degrees=3,4`. If a
factory's `options` is annotated as a mapping, it gets the options that no other argument takes.
"""

import inspect
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

from fitkit_core.errors import InputError, unknown_name

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Spec:
    """A part's name and its options, still as text, and how each option's name was typed."""

    name: str
    options: dict[str, str]
    typed: dict[str, str] = field(default_factory=dict)


def parse(text: str) -> Spec:
    """Split a spec string into its name and options."""
    name, _, rest = text.partition(":")
    options: dict[str, str] = {}
    typed: dict[str, str] = {}
    key = None
    for item in filter(None, map(str.strip, rest.split(","))):
        if "=" in item:
            spelling, value = (half.strip() for half in item.split("=", 1))
            key = spelling.lower().replace("-", "_")
            if key in options:
                raise InputError(f"{text!r} gives {key} twice. Give each option once.")
            options[key], typed[key] = value, spelling
        elif key is None:
            raise InputError(f"{text!r} has a value without a name. Write name:key=value.")
        else:
            options[key] += f",{item}"
    return Spec(name.strip().lower(), options, typed)


@lru_cache(maxsize=256)
def parameters(factory: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """The options that a part's factory takes, by name."""
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # Annotations that exist only for a type checker.
        signature = inspect.signature(factory)
    except ValueError:  # A compiled class may not tell.
        return {}
    return {
        name: parameter
        for name, parameter in signature.parameters.items()
        if not name.startswith("_")
        and parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def build(spec: Spec, factory: Callable[..., Any]) -> Any:
    """Call `factory` with the options. A ValueError is its way to refuse them."""
    values = arguments(spec, factory)
    try:
        return factory(**values)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{spec.name} refuses its options: {error}") from error


def arguments(spec: Spec, factory: Callable[..., Any]) -> dict[str, object]:
    """The options, each converted to the type that `factory` annotates it with."""
    accepted = parameters(factory)
    spellings = {name.lower(): name for name in accepted}
    values: dict[str, Any] = {}
    is_open = "options" in accepted and typing.get_origin(accepted["options"].annotation) is Mapping
    for given, text in spec.options.items():
        if is_open and (given == "options" or given not in spellings):
            values.setdefault("options", {})[spec.typed.get(given, given)] = _convert(text, Any)
            continue
        if (key := spellings.get(given)) is None:
            raise unknown_name(f"option of {spec.name}:", given, accepted)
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
    return values


def describe(annotation: Any) -> str:
    """What an option of this type accepts, in words."""
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(describe(choice) for choice in members if choice is not type(None))
    if origin is Literal:
        return ", ".join(map(str, members))
    if origin is Mapping:
        return "any further key=value"
    if origin is not None:
        return "numbers separated by commas"
    words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    return words.get(annotation, "a value")


def _convert(text: str, annotation: Any) -> object:
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return _first_conversion(text, members)
    if origin is Literal:
        return {str(choice).lower(): choice for choice in members}[text.lower()]
    if origin is not None:
        return tuple(_convert(item, members[0]) for item in text.split(","))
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
