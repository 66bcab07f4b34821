"""Every combination of a Form's fields is refused, or honoured by each solver that takes it.

The reference shares no code with fitkit: the form's definition written out, and minimised by the
ellipsoid method.
"""

from dataclasses import fields
from itertools import product

import numpy as np
import pytest

from fitkit_core.convex.certificate import judge
from fitkit_core.plugin import (
    Accept,
    Design,
    Form,
    InputError,
    Largest,
    LinearQuadratic,
    Problem,
    Solution,
    Total,
)
from fitkit_core.toolkit.solving import FormNorm
from fitkit_plugins.solvers import Auto, Clarabel, Highs, Irls, Lstsq, Native

RANDOM = np.random.default_rng(3)
# The last four points have a coefficient to themselves, which a sum or a maximum leaves free.
DESIGN = np.array([[t, 0] for t in (1, 2, 3, -1, 1.5, 2.5)] + [[0, 1]] * 4, dtype=float)
POINTS = np.vstack([2 * RANDOM.normal(size=(6, 2)), np.outer([-0.8, -0.1, 0.4, 0.5], [1, 0.5])])
WEIGHTS = np.r_[RANDOM.uniform(0.5, 2, 6), np.ones(4)]
FACETS = {1: np.array([[1.5], [-0.5], [0.2]]), 2: np.array([[1, 0.2], [-0.5, 1], [-0.3, -1.2]])}
OWN = 1.5 * RANDOM.normal(size=(10, 2, 2)) * (RANDOM.random((10, 2, 1)) < 0.6)


def largest(terms, count):
    return np.clip(count - np.arange(len(WEIGHTS)), 0, 1)[::-1] @ np.sort(terms, axis=-2)


def weighted(terms):
    return WEIGHTS[:, None] * terms


# Each total, and its definition on (..., n, groups) lengths.
TOTALS = {
    "sum": (Total.SUM, lambda t: WEIGHTS @ t),
    "max": (Total.MAX, lambda t: weighted(t).max(axis=-2)),
    "squares": (Total.SQUARES, lambda t: WEIGHTS @ t**2),
    "loss": (
        LinearQuadratic([0.2, 1], [(0, 0, 0), (-0.04, 0, 1), (-2.04, 3, 0)]),
        lambda t: WEIGHTS @ np.where(t.real < 1, np.maximum(t * t - 0.04, 0), 3 * t - 2.04),
    ),
    "signed": (
        LinearQuadratic([0], [(0, -0.5, 0), (0, 0.1, 2)], signed=True),
        lambda t: WEIGHTS @ np.where(t.real < 0, -0.5 * t, 0.1 * t + 2 * t * t),
    ),
    "largest": (Largest(count=2.5), lambda t: largest(weighted(t), 2.5)),
    "worst": (Largest(count=1), lambda t: largest(weighted(t), 1)),
    "mean": (Largest(share=1), lambda t: largest(weighted(t), 10) / 10),
}
FLAGS = ("facets", "per_coordinate", "tiebreak", "own_facets")
CHOICES = [{f for f, on in zip(FLAGS, ons, strict=True) if on} for ons in product([0, 1], repeat=4)]


def is_refused(total, flags):
    return (
        ("own_facets" in flags and ("facets" not in flags or "per_coordinate" in flags))
        or (total == "signed" and "facets" in flags)
        or ("tiebreak" in flags and total not in ("sum", "max", "squares"))
        or (total == "squares" and {"facets", "tiebreak"} <= flags)
    )


def definition(total, flags, r):
    """The value of (..., n, d) residuals. Complex ones are ordered by their real parts."""
    vectors = r[..., None] if "per_coordinate" in flags else r[..., None, :]
    if total == "signed":
        lengths = r
    elif "facets" in flags:
        lengths = (vectors @ FACETS[vectors.shape[-1]].T).max(axis=-1)
    else:
        lengths = np.sqrt((vectors**2).sum(axis=-1))
    if "own_facets" in flags:
        own = (OWN[..., : r.shape[-1]] * vectors).sum(axis=-1).max(axis=-1, keepdims=True)
        lengths = np.maximum(lengths, own)
    return TOTALS[total][1](lengths).sum(axis=-1)


def least(function, points, within=None):
    """The least of a function of the residuals, where another stays `within` a limit."""
    size = 2 * points.shape[1]
    centre, axes, best = np.full(size, 0.0123), 10 * np.eye(size), np.inf
    for _ in range(45 * size**2):
        # A complex step gives the exact slope of whichever piece is active.
        residuals = points - DESIGN @ (centre + 1e-30j * np.eye(size)).reshape(size, 2, -1)
        if within is None or (found := within[0](residuals))[0].real <= within[1]:
            found = function(residuals)
            best = min(best, found[0].real)
        normal = axes.T @ found.imag
        if not normal.any():
            break
        normal /= np.linalg.norm(normal)
        centre = centre - axes @ normal / (size + 1)
        shrink = 1 - np.sqrt((size - 1) / (size + 1))
        axes = (axes - shrink * np.outer(axes @ normal, normal)) * size / np.sqrt(size**2 - 1)
    return best


def squares(residuals):
    return (WEIGHTS @ residuals**2).sum(axis=-1)


def test_no_field_is_left_out():
    assert [field.name for field in fields(Form)] == ["total", *FLAGS]
    assert {total for total, _ in TOTALS.values()} >= set(Total)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("flags", CHOICES, ids=lambda flags: "+".join(sorted(flags)) or "plain")
@pytest.mark.parametrize("total", TOTALS)
def test_a_form_is_refused_or_honoured(total, flags, dimension):
    given = {
        "facets": FACETS[1 if "per_coordinate" in flags else dimension],
        "own_facets": OWN[..., :dimension],
    }
    options = {flag: given.get(flag, True) for flag in flags}
    if is_refused(total, flags):
        with pytest.raises(InputError, match="This Form is not allowed"):
            Form(TOTALS[total][0], **options)
        return

    def value(residuals):
        return definition(total, flags, residuals)

    points = POINTS[:, :dimension]
    norm = FormNorm(Form(TOTALS[total][0], **options))
    problem, optimum = Problem(Design.dense(DESIGN), points, WEIGHTS, norm), least(value, points)
    tied = least(squares, points, (value, optimum * (1 + 1e-7))) if "tiebreak" in flags else np.inf
    assert isinstance(Auto().assess(problem), Accept)
    for solver in (Lstsq(), Native(), Irls(), Highs(), Clarabel()):
        if not isinstance(solver.assess(problem), Accept):
            with pytest.raises(InputError, match="cannot take the norm"):
                solver.solve(problem)
            continue
        solution = solver.solve(problem)
        verdict = judge(problem, solution)
        assert verdict.status == "optimal", solver
        assert verdict.objective == pytest.approx(value(verdict.residuals), rel=1e-12), solver
        assert verdict.objective == pytest.approx(optimum, rel=1.1e-6), solver
        assert squares(verdict.residuals) <= tied * (1 + 1e-3), solver
        # No dual makes a proof of a wrong answer, not even the right one.
        wrong = judge(problem, Solution(solution.coefficients + 0.5, solution.dual))
        assert wrong.status != "optimal", solver
        assert max(wrong.lower_bound, verdict.lower_bound) <= optimum * (1 + 1e-9), solver
