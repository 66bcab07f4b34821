"""The hooks by which a package offers its parts.

Each returns a mapping from a name to a factory, usually a class. The factory's keyword
arguments are the options of its spec string, and its docstring's first line is its summary.

    @hookimpl
    def fitkit_norms():
        return {"fair": Fair}
"""

from collections.abc import Callable, Mapping

import pluggy

Factories = Mapping[str, Callable[..., object]]

hookimpl = pluggy.HookimplMarker("fitkit")
_hookspec = pluggy.HookspecMarker("fitkit")


@_hookspec
def fitkit_bases() -> Factories | None:
    """Offer bases."""


@_hookspec
def fitkit_norms() -> Factories | None:
    """Offer norms."""


@_hookspec
def fitkit_screens() -> Factories | None:
    """Offer screens, which find gross outliers before a fit."""


@_hookspec
def fitkit_parameterizations() -> Factories | None:
    """Offer parameterizations."""


@_hookspec
def fitkit_selectors() -> Factories | None:
    """Offer selectors, which choose the size, the knots and the penalty."""


@_hookspec
def fitkit_solvers() -> Factories | None:
    """Offer solvers."""


@_hookspec
def fitkit_constraints() -> Factories | None:
    """Offer constraints."""


@_hookspec
def fitkit_families() -> Factories | None:
    """Offer families of shapes, for `fit_element`."""


@_hookspec
def fitkit_problems() -> Factories | None:
    """Offer sets of problems, on which solvers are compared."""


@_hookspec
def fitkit_readers() -> Factories | None:
    """Offer readers of point files."""


@_hookspec
def fitkit_writers() -> Factories | None:
    """Offer writers of results."""
