"""The keywords of the fitting functions and their values, as type checkers and editors see them.

A part stays a plain `str`, because a plugin can add any name. `fit_curve` documents each keyword.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.parts.protocols import (
    Basis,
    Constraint,
    Norm,
    Parameterization,
    Screen,
    Selector,
    Solver,
    SurfaceParameterization,
)
from fitkit_core.splines.extrapolation import Extrapolation

if TYPE_CHECKING:
    from fitkit_core.model import Model
    from fitkit_core.result import Fit


class _HasArray(Protocol):
    def __array__(self) -> Any: ...


BandKind = Literal["confidence", "prediction"]
DistanceName = Literal[
    "parametric", "orthogonal", "orthogonal:method=gauss-newton", "orthogonal:method=alternate"
]
Extrapolate = Literal["continue", "linear", "constant", "nan", "error"] | Extrapolation
KnotRule = Literal["uniform", "quantile", "optimal"]
Missing = Literal["error", "drop"]
Scale = Literal["linear", "log"]
Smooth = float | Literal["auto"]
# ArrayLike and Sequence both include str, and so would let a misspelt rule through.
Knots = KnotRule | float | list[Any] | tuple[Any, ...] | range | _HasArray


class Keywords(TypedDict, total=False):
    """The keywords that all the fitting functions take."""

    basis: str | Basis
    norm: str | Norm
    param: str | Parameterization | SurfaceParameterization
    screen: str | Screen
    selector: str | Selector
    solver: str | Solver
    size: int | Sequence[int] | None
    degree: int | Sequence[int] | None
    knots: Knots | None
    weights: ArrayLike | None
    triangles: ArrayLike | None
    sigma: ArrayLike | None
    sigma_x: ArrayLike | None
    x_scale: Scale
    y_scale: Scale
    distance: DistanceName | None
    closed: bool
    period: float | str | timedelta | np.timedelta64 | None
    tol: float | None
    polyline: bool
    trim: bool
    smooth: Smooth | None
    df: float | None
    noise: str
    constraints: str | Constraint | Sequence[str | Constraint] | None
    missing: Missing
    start: "Fit | Model | None"


class KeywordsWithSites(Keywords, total=False):
    """The keywords of a function that passes them on, which may include the parameters."""

    t: ArrayLike | None
    x: ArrayLike
    uv: ArrayLike | None
