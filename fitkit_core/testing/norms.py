"""The promises of a norm."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import form_of
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import link_named
from fitkit_core.convex.losses import completed
from fitkit_core.convex.problem import Problem
from fitkit_core.convex.solving import solve
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, inner, lengths
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Calibrated, Convex, Errors, Norm, Reweightable, has, suits
from fitkit_core.testing.problems import noisy_problem
from fitkit_core.testing.promises import Subject, require, require_close

_STEP = 1e-6
_TRIALS = 10


def check_norm(norm: Norm | str) -> None:
    """Check that a norm keeps its promises in 1, 2 and 3 dimensions.

    The weight is compared with finite differences and the form with the value. Fenchel's inequality
    is tried where it is tight, and a small problem is solved. The norm may refuse some dimensions
    with an `InputError`, but not all. For a `Likelihood`, the derivatives are compared with finite
    differences.

    Parameters
    ----------
    norm : Norm or str
        The norm, or its spec string.

    Raises
    ------
    BrokenPromiseError
        A promise does not hold.

    Examples
    --------
    >>> from fitkit_core.testing import check_norm
    >>> check_norm("huber")
    """
    subject = Subject.of(registry.Kind.NORM, norm, Norm, Reweightable)
    subject = replace(subject, part=completed(subject.part))
    with subject.promise("`suits` is one of Errors"):
        require(suits(subject.part) in list(Errors), f"it is {suits(subject.part)!r}")
    if isinstance(subject.part, Likelihood):
        _check_likelihood(subject, subject.part)
        return
    refusals = []
    for dimension in (1, 2, 3):
        here, problem = subject.at(f"in {dimension}-D"), noisy_problem(subject.part, dimension)
        with here.promise("it measures residuals, or refuses with an InputError"):
            try:
                form_of(problem.norm, dimension)
                problem.norm.value(problem.points, problem.weights)
            except InputError as error:
                refusals.append(error)
                require(len(refusals) < 3, f"it refuses every dimension: {error}")
                continue
        with here.promise("the form's facets have the right shape and enclose the origin"):
            _ = problem.form
        problem = _calibrated(here, problem)
        residuals = problem.residuals(problem.least_squares.coefficients)
        for check in (_check_value, _check_form, _check_loss, _check_convexity):
            check(here, problem, residuals)
        with here.promise(
            "an installed solver can minimise it, by form() or by loss() and weight()"
        ):
            outcome = solve(problem)
            require(outcome.verdict.status.good, " ".join(outcome.notes))


def _check_likelihood(subject: Subject, norm: Likelihood) -> None:
    with subject.promise("`link` names a link"):
        link = link_named(norm.link)
    problem = noisy_problem(norm, 1)
    spread = problem.points[:, 0] / problem.points.std()
    y, eta = link.mean(spread - spread.mean()), np.random.default_rng(0).normal(0, 2, len(spread))

    def change(function: Callable[[FloatArray, FloatArray], FloatArray]) -> FloatArray:
        return (function(y, eta + _STEP) - function(y, eta - _STEP)) / (2 * _STEP)

    with subject.promise("deviance() is 0 where the mean is y, and above 0 elsewhere"):
        elsewhere = norm.deviance(y, eta)
        require(elsewhere.shape == y.shape and elsewhere.min() > 0, f"it is {elsewhere.min()}")
        require_close(elsewhere + norm.deviance(y, link(y)), elsewhere)
    with subject.promise("slope() is the derivative of deviance()"):
        require_close(norm.slope(y, eta), change(norm.deviance), 1e-6)
    with subject.promise("curvature() is the derivative of slope(), and is never negative"):
        require_close(curvatures := norm.curvature(y, eta), change(norm.slope), 1e-6)
        require(curvatures.min() >= 0, f"it is {curvatures.min():.3g}")
    with subject.promise("an installed solver can minimise it"):
        outcome = solve(problem.with_points(y[:, None]))
        require(outcome.verdict.status.good, " ".join(outcome.notes))


def _calibrated(subject: Subject, problem: Problem) -> Problem:
    if not has(problem.norm, Calibrated):
        return problem
    with subject.promise("calibrated() leaves nothing to estimate"):
        settled = replace(problem, norm=problem.norm.calibrated(problem))
        if has(settled.norm, Calibrated):
            again: object = settled.norm.calibrated(replace(settled, points=3 * problem.points))
            require(again is settled.norm, "a second call did not return the norm itself")
    return settled


def _check_value(subject: Subject, problem: Problem, residuals: FloatArray) -> None:
    value, weights = problem.norm.value, problem.weights
    with subject.promise("value() leaves its arguments alone"):
        given = residuals.copy(), weights.copy()
        value(*given)
        require_close(given[0], residuals, 0.0)
        require_close(given[1], weights, 0.0)
    with subject.promise("value() is 0 for no residual, and does not fall as they grow"):
        values = np.array([value(factor * residuals, weights) for factor in (0, 0.01, 0.5, 1, 2)])
        is_rising = np.all(np.diff(values) >= 0) and 0 < values[-1] < np.inf
        require(abs(values[0]) <= 1e-12 * values[-1] and is_rising, f"it gives {values}")
    with subject.promise("value() does not depend on the order of the points"):
        require_close(value(residuals[::-1], weights[::-1]), values[3])
    with subject.promise("a weight multiplies its point's term"):
        require_close(value(residuals, 2 * weights), 2 * values[3])


def _check_form(subject: Subject, problem: Problem, residuals: FloatArray) -> None:
    if (form := problem.form) is None:
        return
    with subject.promise("form() describes value()"):
        for factor in (1.0, -0.3):
            arguments = factor * residuals, problem.weights
            require_close(form.value(*arguments), problem.norm.value(*arguments))


def _check_loss(subject: Subject, problem: Problem, residuals: FloatArray) -> None:
    norm = problem.norm
    if not has(norm, Reweightable):
        return
    with subject.promise("value() is the sum of w loss(d)"):
        total = inner(norm.loss(lengths(residuals)), problem.weights)
        require_close(problem.norm.value(residuals, problem.weights), total)
    with subject.promise("weight(d) is N'(d) / d, where N is loss()"), np.errstate(over="ignore"):
        # Wide, because the loss may change its formula at a scale of its own.
        distances = np.geomspace(0.0013, 1300, 61)
        distances = distances[norm.loss(distances) < 1e50]
        after, before = (norm.loss(distances * (1 + step)) for step in (_STEP, -_STEP))
        slopes = (after - before) / (2 * _STEP * distances**2)
        rounding = (1e-8 * np.abs(after) + 1e-9 * np.abs(after[len(after) // 2])) / distances**2
        found = norm.weight(distances)
        require(np.shape(found) == distances.shape, "it is not an array like d")
        for d, weight, slope, noise in zip(distances, found, slopes, rounding, strict=True):
            is_close = abs(weight - slope) <= 1e-4 * abs(slope) + noise
            require(is_close, f"at d={d:.3g} it is {weight:.6g} instead of {slope:.6g}")
    with subject.promise("loss() and weight() treat each distance on its own"):
        for function in (norm.loss, norm.weight):
            require_close(function(distances[:5]), function(distances)[:5])
    with subject.promise("weight() is finite at d = 0"), np.errstate(all="ignore"):
        for distances in (np.zeros(2), np.array([0.0, 1.0])):
            require(np.isfinite(norm.weight(distances)).all(), f"it is {norm.weight(distances)[0]}")


def _check_convexity(subject: Subject, problem: Problem, residuals: FloatArray) -> None:
    """A false conjugate would make false proofs, so it is tried where the bound is tight."""
    norm, value, weights = problem.norm, problem.norm.value, problem.weights
    if not has(norm, Convex):
        return
    random = np.random.default_rng(0)
    with subject.promise("value(r) >= y . r - conjugate(y) where dual_norm(y) <= 1 (Fenchel)"):
        for size in np.geomspace(0.03, 3, _TRIALS):
            place = size * residuals
            gradient = _gradient(problem, place)
            for dual in (gradient, 3 * gradient, random.normal(size=place.shape)):
                dual = dual / max(norm.dual_norm(dual, weights), 1.0)
                for other in (place, 2 * place, size * dual):
                    with np.errstate(over="ignore"):
                        reached, product = value(other, weights), inner(dual, other)
                        bound = product - norm.conjugate(dual, weights)
                    is_kept = bound <= reached + 1e-9 * abs(product)
                    require(is_kept, f"the bound is {bound:.9g} and the value {reached:.9g}")


def _gradient(problem: Problem, residuals: FloatArray) -> FloatArray:
    gradient, step = np.zeros(residuals.shape), _STEP * float(np.abs(residuals).mean())
    for index in np.ndindex(residuals.shape):
        nudge = np.zeros(residuals.shape)
        nudge[index] = step
        after, before = (
            problem.norm.value(residuals + s * nudge, problem.weights) for s in (1, -1)
        )
        gradient[index] = (after - before) / (2 * step)
    return gradient
