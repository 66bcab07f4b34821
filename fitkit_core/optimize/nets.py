"""Checks a surface's sites, and trades a net of joined pieces for its B-splines and back."""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, rounding_error
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Convertible, Joined, Piecewise, has
from fitkit_core.splines.space import Space

# Empirical: sites that deviate from a line by less than this share of its length are on it.
_THINNEST = 1e-6


def check_spread(task: Task) -> None:
    """Raise InputError unless the sites spread in two directions."""
    if not is_spread(task.t):
        name = "sites" if task.is_function else "parameters uv"
        other = "fit_function with one column" if task.is_function else "fit_curve"
        raise InputError(
            f"The {name} of the {len(task.t)} points lie on one line, and a surface needs at "
            f"least 3 that do not. Check the columns, or use {other}."
        )


def is_spread(t: FloatArray) -> bool:
    """Whether the (n, 2) sites are further from one line than rounding explains."""
    if len(t) < 3:
        return False
    u, v = (column - column[0] for column in t.T)
    if not (u.any() and v.any()):
        return False
    far = np.abs(u).argmax()
    across = v - u / u[far] * v[far]
    blur = rounding_error(t[:, 1:]) + rounding_error(t[:, :1]) * abs(v[far] / u[far])
    return bool(np.abs(across).max() > _THINNEST * np.abs(v).max() + 2 * blur)


def unjoined(space: Space) -> Space:
    """The B-splines that a basis of joined pieces amounts to; or else the space itself.

    On a surface the joins multiply the unknowns by up to (degree + 1)^2.
    """
    is_tied = has(space.basis, Joined) and has(space.basis, Piecewise)
    if not (is_tied and has(space.basis, Convertible)):
        return space
    splines, axes = registry.create(registry.Kind.BASIS, "bspline"), []
    for axis, count in zip(space.axes, space.shape, strict=True):
        knots = space.basis.to_spline(axis, np.zeros((count, 1))).knots
        # A corner at the seam of a closed axis leaves knots at its start.
        knots = knots[axis.degree + 1 : -axis.degree - 1]
        if splines.size(len(knots), axis.degree, axis.closed) != axis.size:
            return space  # Its joins ask for more than continuity.
        axes.append(replace(axis, knots=knots))
    return Space(splines, tuple(axes))


def rejoined(trial: Trial, space: Space) -> Trial:
    """A trial in `unjoined(space)`, as the same surface in `space` itself."""
    if trial.space.basis is space.basis:
        return trial
    from scipy.sparse.linalg import splu

    net = trial.outcome.coefficients.reshape(*trial.space.shape, -1)
    for own, other in zip(space.axes, trial.space.axes, strict=True):
        # Evaluating on the unit interval keeps the digits that a far origin would cost.
        own, other = (replace(a, domain=(0.0, 1.0), knots=a.unit(a.knots)) for a in (own, other))
        inside = (np.arange(own.degree + 1) + 0.5) / (own.degree + 1)
        t = (own.breaks[:-1, None] + np.diff(own.breaks)[:, None] * inside).ravel()
        values = trial.space.basis.design(other, t).matrix @ net.reshape(len(net), -1)
        pieces = splu(space.basis.design(own, t).matrix.tocsc()).solve(values)
        net = pieces.reshape(len(t), *net.shape[1:]).swapaxes(0, 1)
    outcome = replace(trial.outcome, coefficients=net.reshape(-1, net.shape[2]))
    return replace(trial, space=space, outcome=outcome)
