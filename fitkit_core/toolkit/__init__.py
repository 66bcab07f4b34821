"""Numerical machinery for the authors of parts."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any


def _add_released(namespace: dict[str, Any]) -> None:
    """Give a module of the toolkit the names that only programs for earlier releases use.

    Many are methods of plugins, which the core reaches through entry points alone.
    """
    name = namespace["__name__"].rpartition(".")[2]
    for entry in entry_points(group="fitkit.released"):
        released = import_module(f"{entry.module}.{name}")
        namespace.update({each: getattr(released, each) for each in released.__all__})
        namespace["__all__"] += released.__all__
