"""What a part must do, and what it may do.

`Basis`, `Norm`, `Screen`, `Parameterization`, `Selector`, `Solver` and `Constraint` are the
obligations. The protocols after each are optional capabilities, which the core and the solvers
ask for with `has`. Shapes: n points of dimension d, and m basis functions.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, TypeVar

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from fitkit_core.convex.forms import Form
    from fitkit_core.convex.problem import LinearConstraints, Problem, Solution
    from fitkit_core.linalg import Design
    from fitkit_core.linalg.arrays import BoolArray, FloatArray
    from fitkit_core.optimize.task import Selection, Task
    from fitkit_core.splines.space import Axis, Request, Space, Spline

_Capability = TypeVar("_Capability")


def has(part: object, capability: Callable[..., _Capability]) -> TypeGuard[_Capability]:
    """Whether a part has every member of a protocol. `isinstance` is 50 times slower at this."""
    return all(getattr(part, member, None) is not None for member in members(capability))


@cache
def members(capability: Any) -> tuple[str, ...]:
    """The names of the methods and properties that a protocol asks for."""
    names = {name for base in capability.__mro__ for name in vars(base)}
    return tuple(sorted(name for name in names if not name.startswith("_")))


class Basis(Protocol):
    """A family of functions of one parameter. Surfaces use it along both axes."""

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """The (n, m) values of the functions, or of a derivative with respect to t.

        t is in the caller's units and any order, and may lie outside `axis.domain`. Every
        derivative has the same cells and columns.
        """


class Configurable(Protocol):
    """A basis whose own options bear on the size, degree or knots."""

    def configure(self, request: Request, dimension: int) -> Request:
        """The request with this basis's rules applied. Raises InputError on a conflict."""


class Restricted(Protocol):
    """A basis that cannot be laid out in every way; for example, not on a surface."""

    def check_axes(self, axes: Sequence[Axis]) -> None:
        """Raise InputError if these axes will not do."""


class Piecewise(Protocol):
    """A basis with knots, which the core may place, move and refine."""

    def size(self, interior_knots: int, degree: int, closed: bool) -> int:
        """The number of free control points; it grows by the same step with each knot."""


class Joined(Protocol):
    """A basis whose coefficients are tied by linear equations."""

    def joins(self, axis: Axis, dimension: int) -> LinearConstraints | None:
        """The equations, on the flattened (m, d) coefficients."""


class Convertible(Protocol):
    """A basis whose curves are B-splines, which is what export to CAD needs."""

    def to_spline(self, axis: Axis, coefficients: FloatArray) -> Spline:
        """The same curve as a B-spline. Linear in the (m, any) coefficients."""


class Presented(Protocol):
    """A basis that computes with other coefficients than those it shows."""

    def present(self, axis: Axis, coefficients: FloatArray) -> FloatArray:
        """The coefficients that `model.coefficients` gives. Linear in the (m, any) input."""


class Rational(Protocol):
    """A basis whose functions are weighted and divided by their sum, as NURBS are."""

    def first_weights(self, problem: Problem) -> FloatArray:
        """A positive weight for each function, given the problem with all weights 1."""

    @property
    def refines_weights(self) -> bool:
        """Whether the core is to improve those weights under the fit's own norm."""

    @property
    def keeps_weights(self) -> bool:
        """Whether those weights must stay, even if equal ones would fit better."""


class Scattered(Protocol):
    """A basis over 2-D sites that is no tensor product: it has a function for each centre."""

    def centres(self, sites: FloatArray, count: int) -> FloatArray:
        """(count, 2) centres for at least as many distinct (n, 2) sites, in the caller's units."""

    def scattered_design(
        self,
        axes: Sequence[Axis],
        centres: FloatArray,
        sites: FloatArray,
        derivative: tuple[int, int],
    ) -> Design:
        """The dense design of the functions, or of a derivative. The axes give the domain."""


class Norm(Protocol):
    """A measure of the residuals, which the fit minimises."""

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """The objective, in data units, for (n, d) residuals and (n,) positive weights."""


class Structured(Protocol):
    """A norm that is a sum or a maximum of Euclidean or polyhedral lengths."""

    def form(self, dimension: int) -> Form | None:
        """Its description, from which solvers build their cone and linear programs."""


class Reweightable(Protocol):
    """A norm that is the sum of w N(d) over the distances d, for a smooth loss N.

    Both methods treat each distance on its own. They may be given any part of the distances,
    and from several threads at once.
    """

    def loss(self, distances: FloatArray) -> FloatArray:
        """N(d)."""

    def weight(self, distances: FloatArray) -> FloatArray:
        """N'(d) / d, finite at d = 0."""


class Convex(Protocol):
    """A norm whose optimum can be proven, by value(r) >= y . r - conjugate(y)."""

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """How far `dual` reaches: the conjugate is finite up to 1. 0 if it always is."""

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """The largest y . r - value(r) over all r, or more, where `dual_norm` is at most 1."""


class Calibrated(Protocol):
    """A norm with a setting, such as a scale, that it can estimate from the data."""

    def calibrated(self, problem: Problem) -> Norm:
        """This norm with nothing left to estimate; itself if that is so already."""


class Adaptive(Protocol):
    """A norm that is minimised through stand-ins, each sharper where the residuals point.

    A stand-in may hold something for each row. It never leaves `solve`, so the norm itself
    can be used again with any rows.
    """

    def refined(self, residuals: FloatArray, weights: FloatArray) -> Norm | None:
        """The stand-in to solve with next, or None when this one is accurate enough.

        The first call sees the residuals of a guess, and later ones those of a solution.
        """


class Approximate(Protocol):
    """A norm that approximates the sum or the maximum of the Euclidean distances."""

    def accuracy_constant(self, dimension: int) -> float:
        """C, such that its fit's Euclidean objective is at most the least possible over C."""


class Errors(StrEnum):
    """The kind of error that a norm is meant for."""

    OUTLIERS = "outliers"
    NOISE = "noise"
    BOUNDED = "bounded"


class Suited(Protocol):
    """A norm that says what it is for, which guides the choice of size and smoothing."""

    @property
    def suits(self) -> Errors:
        """The kind of error. A norm that does not say is taken to suit noise."""


def suits(norm: Norm) -> Errors:
    """The kind of error that any norm is meant for."""
    return norm.suits if has(norm, Suited) else Errors.NOISE


@dataclass(frozen=True, eq=False)
class Sample:
    """The (n, d) points of a curve, or with 2 `axes` of a surface, before anything is fitted.

    `t` holds their (n,) or (n, 2) parameters or sites, if the caller gave them. Without it, a
    curve's rows follow the curve if they are `ordered`.
    """

    points: FloatArray
    t: FloatArray | None = None
    axes: int = 1
    closed: bool = False
    ordered: bool = True


@dataclass(frozen=True, eq=False)
class Screening:
    """A mask of the gross outliers. `reason` follows "points, which " in the fit's note."""

    outliers: BoolArray
    reason: str = ""


class Screen(Protocol):
    """Finds gross outliers before the fit, so that they mislead none of its choices."""

    def screen(self, sample: Sample) -> Screening:
        """The rows against which there is evidence."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """Where the points lie along a curve or on a surface.

    t is (n,) on [0, 1], or (n, 2) on the unit square, in the order of the points. On a
    closed curve 1 is the same place as 0. `strays` marks points that seem not to belong to
    the shape; their t is only a guess. `ordered` is false if t does not follow the rows.
    `closed` says that a surface meets itself along u, where 1 is then the same place as 0.
    `warnings` are doubts of which the caller is warned.
    """

    t: FloatArray
    notes: tuple[str, ...] = ()
    strays: BoolArray | None = None
    ordered: bool = True
    closed: bool = False
    warnings: tuple[str, ...] = ()


class Parameterization(Protocol):
    """Gives each point of a curve its parameter."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """Parameters for (n, d) points. A closed curve does not repeat its first point."""


class SurfaceParameterization(Protocol):
    """Gives each point of a surface its two parameters."""

    def surface_parameters(self, points: FloatArray) -> Parameters:
        """Parameters for (n, d) points."""


class Informed(Protocol):
    """A parameterization that is told what was screened, and may leave a choice open."""

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> Sequence[Parameters]:
        """Sets of parameters for every row, of which the selector takes the best.

        The `outliers` should not shape them. They are None if no screen has run.
        """


class Reordering(Protocol):
    """A parameterization for rows in no order."""

    @property
    def reorders(self) -> bool:
        """True, which tells the screen that the order of the rows means nothing."""


class Selector(Protocol):
    """Chooses the space that the model lies in, and its penalty."""

    def select(self, task: Task) -> Selection:
        """The choice, within what the task's `requests` and `options` fix."""


@dataclass(frozen=True)
class Accept:
    """A solver's offer. `auto` tries the highest rank first; the built-ins span 10 to 100."""

    rank: float


@dataclass(frozen=True)
class Decline:
    """Why a solver cannot take a problem, to follow "cannot solve this: "."""

    reason: str


class Solver(Protocol):
    """Finds the coefficients of a Problem. The core checks whatever it returns."""

    def assess(self, problem: Problem) -> Accept | Decline:
        """Say, cheaply, whether and how well this solver suits the problem."""

    def solve(self, problem: Problem) -> Solution:
        """Solve a problem that was accepted. Raises FitError if there is nothing to return."""


class Chooser(Protocol):
    """A solver that stands for several others."""

    def candidates(self, problem: Problem) -> Sequence[Solver]:
        """The solvers to try in turn, until the core can confirm one's answer."""


class Constraint(Protocol):
    """A hard condition on the curve."""

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """The condition, on the flattened (m, d) coefficients of `space`."""


class Pointwise(Protocol):
    """A constraint on the whole domain, which no fixed set of rows captures exactly."""

    def cuts(
        self, space: Space, coefficients: FloatArray, slack: float
    ) -> LinearConstraints | None:
        """More rows where this model breaks it by over `slack`, in data units; else None."""
