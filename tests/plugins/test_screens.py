"""The screen acts on evidence alone, and the fit says what became of the screened points."""

import numpy as np
import pytest
import shapes

from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.errors import FitWarning
from fitkit_core.plugin import Parameters, Sample, Screening
from fitkit_plugins.screens import Neighbours

SPOILT = shapes.sample("s", n=300, sigma=0.005, outliers=0.1)


def screened(points, t=None, **more):
    return Neighbours().screen(Sample(np.reshape(points, (len(points), -1)), t, **more)).outliers


@pytest.mark.parametrize("seed", range(20))
def test_uneven_steps_and_sharp_corners_are_no_evidence(seed):
    random = np.random.default_rng(seed)
    headings = np.cumsum(random.uniform(-1.6, 1.6, 150) * (random.random(150) < 0.3))
    places = np.cumsum(np.exp(random.normal(0, 1.3, 150) + 1j * headings))
    assert not screened(np.column_stack([places.real, places.imag])[5:-5])[2:-2].any()


@pytest.mark.parametrize("seed", range(10))
def test_a_pen_lift_is_no_evidence(seed):
    random, strokes = np.random.default_rng(seed), []
    for letter in range(6):
        angle = random.uniform(0, 7) + np.arange(random.integers(8, 40)) * 0.15
        strokes.append(np.column_stack([3 * letter + np.cos(angle), np.sin(angle)]))
    assert not screened(np.vstack(strokes)).any()


@pytest.mark.parametrize("count", [30, 300, 3000])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 / (x + 0.01),
        lambda x: np.sqrt(x),
        lambda x: np.exp(12 * x),
        lambda x: np.exp(-(((x - 0.5) * len(x) / 2.5) ** 2)),
        lambda x: 1.0 * (x > 0.3),
    ],
    ids=["pole", "root", "growth", "narrow peak", "step"],
)
def test_a_steep_end_a_peak_and_a_step_are_no_evidence(function, count):
    x = np.linspace(0, 1, count)
    assert not screened(function(x) + np.random.default_rng(0).normal(0, 0.005, count), x).any()


@pytest.mark.parametrize(("seed", "name"), list(enumerate(shapes.SHAPES)))
@pytest.mark.filterwarnings("ignore:The screen left out")
def test_half_the_rows_may_be_outliers(seed, name):
    sigma, kind = (0.002, 0.01, 0.02)[seed % 3], ("box", "noise")[seed % 2]
    made = shapes.sample(name, 1000, sigma, 0.5, kind=kind, ends=seed % 4, seed=seed)
    fit = fit_curve(made.points, norm="l1", closed=made.closed)
    assert shapes.distance(fit.model, name) < 4 * sigma


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_the_unit_does_not_matter(seed, scale):
    points = shapes.sample("sine", 200, 0.003, 0.1, ends=seed, spacing="random", seed=seed).points
    assert np.array_equal(screened(scale * points), screened(points))


def test_the_objective_and_the_bound_speak_of_the_rows_that_stay():
    fit = fit_curve(SPOILT.points, norm="l1", size=8)
    assert fit.notes[0].startswith(f"Screened out {fit.excluded.sum()} of 300 points")
    assert fit.excluded.sum() >= 28
    assert not fit.excluded[~SPOILT.outliers].any()
    rest = ~fit.excluded
    again = fit_curve(SPOILT.points[rest], t=fit.t[rest], knots=fit.model.knots, norm="l1")
    assert fit.objective == pytest.approx(again.objective, rel=1e-5)
    assert fit.lower_bound <= again.objective
    assert fit.residuals == pytest.approx(SPOILT.points - fit.model(fit.t), abs=1e-9)


@pytest.mark.filterwarnings("ignore:The model misses a pattern")
@pytest.mark.parametrize("screen", ["auto", "neighbours"])
@pytest.mark.parametrize("norm", ["l2", "linf", "quantile:q=0.9"])
def test_only_a_robust_norm_leaves_rows_out(norm, screen):
    fit = fit_function(SPOILT.u, SPOILT.points[:, 0], norm=norm, screen=screen)
    assert not fit.excluded.any()
    assert any("Screened out" in note for note in fit.notes) == (screen == "neighbours")


def test_none_screens_nothing():
    fit = fit_function(SPOILT.u, SPOILT.points[:, 0], norm="l1", screen="none")
    assert not fit.excluded.any()
    assert "Screened" not in str(fit.notes)
    assert fit.objective == pytest.approx(fit.distances.sum())


@pytest.mark.filterwarnings("ignore::fitkit_core.errors.FitWarning")
def test_a_minimax_tolerance_on_a_cloud_holds_for_every_point_or_says_not():
    points = np.vstack([shapes.sample("s", 150, 0.002, shuffled=True).points, [[1.8, 1.5]]])
    fit = fit_curve(points, param="cloud", norm="linf", tol=0.02)
    assert not fit.excluded.any()
    assert (fit.distances.max() <= 0.02) == (fit.status == "converged")


@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "did not return a Screening"), (Screening(np.ones(300, bool)), "too few to fit")],
)
def test_a_screen_that_misbehaves_gets_a_clear_error(answer, message):
    screen = type("Broken", (), {"screen": lambda self, sample: answer})()
    with pytest.raises(InputError, match=message):
        fit_curve(SPOILT.points, screen=screen)


@pytest.mark.filterwarnings("ignore:The model swings wide")
def test_rows_that_the_given_size_needs_are_not_screened():
    x = np.linspace(0, 3, 12)
    points = np.column_stack([x, np.sin(x)]) + 4 * (np.arange(12) == 5)[:, None]
    assert np.flatnonzero(fit_curve(points, norm="l1", size=6).excluded).tolist() == [5]
    assert not fit_curve(points, norm="l1", size=12).excluded.any()


def test_the_order_of_the_rows_is_no_evidence_if_the_parameters_have_another():
    class Polar:
        def parameters(self, points, closed):
            turns = np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) % 1
            return Parameters(turns, strays=np.hypot(*points.T) > 2, ordered=False)

    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 200)
    ring = np.column_stack([np.cos(angle), np.sin(angle)])[np.cos(angle).argsort()]
    ring[70] *= 3
    fit = fit_curve(ring, closed=True, norm="l1", size=8, param=Polar())
    assert np.flatnonzero(fit.excluded).tolist() == [70]


def test_a_long_way_is_screened_as_well_as_a_short_one():
    random = np.random.default_rng(0)
    x = np.sort(random.random(150_000))
    errors = random.normal(0, 0.002 + 0.02 * x)
    is_outlier = random.random(len(x)) < 0.05
    is_outlier[70_000:70_300] = False
    errors[is_outlier] += random.choice([-1, 1], is_outlier.sum()) * random.uniform(
        0.5, 3, is_outlier.sum()
    )
    errors[70_000:70_300] += 2
    is_outlier[70_000:70_300] = True
    found = fit_function(x, np.sin(20 * x) + errors, norm="l1").excluded
    assert found[is_outlier].mean() > 0.999
    assert found[~is_outlier].mean() < 0.005


@pytest.mark.parametrize(
    "shifted",
    [range(500, 575), [row for row in range(1000) if 40 <= row % 125 < 70]],
    ids=["pulse", "train"],
)
def test_a_plateau_that_is_left_out_gets_a_warning_with_a_remedy(shifted):
    x, y = np.linspace(0, 1, 1000), np.random.default_rng(0).normal(0, 0.02, 1000)
    y[shifted] += 1
    with pytest.warns(FitWarning, match='plateau.*screen="none".*screen="neighbours"'):
        fit = fit_function(x, y, norm="l1")
    assert not fit.ok
    assert fit.excluded[shifted].all()
    assert fit_function(x, y, norm="l1", screen="neighbours").ok


@pytest.mark.parametrize(("share", "is_warned"), [(0.1, False), (0.3, False), (0.48, True)])
def test_bursts_and_outliers_get_a_note_unless_they_are_a_large_share(share, is_warned, recwarn):
    random, x = np.random.default_rng(0), np.linspace(0, 1, 1000)
    y = np.sin(5 * x) + random.normal(0, 0.01, 1000)
    y[300:330] += 2
    y += (random.random(1000) < share) * random.choice([-1, 1], 1000) * random.uniform(1, 9, 1000)
    fit = fit_function(x, y, norm="l1")
    assert any(note.startswith("Screened out") for note in fit.notes)
    assert any("The screen left out" in str(each.message) for each in recwarn) == is_warned
    assert fit.ok != is_warned
