"""What a part must do, and what it may do.

`Basis`, `Norm`, `Screen`, `Parameterization`, `Selector`, `Solver` and `Constraint` are the
required protocols. Those after each are optional capabilities, which the core and the solvers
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
    from fitkit_core.convex.links import Link
    from fitkit_core.convex.problem import LinearConstraints, Problem, Solution
    from fitkit_core.linalg import Design
    from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
    from fitkit_core.optimize.task import Selection, Task
    from fitkit_core.splines.space import Axis, Request, Space, Spline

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


class Basis(Protocol):
    """The protocol of a basis: a family of functions of one parameter.

    A surface uses the basis along both of its axes.

    See Also
    --------
    GlobalBasis : A base class for a basis without knots.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> create(Kind.BASIS, "bspline").design(axis, np.array([0.5])).matrix.toarray()
    array([[0.5, 0.5, 0. ]])
    """

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """Evaluate the basis functions, or one of their derivatives.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        t : ndarray of shape (n,)
            The parameters, in the caller's units and in any order. They may lie outside the domain.
        derivative : int, default 0
            The order of the derivative with respect to t.

        Returns
        -------
        Design
            The (n, m) design matrix. Every derivative must have the same cells and columns.
        """


class Configurable(Protocol):
    """A capability of a basis whose own options bear on the size, the degree or the knots.

    Examples
    --------
    >>> from fitkit_core.plugin import Request
    >>> from fitkit_core.registry import Kind, create
    >>> basis = create(Kind.BASIS, "monomial")
    >>> basis.configure(Request(basis, degree=2), 1).size
    3
    """

    def configure(self, request: Request, dimension: int) -> Request:
        """Apply the rules of the basis to what the caller asked for.

        Parameters
        ----------
        request : Request
            The caller's request along one axis.
        dimension : int
            The number of coordinates of a point.

        Returns
        -------
        Request
            The request with those rules applied.

        Raises
        ------
        InputError
            The request conflicts with the options of the basis.
        """


class Restricted(Protocol):
    """A capability of a basis that cannot be laid out in every way.

    Examples
    --------
    >>> from fitkit_core import InputError
    >>> from fitkit_core.plugin import Restricted, has
    >>> class CurvesOnly:
    ...     def check_axes(self, axes):
    ...         if len(axes) > 1:
    ...             raise InputError("This basis is for curves. Use basis=bspline.")
    >>> has(CurvesOnly(), Restricted)
    True
    """

    def check_axes(self, axes: Sequence[Axis]) -> None:
        """Refuse a layout that the basis does not support.

        Parameters
        ----------
        axes : sequence of Axis
            The one or two axes of the space.

        Raises
        ------
        InputError
            The basis cannot be used on these axes.
        """


class Piecewise(Protocol):
    """A capability of a basis with knots, which fitkit may then place, move and refine.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.BASIS, "bspline").size(interior_knots=2, degree=3, closed=False)
    6
    """

    def size(self, interior_knots: int, degree: int, closed: bool) -> int:
        """Count the free control points for a number of knots.

        Parameters
        ----------
        interior_knots : int
            The number of knots inside the domain.
        degree : int
            The polynomial degree.
        closed : bool
            Whether the axis is periodic.

        Returns
        -------
        int
            The size, which must grow by the same step with each knot.
        """


class Discontinuous(Protocol):
    """A capability of a basis that says where its functions, or their derivatives, jump.

    fitkit measures that in any basis without `to_spline`, but could miss a very narrow feature.

    Examples
    --------
    >>> from fitkit_core.plugin import Discontinuous, has
    >>> class StepAtNoon:
    ...     def discontinuities(self, axis):
    ...         return [12.0]
    >>> has(StepAtNoon(), Discontinuous)
    True
    """

    def discontinuities(self, axis: Axis) -> FloatArray:
        """List the places at which the functions are not smooth, other than the knots.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.

        Returns
        -------
        ndarray
            The parameters, in the caller's units.
        """


class Joined(Protocol):
    """A capability of a basis whose coefficients are tied by linear equations.

    Examples
    --------
    Two linear Bezier pieces have four coefficients, and one equation that makes them meet:

    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> create(Kind.BASIS, "bernstein").joins(axis, 1).matrix.shape
    (1, 4)
    """

    def joins(self, axis: Axis, dimension: int) -> LinearConstraints | None:
        """Make the equations that tie the coefficients.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        dimension : int
            The number of coordinates of a point.

        Returns
        -------
        LinearConstraints or None
            The equations on the flattened (m, d) coefficients, or None if there are none.
        """


class Convertible(Protocol):
    """A capability of a basis whose curves are B-splines, which export to CAD needs.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> create(Kind.BASIS, "bspline").to_spline(axis, np.ones((3, 1))).knots
    array([0., 0., 1., 2., 2.])
    """

    def to_spline(self, axis: Axis, coefficients: FloatArray) -> Spline:
        """Convert a curve to the identical B-spline.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        coefficients : ndarray of shape (m, k)
            The coefficients, with any number of columns. The result must be linear in them.

        Returns
        -------
        Spline
            The B-spline.
        """


class Presented(Protocol):
    """A capability of a basis that computes with other coefficients than it shows.

    Examples
    --------
    The monomial basis computes in a well-conditioned form, and shows rising powers of x:

    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Presented, has
    >>> model = fit_function([10, 11, 12], [21, 23, 25], basis="monomial", degree=1).model
    >>> has(model.space.basis, Presented), model.coefficients.round(6)
    (True, array([1., 2.]))
    """

    def present(self, axis: Axis, coefficients: FloatArray) -> FloatArray:
        """Convert the internal coefficients to those that `Model.coefficients` shows.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        coefficients : ndarray of shape (m, k)
            The coefficients, with any number of columns. The result must be linear in them.

        Returns
        -------
        ndarray
            The coefficients to show.
        """


class Rational(Protocol):
    """A capability of a basis whose functions are weighted and divided by their sum, as NURBS are.

    Examples
    --------
    >>> from fitkit_core.plugin import Rational, has
    >>> from fitkit_core.registry import Kind, create
    >>> [has(create(Kind.BASIS, name), Rational) for name in ("nurbs", "bspline")]
    [True, False]
    """

    def first_weights(self, problem: Problem) -> FloatArray:
        """Estimate the weights to start from.

        Parameters
        ----------
        problem : Problem
            The problem with all the weights equal to 1.

        Returns
        -------
        ndarray of shape (m,)
            A positive weight for each function.
        """

    @property
    def refines_weights(self) -> bool:
        """Whether fitkit is to improve the first weights under the fit's own norm."""

    @property
    def keeps_weights(self) -> bool:
        """Whether the first weights must stay, even if equal weights would fit better."""


class Scattered(Protocol):
    """A capability of a basis over 2-D sites that has one function for each of some centres.

    See Also
    --------
    ScatteredBasis : A base class that implements this protocol.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Scattered, ScatteredBasis, has
    >>> class Cones(ScatteredBasis):
    ...     def functions(self, places, centres, derivative):
    ...         return np.linalg.norm(places[:, None] - centres, axis=2)
    >>> has(Cones(), Scattered)
    True
    """

    def centres(self, sites: FloatArray, count: int) -> FloatArray:
        """Choose the centres of the functions.

        Parameters
        ----------
        sites : ndarray of shape (n, 2)
            The distinct sites, in the caller's units. There are at least `count` of them.
        count : int
            The number of centres wanted.

        Returns
        -------
        ndarray of shape (count, 2)
            The centres, in the same units.
        """

    def scattered_design(
        self,
        axes: Sequence[Axis],
        centres: FloatArray,
        sites: FloatArray,
        derivative: tuple[int, int],
    ) -> Design:
        """Evaluate the basis functions, or one of their derivatives.

        Parameters
        ----------
        axes : sequence of Axis
            The two axes, which give the domain.
        centres : ndarray of shape (m, 2)
            The centres.
        sites : ndarray of shape (n, 2)
            Where to evaluate.
        derivative : (int, int)
            The order of the derivative along each axis.

        Returns
        -------
        Design
            The dense (n, m) design matrix.
        """


class Norm(Protocol):
    """The protocol of a norm: the measure of the residuals that a fit minimises.

    A solver needs more than the value, so a norm is also `Structured` or `Reweightable`.

    See Also
    --------
    StructuredNorm, Loss : Base classes for those two kinds.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.NORM, "l1").value(np.array([[3.0, 4], [0, 1]]), np.ones(2))
    6.0
    """

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """Evaluate the objective.

        Parameters
        ----------
        residuals : ndarray of shape (n, d)
            The points minus the model.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        float
            The objective, in data units.
        """


class Structured(Protocol):
    """A capability of a norm that a `Form` describes, so that cone and LP solvers can take it.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> print(create(Kind.NORM, "linf").form(2).total)
    max
    """

    def form(self, dimension: int) -> Form | None:
        """Describe the norm.

        Parameters
        ----------
        dimension : int
            The number of coordinates of a residual.

        Returns
        -------
        Form or None
            Its structure, or None if it has none in this dimension.
        """


class Reweightable(Protocol):
    """A capability of a norm that is the sum of w N(d) over the distances d, with N smooth.

    Such a norm is minimised by iteratively reweighted least squares (IRLS). Both methods must treat
    each distance on its own, because they may be given any part of the distances, from several
    threads at once.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> huber = create(Kind.NORM, "huber:scale=1")
    >>> huber.loss(np.array([0.5, 4])), huber.weight(np.array([0.5, 4]))
    (array([0.25, 7.  ]), array([2. , 0.5]))
    """

    def loss(self, distances: FloatArray) -> FloatArray:
        """Evaluate the loss.

        Parameters
        ----------
        distances : ndarray
            The lengths d of residuals.

        Returns
        -------
        ndarray
            The values of N(d).
        """

    def weight(self, distances: FloatArray) -> FloatArray:
        """Evaluate the IRLS weight.

        Parameters
        ----------
        distances : ndarray
            The lengths d of residuals.

        Returns
        -------
        ndarray
            The values of N'(d) / d, which must be finite at d = 0.
        """


class Convex(Protocol):
    """A capability of a norm that gives its convex conjugate, so that an optimum can be proven.

    The proof rests on Fenchel's inequality, `value(r) >= sum(y * r) - conjugate(y)`. A conjugate
    that is too small would give false proofs, so test it with `check_norm`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.NORM, "l2").conjugate(np.array([[4.0]]), np.ones(1))  # y^2 / 4
    4.0
    """

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """Measure dual vectors against the region in which the conjugate is finite.

        Parameters
        ----------
        dual : ndarray of shape (n, d)
            The dual vectors y.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        float
            A norm of y that is at most 1 in that region, or 0 if the conjugate is always finite.
        """

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """Evaluate the convex conjugate, or an upper bound on it.

        Parameters
        ----------
        dual : ndarray of shape (n, d)
            Dual vectors y whose `dual_norm` is at most 1.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        float
            The maximum of `sum(y * r) - value(r)` over all residuals r, or more.
        """


class Calibrated(Protocol):
    """A capability of a norm that can estimate a setting, such as its scale, from the data.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "huber"))
    >>> problem.norm.scale is None, problem.norm.calibrated(problem).scale > 0
    (True, True)
    """

    def calibrated(self, problem: Problem) -> Norm:
        """Estimate whatever setting was left open.

        Parameters
        ----------
        problem : Problem
            The problem that is about to be solved.

        Returns
        -------
        Norm
            The norm with nothing left to estimate, which is this object if that is so already.
        """


class Adaptive(Protocol):
    """A capability of a norm that is minimised through a sequence of approximations.

    Each approximation is more accurate in the directions of the residuals, and may hold something
    for each row. It is used within one solve only, so the norm itself can be used again with any
    rows.

    Examples
    --------
    >>> from fitkit_core.plugin import Adaptive, has
    >>> from fitkit_core.registry import Kind, create
    >>> has(create(Kind.NORM, "l1-linearized:accuracy=0.001"), Adaptive)
    True
    """

    def refined(self, residuals: FloatArray, weights: FloatArray) -> Norm | None:
        """Make the next approximation.

        Parameters
        ----------
        residuals : ndarray of shape (n, d)
            The residuals of a guess on the first call, and of the last solution afterwards.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        Norm or None
            The norm to solve with next, or None when this one is accurate enough.
        """


class Approximate(Protocol):
    """A capability of a norm that approximates the sum or maximum of Euclidean distances.

    References
    ----------
    B. Juettler, "Computational methods for discrete parametric l1 and l-infinity curve fitting",
    International Journal of Shape Modeling 4, 1998, 21-34.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> round(create(Kind.NORM, "l1-linearized:sides=12").accuracy_constant(2), 3)  # cos(pi / 12)
    0.966
    """

    def accuracy_constant(self, dimension: int) -> float:
        """Bound how far a fit in this norm can be from the Euclidean optimum.

        Parameters
        ----------
        dimension : int
            The number of coordinates of a residual.

        Returns
        -------
        float
            A constant C such that the fit's Euclidean objective is at most the optimum divided by
            C.
        """


class Errors(StrEnum):
    """The kinds of error that a norm can be meant for.

    Attributes
    ----------
    OUTLIERS : str
        Some points are far off, and should be ignored, as in l1.
    NOISE : str
        The errors are roughly normal, as l2 assumes.
    BOUNDED : str
        The errors have a hard limit, or the worst one matters, as in linf.

    Examples
    --------
    >>> from fitkit_core.plugin import Errors, suits
    >>> from fitkit_core.registry import Kind, create
    >>> suits(create(Kind.NORM, "huber")) is Errors.OUTLIERS
    True
    """

    OUTLIERS = "outliers"
    NOISE = "noise"
    BOUNDED = "bounded"


class Suited(Protocol):
    """A capability of a norm that says what it is for, which guides the size and the smoothing.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> print(create(Kind.NORM, "linf").suits)
    bounded
    """

    @property
    def suits(self) -> Errors:
        """The kind of error that the norm is meant for."""


def suits(norm: Norm) -> Errors:
    """Tell what kind of error any norm is meant for.

    Parameters
    ----------
    norm : Norm
        The norm.

    Returns
    -------
    Errors
        What the norm says, or `Errors.NOISE` if it does not say.

    Examples
    --------
    >>> from fitkit_core.plugin import suits
    >>> from fitkit_core.registry import Kind, create
    >>> [str(suits(create(Kind.NORM, name))) for name in ("l1", "l2", "linf")]
    ['outliers', 'noise', 'bounded']
    """
    return norm.suits if has(norm, Suited) else Errors.NOISE


@dataclass(frozen=True, eq=False)
class Sample:
    """The data as a screen or a parameterization sees them, before anything is fitted.

    Parameters
    ----------
    points : ndarray of shape (n, d)
        The points or values.
    t : ndarray of shape (n,) or (n, 2), optional
        Their parameters or sites, if the caller gave them.
    axes : int, default 1
        1 for a curve or function, or 2 for a surface or height field.
    closed : bool, default False
        Whether the model is periodic.
    ordered : bool, default True
        Whether the rows follow the curve, if there is no `t`.
    triangles : ndarray of int of shape (m, 3), optional
        The rows of the corners of each triangle, if the points are a mesh and there is no `t`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Sample
    >>> from fitkit_core.registry import Kind, create
    >>> x = np.linspace(0, 1, 50)
    >>> values = np.where(np.arange(50) == 20, 9, x)[:, None]
    >>> np.flatnonzero(create(Kind.SCREEN, "neighbours").screen(Sample(values, x)).outliers)
    array([20])
    """

    points: FloatArray
    t: FloatArray | None = None
    axes: int = 1
    closed: bool = False
    ordered: bool = True
    triangles: IntArray | None = None


@dataclass(frozen=True, eq=False)
class Screening:
    """A screen's answer: which points are gross outliers, and why.

    Parameters
    ----------
    outliers : ndarray of bool of shape (n,)
        A mask of the gross outliers.
    reason : str, optional
        Why they are, in words that follow "points, which " in the fit's note.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Screening
    >>> values = np.array([1.0, -999, 3])
    >>> Screening(values == -999, "hold the marker of a missing value").outliers
    array([False,  True, False])
    """

    outliers: BoolArray
    reason: str = ""


class Screen(Protocol):
    """The protocol of a screen, which finds gross outliers before they can mislead the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Screening
    >>> class Sentinels:
    ...     def screen(self, sample):
    ...         return Screening((sample.points == -999).any(axis=1), "hold the value -999")
    >>> x = np.arange(30.0)
    >>> fit = fit_function(x, np.where(x == 7, -999, x), norm="l1", screen=Sentinels())
    >>> np.flatnonzero(fit.excluded)
    array([7])
    """

    def screen(self, sample: Sample) -> Screening:
        """Find the gross outliers.

        Parameters
        ----------
        sample : Sample
            The data, which must be left unchanged.

        Returns
        -------
        Screening
            A mask of the rows against which there is evidence, and the reason.
        """


@dataclass(frozen=True, eq=False)
class Parameters:
    """A parameterization's answer: where each point lies along a curve or on a surface.

    Parameters
    ----------
    t : ndarray of shape (n,) or (n, 2)
        The parameters on [0, 1] or the unit square, in the order of the points. On a closed curve,
        1 is the same place as 0.
    notes : tuple of str, optional
        Sentences for the notes of the fit.
    strays : ndarray of bool of shape (n,), optional
        A mask of the outliers: points that seem not to belong to the shape, whose t is only a
        guess.
    ordered : bool, default True
        Whether t follows the order of the rows.
    closed : bool, default False
        Whether a surface meets itself along u, so that 1 is the same place as 0.
    warnings : tuple of str, optional
        Doubts about the parameters, of which the caller is warned.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.PARAM, "uniform").parameters(np.eye(3), closed=False).t
    array([0. , 0.5, 1. ])
    """

    t: FloatArray
    notes: tuple[str, ...] = ()
    strays: BoolArray | None = None
    ordered: bool = True
    closed: bool = False
    warnings: tuple[str, ...] = ()


class Parameterization(Protocol):
    """The protocol of a part that gives each point of a curve its first parameter.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> points = np.array([[0.0, 0], [1, 0], [1, 3]])
    >>> create(Kind.PARAM, "chord").parameters(points, closed=False).t
    array([0.  , 0.25, 1.  ])
    """

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """Give each point a parameter on [0, 1].

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points. Those of a closed curve do not repeat the first.
        closed : bool
            Whether the curve is closed.

        Returns
        -------
        Parameters
            The parameters.
        """


class SurfaceParameterization(Protocol):
    """The protocol of a part that gives each point of a surface its first two parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> points = np.mgrid[0:3, 0:3, 0:1].reshape(3, -1).T.astype(float)
    >>> create(Kind.PARAM, "grid:rows=3").surface_parameters(points).t[5]
    array([0.5, 1. ])
    """

    def surface_parameters(self, points: FloatArray) -> Parameters:
        """Give each point two parameters on the unit square.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points.

        Returns
        -------
        Parameters
            The (n, 2) parameters.
        """


class Informed(Protocol):
    """A capability of a parameterization that is told of the outliers, and may offer a choice.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Sample
    >>> from fitkit_core.registry import Kind, create
    >>> x = np.linspace(0, 1, 30)
    >>> proposals = create(Kind.PARAM, "auto").proposals(Sample(np.column_stack([x, x**2])), None)
    >>> proposals[0].t.shape
    (30,)
    """

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> Sequence[Parameters]:
        """Propose sets of parameters, of which the selector takes the best.

        Parameters
        ----------
        sample : Sample
            The data.
        outliers : ndarray of bool of shape (n,) or None
            A mask of the screened points, which should not shape the parameters. It is None if no
            screen has run.

        Returns
        -------
        sequence of Parameters
            One or more sets, each with a parameter for every row.
        """


class Reordering(Protocol):
    """A capability of a parameterization for points in no order.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.PARAM, "cloud").reorders
    True
    """

    @property
    def reorders(self) -> bool:
        """True, which tells the screen that the order of the rows means nothing."""


class Selector(Protocol):
    """The protocol of a selector, which chooses the size, the knots and the penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.registry import Kind, create
    >>> from fitkit_core.testing import make_task
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x), size=6)
    >>> create(Kind.SELECTOR, "fixed").select(task).space.size
    6
    """

    def select(self, task: Task) -> Selection:
        """Choose the space that the model lies in, and its penalty.

        Parameters
        ----------
        task : Task
            The data, and what the caller has fixed in its `requests` and `options`.

        Returns
        -------
        Selection
            The choice, which must respect what was fixed.
        """


@dataclass(frozen=True)
class Accept:
    """A solver's offer to solve a problem.

    Parameters
    ----------
    rank : float
        How well the solver suits it. The solver "auto" tries the highest rank first, and the
        built-in solvers use 10 to 100.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Accept, Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l2"))
    >>> isinstance(create(Kind.SOLVER, "lstsq").assess(problem), Accept)
    True
    """

    rank: float


@dataclass(frozen=True)
class Decline:
    """A solver's refusal of a problem.

    Parameters
    ----------
    reason : str
        Why it cannot take the problem, in words that follow "cannot solve this: ".

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Decline, Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l1"))
    >>> isinstance(create(Kind.SOLVER, "lstsq").assess(problem), Decline)
    True
    """

    reason: str


class Solver(Protocol):
    """The protocol of a solver, which finds the coefficients of a `Problem`.

    fitkit checks whatever a solver returns, and sets the status itself.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Accept, Decline, Solution, Total
    >>> class Dense:
    ...     def assess(self, problem):
    ...         extras = (problem.penalty, problem.constraints, problem.frames)
    ...         is_l2 = problem.form is not None and problem.form.total is Total.SQUARES
    ...         if is_l2 and all(each is None for each in extras):
    ...             return Accept(rank=5)
    ...         return Decline("it is not plain least squares")
    ...     def solve(self, problem):
    ...         roots = np.sqrt(problem.weights)[:, None]
    ...         matrix = roots * problem.design.matrix.toarray()
    ...         return Solution(np.linalg.lstsq(matrix, roots * problem.points)[0])
    >>> fit = fit_function([0, 1, 2], [0, 1, 0], size=2, solver=Dense())
    >>> print(fit.solver, fit.status)
    Dense optimal
    """

    def assess(self, problem: Problem) -> Accept | Decline:
        """Say, cheaply, whether and how well this solver suits a problem.

        Parameters
        ----------
        problem : Problem
            The problem.

        Returns
        -------
        Accept or Decline
            An offer with a rank, or a refusal with a reason.
        """

    def solve(self, problem: Problem) -> Solution:
        """Solve a problem that `assess` accepted.

        Parameters
        ----------
        problem : Problem
            The problem, which must be left unchanged.

        Returns
        -------
        Solution
            The coefficients, and the dual vectors that prove them optimal.

        Raises
        ------
        FitError
            There is nothing to return.
        """


class Chooser(Protocol):
    """A capability of a solver that stands for several others, as "auto" does.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create, name_of
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "l2"))
    >>> name_of(create(Kind.SOLVER, "auto").candidates(problem)[0])
    'lstsq'
    """

    def candidates(self, problem: Problem) -> Sequence[Solver]:
        """List the solvers to try in turn, until fitkit can confirm an answer.

        Parameters
        ----------
        problem : Problem
            The problem.

        Returns
        -------
        sequence of Solver
            The solvers, best first.
        """


class Constraint(Protocol):
    """The protocol of a constraint: a hard condition on the model.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import LinearConstraints
    >>> class ThroughOrigin:
    ...     def rows(self, space, t, points):
    ...         return LinearConstraints.between(space.design(np.zeros(1)).matrix, 0, 0, "origin")
    >>> fit = fit_function([0, 1, 2], [1, 2, 4], size=2, constraints=ThroughOrigin())
    >>> print(fit.model(1).round(6))
    2.0
    """

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """Write the condition as linear constraints on the coefficients.

        Rows that are built from `space.design` are right for every basis.

        Parameters
        ----------
        space : Space
            The basis functions.
        t : ndarray of shape (n,) or (n, 2)
            The first parameters of the points.
        points : ndarray of shape (n, d)
            The points.

        Returns
        -------
        LinearConstraints
            The rows, on the flattened (m, d) coefficients.
        """


class Pointwise(Protocol):
    """A capability of a constraint on the whole domain, which is enforced by cutting planes.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.registry import Kind, create
    >>> x = np.linspace(-2, 2, 9)
    >>> model = fit_function(x, x**2, size=4).model
    >>> create(Kind.CONSTRAINT, "convex").cuts(model.space, model.values, 1e-6) is None
    True
    >>> create(Kind.CONSTRAINT, "increasing").cuts(model.space, model.values, 1e-6) is None
    False
    """

    def cuts(
        self, space: Space, coefficients: FloatArray, slack: float
    ) -> LinearConstraints | None:
        """Find more rows at the places where a model breaks the condition.

        Parameters
        ----------
        space : Space
            The basis functions.
        coefficients : ndarray of shape (m, d)
            The coefficients of the model.
        slack : float
            The violation to tolerate, in data units.

        Returns
        -------
        LinearConstraints or None
            The rows, or None if the model meets the condition everywhere.
        """


class Linkable(Protocol):
    """A capability of a constraint that can hold under a link, as with `norm="poisson"`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> print(create(Kind.CONSTRAINT, "value:at=2,value=1").linked(np.log).value)
    (0.0,)
    """

    def linked(self, link: Link) -> Constraint | None:
        """Restate the constraint for the spline, which is the link of the model's values.

        Parameters
        ----------
        link : Link
            The rising map from values to the spline. The `points` that `rows` gets are mapped too.

        Returns
        -------
        Constraint or None
            The constraint on the spline, or None if the link keeps it by itself.
        """
