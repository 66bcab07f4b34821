"""The promises of a family."""

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.linalg.arrays import extent, lengths
from fitkit_core.nonlinear.element import fit_element
from fitkit_core.nonlinear.residuals import Residuals, flattened
from fitkit_core.nonlinear.search import guesses
from fitkit_core.parts import registry
from fitkit_core.parts.family import Differentiable, Family, Named
from fitkit_core.parts.protocols import has
from fitkit_core.testing.promises import Subject, require, require_close

# The share of the points' extent within which they count as lying on the shape.
_EXACT = 1e-3


def check_family(family: Family | str, points: ArrayLike) -> None:
    """Check that a family finds one of its shapes, and that its derivatives are right.

    Parameters
    ----------
    family : Family or str
        The family, or its spec string.
    points : array_like of shape (n, d)
        Some dozens of points that lie on one of its shapes, without noise.

    Raises
    ------
    BrokenPromiseError
        A promise does not hold.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.testing import check_family
    >>> angles = np.linspace(0, 2, 30)
    >>> check_family("circle", np.column_stack([np.cos(angles), np.sin(angles)]))
    """
    subject = Subject.of(registry.Kind.FAMILY, family, Family)
    exact, random = np.array(points, np.float64), np.random.default_rng(0)
    size, given = extent(exact), exact.copy()
    with subject.promise("it guesses named, finite numbers, and has a residual for each point"):
        guess = guesses(subject.part, given)[0]
        values = Residuals(subject.part, given, np.ones(len(given))).at(guess)
        require(np.isfinite(values).all(), "some residuals are not finite at the guess")
    with subject.promise("it leaves the points alone, and gives the same answer again"):
        require_close(given, exact, 0.0)
        require_close(flattened(guesses(subject.part, given)[0]), flattened(guess), 0.0)
    noisy = Residuals(subject.part, random.normal(exact, _EXACT * size), np.ones(len(exact)))
    with subject.promise("each residual depends on its own point alone"):
        rows = random.permutation(len(exact))[::2]
        require_close(noisy.take(rows).at(guess), noisy.at(guess)[rows], floor=1e-9 * size)
    if has(subject.part, Differentiable):
        with subject.promise("its Jacobian is the derivative of its residuals"):
            _check_jacobian(noisy, guess, size)
    with subject.promise("its guess leads to the shape, from points in any order"):
        fit = fit_element(random.permutation(exact), subject.part, norm="l2")
        require(fit.ok, " ".join(fit.notes))
        require(fit.form_error <= _EXACT * size, f"the form error is {fit.form_error:.3g}")


def _check_jacobian(residuals: Residuals, guess: Named, size: float) -> None:
    columns = residuals.linearised(guess, residuals.at(guess)).columns
    for unit, column in zip(np.eye(len(columns)), columns, strict=True):
        length = 1e-5 * size / (lengths(column[:, None]).max() or size)
        ahead, behind = (residuals.at(residuals.moved(guess, s * length * unit)) for s in (1, -1))
        require_close(column, (ahead - behind).ravel() / (2 * length), 1e-4)
