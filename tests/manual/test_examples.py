"""The manual's examples run, print what the pages show, and have the results that they claim.

The arguments of a page's check are the variables that its examples leave behind.
"""

import inspect
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import interpolate

from docs.tools.pages import DOCS, PAGES, ROOT, has_examples, pictures_of, run
from fitkit_core import FitError, fit_curve, fit_function, load, read_points
from fitkit_plugins.norms import L1Linearized

CHECKS = {}
# These show pictures that other pages draw.
BORROWERS = (ROOT / "README.md", DOCS / "gallery/index.md")


def checks(name):
    return partial(CHECKS.__setitem__, DOCS / name)


@pytest.mark.parametrize(
    "page", [*filter(has_examples, PAGES)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_a_page_is_true(page, tmp_path, monkeypatch):
    variables, outputs = run(page, tmp_path)
    for output in outputs:
        assert output.is_true, f"nox -s refresh would correct\n{output.shown}to\n{output.fresh}"
        assert output.printed or not output.shown
    for name in () if page in BORROWERS else pictures_of(page):
        assert imread(tmp_path / name).std() > 0.05
    if check := CHECKS.get(page):
        monkeypatch.chdir(tmp_path)
        check(*(variables[name] for name in inspect.signature(check).parameters))


def test_every_check_and_picture_belongs_to_a_page_that_runs():
    illustrated = {page for page in PAGES if pictures_of(page)} - set(BORROWERS)
    assert {*CHECKS, *illustrated} <= {*filter(has_examples, PAGES)}


@checks("tutorial.md")
def _(fit, fits, truth, compact, radius):
    l1, l2 = (fits[norm].model.nearest(truth).distances.max() for norm in ("l1", "l2"))
    assert l1 < 0.03 < l2
    assert fit.outliers[5::10].mean() > 0.9
    assert compact.distances[~compact.outliers].max() <= 0.06
    assert compact.size < fit.size
    assert radius.status == "optimal"
    assert radius.objective <= radius.lower_bound * (1 + 2e-6)


@checks("options.md")
def _(by_name, by_object):
    assert by_name.objective == by_object.objective


@checks("norms.md")
def _(x, robust, plain, worst):
    assert abs(robust.model(x) - np.sin(x)).max() < 0.15 < abs(plain.model(x) - np.sin(x)).max()
    assert robust.outliers[[20, 70, 71]].all()
    assert np.isclose(worst.objective, np.sort(worst.distances)[-15:].mean())


@checks("sizes.md")
def _(x, peak, fit, kink):
    assert np.abs(fit.model(x) - peak).max() < 0.03
    assert abs(kink.model.knots[2] - 0.37) < 1e-6


@checks("tolerances.md")
def _(arc, outline, natural, monotone, grid):
    assert arc.distances.max() <= 1e-3
    assert arc.size <= 9
    assert outline.status == "converged"
    assert outline.model.nearest([[4, 0]]).distances[0] <= 0.01
    assert natural(grid).max() > 1.05
    assert monotone(grid).max() < 1 + 1e-8


@checks("smoothing.md")
def _(x, fit):
    assert np.abs(fit.model(x) - np.sin(x)).max() < 0.2


@checks("quantiles.md")
def _(top, fits, baseline):
    assert top.status == "optimal"
    assert abs(np.mean(top.residuals < 1e-6) - 0.9) < 0.03
    ages = np.linspace(*fits[0].model.domain, 1000)
    assert np.diff([fit.model(ages) for fit in fits], axis=0).min() > -1e-9
    assert abs(baseline.model(0.4) - 0.4**2) < 0.01


@checks("constraints.md")
def _(fit, arc, points, daily):
    values = fit.model(np.linspace(0, 10, 10_000))
    assert fit.status == "optimal"
    assert np.diff(values).min() >= -1e-12
    assert values.min() >= -1e-12
    assert np.allclose(arc.model(0), points[0])
    assert abs(arc.model(0, derivative=1)[0]) < 1e-9
    assert daily.domain == (0, 24)
    assert np.isclose(daily(3), daily(27))


@checks("screens.md")
def _(fit, unscreened):
    assert np.flatnonzero(fit.excluded).tolist() == list(range(20, 400, 40))
    assert not unscreened.excluded.any()


@checks("parameters.md")
def _(found, blade, vase):
    assert abs(np.hypot(*found.model.resample(500).T) - 1).max() < 0.02
    assert "7 closed sections" in str(blade.notes)
    assert np.allclose(blade.model([0, 0.5]), blade.model([1, 0.5]))
    assert vase.distances.max() < 0.025


@checks("scans.md")
def _(fit):
    assert [len(face) for face in fit.model.trim] == [2]
    assert fit.distances.max() < 0.01


@checks("orthogonal.md")
def _(parabola, fixed, free):
    assert free.distances.max() < 1e-9 < fixed.distances.max()
    assert np.all(np.diff(free.history) <= 0)
    assert fit_curve(parabola, size=3).distances.max() < 1e-9, "orthogonal is the default"


@checks("bases.md")
def _(x, y, t, arc, kink, circle, curve, best):
    # By Chebyshev's theorem, the best error of type (3, 3) alternates at 8 equal extremes.
    peaks = best.residuals[abs(best.residuals) > 0.999 * best.objective]
    assert np.count_nonzero(np.diff(np.sign(peaks))) == 7
    assert kink.distances.max() < 1e-12
    assert abs(circle.model(t) - arc).max() < 1e-5
    unequal = fit_function(x, y, basis="bernstein", knots=[-0.5, 0.1])
    assert np.allclose(unequal.model(x), fit_function(x, y, knots=[-0.5, 0.1]).model(x))
    assert curve.model.coefficients[4, 0] == 0


@checks("surfaces.md")
def _(xy, truth, field, bridged, close):
    assert np.abs(field.model(xy) - truth).max() < 0.05
    assert bridged.status == "optimal"
    assert "calm" in bridged.notes[0]
    assert abs(bridged.model([[0, 0]])[0]) < 0.1
    assert close.distances.max() <= 1e-3


@checks("counts.md")
def _(fit):
    assert np.allclose((20 * fit.residuals) @ np.vander(np.log(fit.t), 2), 0, atol=1e-8)


@checks("gallery/counts.md")
def _(fit, week, truth, rising):
    lower, upper = fit.band(week)
    assert np.mean((lower < truth) & (truth < upper)) > 0.85
    assert np.all(np.gradient(truth)[rising] > 0)


@checks("log-axis.md")
def _(half_dose):
    assert 2.7 < half_dose < 3.3


@checks("error-bars.md")
def _(fit):
    assert np.allclose(fit.model.coefficients, [5.479910224, -0.480533407], rtol=0, atol=1e-9)
    assert round(fit.summary()["reduced_chi_square"], 3) == 1.483


@checks("bands.md")
def _(x, y, fit, quartiles):
    assert np.allclose(quartiles, fit.band(x, 0.5))
    robust = fit_function(x, y, norm="huber")
    robust.save("robust.json", band=0.95)
    assert np.allclose(load("robust.json").band(x, 0.5), robust.band(x, 0.5))
    for each in (fit, robust):
        lower, upper = each.band(x)
        assert np.mean((lower < np.sin(x)) & (np.sin(x) < upper)) > 0.8
        lower, upper = each.band(x, level=0.9, kind="prediction")
        assert 0.85 < np.mean((lower < y) & (y < upper)) < 0.95


@checks("models.md")
def _(fit, model, wave, near, evenly, by_hand):
    assert fit.outliers[50]
    assert model([0.0, 0.5, 1.0]).shape == (3, 2)
    assert np.isclose(wave.integral(0, np.pi), 2, atol=1e-4)
    assert np.allclose(wave.solve(0.5) / np.pi * 6, [1, 5, 13, 17], atol=1e-3)
    assert np.allclose(wave.extrema() / np.pi, [0.5, 1.5, 2.5], atol=1e-3)
    assert wave(100, extrapolate="constant") == wave(wave.domain[1])
    assert np.isclose(model.curvature(1.5), 0.5, atol=0.02)
    assert np.isclose(model.arc_length(), 2 * np.pi, atol=0.02)
    assert np.allclose([near.t, near.distances], [np.pi / 2, 3], atol=0.02)
    assert evenly.shape == (50, 2)
    assert np.allclose(by_hand, model(0.1))
    assert np.allclose(model.to_scipy()(0.1), model(0.1))


@checks("comparing.md")
def _(comparison):
    assert comparison.rows[0].best == ("l1",)


@checks("composing.md")
def _(found, smooth, refits, tracked):
    assert found.status == smooth.status == "optimal"
    assert np.allclose(found.coefficients, [2, 0.5, 1, 0], atol=0.03)
    assert np.diff(smooth.coefficients).min() > -1e-7
    assert np.std([each.model(3.0) for each in refits]) < 0.02
    assert tracked.model.closed
    assert tracked.distances.max() < 0.03


@checks("gallery/trend-and-season.md")
def _(fit, year, growth, season, lower, upper):
    assert fit.ok
    assert np.mean((lower < growth) & (growth < upper)) > 0.9
    assert np.abs(fit.model.terms["season"](year) - season).max() < 0.1


@checks("scikit-learn.md")
def _(search):
    assert search.best_params_ == {"splineregressor__norm": "huber"}


@checks("linear-programs.md")
def _(t, points, fits):
    for options in ({"sides": 12}, {"accuracy": 0.9999}):
        norm = L1Linearized(**options)
        fit = fit_curve(points, t=t, size=6, norm=norm, solver="highs")
        assert fit.distances.sum() <= fits["l1"].objective / norm.accuracy_constant(2)


@checks("proofs.md")
def _(fit, design):
    assert np.abs(design.T @ fit.dual).max() < 1e-7
    assert np.linalg.norm(fit.dual, axis=1).max() <= 1 + 1e-12
    assert np.sum(fit.dual * fit.residuals) > fit.objective * (1 - 1e-6)


@checks("batches.md")
def _(fits):
    assert [isinstance(fit, FitError) for fit in fits] == [False] * 3


@checks("reading.md")
def _(points, model, pinned):
    assert read_points("run.csv").tolist() == [[0.5, 1.25], [1.0, 2.5]]
    assert read_points("run.csv", ["height", 2]).tolist() == [[1.25, 0.5], [2.5, 1.0]]
    assert points.tolist() == [[2, 3.5], [6, 4.5]]
    assert read_points("plate.csv", reader="matrix")[1].tolist() == [20, 0.5, 2.5]
    assert round(float(model(date(2024, 1, 3))), 9) == 2
    assert model.metadata["time"] == {"unit": "s", "epoch": "1970-01-01T00:00:00"}
    assert round(float(pinned.model("2024-01-03")), 6) == 5


@checks("writing.md")
def _(t, fit):
    assert np.array_equal(load("spiral.json")(t), fit.model(t))
    assert len(Path("velocity.csv").read_text().splitlines()) == 51


@checks("translating.md")
def _(x, y, w, t):
    def is_same(peer, values=y, **options):
        between = np.linspace(0, 6, 500)
        return np.allclose(peer(between), fit_function(x, values, **options).model(between))

    wave = np.r_[np.sin(x[:-1] * np.pi / 3), 0]
    assert is_same(interpolate.make_lsq_spline(x, y, t, w=w), knots=t, weights=w**2)
    assert is_same(interpolate.LSQUnivariateSpline(x, y, [2, 4]), knots=[2, 4])
    assert is_same(interpolate.make_smoothing_spline(x, y, lam=2), knots=x[1:-1], smooth=2 / 6**3)
    assert is_same(interpolate.CubicSpline(x, y, bc_type="natural"), tol=0)
    assert is_same(interpolate.CubicSpline(x, wave, bc_type="periodic"), wave, tol=0, closed=True)
    peer = interpolate.LSQBivariateSpline(x, w, y, [3], [1.2])
    ours = fit_function(np.c_[x, w], y, knots=([3], [1.2]), smooth=0)
    assert np.allclose(peer.ev(x, w), ours.model(np.c_[x, w]))


@checks("extending-bases.md")
def _(fit, kink, square, terrain):
    assert fit.size == 3
    assert kink.distances.max() < 1e-12
    assert np.allclose(square.model(0), square.model(2 * np.pi - 1e-9))
    assert terrain.model.centres.shape == (40, 2)
    assert terrain.objective < 0.05


@checks("extending-norms.md")
def _(fair, pseudo, clear, worst, box):
    assert {fit.status for fit in (fair, pseudo, clear, worst, box)} == {"optimal"}
    assert pseudo.outliers.nonzero()[0].tolist() == [20]
    assert np.isclose(worst.objective, np.sort(worst.distances)[-3:].sum())
    assert abs(box.objective - 0.5) < 1e-6


@checks("extending-others.md")
def _(ring, line, in_range, cubic):
    assert ring.distances.max() < 0.01
    assert np.isclose(line.model(1, derivative=1), 1)
    assert in_range.excluded.sum() == 1
    assert cubic.size == 4


@checks("extending-solvers.md")
def _(fit):
    assert fit.status == "optimal"


@checks("gallery/drawing.md")
def _(fit, outline):
    middles = (outline + np.roll(outline, 1, axis=0)) / 2
    assert fit.status == "converged"
    assert fit.size < len(outline) / 8
    assert fit.model.nearest(np.vstack([outline, middles])).distances.max() <= 0.02


@checks("gallery/blade.md")
def _(fit):
    assert fit.distances.max() <= 0.1
    assert np.allclose(fit.model([0, 0.5]), fit.model([1, 0.5]))


@checks("gallery/dose-response.md")
def _(lower, upper):
    assert lower < 3 < upper


@checks("gallery/centiles.md")
def _(fits, ages):
    heights = np.array([fit.model(ages) for fit in fits])
    assert np.diff(heights, axis=0).max() < 0
    assert np.diff(heights, axis=1).min() > -1e-9
