"""`fit_additive`."""

import time
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fitkit_core.additive.columns import Variable, cells_of, columns_of, values_of, variable_of
from fitkit_core.additive.model import AdditiveModel, Terms
from fitkit_core.additive.plans import plans_for
from fitkit_core.additive.result import AdditiveFit
from fitkit_core.additive.solving import Rows, Solved, solved
from fitkit_core.additive.term import OPTIONS, Name, Term, as_terms
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import LINKS, transformed
from fitkit_core.convex.losses import estimate_notes
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.events import concluded
from fitkit_core.inputs.coercion import names_of
from fitkit_core.inputs.data import Data, check_magnitude, clean, missing_rows_error
from fitkit_core.inputs.error_bars import error_bars
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.inputs.linking import check_likelihood
from fitkit_core.inputs.options import Options, check_options
from fitkit_core.linalg import blas
from fitkit_core.linalg.arrays import FloatArray, largest
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.model import Model
from fitkit_core.parts import registry
from fitkit_core.splines.extrapolation import Extrapolation
from fitkit_core.summary import warn_of

# The options of the whole fit.
SHARED = ("norm", "weights", "sigma", "noise", "y_scale", "solver", "missing")


def fit_additive(
    data: Any, y: Any, terms: Sequence[Term | Name | Sequence[Name]] | None = None, **options: Any
) -> AdditiveFit:
    """Fit y as an intercept plus a sum of terms, each over a few columns of a table.

    The size and the smoothness of each term are chosen by restricted maximum likelihood (REML).
    All the terms are then one convex problem, which is solved and proven in any norm.

    Parameters
    ----------
    data : data frame, mapping or array_like of shape (n, columns)
        The table. Its columns hold numbers, dates, or levels such as text.
    y : str, int or array_like of shape (n,)
        The column to fit, or its values.
    terms : sequence of Term or str, optional
        The terms, of which a bare name is the default one. By default each other column is a term:
        a smooth if it holds numbers or dates, and otherwise its levels.
    **options
        `norm`, `weights`, `sigma`, `noise`, `y_scale`, `solver` and `missing`, as for
        `fit_function`. `weights` and `sigma` may name columns, and `noise="ar1"` goes by the order
        of the rows. An option of `Term`, such as `size`, is the default for every smooth.

    Returns
    -------
    AdditiveFit
        The model, each term's degrees of freedom, and what is proven.

    Raises
    ------
    InputError
        The data, the terms or the options are wrong. The message says how to correct them.
    FitError
        No solver gave a usable result.

    Warns
    -----
    FitWarning
        The status is "inaccurate" or "limit", the outcomes are separated, or a term misses detail.

    References
    ----------
    S. N. Wood, "Fast stable restricted maximum likelihood and marginal likelihood estimation of
    semiparametric generalized linear models", Journal of the Royal Statistical Society B 73, 2011,
    3-36.

    Examples
    --------
    A rising trend plus a season:

    >>> import numpy as np
    >>> from fitkit_core import Term, fit_additive
    >>> year = np.arange(240) / 12
    >>> level = np.random.default_rng(0).normal(year**2 / 50 + np.sin(2 * np.pi * year), 0.1)
    >>> terms = [Term("year", constraints="increasing"), Term("year", period=1, name="season")]
    >>> fit = fit_additive({"year": year}, level, terms)
    >>> print(fit.model.terms["season"](0.25).round(1), fit.status)
    1.0 optimal
    """
    warn_of(fit := fitted(data, y, terms, options), stacklevel=2)
    return fit


def fitted(
    data: Any, y: Any, terms: Any, keywords: Mapping[str, Any], is_whole: bool = False
) -> AdditiveFit:
    """`fit_additive`, without its warning. `is_whole` is for a function that is one term."""
    began, columns, notes = time.perf_counter(), columns_of(data), list[str]()
    for key in keywords:
        if key not in (*SHARED, *OPTIONS):
            raise unknown_name("option of an additive model", key, (*SHARED, *OPTIONS))
    given = {"y": y} | {key: keywords.get(key) for key in ("weights", "sigma")}
    named = {
        key: str(value)
        for key, value in given.items()
        if isinstance(value, str) or (key == "y" and isinstance(value, Integral))
    }
    given |= {key: values_of(name, cells_of(columns, name)) for key, name in named.items()}
    values = _checked_y(given["y"])
    options = check_options({key: keywords[key] for key in SHARED if key in keywords}, 1)
    listed = (
        [Term(name) for name in columns if name not in named.values()]
        if terms is None
        else as_terms(terms)
    )
    variables, table = _read(columns, listed, len(values))
    for name in [name for name in table if np.array_equal(table[name], values, equal_nan=True)]:
        if terms is None:
            notes.append(f"Left out the column {name!r}, which is y itself.")
            listed = [term for term in listed if term.columns != (name,)]
            del table[name]
        elif name == named.get("y"):
            raise InputError(
                f"The column {name!r} is both y and in a term. Take it from the terms."
            )
    if not listed:
        raise InputError("There are no terms. Give a table with columns other than y.")
    checked = _cleaned(values, table, given["weights"], given["sigma"], options)
    for name, column in table.items():
        variables[name], table[name] = variables[name].within(column, checked.select(column))
    rows = _rows(checked, table, options)
    defaults = {key: keywords[key] for key in OPTIONS if keywords.get(key) is not None}
    plans = plans_for(listed, defaults, variables, rows.table, rows.y, notes)
    plans = [plan.as_whole(options.link) for plan in plans] if is_whole else plans
    with blas.single_threaded():
        found = as_one_fit(len(rows.y), lambda: solved(rows, plans, options))
        on_counts = found.linearized.notes
    name = named.get("y") or next(iter(names_of(y) or ()), "y")
    model = _model(found, variables, options.link, {"columns": [name]})
    outcome, choice = found.outcome, found.choice
    if 2 < len(rows.y) < choice.fit.edf.sum() + 0.5:
        notes.append(
            "The model has a degree of freedom for every row, so it would pass through any data. "
            "Give fewer terms or more rows."
        )
    on_norm = estimate_notes(options.norm, outcome.norm)
    return AdditiveFit(
        model,
        checked.points[:, 0],
        checked.weights,
        _residuals(model, found, checked, table),
        float(choice.fit.edf.sum()),
        Terms({p.block.plan.part.name: choice.edf(p) for p in choice.layout.placed}),
        outcome.verdict.objective,
        outcome.verdict.lower_bound,
        outcome.verdict.gap,
        outcome.verdict.status,
        registry.name_of(options.norm),
        outcome.solver,
        outcome.iterations,
        time.perf_counter() - began,
        **concluded(checked.notes, notes, found.notes, on_norm, outcome.notes, on_counts),
        _data=checked,
        _table=table,
        _solved=found,
    )


def _checked_y(y: Any) -> FloatArray:
    values = values_of("y", y)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if not values.size:
        raise InputError("The table is empty. Give at least two rows.")
    if values.ndim != 1:
        raise InputError(
            f"y has shape {values.shape}, and an additive model fits one value for each row. Give "
            "the name of a column or a list of numbers, and fit any others in turn."
        )
    return values


def _read(
    columns: Mapping[str, Any], terms: Sequence[Term], count: int
) -> tuple[dict[str, Variable], dict[str, FloatArray]]:
    """The columns that the terms use, in the order of the table."""
    wanted = {name for term in terms for name in (*term.columns, term.by) if name is not None}
    coded = {term.columns[0] for term in terms if term.levels}
    variables, table = {}, {}
    for name in [*sorted(wanted - columns.keys()), *(name for name in columns if name in wanted)]:
        variables[name], table[name] = variable_of(name, cells_of(columns, name), name in coded)
        if len(table[name]) != count:
            raise InputError(
                f"The column {name!r} has {len(table[name])} rows, and y has {count}. Give one "
                "cell of each for every row."
            )
    return variables, table


def _cleaned(
    y: FloatArray, table: Mapping[str, FloatArray], weights: Any, sigma: Any, options: Options
) -> Data:
    """The values, which are NaN in a row that lacks any cell."""
    for name, column in {"y": y, **table}.items():
        if not (is_finite := np.isfinite(column)).all():
            if not options.drop_missing:
                subject = "y holds" if column is y else f"The column {name!r} holds empty cells,"
                raise missing_rows_error(subject, is_finite)
            y = np.where(is_finite, y, np.nan)
        if is_finite.any():
            check_magnitude(f"values of {name!r}", largest(column[is_finite]))
    return clean(y, None, weights, options.drop_missing, error_bars(sigma, None, y, None))


def _rows(data: Data, table: Mapping[str, FloatArray], options: Options) -> Rows:
    """The rows that take part, as the norm sees them."""
    y, sigma = data.select(data.points)[:, 0], None
    if data.bars is not None:
        sigma = data.select(data.bars.deviations)[:, 0]
    if isinstance(options.norm, Likelihood):
        check_likelihood(options.norm, data)
    elif options.link != "identity":
        y, sigma = transformed(y), None if sigma is None else sigma / y
    used = {name: data.select(column) for name, column in table.items()}
    return Rows(used, y, data.select(data.weights), sigma)


def _model(
    found: Solved, variables: Mapping[str, Variable], link: str, metadata: dict[str, Any]
) -> AdditiveModel:
    values, parts = found.values(), []
    for placed in found.choice.layout.placed:
        plan = placed.block.plan
        about = {"parameters": list(plan.part.columns), **plan.clock}
        spline = Model(placed.block.space, values[placed.values, None], True, True, about)
        parts.append((plan.part, spline))
    return AdditiveModel(float(values[0]), tuple(parts), tuple(variables.values()), link, metadata)


def _residuals(
    model: AdditiveModel, found: Solved, data: Data, table: Mapping[str, FloatArray]
) -> FloatArray:
    """At every input row. One of weight 0 is measured too, unless its level is new."""
    eta = found.linearized.posed.design.apply(found.outcome.coefficients)[:, 0] + found.centre
    y, fitted = data.points[:, 0], spread_out(LINKS[model.link].mean(eta), data.used, np.nan)
    if len(rest := np.flatnonzero(np.isfinite(y) & (data.weights == 0))):
        sites = np.array([table[name][rest] for name in model.columns]).T
        fitted[rest] = model._at(sites, (0,) * len(model.columns), Extrapolation.LINEAR)
    return np.asarray(y - fitted)


def fitted_over_three(x: Any, y: Any, keywords: Mapping[str, Any]) -> AdditiveFit:
    """A function of three variables, which is one term. A given size has no penalty unasked."""
    idle = {"screen": "auto", "selector": "auto", "param": "auto", "distance": "parametric"}
    given = {
        key: value
        for key, value in keywords.items()
        if value is not None and value is not False and not (key in idle and value == idle[key])
    }
    if unfit := sorted(given.keys() & (Keywords.__optional_keys__ - {*SHARED, *OPTIONS})):
        raise InputError(f"{unfit[0]}= is for one or two variables, and x has three. Leave it out.")
    if "size" in given or not isinstance(given.get("knots", ""), str):
        given = {**({} if "df" in given else {"smooth": 0}), **given}
    return fitted(x, y, [Term(list(columns_of(x)))], given, is_whole=True)
