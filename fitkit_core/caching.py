"""Quicker forms of two standard tools, for objects that keep and share what they have computed."""

import sys
from typing import TYPE_CHECKING, Any, TypeVar

__all__ = ["cached_property", "clone"]

_Object = TypeVar("_Object")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property  # noqa: TID251
else:
    import functools

    class cached_property(functools.cached_property):  # noqa: N801, TID251
        """A property that is computed once for each instance, without a lock as from Python 3.12.

        In 3.11 all instances of a class share one lock. Threads would queue for it, and a process
        that is forked while it is held would wait for ever.
        """

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


def clone(original: _Object) -> _Object:
    """`copy.copy` for an object that is only its attributes, in a fifth of the time."""
    other = object.__new__(type(original))
    vars(other).update(vars(original))
    return other
