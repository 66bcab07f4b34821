"""What the parts must do that find a fit: selectors and solvers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from collections.abc import Sequence

    from fitkit_core.convex.problem import Problem, Solution
    from fitkit_core.optimize.task import Selection, Task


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
        built-in solvers use 20 to 100.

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
