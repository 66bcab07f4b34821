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
        found = vars(import_module(f"{entry.module}.{name}"))
        released = {key: value for key, value in found.items() if not key.startswith("_")}
        namespace.update(released)
        namespace["__all__"] += released
