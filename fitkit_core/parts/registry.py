"""Finds the installed parts, and turns spec strings into them."""

import inspect
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from enum import StrEnum
from importlib import metadata
from typing import Any

import pluggy

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.parts import hooks, spec

DISTRIBUTION = "fitkit-curves"

# These characters have a meaning of their own in a spec string.
_NAME = re.compile(r"[^\s:,=/]+")


class Kind(StrEnum):
    """The kinds of part. Each member equals its name in lower case.

    Attributes
    ----------
    BASIS, NORM, SCREEN, PARAM, SELECTOR, SOLVER, CONSTRAINT : str
        The parts of a fit, each named after its option.
    FAMILY : str
        The shapes of `fit_element`.
    PROBLEMS : str
        The sets of problems of a benchmark.
    READER, WRITER : str
        The file formats.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, installed
    >>> [entry.name for entry in installed().entries(Kind.SCREEN)]
    ['auto', 'neighbours', 'none']
    """

    BASIS = "basis"
    NORM = "norm"
    SCREEN = "screen"
    PARAM = "param"
    SELECTOR = "selector"
    SOLVER = "solver"
    CONSTRAINT = "constraint"
    FAMILY = "family"
    PROBLEMS = "problem set"
    READER = "reader"
    WRITER = "writer"


_HOOKS = {
    Kind.BASIS: "fitkit_bases",
    Kind.NORM: "fitkit_norms",
    Kind.SCREEN: "fitkit_screens",
    Kind.PARAM: "fitkit_parameterizations",
    Kind.SELECTOR: "fitkit_selectors",
    Kind.SOLVER: "fitkit_solvers",
    Kind.CONSTRAINT: "fitkit_constraints",
    Kind.FAMILY: "fitkit_families",
    Kind.PROBLEMS: "fitkit_problems",
    Kind.READER: "fitkit_readers",
    Kind.WRITER: "fitkit_writers",
}
# Most fits need none of these built-in plugins, so each is imported when its kind is asked for.
_DEFERRED = {
    "fitkit_plugins.constraints": Kind.CONSTRAINT,
    "fitkit_plugins.families": Kind.FAMILY,
    "fitkit_plugins.formats.readers": Kind.READER,
    "fitkit_plugins.formats.writers": Kind.WRITER,
}

# The built-in names that every plugin's author could know of. Any other built-in gives way to an
# outside part of its name, so that adding one breaks no plugin. This table never grows.
_RESERVED = {
    Kind.BASIS: "bernstein bspline monomial nurbs",
    Kind.NORM: "cauchy exp huber l1 l1-coordinate l1-linearized l2 linf linf-coordinate "
    "linf-linearized lp quantile tukey welsch",
    Kind.SCREEN: "auto none",
    Kind.PARAM: "auto centripetal chord cloud grid plane robust uniform",
    Kind.SELECTOR: "auto",
    Kind.SOLVER: "auto clarabel highs irls lstsq native pyomo",
    Kind.CONSTRAINT: "bounds concave convex decreasing derivative ends increasing tangent value",
    Kind.FAMILY: "circle cone cylinder line plane revolution sphere",
    Kind.PROBLEMS: "hard standard",
    Kind.READER: "airfoil dxf geojson gpx npy pcd ply text tps xlsx",
    Kind.WRITER: "csv dxf htm html iges igs jpeg jpg json npy obj pdf png step stl stp svg tsv "
    "txt xyz",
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

    def comes_from(self, package: str) -> bool:
        """Whether this is its distribution, in any spelling that pip would take."""
        ours, theirs = (re.sub(r"[-_.]+", "-", name).lower() for name in (self.origin, package))
        return ours == theirs


@dataclass(frozen=True)
class Failure:
    """A plugin that could not be loaded."""

    plugin: str
    origin: str
    reason: str


class Registry:
    """The parts that plugins have offered. A broken plugin costs only its own parts."""

    def __init__(self) -> None:
        self._entries: dict[Kind, dict[str, list[Entry]]] = {kind: {} for kind in Kind}
        self._by_factory: dict[int, list[Entry]] = {}
        self._deferred: dict[Kind, metadata.EntryPoint | None] = {}
        self.failures: list[Failure] = []

    def load_entry_points(self) -> None:
        """Add every plugin in the entry point group `fitkit`."""
        origins: dict[int, str] = {}
        points = metadata.entry_points(group="fitkit")
        # The built-ins come first, so that other plugins can use them while they are imported.
        for point in sorted(points, key=lambda each: not each.value.startswith("fitkit_plugins.")):
            if id(point.dist) not in origins:  # Each look-up parses the metadata again.
                origins[id(point.dist)] = point.dist.name if point.dist else point.module
            if point.value in _DEFERRED:
                self._deferred[_DEFERRED[point.value]] = point
            else:
                self._load(point, origins[id(point.dist)])

    def _load(self, point: metadata.EntryPoint, origin: str) -> None:
        try:
            with redirect_stdout(sys.stderr):  # Standard output is for results.
                self.add(point.load(), origin)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            self.failures.append(Failure(point.value, origin, f"{kind}{error}".rstrip(".")))

    def _named(self, kind: Kind) -> dict[str, list[Entry]]:
        """The parts of a kind by name. Other threads wait while deferred ones are loaded."""
        if kind in self._deferred:
            with _loading:
                if point := self._deferred.get(kind):
                    self._deferred[kind] = None
                    try:
                        self._load(point, DISTRIBUTION)
                    except BaseException:  # After an interrupt, the next call tries again.
                        self._deferred[kind] = point
                        raise
                    del self._deferred[kind]
        return self._entries[kind]

    def add(self, plugin: object, origin: str) -> None:
        """Add all the parts of a module or object with hooks, or none if one hook fails."""
        for entry in list(_offers(plugin, origin)):
            rivals = self._named(entry.kind).setdefault(entry.name, [])
            if entry not in rivals:
                rivals.append(entry)
                self._by_factory.setdefault(id(entry.factory), []).append(entry)

    def remove(self, entry: Entry) -> None:
        """Forget a part."""
        self._entries[entry.kind][entry.name].remove(entry)
        self._by_factory[id(entry.factory)].remove(entry)

    def entries(self, kind: Kind) -> list[Entry]:
        """Every part of this kind, by name."""
        return [entry for _, rivals in sorted(self._named(kind).items()) for entry in rivals]

    def entry(self, kind: Kind, name: str) -> Entry:
        """The one part with this name, which may be written as package/name."""
        package, _, bare = name.rpartition("/")
        rivals = self._named(kind).get(bare, [])
        rivals = [e for e in rivals if e.comes_from(package)] if package else _candidates(rivals)
        if len(rivals) > 1:
            raise InputError(_clash(rivals))
        if not rivals:
            error = unknown_name(kind, name, map(self.label, self.entries(kind)))
            broken = "".join(f" {f.origin} failed to load: {f.reason}." for f in self.failures)
            raise InputError(f"{error}{broken}")
        return rivals[0]

    def label(self, entry: Entry) -> str:
        """The shortest name that means this part alone."""
        is_alone = _candidates(self._entries[entry.kind][entry.name]) == [entry]
        return entry.name if is_alone else f"{entry.origin}/{entry.name}"

    def clashes(self) -> list[list[Entry]]:
        """The parts of each name that is claimed twice."""
        claims = (_candidates(each) for named in self._entries.values() for each in named.values())
        return [rivals for rivals in claims if len(rivals) > 1]

    def troubles(self) -> list[str]:
        """A warning for each plugin that failed, and for each name that is claimed twice."""
        failed = (
            f"The plugin {f.plugin} of {f.origin} is left out. {f.reason}." for f in self.failures
        )
        return [*failed, *map(_clash, self.clashes())]

    def create(self, kind: Kind, text: str) -> Any:
        """The part that a spec string describes."""
        parsed = spec.parse(text)
        return spec.build(parsed, self.entry(kind, parsed.name).factory)

    def entry_of(self, part: object) -> Entry | None:
        """The entry whose factory is this object's class, if it is registered."""
        if id(type(part)) not in self._by_factory:  # It may have been imported directly.
            for module, kind in _DEFERRED.items():
                if type(part).__module__.startswith(module):
                    self._named(kind)
        return next(iter(self._by_factory.get(id(type(part)), ())), None)


def _offers(plugin: object, origin: str) -> Iterator[Entry]:
    manager = pluggy.PluginManager("fitkit")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    marked = [caller.name for caller in manager.get_hookcallers(plugin) or ()]
    try:
        manager.check_pending()  # It lets a hook of a later fitkit pass, if marked as optional.
    except pluggy.PluginValidationError:
        misspelt = next(name for name in marked if name not in _HOOKS.values())
        raise unknown_name("hook", misspelt, _HOOKS.values()) from None
    for hook in _HOOKS.values():
        if hook not in marked and hasattr(plugin, hook):
            raise InputError(f"{hook} is not marked as a hook. Put @hookimpl above it.")
    if not marked:
        raise InputError("It has no hooks. Mark a function such as fitkit_norms with @hookimpl.")
    for kind, hook in _HOOKS.items():
        for factories in getattr(manager.hook, hook)():
            if not isinstance(factories, Mapping):
                raise InputError(f"{hook} must return a dictionary from names to classes.")
            for name, factory in factories.items():
                if not isinstance(name, str) or not _NAME.fullmatch(name):
                    raise InputError(f"{hook} offers the name {name!r}. Use letters, digits and -.")
                if not callable(factory):
                    raise InputError(f"{hook} offers an object as {name!r}. Offer its class.")
                yield Entry(kind, name.lower(), factory, origin)


def _candidates(namesakes: list[Entry]) -> list[Entry]:
    """The parts that a name without a package could mean, among those that share it."""
    if len(namesakes) < 2 or namesakes[0].name in _RESERVED[namesakes[0].kind].split():
        return namesakes
    return [entry for entry in namesakes if entry.origin != DISTRIBUTION] or namesakes


def _clash(rivals: list[Entry]) -> str:
    kind, name = rivals[0].kind, rivals[0].name
    packages = " and ".join(entry.origin for entry in rivals)
    # A writer is chosen by a file's extension, which cannot name a package.
    choice = "" if kind is Kind.WRITER else f", or ask for one as {rivals[-1].origin}/{name}"
    return f"The {kind} {name!r} is offered by both {packages}. Uninstall one{choice}."


_installed: Registry | None = None
_under_way: Registry | None = None
_loading = threading.RLock()


def installed() -> Registry:
    """Return the registry of the parts in this environment, loading the plugins on first use.

    A plugin that fails to load, or a name that two packages claim, gives one warning.

    Returns
    -------
    Registry
        The registry. Its `entries(kind)` each have a `name`, a `factory`, a `summary` and the
        `origin`, which is their package. Its `failures` are the plugins that did not load.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, installed
    >>> installed().entry(Kind.NORM, "l1").origin
    'fitkit-curves'
    """
    global _installed, _under_way
    if _installed is not None:
        return _installed
    with _loading:
        # A plugin that uses fitkit while it is imported sees the parts that came before it.
        if (known := _installed or _under_way) is not None:
            return known
        known = _under_way = Registry()
        try:
            known.load_entry_points()
        finally:
            _under_way = None
        _installed = known
    for trouble in known.troubles():
        warnings.warn(trouble, stacklevel=2)
    return known


def create(kind: Kind, text: str) -> Any:
    """Make the installed part that a spec string describes.

    Parameters
    ----------
    kind : Kind
        The kind of part.
    text : str
        The spec string, `name` or `name:key=value,key=value`.

    Returns
    -------
    object
        The part.

    Raises
    ------
    InputError
        The name or an option is unknown, or a value is not allowed.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.NORM, "huber:scale=0.5").scale
    0.5
    """
    return installed().create(kind, text)


def name_of(part: object) -> str:
    """Find the name by which notes and messages call a part.

    Parameters
    ----------
    part : object
        Any part.

    Returns
    -------
    str
        Its registered name, or else the name of its class.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create, name_of
    >>> name_of(create(Kind.NORM, "huber:scale=0.5"))
    'huber'
    """
    known, part = installed(), getattr(part, "__wrapped__", part)
    entry = known.entry_of(part)
    return known.label(entry) if entry else type(part).__name__
