"""The problems of a benchmark, as a package offers them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from fitkit_core.errors import InputError


@dataclass(frozen=True, eq=False)
class Case:
    """One problem of a benchmark: the call `fitter(*data, **options)`, which gets each solver.

    Parameters
    ----------
    name : str
        What the results call it. If it begins with its norm, it follows a change of norm.
    fitter : callable
        `fit_curve`, `fit_function`, `fit_surface`, or `solve` for a design of your own.
    data : sequence
        Its positional arguments. The length of the first is the number of points.
    options : mapping, optional
        Its options, except `solver`.
    family : str, optional
        A name that it shares with cases that differ only in their number of points.
    source : mapping, optional
        Plain values that say where the data came from, which are saved with the results.

    Examples
    --------
    >>> from fitkit_core import solve
    >>> from fitkit_core.plugin import Case
    >>> Case("median", solve, ([[1], [1], [1]], [1, 2, 9]), {"norm": "l1"}).points
    3
    """

    name: str
    fitter: Callable[..., Any]
    data: Sequence[Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    family: str = ""
    source: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (callable(self.fitter) and isinstance(self.data, tuple | list) and self.data):
            raise InputError(
                f"The case {self.name!r} needs a fitting function and a tuple of its arguments, "
                "as in Case(name, fit_function, (x, y))."
            )

    @property
    def points(self) -> int:
        """The number of rows of the data."""
        first = self.data[0]
        return int(first.shape[0] if hasattr(first, "shape") else len(first))


class ProblemSet(Protocol):
    """The protocol of a set of problems, on which `fitkit bench` compares solvers.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import solve
    >>> from fitkit_core.plugin import Case
    >>> class Regressions:
    ...     def cases(self, seed):
    ...         design = np.random.default_rng(seed).normal(size=(50, 4))
    ...         yield Case("regression", solve, (design[:, 1:], design[:, 0]), {"norm": "l1"})
    >>> [case.points for case in Regressions().cases(seed=0)]
    [50]
    """

    def cases(self, seed: int) -> Iterable[Case]:
        """Make the problems.

        Parameters
        ----------
        seed : int
            The seed of any random numbers. The same seed must give the same problems.

        Returns
        -------
        iterable of Case
            The problems, with those of a family in rising size.
        """
