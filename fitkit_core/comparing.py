"""The same data under several norms and bases, side by side (Juettler, table 1 and figure 3)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

from fitkit_core.batch.series import (
    Fitter,
    attempt,
    knots_by_rule,
    shared_notes,
    successes,
    unsmoothed,
    weighed_distances,
)
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.keywords import KeywordsWithSites
from fitkit_core.inputs.options import resolve
from fitkit_core.labels import aligned, size_text
from fitkit_core.linalg.arrays import FloatArray, inner
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Basis, Norm, Parameters, Reordering, has
from fitkit_core.result import Fit, fitted_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Comparison", "NormRow", "compare_norms"]

CLASSICAL = ("l1", "l2", "linf")
# Each error is proven only to the gap, so two that lie closer together than this are tied.
_TIED = 2 * OPTIMAL_GAP


@dataclass(frozen=True, eq=False)
class NormRow:
    """One row of a `Comparison`: the fit in one norm and basis.

    Attributes
    ----------
    norm : str
        The name of the norm.
    fit : Fit or None
        The fit, or None if it failed.
    error : FitError or None
        The error that stopped it, if any.
    errors : dict
        The fit's error in each of "l1", "l2" and "linf".
    best : tuple of str
        The names of the errors in which no other row is lower.
    basis : str or None
        The name of the basis, if several are compared.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.comparing import compare_norms
    >>> row = compare_norms(fit_function, range(5), [0, 1, 9, 3, 4], size=2).rows[0]
    >>> row.norm, round(row.errors["l1"], 4), row.best
    ('l1', 7.0, ('l1',))
    """

    norm: str
    fit: Fit | None
    error: FitError | None
    errors: Mapping[str, float]
    best: tuple[str, ...]
    basis: str | None = None

    @property
    def label(self) -> str:
        """The name of the norm, after that of the basis if several are compared."""
        return self.norm if self.basis is None else f"{self.basis} {self.norm}"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare_norms`. It prints as a table.

    Attributes
    ----------
    rows : tuple of NormRow
        One row for each basis and norm, in the order given.
    notes : tuple of str
        What the rows have in common, such as how their size was chosen.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.comparing import compare_norms
    >>> comparison = compare_norms(fit_function, range(5), [0, 1, 9, 3, 4], size=2)
    >>> [line[0] for line in comparison.table()]
    ['norm', 'l1', 'l2', 'linf']
    """

    rows: tuple[NormRow, ...]
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Collect the figures as plain JSON values.

        Returns
        -------
        dict
            The lists "rows" and "notes".
        """
        return {"rows": [_summary(row) for row in self.rows], "notes": list(self.notes)}

    def table(self) -> list[list[str]]:
        """Format the figures as text.

        Returns
        -------
        list of list of str
            The header, followed by the cells of each row.
        """
        header = ["norm", *(f"{name} error" for name in CLASSICAL), "outliers", "status"]
        if self.rows[0].basis is None:
            return [header, *map(_cells, self.rows)]
        return [["basis", "size", *header], *([*_model(row), *_cells(row)] for row in self.rows)]

    def remarks(self) -> list[str]:
        """List the sentences that go under the table.

        Returns
        -------
        list of str
            The table's key, the notes, and why any row failed.
        """
        key = "Of the distances d, l1 is the sum, l2 the sum of squares and linf the largest."
        own = [
            f"{row.label}: {note}"
            for row in self.rows
            for note in (row.fit.notes if row.fit else ())
            if note not in self.notes
        ]
        failures = [f"{row.label} failed: {row.error}" for row in self.rows if row.error]
        return [f"{key} * marks the least.", *self.notes, *own, *failures]

    def plot(self, *, ax: Axes | Iterable[Axes] | None = None) -> Figure:
        """Plot the fits side by side at one scale, each above its residuals or distances.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of them, optional
            Your own axes for the fits alone: one for each, or one that they share.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from fitkit_core.plotting.comparison import plot_comparison

        return plot_comparison(self, ax)

    def __repr__(self) -> str:
        return "\n".join([*aligned(self.table()), *self.remarks()])


def compare_norms(
    fitter: Fitter,
    *data: Any,
    norms: Sequence[str | Norm] = CLASSICAL,
    bases: Sequence[str | Basis] | None = None,
    **options: Unpack[KeywordsWithSites],
) -> Comparison:
    """Fit the same data in several norms, and measure every fit in l1, l2 and linf.

    Unless you give `size` or the values of `knots`, the first norm chooses the size and the knots
    for all. A norm that fails costs only its own row.

    Parameters
    ----------
    fitter : callable
        `fit_curve`, `fit_function` or `fit_surface`.
    *data : array_like
        Its positional arguments.
    norms : sequence of str or Norm, default ("l1", "l2", "linf")
        The norms to compare.
    bases : sequence of str or Basis, optional
        Bases to compare, each in all the norms.
    **options
        The fitter's other options.

    Returns
    -------
    Comparison
        A row for each basis and norm.

    Raises
    ------
    FitError
        Every fit failed. The first error is raised.

    References
    ----------
    B. Juettler, "Computational methods for discrete parametric l1 and l-infinity curve fitting",
    International Journal of Shape Modeling 4, 1998, 21-34.

    Examples
    --------
    Each norm is the best by its own measure:

    >>> from fitkit_core import fit_function
    >>> from fitkit_core.comparing import compare_norms
    >>> comparison = compare_norms(fit_function, range(5), [0, 1, 9, 3, 4], size=2)
    >>> [row.best for row in comparison.rows]
    [('l1',), ('l2',), ('linf',)]
    """
    norms = [norms] if isinstance(norms, str) else list(norms)
    if not norms or "norm" in options:
        raise InputError('Give the norms to compare as a list, such as norms=["l1", "l2"].')
    bases = [bases] if isinstance(bases, str) else bases
    if bases is not None and (not bases or "basis" in options):
        raise InputError(
            'Give the bases to compare as one list, such as bases=["bspline", "nurbs"].'
        )
    attempts, notes = [], list[str]()
    for own in [{}] if bases is None else [{"basis": basis} for basis in bases]:
        basis = _name(own["basis"]) if bases and len(bases) > 1 else None
        results, sharing = _in_each_norm(fitter, data, norms, {**options, **own}, basis)
        attempts += [(basis, *pair) for pair in zip(map(_name, norms), results, strict=True)]
        notes += sharing
    fits = successes(result for _, _, result in attempts)
    if fits[0].distance == "orthogonal":
        notes.append("Orthogonal fits are local minima, so a norm can lose its own column.")
    least = {name: min(_errors(fit)[name] for fit in fits) for name in CLASSICAL}
    rows = (replace(_row(name, result, least), basis=basis) for basis, name, result in attempts)
    return Comparison(tuple(rows), (*shared_notes(fits), *notes))


def _name(part: object) -> str:
    return part if isinstance(part, str) else registry.name_of(part)


def _in_each_norm(
    fitter: Fitter,
    data: Sequence[Any],
    norms: Sequence[str | Norm],
    options: Mapping[str, Any],
    basis: str | None,
) -> tuple[list[Fit | FitError], list[str]]:
    """The result in each norm, and a note of what the first has chosen for the others."""
    results, notes, options = [], [], unsmoothed(options)
    for norm in norms:
        result = attempt(f"fitting in {_name(norm)}", fitter, *data, norm=norm, **options)
        results.append(result)
        if isinstance(result, Fit) and _leaves_size_open(options) and len(results) < len(norms):
            notes.append(_sharing_note(_name(norm), basis, result, options))
            options = {
                **options,
                "tol": None,
                "polyline": None,
                **_layout(result),
                **_start(result, options),
            }
            if result.distance == "parametric" and result.excluded.any():
                # At a fixed size the other rows use every point, so refit this one likewise.
                results[-1] = attempt("refitting", fitter, *data, norm=norm, **options)
    return results, notes


def _leaves_size_open(options: Mapping[str, Any]) -> bool:
    return options.get("size") is None and knots_by_rule(options.get("knots"))


def _layout(fit: Fit) -> dict[str, Any]:
    """The options that give another fit the same basis functions."""
    model = fit.model
    if model.knots is None:
        return {"size": model.size}
    # `model.knots` may be those of the basis's spline form, which the basis may not accept.
    knots = [axis.knot_vector for axis in model.space.axes]
    return {"size": model.size, "degree": model.degree, "knots": knots if knots[1:] else knots[0]}


@dataclass(frozen=True, eq=False)
class _FootPoints:
    """A parameterization whose parameters are replaced by the foot points of a fit."""

    original: Any
    t: FloatArray

    @property
    def reorders(self) -> bool:
        return has(self.original, Reordering) and self.original.reorders

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        first: Parameters = self.original.parameters(points, closed)
        return replace(first, t=self.t, notes=())

    def surface_parameters(self, points: FloatArray) -> Parameters:
        first: Parameters = self.original.surface_parameters(points)
        return replace(first, t=self.t)


def _start(fit: Fit, options: Mapping[str, Any]) -> dict[str, Any]:
    """The option that starts another fit at this one's foot points, which its knots suit."""
    # If orthogonal distance was the default, the caller gave no parameters that must be kept.
    if fit.distance != "orthogonal" or options.get("distance") is not None:
        return {}
    original = resolve(registry.Kind.PARAM, options.get("param") or "auto")
    return {"param": _FootPoints(original, fit.t[fitted_rows(fit)].clip(0, 1))}


def _sharing_note(name: str, basis: str | None, fit: Fit, options: Mapping[str, Any]) -> str:
    knots = "" if fit.model.knots is None else " and the knots"
    alone = "" if options.get("tol") is None else ", which alone is held to the tolerance"
    rows = "All rows" if basis is None else f"The rows of {basis}"
    return (
        f"{rows} share the {size_text(fit.model)} control points{knots} of the {name} fit{alone}."
    )


def _errors(fit: Fit) -> dict[str, float]:
    distances, weights = weighed_distances(fit)
    terms = weights * distances
    return {"l1": float(terms.sum()), "l2": inner(terms, distances), "linf": float(terms.max())}


def _row(name: str, result: Fit | FitError, least: Mapping[str, float]) -> NormRow:
    if isinstance(result, FitError):
        return NormRow(name, None, result, {}, ())
    errors = _errors(result)
    best = tuple(key for key, value in errors.items() if value <= least[key] * (1 + _TIED))
    return NormRow(name, result, None, errors, best)


def _summary(row: NormRow) -> dict[str, Any]:
    names = {"norm": row.norm} | ({} if row.basis is None else {"basis": row.basis})
    if row.fit is None:
        return names | {"status": "failed", "error": str(row.error)}
    figures = row.fit.summary()
    errors = {**row.errors, **figures["errors"]}
    return figures | names | {"errors": errors, "best": list(row.best)}


def _model(row: NormRow) -> list[str]:
    return [row.basis or "", "-" if row.fit is None else size_text(row.fit.model)]


def _cells(row: NormRow) -> list[str]:
    if row.fit is None:
        return [row.norm, "-", "-", "-", "-", "failed"]
    errors = (f"{value:.6g}{' *' * (key in row.best)}" for key, value in row.errors.items())
    return [row.norm, *errors, f"{row.fit.outliers.sum():,}", str(row.fit.status)]
