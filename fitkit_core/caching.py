"""Quick copies, and `functools.cached_property` as it is from Python 3.12 on, without a lock.

In 3.11 all instances of a class share one lock. Threads would queue for it, and a process that is
forked while it is held would wait for ever.
"""

import sys
from typing import TYPE_CHECKING, Any, TypeVar

__all__ = ["cached_property", "shallow_copy"]

_Object = TypeVar("_Object")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property  # noqa: TID251
else:
    import functools

    class cached_property(functools.cached_property):  # noqa: N801, TID251
        """A property that is computed once for each instance."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


def shallow_copy(original: _Object) -> _Object:
    """`copy.copy` of an object whose state is its dictionary, in a quarter of the time."""
    other = object.__new__(type(original))
    other.__dict__ = original.__dict__.copy()
    return other
