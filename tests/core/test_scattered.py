"""A basis on scattered centres, by the example distribution's thin plate."""

from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

from fitkit_core import InputError, fit_function, fit_surface, load, prepare
from fitkit_core.comparing import compare_norms
from fitkit_core.sweeping import sweep_sizes
from fitkit_core.testing import BrokenPromiseError, check_basis

EXAMPLE = Path(__file__).parents[2] / "docs/examples/plugin/fitkit_example/thin_plate.py"
ThinPlate = run_path(str(EXAMPLE))["ThinPlate"]
NOISE, RANDOM = 0.01, np.random.default_rng(0)
SITES, OTHERS = RANDOM.random((2, 160, 2)) * [4, 2] + [500, -70]
HEIGHTS = np.sin(SITES[:, 0]) * np.cos(SITES[:, 1]) + RANDOM.normal(0, NOISE, 160)


def fitted(**options):
    return fit_function(SITES, HEIGHTS, **{"basis": ThinPlate(), **options})


def test_a_centre_at_every_site_gives_scipys_interpolant():
    model = fit_function(SITES[:50], HEIGHTS[:50], basis=ThinPlate(), size=50, smooth=0).model
    assert_allclose(model(OTHERS), RBFInterpolator(SITES[:50], HEIGHTS[:50])(OTHERS), atol=1e-8)
    assert (model.size, model.coefficients.shape, model.knots) == (50, (50,), None)


@pytest.mark.parametrize(
    "fit",
    [
        fitted,
        lambda: fitted(norm="l1"),
        lambda: fitted(size=40, norm="cvar"),
        lambda: fitted(size=80, smooth="auto"),
        lambda: fitted(size=40, weights=np.arange(160) % 9),
        lambda: fit_function(SITES, HEIGHTS, start=fitted(size=40)),
        lambda: prepare(SITES, basis=ThinPlate(), size=40).fit(HEIGHTS),
        pytest.param(  # The feet pinch the surface in a gap between the sites.
            lambda: fit_surface(np.c_[SITES, HEIGHTS], basis=ThinPlate(), size=25),
            marks=pytest.mark.filterwarnings("ignore:The surface folds over itself"),
        ),
    ],
    ids=["automatic", "l1", "cvar", "smooth", "weights", "start", "prepare", "orthogonal"],
)
def test_it_follows_the_data_to_their_noise(fit):
    result = fit()
    assert result.status.good
    assert 0.1 * NOISE < result.distances.mean() < 2 * NOISE
    assert f"{len(result.model.centres)} control points" in repr(result)


def test_a_tolerance_and_a_bound_are_kept():
    lean = fitted(tol=0.05)
    assert lean.distances.max() <= 0.05
    assert lean.size < 60
    inside = OTHERS.clip(SITES.min(axis=0), SITES.max(axis=0))
    assert fitted(size=12, constraints="bounds:upper=0.3").model(inside).max() <= 0.3 + 1e-9


def test_norms_and_sizes_are_compared_on_the_same_centres():
    comparison = compare_norms(fit_function, SITES, HEIGHTS, basis=ThinPlate())
    assert [row.best for row in comparison.rows] == [("l1",), ("l2",), ("linf",)]
    sweep = sweep_sizes(fit_function, SITES, HEIGHTS, basis=ThinPlate(), sizes=[5, 20])
    assert [row.fit.size for row in sweep.rows] == [5, 20]


def test_a_model_is_saved_with_its_centres(tmp_path):
    fit = fitted(size=20)
    fit.save(tmp_path / "a.json")
    fit.save(tmp_path / "a.obj")
    loaded = load(tmp_path / "a.json", basis=ThinPlate())
    assert np.array_equal(loaded(OTHERS), fit.model(OTHERS))
    assert np.array_equal(loaded.centres, fit.model.centres)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(size=(5, 5)), "whole number"),
        (lambda: fitted(size=161), "161 distinct sites"),
        (lambda: fitted(size=9, degree=2), "no degree"),
        (lambda: fit_function(SITES[:, 0], HEIGHTS, basis=ThinPlate()), "surfaces and height"),
        (lambda: fit_function(SITES[:, 0], HEIGHTS, basis=ThinPlate(), size=9), "surfaces and"),
    ],
)
def test_what_it_cannot_do_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_check_finds_a_wrong_derivative():
    class Wrong(ThinPlate):
        def functions(self, places, centres, derivative):
            return super().functions(places, centres, derivative[::-1])

    with pytest.raises(BrokenPromiseError, match=r"derivative \(1, 0\) is the slope"):
        check_basis(Wrong())
