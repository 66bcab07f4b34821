"""Asks a part for an optional capability."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeGuard, TypeVar

_Capability = TypeVar("_Capability")


def has(part: object, capability: Callable[..., _Capability]) -> TypeGuard[_Capability]:
    """Tell whether a part has every member of a protocol.

    It is about 50 times faster than `isinstance` with a runtime-checkable protocol.

    Parameters
    ----------
    part : object
        Any object.
    capability : type
        The protocol.

    Returns
    -------
    bool
        True if no member is missing or None. A type checker then narrows the part's type.

    Examples
    --------
    >>> from fitkit_core.plugin import Piecewise, has
    >>> from fitkit_core.registry import Kind, create
    >>> [has(create(Kind.BASIS, name), Piecewise) for name in ("bspline", "monomial")]
    [True, False]
    """
    for member in members(capability):  # noqa: SIM110 - a generator is slower.
        if getattr(part, member, None) is None:
            return False
    return True


@cache
def members(capability: Any) -> tuple[str, ...]:
    """The names of the methods and properties that a protocol asks for."""
    names = {name for base in capability.__mro__ for name in vars(base)}
    return tuple(sorted(name for name in names if not name.startswith("_")))
