import json

import numpy as np
import pytest

from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.comparing import compare_norms
from fitkit_core.plotting import render
from fitkit_plugins.bases import BSpline

X = np.linspace(0, 6, 60)
Y = np.sin(2 * X) + np.random.default_rng(0).normal(0, 0.05, 60) + (np.arange(60) % 17 == 8)
OWN_COLUMNS = [("l1",), ("l2",), ("linf",)]


class Local:
    """A plugin's basis with knots, and no spline form."""

    size, design = BSpline().size, BSpline().design


def test_each_norm_wins_its_column_with_its_own_objective():
    weights, y = np.arange(60) % 3, np.where(np.arange(60) == 4, np.nan, Y)
    options = {"size": 9, "weights": weights, "missing": "drop"}
    comparison = compare_norms(fit_function, X, y, **options)
    assert [row.best for row in comparison.rows] == OWN_COLUMNS
    for row in comparison.rows:
        alone = fit_function(X, y, norm=row.norm, **options)
        assert row.errors[row.norm] == pytest.approx(alone.objective, rel=1e-12)
    assert json.loads(json.dumps(comparison.summary()))["rows"][1]["best"] == ["l2"]
    assert "share" not in repr(comparison)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"basis": "monomial"},
        {"basis": "bernstein:continuity=1"},
        {"knots": "uniform", "degree": 2},
        {"closed": True, "period": 2 * np.pi},
        {"basis": Local()},
        {"basis": Local(), "closed": True, "period": 2 * np.pi},
    ],
    ids=lambda options: ",".join(options),
)
def test_an_automatic_size_is_chosen_once(options):
    comparison = compare_norms(fit_function, X, Y, **options)
    first, *others = (row.fit.model for row in comparison.rows)
    assert first.size == fit_function(X, Y, norm="l1", **options).size
    for model in others:
        assert (model.size, model.degree) == (first.size, first.degree)
        assert np.array_equal(model.space.axes[0].knots, first.space.axes[0].knots)
    assert any(f"share the {first.size} control points" in note for note in comparison.notes)
    assert [row.best for row in comparison.rows] == OWN_COLUMNS


@pytest.mark.parametrize("closed", [False, True])
def test_orthogonal_fits_start_from_the_first_ones_feet(closed):
    angle = np.linspace(0, 2 * np.pi if closed else 5, 60)
    points = np.c_[3 * np.cos(angle), np.sin(angle)]
    points[1:-1] += np.random.default_rng(0).normal(0, 0.01, (58, 2))
    points[7] = np.nan
    options = {"closed": closed, "missing": "drop", "weights": np.arange(60) != 9}
    l2, again = (r.fit for r in compare_norms(fit_curve, points, norms=["l2"] * 2, **options).rows)
    assert again.history[0] <= l2.objective * (1 + 1e-6)


@pytest.mark.parametrize("closed", [False, True])
def test_a_plugins_knots_are_those_of_the_same_b_spline(closed):
    ours, theirs = (
        fit_function(X, Y, size=9, closed=closed, basis=basis).model
        for basis in ("bspline", Local())
    )
    assert np.array_equal(theirs.knots, ours.knots)


def test_each_basis_chooses_its_own_size_and_a_failing_one_costs_only_its_rows():
    bases = ["monomial", "nosuch", Local()]
    comparison = compare_norms(fit_function, X, Y, norms=["l1", "l2"], bases=bases)
    sizes = [row.fit and row.fit.size for row in comparison.rows]
    first, last = (fit_function(X, Y, norm="l1", basis=basis).size for basis in bases[::2])
    assert sizes == [first, first, None, None, last, last]
    assert "The rows of Local share" in repr(comparison)
    assert "nosuch l1 failed: Unknown basis" in repr(comparison)


def test_a_tolerance_sizes_the_first_fit_alone():
    comparison = compare_norms(fit_function, X, X**4, norms=["linf", "l1"], tol=12)
    first, second = (row.fit for row in comparison.rows)
    assert first.size == second.size
    assert first.distances.max() <= 12 < second.distances.max()
    assert "alone is held to the tolerance" in repr(comparison)


def test_what_one_norm_decided_is_told_under_its_name():
    comparison = compare_norms(fit_function, X, Y, norms=["l2", "huber"], size=9)
    assert "huber: Estimated huber:scale=" in repr(comparison)


def test_a_failing_norm_costs_only_its_row():
    class Broken:
        def value(self, residuals, weights):
            return 0.0

        def form(self, dimension):
            raise ZeroDivisionError("oops")

    comparison = compare_norms(fit_function, X, Y, norms=["l3", "l2", Broken(), "lp:p=2"])
    assert [row.fit is None for row in comparison.rows] == [True, False, True, False]
    assert comparison.rows[1].best == comparison.rows[3].best == ("l1", "l2", "linf")
    assert "l3 failed: Unknown norm 'l3'" in repr(comparison)
    assert "of the l2 fit" in repr(comparison)
    assert len(comparison.plot().axes) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [({"size": 99}, "distinct"), ({"norms": []}, "list"), ({"norm": "l1"}, "norms=")],
)
def test_what_leaves_no_row_is_raised(options, message):
    with pytest.raises(InputError, match=message):
        compare_norms(fit_function, X, Y, **options)


def test_the_panels_share_their_scales():
    figure = compare_norms(fit_curve, np.c_[X, Y], t=X, size=9).plot()
    for panels in (figure.axes[::2], figure.axes[1::2]):
        assert len({(axes.get_xlim(), axes.get_ylim(), axes.get_yscale()) for axes in panels}) == 1


def test_space_curves_and_surfaces_are_drawn(monkeypatch):
    monkeypatch.setattr("fitkit_core.plotting.scene._SURFACE_SAMPLES", 12)  # Facets are slow.
    sites = np.argwhere(np.ones((6, 10))) / 10
    for comparison in (
        compare_norms(fit_curve, np.c_[X, Y, X**2], t=X, size=6),
        compare_norms(fit_function, sites, sites.prod(axis=1) + 0.1 * Y),
    ):
        assert [row.best for row in comparison.rows] == OWN_COLUMNS
        figure = comparison.plot()
        assert sum(hasattr(axes, "zaxis") for axes in figure.axes) == 3
    assert render(figure, "png").startswith(b"\x89PNG")
