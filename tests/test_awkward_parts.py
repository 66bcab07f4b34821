"""Whatever the checks accept, each feature honours, or refuses by name."""

from dataclasses import replace

import numpy as np
import pytest
from awkward import Arches, Chebyshev, Haar, Muntz, Ramps, Stepped, ThreeDecays
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression, linprog

from fitkit_core import (
    FitWarning,
    InputError,
    Term,
    fit_additive,
    fit_curve,
    fit_function,
    fit_surface,
    solve,
)
from fitkit_core.geometry.shape import patches
from fitkit_core.plugin import Axis, GlobalBasis, ScatteredBasis, Selection, Space
from fitkit_core.splines.panels import panels
from fitkit_core.testing import BrokenPromiseError, check_basis

X = np.linspace(0, 1, 128)
Y = np.sin(6 * X) + 2 * X + np.random.default_rng(0).normal(0, 0.05, len(X))
BASES = [
    (Haar(), 16),
    (Ramps(), 7),
    (Stepped(), 6),
    (Muntz(), 4),
    (ThreeDecays(), 3),
    (Arches(), 7),
]
every_basis = pytest.mark.parametrize(
    ("basis", "size"), BASES, ids=[type(basis).__name__ for basis, _ in BASES]
)


@every_basis
def test_the_check_accepts_them(basis, size):
    check_basis(basis)


@pytest.mark.parametrize("domain", [(0, 1), (-1, 1), (1.7e9, 1.7e9 + 600)])
def test_jumps_kinks_and_singularities_are_found_in_any_units(domain):
    def measured(basis, size):
        axis = Axis(domain, size, 3, np.zeros(0))
        found = panels(Space(basis, (axis,)))
        return [axis.unit(each) for each in (*found.jumps, found.singular)]

    none, golden = np.zeros(0), np.sort(np.arange(1, 4) * 0.6180339887 % 1)
    for found, expected in [
        (measured(Haar(), 8), [np.arange(1, 8) / 8, none, none]),
        (measured(Ramps(), 5), [none, golden, none]),
        (measured(Stepped(), 5), [[0.37], none, none]),
        (measured(Muntz(), 3), [none, none, [0]]),
        (measured(Chebyshev(), 60), [none, none, none]),
    ]:
        for ours, theirs in zip(found, expected, strict=True):
            assert ours.tolist() == pytest.approx(list(theirs), abs=1e-8)


@every_basis
@pytest.mark.parametrize("constraint", ["increasing", "concave", "bounds:upper=1.3"])
def test_a_constraint_gives_the_optimum_of_a_program_in_values_alone(basis, size, constraint):
    fit = fit_function(X, Y, basis=basis, size=size, norm="l1", constraints=[constraint])
    grid = np.linspace(0, 1, 700) ** (2 if isinstance(basis, Muntz) else 1)
    values, design = (fit.model.space.design(t).matrix.toarray() for t in (grid, X))
    slopes = np.diff(values, axis=0) / np.diff(grid)[:, None]
    rows = {"increasing": -slopes, "concave": np.diff(slopes, axis=0)}.get(constraint, values)
    limits = np.full(len(rows), 1.3 * (rows is values))
    # The dual of the least sum of |y - B c| with A c <= b.
    dual = linprog(
        np.append(-Y, limits),
        A_eq=np.hstack([design.T, -rows.T]),
        b_eq=np.zeros(size),
        bounds=[(-1, 1)] * len(X) + [(0, None)] * len(rows),
    )
    assert fit.status == "optimal"
    assert (rows @ fit.model.coefficients - limits).max() < 1e-6
    assert fit.objective == pytest.approx(-dual.fun, rel=5e-3)


def test_increasing_wavelets_are_isotonic_regression():
    fit = fit_function(X, Y, basis=Haar(), size=16, constraints=["increasing"])
    means = isotonic_regression(Y.reshape(16, -1).mean(axis=1)).x
    assert fit.model(X[::8]) == pytest.approx(means, abs=1e-3)


def test_steps_do_not_overshoot():
    y = np.where(X < 0.5, X, 2) - 0.2 * ((X > 0.25) & (X < 0.3))
    for options in ({"basis": Haar()}, {"degree": 0}):
        model = fit_function(X, y, size=8, constraints=["no-overshoot"], **options).model
        assert model(X).max() <= 2 + 1e-9


def test_a_polynomial_of_degree_200_keeps_its_bounds_between_any_samples():
    x = np.cos(np.linspace(0, np.pi, 500))
    options = {"basis": Chebyshev(), "size": 201, "constraints": ["bounds:upper=1"]}
    fit = fit_function(x, np.where(x > 0.999, 1.01, 0.5), **options)
    assert fit.status == "optimal"
    assert fit.model(np.linspace(0.99, 1, 5000)).max() < 1 + 1e-9


def test_an_inflection_between_dense_points_is_no_stray():
    x = np.linspace(-1, 1, 200) + 1e-4
    fit = fit_function(x, x**3, basis=Chebyshev(), tol=1e-12)
    assert (fit.status, fit.size) == ("converged", 4)


@every_basis
def test_the_calculus_of_a_model_agrees_with_its_values(basis, size):
    model = fit_function(X, Y, basis=basis, size=size).model
    grid = np.linspace(0, 1, 20_001) ** 2
    values = model(grid)
    assert model.integral() == pytest.approx(np.trapezoid(values, grid), abs=2e-4)
    assert model(model.solve(1.0)) == pytest.approx(1.0)
    steps = np.diff(values)
    assert len(model.extrema()) == np.count_nonzero(np.diff(np.sign(steps[abs(steps) > 1e-13])))


@pytest.mark.parametrize(("basis", "count"), [(Haar(), 4), (Ramps(), 1), (Muntz(), 1)])
def test_an_export_keeps_the_jumps_and_corners(basis, count):
    model = fit_function(X, Y, basis=basis, size=4).model
    found = patches(model, 1e-5)
    assert len(found) == count
    for patch in found:
        t = np.linspace(*patch.knots[0][[0, -1]], 200, endpoint=False)
        curve = BSpline(patch.knots[0], patch.points, 3)(t)
        assert curve == pytest.approx(np.c_[t, model(t)], abs=1e-5)


def test_a_term_of_an_additive_model_keeps_the_same_promises():
    data, y = {"x": X, "other": np.cos(40 * X)}, X + (X[50] == X)
    with pytest.raises(InputError, match="can do nothing with the basis Haar"):
        fit_additive(data, y, [Term("x", basis=Haar(), size=8, smooth=1), "other"])
    with pytest.warns(FitWarning, match='breaks "increasing"'):
        fit_additive(data, y, [Term("x", basis=Spike(), size=3, constraints="increasing")])


def test_a_curve_with_an_infinite_speed_has_a_length():
    model = fit_curve(np.c_[3 * X**0.5, 4 * X**0.5], t=X, basis=Muntz(), size=2).model
    assert model.arc_length() == pytest.approx(5)


@pytest.mark.parametrize(
    ("basis", "options", "words"),
    [
        (Haar(), {"smooth": 1}, "smooth= can do nothing with the basis Haar"),
        (Ramps(), {"df": 3}, "df= can do nothing with the basis Ramps"),
        (Muntz(), {"constraints": ["derivative:at=0,value=1"]}, "Muntz where that is not finite"),
        (Muntz(), {"closed": True}, "Muntz has an infinite derivative"),
        (Muntz(), {"sigma": 0.1, "sigma_x": 0.01}, "Muntz has an infinite slope"),
        (Stepped(), {"constraints": ["derivative:at=0,value=1"]}, "cannot be met"),
        (Arches(), {"knots": "optimal"}, "moves the knots of a B-spline"),
    ],
)
def test_what_cannot_be_done_is_refused(basis, options, words):
    with pytest.raises(InputError, match=words):
        fit_function(X, Y, basis=basis, size=5, **options)


def test_holes_that_no_penalty_can_fill_are_refused_with_the_basis():
    xy = np.random.default_rng(0).random((80, 2))
    with pytest.raises(InputError, match="basis Haar, which does not bend"):
        fit_function(xy, xy.prod(axis=1), basis=Haar(), size=8)


@pytest.mark.filterwarnings("ignore:The model misses a pattern")
def test_an_automatic_net_of_a_basis_that_does_not_bend_gets_no_penalty():
    u, v = np.indices((12, 12)).reshape(2, -1) / 11
    fit = fit_surface(np.c_[u, v, np.sin(3 * u) * v], basis=Haar())
    assert fit.status.good
    assert fit.distances.max() < 0.4


@pytest.mark.parametrize(("basis", "words"), [(Stepped(), "leaves free"), (Muntz(), "only a part")])
def test_what_a_penalty_cannot_see_is_noted(basis, words):
    assert words in " ".join(fit_function(X, Y, basis=basis, size=5, smooth=1).notes)


class Spike(GlobalBasis):
    """A line, and a box so narrow that only the point within it shows it."""

    def functions(self, u, count, derivative):
        line = [np.c_[u**0, u], np.c_[0 * u, u**0], np.zeros((len(u), 2))][min(derivative, 2)]
        return np.c_[line, (abs(u - X[50]) < 1e-7) * (derivative == 0)]


class DeclaredSpike(Spike):
    def discontinuities(self, axis):
        return axis.domain[0] + axis.length * (X[50] + np.array([-1e-7, 0, 1e-7]))


def test_a_breach_that_no_row_shows_is_found_in_the_values_and_a_declaration_prevents_it():
    y, options = X + (X[50] == X), {"size": 3, "constraints": ["increasing"]}
    with pytest.warns(FitWarning, match='breaks "increasing" by .*Spike'):
        assert fit_function(X, y, basis=Spike(), **options).status == "inaccurate"
    fit = fit_function(X, y, basis=DeclaredSpike(), **options)
    assert fit.status == "optimal"
    assert np.diff(fit.model(X)).min() > 0


def test_a_declaration_must_be_complete():
    class Forgetful(Haar):
        def discontinuities(self, axis):
            return [np.mean(axis.domain)]

    with pytest.raises(BrokenPromiseError, match="list every jump"):
        check_basis(Forgetful())


def test_steps_between_scattered_centres_are_never_called_monotone():
    class Cells(ScatteredBasis):
        def functions(self, places, centres, derivative):
            nearest = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
            return np.eye(len(centres))[nearest] * (not any(derivative))

    sites = np.random.default_rng(0).random((60, 2))
    with pytest.warns(FitWarning, match="breaks"):
        fit_function(sites, -sites[:, 0], basis=Cells(), size=5, constraints="increasing:along=u")


def test_a_selector_cannot_drop_a_constraint_or_a_size_in_silence():
    class Wilful:
        def select(self, task):
            free = replace(task, options=replace(task.options, constraints=()))
            return Selection(space := task.space(10), fit=free.solve(space, task.t), is_final=True)

    assert "not keep to size=" in fit_function(X, Y, size=20, selector=Wilful()).notes[0]
    with pytest.warns(FitWarning, match='breaks "decreasing"'):
        fit = fit_function(X, Y, tol=0.5, selector=Wilful(), constraints=["decreasing"])
    assert fit.status == "inaccurate"


def test_advice_does_not_ask_for_what_was_given():
    with pytest.raises(InputError) as refusal:
        solve(np.ones((5, 3)), range(5), penalty=np.eye(1, 3))
    assert "add penalty" not in str(refusal.value)
