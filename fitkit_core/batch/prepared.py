"""Many functions over the same sites, with all that depends on the sites alone made once."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from math import isclose
from typing import Any, TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core import api
from fitkit_core.convex.problem import Problem
from fitkit_core.convex.solving import Outcome, solve_series
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.coercion import as_floats, names_of
from fitkit_core.inputs.data import Data, check_points
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.inputs.options import Options
from fitkit_core.inputs.timed_options import in_seconds
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import FloatArray, largest, read_only
from fitkit_core.linalg.ordering import take_rows
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.optimize.task import Selection, Task, Trial
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.pipeline import stages
from fitkit_core.pipeline.certify import certify
from fitkit_core.pipeline.finish import finish
from fitkit_core.pipeline.parameterize import parameterize
from fitkit_core.pipeline.resuming import keeps_penalty, model_of
from fitkit_core.pipeline.select import Plan, select
from fitkit_core.pipeline.start import Start, start
from fitkit_core.result import Fit
from fitkit_core.splines.levelling import Levelling
from fitkit_core.summary import warn_of

_Result = TypeVar("_Result")
# The values that are solved for together, which bounds the memory beyond that of the fits.
_HELPING = 1 << 19


def prepare(x: ArrayLike, **options: Unpack[Keywords]) -> "Prepared":
    """Prepare to fit many functions over the same sites.

    The basis, the design matrix and its least-squares factorisation are made once. Least squares
    gains most from this, since other norms still iterate for each set of values.

    Parameters
    ----------
    x : array_like of shape (n,) or (n, 2)
        The sites, as for `fit_function`.
    **options
        The options of `fit_function`. They must fix the space, by `size`, by the values of `knots`,
        or by `start`. To have it chosen from the data, fit one set of values and give that fit as
        `start`.

    Returns
    -------
    Prepared
        An object whose methods `fit` and `fit_all` take the values.

    Raises
    ------
    InputError
        The sites or the options are wrong, or the space would depend on the values.

    See Also
    --------
    fit_many : Fit data sets that have different sites, in parallel.

    Examples
    --------
    >>> from fitkit_core import prepare
    >>> lines = prepare([0, 1, 2], size=2).fit_all([[0, 1, 2], [5, 5, 5]])
    >>> [float(line.model(4).round(6)) for line in lines]
    [4.0, 5.0]
    """
    return Prepared(x, options)


class Prepared:
    """Sites and options that are ready for many fits. Make one with `prepare`.

    Each fit is the one that `fit_function` would return.

    Parameters
    ----------
    x : array_like of shape (n,) or (n, 2)
        The sites.
    keywords : dict
        The options of `fit_function`.

    Examples
    --------
    >>> from fitkit_core import prepare
    >>> prepared = prepare([0, 1, 2], size=2, norm="linf")
    >>> round(prepared.fit([0, 1, 0]).objective, 4)
    0.5
    """

    def __init__(self, x: ArrayLike, keywords: Keywords) -> None:
        if x is None:
            raise InputError("x is None. Give the sites of the values.")
        shape = as_floats("x", x).shape
        if not shape or not shape[0]:
            raise InputError(f"x has shape {shape}. Give (n,) sites, or (n, 2) for a height field.")
        sites, self._about = api.checked_sites("x", x, np.zeros(shape[0]), None, keywords)
        assert sites is not None
        self._sites = read_only(sites.copy())
        own: dict[str, Any] = dict(in_seconds(keywords, self._about, sites.ndim))
        for name in ("weights", "sigma", "sigma_x"):
            if own.get(name) is not None:
                own[name] = as_floats(name, own[name]).copy()
        self._keywords, self._layouts = cast(Keywords, own), dict[int, _Layout]()
        # The layout for the likeliest number of components, so that errors come now.
        model, degree = model_of(own.get("start")), own.get("degree")
        by_degree = np.size(degree) if sites.ndim == 1 and isinstance(degree, list | tuple) else 1
        by_sigma = (*np.shape(own.get("sigma", 0)), 1, 1)[1]
        self._layout(model.dimension if model else max(by_degree, by_sigma))

    def fit(self, y: ArrayLike) -> Fit:
        """Fit one set of values.

        Parameters
        ----------
        y : array_like of shape (n,) or (n, d)
            The value at each site.

        Returns
        -------
        Fit
            The fit.

        Examples
        --------
        >>> from fitkit_core import prepare
        >>> print(prepare([0, 1, 2], size=2).fit([1, 3, 5]).model(3).round(6))
        7.0
        """
        fit = self._fit(self._entry(y), None)
        warn_of(fit, stacklevel=2)
        return fit

    def fit_all(self, ys: Iterable[ArrayLike]) -> list[Fit]:
        """Fit many sets of values.

        In l1 or a quantile, with no penalty and no constraint, one compiled kernel solves all the
        scalar sets. Each fit still has its own proof.

        Parameters
        ----------
        ys : iterable of array_like
            A (k, n) table with one row for each fit, or any k sets of values.

        Returns
        -------
        list of Fit
            The fits, in the same order.

        Raises
        ------
        FitError
            One set could not be fitted. The message gives its number.

        Examples
        --------
        >>> from fitkit_core import prepare
        >>> fits = prepare([0, 1, 2], size=2).fit_all([[1, 3, 5], [0, 1, 2]])
        >>> [float(fit.model(0, derivative=1).round(6)) for fit in fits]
        [2.0, 1.0]
        """
        if hasattr(ys, "columns"):  # A frame would give its columns, or their names.
            ys = as_floats("ys", ys)
        if not np.iterable(ys) or getattr(ys, "ndim", 2) < 2:
            raise InputError("ys is not a table. Give one row for each fit, or use fit(y).")
        fits: list[Fit] = []
        rows, helping = enumerate(ys), _HELPING // len(self._sites) + 1
        while entries := [_numbered(number, self._entry, y) for number, y in islice(rows, helping)]:
            for entry, solved in zip(entries, self._solve_together(entries), strict=True):
                fit = _numbered(len(fits), self._fit, entry, solved)
                warn_of(fit, stacklevel=2)
                fits.append(fit)
        return fits

    def _entry(self, y: ArrayLike) -> "_Entry":
        began, values = time.perf_counter(), check_points("y", y, has_parameters=True)
        if values.shape[:1] != self._sites.shape[:1]:
            raise InputError(
                f"y has shape {values.shape}, and there are {len(self._sites)} sites. Give a value "
                "for each site; fit_all takes one row of them for each fit."
            )
        layout = self._layout(values.size // len(values))
        data = self._cleaned(values, layout.options)
        # Missing values take their sites with them.
        is_whole = data.known is None or np.isfinite(largest(values))
        beginning = layout.start(data) if layout.is_reusable and is_whole else None
        seconds = time.perf_counter() - began
        return _Entry(layout, data, beginning, values.ndim == 1, names_of(y), seconds)

    def _solve_together(self, entries: list["_Entry"]) -> list["_Solved | None"]:
        """What one solve of all the scalar series gives for each entry, where it gives anything."""
        began = time.perf_counter()
        starts = {
            number: each.start
            for number, each in enumerate(entries)
            if each.start is not None and each.layout.is_serial
        }
        if len(starts) < 2:
            return [None] * len(entries)
        values = np.array([each.sample.points[:, 0] for each in starts.values()])
        with blas.single_threaded():
            plan = select(parameterize(next(iter(starts.values())), None))
            problem, solver = self._layouts[1].problem(plan), plan.task.options.solver
            found = as_one_fit(values.size, lambda: solve_series(problem, values, solver))
        seconds, outcomes = (
            (time.perf_counter() - began) / len(starts),
            dict(zip(starts, found, strict=True)),
        )
        return [
            _Solved(plan, outcome, seconds) if (outcome := outcomes.get(number)) else None
            for number in range(len(entries))
        ]

    def _fit(self, entry: "_Entry", solved: "_Solved | None") -> Fit:
        began, layout = time.perf_counter() - entry.seconds, entry.layout
        if entry.start is not None and solved is not None:
            plan, outcome = solved.plan, solved.outcome
            task = replace(plan.task, points=entry.start.sample.points)
            plan = replace(plan, task=task, whole=task)
            trial = Trial(plan.space, plan.t, outcome, outcome.iterations, outcome.history)
            certified = certify(plan, trial)
            fit = finish(entry.start, plan, certified, entry.is_scalar, began - solved.seconds)
        else:
            with blas.single_threaded():
                if entry.start is None:
                    fit = stages.run(entry.data, layout.options, True, entry.is_scalar, began)
                else:
                    fit = stages.run_from(entry.start, entry.is_scalar, began, layout.problem)
        return api.annotated(fit, {"columns": entry.names, **self._about})

    def _cleaned(self, values: FloatArray, options: Options) -> Data:
        return api.checked_data(values, self._sites, self._keywords, options)

    def _layout(self, dimension: int) -> "_Layout":
        if dimension not in self._layouts:
            blank = np.ones((len(self._sites), dimension))  # Any link takes these.
            options = api.checked_options(self._keywords, blank, self._sites, self._sites.ndim)
            with blas.single_threaded():
                beginning = start(self._cleaned(blank, options), options, is_function=True)
                self._layouts[dimension] = _Layout(beginning, self._keywords)
        return self._layouts[dimension]


def _numbered(number: int, work: Callable[..., _Result], *given: Any) -> _Result:
    """work(*given), whose errors name this row of a table."""
    try:
        return work(*given)
    except FitError as error:
        kind = InputError if isinstance(error, InputError) else FitError
        raise kind(f"Row {number} of ys (counting from 0): {error}") from None


@dataclass(frozen=True, eq=False)
class _Entry:
    """One set of values, checked in so many `seconds`. It has a `start` if the layout holds."""

    layout: "_Layout"
    data: Data
    start: Start | None
    is_scalar: bool
    names: Any
    seconds: float


@dataclass(frozen=True, eq=False)
class _Solved:
    """One series' outcome and its share of the time, with the plan that all have in common."""

    plan: Plan
    outcome: Outcome
    seconds: float


@dataclass(frozen=True, eq=False)
class _Settled:
    """A selector whose choice was made beforehand."""

    selection: Selection

    def select(self, task: Task) -> Selection:
        return self.selection


class _Layout:
    """The order of the rows, the space and its design, for values of one dimension."""

    def __init__(self, blank: Start, keywords: Keywords) -> None:
        options = self.options = blank.options
        if not blank.is_convex or str(keywords.get("selector") or "auto") not in ("auto", "fixed"):
            raise InputError(
                "prepare makes the space before it sees any values. Give size=, the values of "
                'knots= or start=, and leave out tol=, selector= and knots="optimal".'
            )
        if blank.given is not None:  # Under a link, the stages change the values or the weights.
            self.is_reusable = self.is_serial = False
            return
        task = parameterize(blank, None).task
        selection = options.selector.select(task)
        # A guessed period, a repeated end and an automatic penalty all depend on the values.
        is_seamless = not options.closed or (options.period is not None and blank.repeats is None)
        is_kept = not selection.smoothing or keeps_penalty(keywords.get("start"), options.norm)
        self.is_reusable = (
            is_seamless and is_kept and options.screen is None and blank.data.bars is None
        )
        # Whether a fit is one solve of a scalar problem, of which only the points vary.
        self.is_serial = task.points.shape[1] == 1 and not (
            options.smooth
            or selection.smoothing
            or options.constraints
            or has(selection.space.basis, Rational)
        )
        design = selection.space.design(task.t)
        if not design.grouped:
            order = design.order_by_cell()
            sample = replace(blank.sample, t=take_rows(task.t, order))
            whole = order if blank.order is None else blank.order[order]
            blank = replace(blank, sample=sample, weights=blank.weights[order], order=whole)
        self._blank = replace(blank, options=replace(options, selector=_Settled(selection)))
        self._posed: tuple[float, Problem] | None = None

    def start(self, data: Data) -> Start:
        """The start for these data, which differ from the blank ones in their values alone."""
        blank, points = self._blank, data.select(data.points)
        points = points if blank.order is None else take_rows(points, blank.order)
        return replace(blank, data=data, sample=replace(blank.sample, points=points))

    def problem(self, plan: Plan) -> Problem:
        """The plan's problem, with as much of the last one as still holds."""
        task, posed = plan.task, self._posed
        if (
            posed
            and not (task.options.constraints or isinstance(task.roughness, Levelling))
            and isclose(posed[0], task.smoothing, rel_tol=1e-12)
        ):
            return posed[1].with_points(task.points)
        problem = task.problem(plan.space, plan.t, posed[1].design if posed else None)
        # Whether a height field levels off depends on its values, so that penalty is not kept.
        self._posed = np.nan if isinstance(task.roughness, Levelling) else task.smoothing, problem
        return problem
