"""Finds the installed parts, and turns spec strings into them."""

import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from importlib import metadata
from typing import Any

import pluggy

from fitkit_core import hooks, spec
from fitkit_core.errors import InputError, unknown_name


class Kind(StrEnum):
    """The kinds of part."""

    BASIS = "basis"
    NORM = "norm"
    PARAM = "param"
    SOLVER = "solver"
    CONSTRAINT = "constraint"
    READER = "reader"
    WRITER = "writer"


_HOOKS = {
    Kind.BASIS: "fitkit_bases",
    Kind.NORM: "fitkit_norms",
    Kind.PARAM: "fitkit_parameterizations",
    Kind.SOLVER: "fitkit_solvers",
    Kind.CONSTRAINT: "fitkit_constraints",
    Kind.READER: "fitkit_readers",
    Kind.WRITER: "fitkit_writers",
}


@dataclass(frozen=True)
class Entry:
    """A registered part, and the distribution that it came from."""

    kind: Kind
    name: str
    factory: Callable[..., Any]
    origin: str

    @property
    def summary(self) -> str:
        """The first line of the factory's docstring."""
        return (inspect.getdoc(self.factory) or "").partition("\n")[0]


@dataclass(frozen=True)
class Failure:
    """A plugin that could not be loaded."""

    plugin: str
    origin: str
    reason: str


class Registry:
    """The parts that plugins have offered. A broken plugin costs only its own parts."""

    def __init__(self) -> None:
        self._entries: dict[tuple[Kind, str], list[Entry]] = {}
        self.failures: list[Failure] = []

    def load_entry_points(self) -> None:
        """Add every plugin in the entry point group `fitkit`."""
        origins: dict[int, str] = {}
        for point in metadata.entry_points(group="fitkit"):
            if id(point.dist) not in origins:  # Each look-up parses the metadata again.
                origins[id(point.dist)] = point.dist.name if point.dist else point.module
            origin = origins[id(point.dist)]
            try:
                self.add(point.load(), origin)
            except (Exception, SystemExit) as error:
                reason = f"{type(error).__name__}: {error}"
                self.failures.append(Failure(point.value, origin, reason))

    def add(self, plugin: object, origin: str) -> None:
        """Add all the parts of a module or object with hooks, or none if one hook fails."""
        manager = pluggy.PluginManager("fitkit")
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        manager.check_pending()
        offered = [
            Entry(kind, name.lower(), factory, origin)
            for kind, hook in _HOOKS.items()
            for factories in getattr(manager.hook, hook)()
            for name, factory in factories.items()
        ]
        for entry in offered:
            self._entries.setdefault((entry.kind, entry.name), []).append(entry)

    def entries(self, kind: Kind) -> list[Entry]:
        """Every part of this kind, by name."""
        found = (entry for rivals in self._entries.values() for entry in rivals)
        return sorted((entry for entry in found if entry.kind is kind), key=lambda e: e.name)

    def entry(self, kind: Kind, name: str) -> Entry:
        """The one part with this name."""
        rivals = self._entries.get((kind, name), [])
        if len(rivals) > 1:
            packages = " and ".join(entry.origin for entry in rivals)
            raise InputError(
                f"The {kind} {name!r} is offered by both {packages}. "
                "Uninstall one, or pass the part as an object."
            )
        if not rivals:
            error = unknown_name(kind, name, {entry.name for entry in self.entries(kind)})
            broken = "".join(f" {f.origin} failed to load: {f.reason}." for f in self.failures)
            raise InputError(f"{error}{broken}")
        return rivals[0]

    def create(self, kind: Kind, text: str) -> Any:
        """The part that a spec string describes."""
        parsed = spec.parse(text)
        return spec.build(parsed, self.entry(kind, parsed.name).factory)

    def entry_of(self, part: object) -> Entry | None:
        """The entry whose factory is this object's class, if it is registered."""
        found = (entry for rivals in self._entries.values() for entry in rivals)
        return next((entry for entry in found if entry.factory is type(part)), None)


_installed: Registry | None = None
_loading = threading.RLock()


def installed() -> Registry:
    """The registry of this environment, loaded when first asked for."""
    global _installed
    if _installed is None:
        with _loading:
            if _installed is None:
                registry = Registry()
                registry.load_entry_points()
                _installed = registry
    return _installed


def create(kind: Kind, text: str) -> Any:
    """The installed part that a spec string describes."""
    return installed().create(kind, text)


def name_of(part: object) -> str:
    """A part's registered name, or else the name of its class."""
    entry = installed().entry_of(part)
    return entry.name if entry else type(part).__name__
