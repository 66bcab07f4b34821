"""What the outer loops work on, and what they hand to each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from fitkit_core.caching import cached_property
from fitkit_core.convex.problem import OPTIMAL_GAP, Penalty, Problem
from fitkit_core.convex.solving import Outcome
from fitkit_core.inputs.options import Distance, Options
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray, extent
from fitkit_core.optimize.objective import Objective
from fitkit_core.optimize.observations import Observations
from fitkit_core.optimize.requested import Requested
from fitkit_core.parts.protocols import Norm
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Request, Space


@dataclass(frozen=True, eq=False)
class Task:
    """The data of a fit and what was asked for, as a `Selector` receives them.

    `fitkit_core.testing.make_task` makes one for a test.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        The points that take part.
    weights : ndarray of shape (n,)
        Their positive weights.
    t : ndarray of shape (n,) or (n, 2)
        Their first parameters.
    norm : Norm
        The norm to minimise.
    distance : Distance
        Whether the parameters stay fixed, or how foot points are found.
    requests : tuple of Request
        What the caller asked for along each axis.
    domains : tuple of (float, float)
        The range of the parameter along each axis.
    options : Options
        All the checked options of the fit, such as `tol`, `smooth` and `constraints`.
    is_function : bool
        Whether the parameters are the sites of a function.
    is_t_given : bool
        Whether the caller gave `t`, whose units must then be kept. Otherwise it lies on [0, 1] and
        may be rescaled.
    starts : tuple of ndarray
        Every set of parameters that was proposed, of which `t` is one.
    smoothing : float
        The smoothing parameter, which multiplies the `roughness` in the objective.
    roughness : Roughness
        The kind of penalty.
    anchors : tuple of two ndarrays or None
        The parameters and points that the constraints see, if they are not the task's own.
    frames : ndarray of shape (n, d, d) or None
        Matrices that turn each residual into standard errors, in a fit with `sigma`.
    allowances : ndarray of shape (n,) or None
        Each point's tolerance as a multiple of `options.tol`, in a fit with both `tol` and `sigma`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x))
    >>> coarse, fine = (task.solve(task.space(size), task.t) for size in (4, 8))
    >>> fine.total < coarse.total
    True
    """

    points: FloatArray
    weights: FloatArray
    t: FloatArray
    norm: Norm
    distance: Distance
    requests: tuple[Request, ...]
    domains: tuple[tuple[float, float], ...]
    options: Options
    is_function: bool
    is_t_given: bool
    starts: tuple[FloatArray, ...] = ()
    smoothing: float = 0.0
    roughness: Roughness = BENDING
    anchors: tuple[FloatArray, FloatArray] | None = None
    frames: FloatArray | None = None
    allowances: FloatArray | None = None

    # The fields are a front for three smaller values, which do the work.
    @cached_property
    def _data(self) -> Observations:
        return Observations(self.points, self.weights, self.t, self.frames, self.allowances)

    @cached_property
    def _objective(self) -> Objective:
        anchors = (self.t, self.points) if self.anchors is None else self.anchors
        constraints = self.options.constraints
        return Objective(self.norm, self.smoothing, self.roughness, constraints, anchors)

    @cached_property
    def _requested(self) -> Requested:
        return Requested(self.requests, self.domains)

    @cached_property
    def sites(self) -> tuple[FloatArray, ...]:
        """The distinct parameters along each axis, rising. A period's two ends are one site."""
        return self._requested.sites(self.t)

    @cached_property
    def extent(self) -> float:
        """The longest side of the box around the points."""
        return extent(self.points)

    @property
    def freedom(self) -> int:
        """The number of directions that a residual can take."""
        along = 0 if self.distance is Distance.PARAMETRIC else len(self.requests)
        return max(int(self.points.shape[1]) - along, 1)

    def take(self, rows: IntArray) -> Task:
        """Restrict the task to some of its points, as for a fold of a cross-validation.

        Parameters
        ----------
        rows : ndarray of int
            The indices of the points to keep.

        Returns
        -------
        Task
            The task of those points.
        """
        starts = tuple(t[rows] for t in self.starts)
        return replace(self, **vars(self._data.take(rows)), starts=starts)

    def space(self, size: int) -> Space | None:
        """Lay out the basis of a curve or function at a given size.

        Parameters
        ----------
        size : int
            The number of free control points.

        Returns
        -------
        Space or None
            The space, or None if the basis has no such size or the data do not determine it.
        """
        return self._requested.space(size, self.sites[0], self.points.shape[1])

    def penalty(self, space: Space) -> Penalty | None:
        """Make the task's smoothing penalty in a space.

        Parameters
        ----------
        space : Space
            The basis functions.

        Returns
        -------
        Penalty or None
            The penalty, or None if `smoothing` is 0.
        """
        return self._objective.penalty(space)

    def problem(self, space: Space, t: FloatArray, design: Design | None = None) -> Problem:
        """Pose the convex problem in a space, at fixed parameters.

        It holds only a sample of any constraint on the whole domain. `solve` adds the rest.

        Parameters
        ----------
        space : Space
            The basis functions.
        t : ndarray of shape (n,) or (n, 2)
            The parameter of each point.
        design : Design, optional
            The design of the space at t, if it is known already.

        Returns
        -------
        Problem
            The problem, with the task's norm, penalty and constraints.
        """
        return self._objective.problem(replace(self._data, t=t), space, design)

    def solve(
        self, space: Space, t: FloatArray, start: FloatArray | None = None, gap: float = OPTIMAL_GAP
    ) -> Trial:
        """Find the best coefficients in a space, at fixed parameters.

        Parameters
        ----------
        space : Space
            The basis functions.
        t : ndarray of shape (n,) or (n, 2)
            The parameter of each point.
        start : ndarray of shape (m, d), optional
            A first guess at the coefficients.
        gap : float, default 1e-6
            The relative duality gap to reach.

        Returns
        -------
        Trial
            The fit, checked by the certificate.
        """
        return self.solve_posed(space, t, replace(self.problem(space, t), start=start, gap=gap))

    def solve_posed(self, space: Space, t: FloatArray, problem: Problem) -> Trial:
        """Solve a modified version of the task's problem, such as one with other frames.

        Parameters
        ----------
        space : Space
            The basis functions.
        t : ndarray of shape (n,) or (n, 2)
            The parameter of each point.
        problem : Problem
            The problem to solve, in that space and at those parameters.

        Returns
        -------
        Trial
            The fit, checked by the certificate.
        """
        outcome = self._objective.minimum(problem, space, self.options.solver)
        return Trial(space, t, outcome, outcome.iterations, outcome.history)


def data_of(task: Task) -> Observations:
    """The task's points, with all that belongs to each."""
    return task._data


def objective_of(task: Task) -> Objective:
    """What the task minimises."""
    return task._objective


def on_data(task: Task, data: Observations) -> Task:
    """The same objective and request on other data, so that the constraints do not move."""
    anchors = task._objective.anchors if task.options.constraints else None
    return replace(task, **vars(data), starts=(), anchors=anchors)


class Stop(StrEnum):
    """Why an outer loop ended."""

    SETTLED = "settled"
    """It was started again from its own result, and gained next to nothing."""
    STALLED = "stalled"
    """It could gain more, but only by making the model oscillate."""
    BUDGET = "budget"
    """It ran out of steps."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted model inside a search, and how it was reached. `Task.solve` returns one.

    Attributes
    ----------
    space : Space
        The basis functions.
    t : ndarray of shape (n,) or (n, 2)
        The final parameter of each point.
    outcome : Outcome
        The checked result of the last convex solve.
    iterations : int
        The number of iterations taken.
    history : tuple of float
        The objective after each iteration.
    notes : tuple of str
        What the outer iterations decided.
    stop : Stop or None
        Why the outer iteration ended, or None if there was none.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x))
    >>> trial = task.solve(task.space(8), task.t)
    >>> trial.is_confirmed, trial.residuals.shape
    (True, (50, 1))
    """

    space: Space
    t: FloatArray
    outcome: Outcome
    iterations: int
    history: tuple[float, ...]
    notes: tuple[str, ...] = ()
    stop: Stop | None = None

    @property
    def is_confirmed(self) -> bool:
        """Whether the certificate confirmed the last solve."""
        return self.outcome.verdict.status.good

    @property
    def shape(self) -> Shape:
        """The curve or surface."""
        return Shape(self.space, self.outcome.coefficients)

    @property
    def residuals(self) -> FloatArray:
        """The points less their places."""
        return self.outcome.verdict.residuals

    @property
    def total(self) -> float:
        """The norm plus the penalty."""
        return self.outcome.verdict.total

    def after(self, *notes: str) -> Trial:
        """Put earlier notes before this trial's own.

        Parameters
        ----------
        *notes : str
            Sentences on what was decided before the trial.

        Returns
        -------
        Trial
            The trial with all the notes.
        """
        return replace(self, notes=(*notes, *self.notes)) if notes else self


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's answer: the space that the model lies in, and its penalty.

    Parameters
    ----------
    space : Space
        The basis functions.
    smoothing : float, default 0.0
        The smoothing parameter, which multiplies the `roughness`.
    roughness : Roughness, optional
        The kind of penalty; by default the bending energy.
    start : int, default 0
        The index of the chosen parameters among the task's `starts`.
    t : ndarray, optional
        Better parameters, if the search has moved them.
    errors : ndarray of shape (k, d), optional
        Cross-validation residuals, from which a robust loss takes its scale.
    fit : Trial, optional
        A minimax fit that a search for `tol` has found, or the result itself if `is_final`.
    is_final : bool, default False
        Whether `fit` is the result, so that nothing more is optimised.
    is_local : bool, default False
        Whether the knots come from a local search, so that the fit is not called optimal.
    notes : tuple of str, optional
        Sentences for the notes of the fit.
    metadata : dict, optional
        JSON values for the model to keep.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Selection
    >>> class SquareRoot:
    ...     def select(self, task):
    ...         return Selection(task.space(round(len(task.t) ** 0.5)))
    >>> x = np.linspace(0, 1, 100)
    >>> fit_function(x, np.sin(6 * x), selector=SquareRoot()).size
    10
    """

    space: Space
    smoothing: float = 0.0
    roughness: Roughness = BENDING
    start: int = 0
    t: FloatArray | None = None
    errors: FloatArray | None = None
    fit: Trial | None = None
    is_final: bool = False
    is_local: bool = False
    notes: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Sketch(Selection):
    """A selection with its least-squares `shape`, whose residuals show no outliers to speak of."""

    shape: Shape = field(kw_only=True)
