"""Each part here has one fault, and its check must name the promise that this breaks."""

from dataclasses import replace

import numpy as np
import pytest

from fitkit_core.plugin import (
    Accept,
    Decline,
    Design,
    Form,
    LinearConstraints,
    Parameters,
    Screening,
    Selection,
    Solution,
    Table,
    Total,
)
from fitkit_core.testing import (
    BrokenPromiseError,
    check_basis,
    check_constraint,
    check_norm,
    check_parameterization,
    check_reader,
    check_screen,
    check_selector,
    check_solver,
    check_writer,
)
from fitkit_plugins.bases import BSpline, Monomial
from fitkit_plugins.constraints import Increasing
from fitkit_plugins.norms import L1
from fitkit_plugins.norms.losses import Cauchy, Huber
from fitkit_plugins.solvers import Native


def part(base=object, **methods):
    return type("Broken", (base,), methods)()


def spline(change):
    return part(BSpline, design=lambda self, *given: change(BSpline().design(*given), *given))


def scaled(design, factors):
    return replace(design, values=design.values * factors)


def solver(solve):
    return part(assess=lambda self, problem: Accept(1), solve=lambda self, problem: solve(problem))


def ignoring(field):
    return solver(lambda problem: Native().solve(replace(problem, **{field: None})))


def overwriting(problem):
    problem.points[:] = 0
    return Solution(np.zeros(problem.shape))


def parameters(make):
    return part(parameters=lambda self, points, closed: make(np.linspace(0, 0.9, len(points))))


@pytest.mark.parametrize(
    ("basis", "promise"),
    [
        (BSpline, "a class was given"),
        (object(), r"an object with design\(\)"),
        (spline(lambda d, *_: d.values), "returns a Design"),
        (spline(lambda d, axis, t, k: scaled(d, axis.length**k)), "derivative 1 is the slope"),
        (spline(lambda d, axis, t, k: scaled(d, k < 2)), "derivative 2 is the slope"),
        (spline(lambda d, axis, t, k: d.take(np.argsort(t))), "in any order"),
        (spline(lambda d, *_: replace(d, cell=d.cell + 1)), "cells and columns describe"),
        (spline(lambda d, axis, t, k: Design.dense(d.matrix.toarray()) if k else d), "same cells"),
        (spline(lambda d, *_: scaled(d, [0, 1, 1, 1])), "only 3 are independent"),
        (spline(lambda d, *_: replace(d, size=d.size + 1)), "there are 5 functions"),
        (part(BSpline, to_spline=lambda s, a, c: BSpline().to_spline(a, c[::-1])), "same curve"),
        (part(Monomial, present=lambda self, axis, c: c + 1), "is linear"),
        (part(Monomial, configure=lambda s, r, d: replace(r, degree=r.size - 1)), "ends meet"),
    ],
)
def test_a_broken_basis_fails(basis, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_basis(basis)


@pytest.mark.parametrize(
    ("norm", "promise"),
    [
        (part(value=lambda self, r, w: w @ abs(r).sum(1)), r"by loss\(\) and weight\(\)"),
        (part(L1, value=lambda self, r, w: abs(r).sum()), "a weight multiplies"),
        (part(L1, value=lambda self, r, w: 1 + w @ abs(r).sum(1)), "0 for no residual"),
        (part(L1, value=lambda self, r, w: w @ abs(r).sum(1)), r"describes value\(\).*2-D"),
        (part(L1, form=lambda s, d: Form(Total.SUM, np.eye(d) + 1)), "enclose the origin"),
        (part(L1, dual_norm=lambda s, y, w: 0.9 * L1().dual_norm(y, w)), "Fenchel"),
        (part(L1, suits="spikes"), "one of Errors"),
        (part(Huber, conjugate=lambda s, y, w: 0.99 * Huber().conjugate(y, w)), "Fenchel"),
        (part(Cauchy, dual_norm=lambda *_: 0.0, conjugate=Huber.conjugate), "Fenchel"),
        (part(Cauchy, unit_weight=lambda self, x: 1 / (1 + x * x)), r"N'\(d\) / d"),
        (part(Huber, unit_weight=lambda self, x: 2 / np.clip(x, 1, 50)), r"N'\(d\) / d"),
        (part(Huber, unit_weight=lambda self, x: 2 * np.minimum(x, 1) / x), "finite at d = 0"),
        (part(loss=lambda s, d: d**2 / d.size, weight=lambda s, d: 0 * d + 2 / d.size), "its own"),
        (part(Huber, calibrated=lambda self, problem: replace(self)), "nothing to estimate"),
    ],
)
def test_a_broken_norm_fails(norm, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_norm(norm)


@pytest.mark.parametrize(
    ("broken", "promise"),
    [
        (part(Native, assess=lambda self, problem: True), "Accept with a rank"),
        (part(Native, assess=lambda self, problem: Decline("no")), "accepts some problem"),
        (solver(lambda problem: 1 / 0), "it raised ZeroDivisionError"),
        (solver(lambda problem: Solution(np.zeros(3))), r"finite \(m, d\) coefficients"),
        (solver(overwriting), "leaves the problem as it was"),
        (solver(lambda problem: Solution(problem.least_squares.coefficients)), "finds the optimum"),
        (solver(lambda problem: replace(Native().solve(problem), dual=None)), "prove so"),
        (ignoring("penalty"), "with a penalty"),
        (ignoring("constraints"), "meets the constraints"),
        (ignoring("frames"), "with frames"),
    ],
)
def test_a_broken_solver_fails(broken, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_solver(broken, norms=["l1"])


@pytest.mark.parametrize("norm", ["linf", "linf-coordinate", "l1:tiebreak=true"])
def test_a_solver_that_skips_the_tie_break_fails(norm):
    def hasty(problem):
        return Native().solve(replace(problem, norm=replace(problem.norm, tiebreak=False)))

    with pytest.raises(BrokenPromiseError, match="breaks ties by the l2 error"):
        check_solver(solver(hasty), [norm])


@pytest.mark.parametrize(
    ("norm", "promise"),
    [("linf", "the optimum"), ("huber", "the optimum"), ("cauchy", "a local minimum")],
)
def test_least_squares_passes_for_no_other_norm(norm, promise):
    with pytest.raises(BrokenPromiseError, match=f"finds {promise}"):
        check_solver(solver(lambda problem: Solution(problem.least_squares.coefficients)), [norm])


@pytest.mark.parametrize(
    ("param", "promise"),
    [
        (parameters(lambda t: t), "returned a ndarray"),
        (parameters(lambda t: Parameters(2 * t)), "t runs from 0 to 1.8"),
        (parameters(lambda t: Parameters(t[::-1])), "follows the rows"),
        (parameters(lambda t: Parameters(t, strays=np.arange(2))), "is a mask"),
        (parameters(lambda t: Parameters(np.random.default_rng().random(len(t)))), "same answer"),
    ],
)
def test_a_broken_parameterization_fails(param, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_parameterization(param)


def test_a_broken_constraint_fails():
    def scalar(self, space, t, points):
        return LinearConstraints.between(space.design(t[:1]).matrix, 0, 0, "zero")

    with pytest.raises(BrokenPromiseError, match="7 columns instead of 14"):
        check_constraint(part(rows=scalar))
    with pytest.raises(BrokenPromiseError, match="what holds"):
        check_constraint(Increasing(), holds=lambda model: model(1) < model(0))


def test_a_broken_reader_fails(tmp_path):
    def reader(rank):
        return part(rank=lambda self, source: rank(source), read=lambda *_: Table.of([[2, 1]]))

    (path := tmp_path / "a.own").write_text("1 2")
    for rank, promise in [
        (lambda source: 1, "and text gives 1"),
        (lambda source: 10, "leaves other files"),
        (lambda source: 10 * (source.extension == ".own"), "is 2 instead of 1"),
    ]:
        with pytest.raises(BrokenPromiseError, match=promise):
            check_reader(reader(rank), path, [[1, 2]])


@pytest.mark.parametrize(
    ("write", "promise"),
    [
        (lambda self, output, path: np.save(path, output.model.values), "part.npy"),
        (lambda self, output, path: path.write_text(output.fit.solver), "with no fit"),
        (lambda self, output, path: path.write_text("other"), "reads back"),
    ],
)
def test_a_broken_writer_fails(write, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_writer(part(write=write), holds=lambda path, model: path.read_text() != "other")


@pytest.mark.parametrize(
    ("screen", "promise"),
    [
        (lambda self, sample: np.zeros(len(sample.points), bool), "returned a ndarray"),
        (lambda self, sample: Screening(np.zeros(len(sample.points))), "the mask holds float"),
        (lambda self, sample: Screening(sample.points[:, 0] > 0), "leaves clean points in"),
    ],
)
def test_a_broken_screen_fails(screen, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_screen(part(screen=screen))


@pytest.mark.parametrize(
    ("select", "promise"),
    [
        (lambda self, task: task.space(6), "returns a Selection"),
        (lambda self, task: Selection(task.space(9)), "the size is 9"),
    ],
)
def test_a_broken_selector_fails(select, promise):
    with pytest.raises(BrokenPromiseError, match=promise):
        check_selector(part(select=select), size=6)
