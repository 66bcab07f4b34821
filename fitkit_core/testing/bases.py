"""The promises of a basis."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.linalg import null_space

from fitkit_core.api import fit_function
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, largest
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import (
    Basis,
    Configurable,
    Convertible,
    Discontinuous,
    Piecewise,
    Presented,
    Scattered,
    has,
)
from fitkit_core.splines.joins import joins
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.panels import panels
from fitkit_core.splines.space import Request, Space
from fitkit_core.testing.promises import Subject, require, require_close
from fitkit_core.testing.saving import check_saving
from fitkit_core.testing.scattered import check_scattered

# Neither [0, 1] nor of length 1, so that a forgotten chain rule shows.
_DOMAIN = (-2.0, 5.0)
_SIZES, _OTHER_SIZES = range(4, 20), (None, 3, 2, 1, *range(20, 257))
_STEP = 1e-6


def check_basis(basis: Basis | str) -> None:
    """Check that a basis keeps its promises, at a few sizes, both open and closed.

    The derivatives are compared with finite differences, and a fit must recover a combination of
    the functions and survive being saved. The basis may refuse some layouts with an `InputError`,
    but not all.

    Parameters
    ----------
    basis : Basis or str
        The basis, or its spec string.

    Raises
    ------
    BrokenPromiseError
        A promise does not hold.

    Examples
    --------
    >>> from fitkit_core.testing import check_basis
    >>> check_basis("monomial")
    """
    subject = Subject.of(registry.Kind.BASIS, basis, Basis)
    if has(subject.part, Scattered):
        check_scattered(subject)
        return
    with subject.promise("it can be laid out, or refuses with an InputError"):
        spaces = [*_spaces(subject.part, closed=False), *_spaces(subject.part, closed=True)]
        require(spaces, f"it refuses every size up to {_OTHER_SIZES[-1]}")
    for space in spaces:
        (axis,) = space.axes
        here = subject.at(f"size {axis.size}, {'closed' if axis.closed else 'open'}, on {_DOMAIN}")
        for check in (_check_design, _check_derivatives, _check_size, _check_seam, _check_views):
            check(here, space)
        _check_smoothness(here, space)
    _check_fit(subject, spaces[0])


def _spaces(basis: Basis, closed: bool) -> list[Space]:
    """The least usual size that the basis takes and two larger ones, or else any that it takes."""
    found = list(islice(_laid_out(basis, closed, _SIZES), 7))
    return found[:1] + found[1:][-2:] or list(islice(_laid_out(basis, closed, _OTHER_SIZES), 1))


def _laid_out(basis: Basis, closed: bool, sizes: Iterable[int | None]) -> Iterator[Space]:
    for size in sizes:
        request = Request(basis, size, closed=closed)
        with suppress(InputError):
            request = basis.configure(request, 1) if has(basis, Configurable) else request
            if request.size is not None:
                yield Space(request.basis, (lay_out(request, _DOMAIN, _sites(request.size)),))


def _sites(size: int) -> FloatArray:
    """Enough even sites to tell so many functions apart, even polynomials of that degree."""
    return np.linspace(*_DOMAIN, max(120, size * min(size // 4, 50)), endpoint=False)


def _inner_sites(space: Space) -> FloatArray:
    """Places in no order, a few in every span, and none near a knot."""
    breaks, random = space.axes[0].breaks, np.random.default_rng(0)
    shares = random.uniform(0.1, 0.9, (len(breaks) - 1, 8))
    return random.permutation((breaks[:-1, None] + np.diff(breaks)[:, None] * shares).ravel())


def _matrix(space: Space, t: FloatArray, derivative: int = 0) -> FloatArray:
    return np.asarray(space.basis.design(space.axes[0], t, derivative).matrix.toarray())


def _free(space: Space) -> FloatArray:
    """A basis of the null space of the joins: the coefficients that they allow."""
    tied = joins(space, 1)
    return np.asarray(null_space(tied.matrix.toarray()) if tied else np.eye(space.shape[0]))


def _check_design(subject: Subject, space: Space) -> None:
    basis, (axis,), t = space.basis, space.axes, _inner_sites(space)
    with subject.promise("design() returns a Design with a finite row for each parameter"):
        for sites in (t, t[:1], np.array(_DOMAIN), np.add(_DOMAIN, [-0.1, 0.1])):
            given = axis.wrap(sites).copy()
            design = basis.design(axis, given, 0)
            require(isinstance(design, Design), f"it returned a {type(design).__name__}")
            require(len(design) == len(sites), f"{len(sites)} gave {len(design)} rows")
            require(np.isfinite(design.values).all(), f"one of t={sites[:2]} is not finite")
            require(np.array_equal(given, axis.wrap(sites)), "it changed t")
    with subject.promise("a design's cells and columns describe its matrix"):
        design = basis.design(axis, t, 0)
        require(design.columns.shape[1] == design.width, "columns and values differ in width")
        for indices, count in ((design.cell, len(design.columns)), (design.columns, design.size)):
            require(0 <= indices.min() <= indices.max() < count, "an index is out of range")
    with subject.promise("a row depends on its own parameter alone, in any order"):
        rows = np.vstack([_matrix(space, t[row : row + 1]) for row in range(len(t))])
        require_close(_matrix(space, t), rows)
    with subject.promise("every derivative has the same cells and columns"):
        for order in (1, 2, 3):
            other = basis.design(axis, t, order)
            is_same = np.array_equal(other.columns[other.cell], design.columns[design.cell])
            require(is_same, f"derivative {order} has others")


def _check_derivatives(subject: Subject, space: Space) -> None:
    t = _inner_sites(space)
    for order in (1, 2, 3):
        with subject.promise(f"derivative {order} is the slope in t of the one before"):
            after, before = (_matrix(space, t + step, order - 1) for step in (_STEP, -_STEP))
            slopes = (after - before) / (2 * _STEP)
            require_close(_matrix(space, t, order), slopes, 1e-5, 1e-7 * largest(after))


def _check_smoothness(subject: Subject, space: Space) -> None:
    basis, (axis,) = space.basis, space.axes
    if has(basis, Discontinuous):
        with subject.promise("discontinuities() and the knots list every jump and kink"):
            known = np.append(axis.breaks, basis.discontinuities(axis))
            for site in np.concatenate(panels(space).jumps):
                require(np.abs(known - site).min() <= _STEP, f"there is one at t={site:.6g}")


def _check_size(subject: Subject, space: Space) -> None:
    basis, (axis,) = space.basis, space.axes
    if has(basis, Piecewise):
        with subject.promise("size() grows by the same step with each knot"):
            sizes = [basis.size(count, axis.degree, axis.closed) for count in range(8)]
            require(len(set(np.diff(sizes))) == 1 and sizes[1] > sizes[0], f"it gives {sizes}")
    with subject.promise("the size counts the independent functions that the joins leave"):
        free = _free(space)
        require(free.shape[1] == axis.size, f"there are {free.shape[1]} functions")
        rank = np.linalg.matrix_rank(_matrix(space, _sites(space.size)) @ free)
        require(rank == axis.size, f"only {rank} are independent")


def _check_seam(subject: Subject, space: Space) -> None:
    if space.axes[0].closed:
        with subject.promise("a closed model's ends meet, unless configure() refuses closed"):
            ends = np.array([_DOMAIN[0], np.nextafter(_DOMAIN[1], 0)])
            first, last = _matrix(space, ends) @ _free(space)
            require_close(last, first, floor=1e-9 * largest(_matrix(space, _sites(space.size))))


def _check_views(subject: Subject, space: Space) -> None:
    from scipy.interpolate import BSpline

    basis, (axis,), t = space.basis, space.axes, _inner_sites(space)
    mixtures = np.random.default_rng(1).normal(size=(axis.size, 2))
    coefficients = _free(space) @ mixtures
    if has(basis, Convertible):
        with subject.promise("to_spline() gives the same curve"):
            spline = basis.to_spline(axis, coefficients)
            values = BSpline(spline.knots, spline.coefficients, spline.degree)(t)
            require_close(values, _matrix(space, t) @ coefficients, 1e-8)
    if has(basis, Presented):
        with subject.promise("present() is linear"):
            whole = basis.present(axis, _free(space)) @ mixtures
            require_close(basis.present(axis, coefficients), whole, 1e-8)


def _check_fit(subject: Subject, space: Space) -> None:
    (axis,) = space.axes
    x = _sites(axis.size) if axis.closed else np.append(_sites(axis.size), _DOMAIN[1])
    y = _matrix(space, x) @ _free(space) @ np.random.default_rng(2).normal(size=axis.size)
    with subject.promise("a fit recovers a combination of its own functions"):
        model = fit_function(
            x,
            y,
            basis=subject.part,
            size=axis.size,
            knots=axis.knots if len(axis.knots) else None,
            closed=axis.closed,
            period=axis.length if axis.closed else None,
        ).model
        require_close(model(x), y, 1e-6)
    check_saving(subject, model, x)
    if registry.installed().entry_of(subject.part) is not None:
        with subject.promise("it can be pickled, as a batch needs"):
            copied = replace(model.space, basis=pickle.loads(pickle.dumps(model.space.basis)))
            require_close(_matrix(copied, x), _matrix(model.space, x), 0.0)
