"""What the plots hold. Most are inspected without being rendered, which is slow."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.text import Text
from sample_models import CURVES, EPOCH, SURFACES, ellipse

from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.comparing import compare_norms
from fitkit_core.plotting import draw_distances, draw_fit, plot, save_plot, styled_figure
from fitkit_core.sweeping import sweep_sizes


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr("fitkit_core.plotting.scene._SURFACE_SAMPLES", 12)
    monkeypatch.setattr("fitkit_core.plotting.images._DOTS_PER_INCH", 30)


def noisy(count=100, dimension=2, domain=(0, 1), **options):
    """A fit of generated waves, in which row 5 is an outlier."""
    share = np.linspace(0, 1, count)
    points = np.sin(np.outer(share, np.arange(1, dimension + 1)))
    points += np.random.default_rng(0).uniform(-0.01, 0.01, points.shape)
    points[5] += options.pop("outlier", 0.3)
    options = {"size": 8, "knots": "uniform", "norm": "l1"} | options
    return fit_curve(points, t=np.linspace(*domain, count), **options)


def named(fit, **metadata):
    return replace(fit, model=replace(fit.model, metadata=metadata))


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.get_lines()}


def test_a_plane_curve_shows_all_its_parts():
    fit = noisy()
    shape, distances = fit.plot().axes
    drawn = lines(shape)
    assert np.array_equal(drawn["data (99)"], np.delete(fit.points, 5, axis=0))
    assert np.array_equal(drawn["outliers (1)"], fit.points[[5]])
    assert np.array_equal(drawn["control polygon"], fit.model.coefficients)
    assert fit.model.nearest(drawn["fit"]).distances.max() < 1e-9
    assert shape.get_aspect() == 1
    heights = np.concatenate([line.get_ydata() for line in distances.get_lines()])
    assert sorted(heights) == sorted(fit.distances)


@pytest.mark.parametrize(("dimension", "panels"), [(1, 2), (3, 5), (4, 5), (9, 7)])
def test_the_layout_follows_the_dimension(dimension, panels):
    figure = noisy(dimension=dimension).plot()
    assert len(figure.axes) == panels
    assert ("6 of 9 coordinates" in figure.texts[1].get_text()) == (dimension == 9)


def test_a_far_outlier_does_not_flatten_the_picture():
    shape, distances = noisy(outlier=1e4).plot().axes
    assert shape.get_xlim()[1] < 2
    assert lines(shape)["beyond the frame"].tolist() == [[shape.get_xlim()[1], shape.get_ylim()[1]]]
    assert distances.get_yscale() == "symlog"
    assert distances.get_ylim()[1] > 1e4


def test_dropped_rows_are_left_out_and_weightless_ones_marked():
    weights = np.where(np.arange(100) < 3, 0, 1)
    drawn = lines(noisy(outlier=np.nan, missing="drop", weights=weights).plot().axes[0])
    assert (len(drawn["data (96)"]), len(drawn["weight 0 (3)"])) == (96, 3)
    assert all(np.isfinite(points).all() for points in drawn.values())


def test_many_points_are_thinned_but_keep_the_farthest(monkeypatch):
    monkeypatch.setattr("fitkit_core.plotting.scene._MOST_POINTS", 50)
    fit = noisy(1000, outlier=0, norm="l2")
    shape, distances = fit.plot().axes
    assert len(lines(shape)["data (50 of 1,000)"]) == 50
    assert distances.get_lines()[0].get_ydata().max() == fit.distances.max()


def test_epoch_times_and_dates():
    fit = noisy(dimension=1, domain=EPOCH)
    axes = fit.plot().axes[1]
    assert axes.get_xlabel() == "t \N{MINUS SIGN} 1305031098"
    assert axes.get_lines()[0].get_xdata()[0] == pytest.approx(0.6659)
    axes = named(fit, time={"unit": "s", "epoch": "1970-01-01T00:00:00Z"}).plot().axes[1]
    assert f"{dates.num2date(axes.get_lines()[0].get_xdata()[0]):%F %T}" == "2011-05-10 12:38:18"


@pytest.mark.parametrize("most", [20_000, 100])
def test_a_surface_gets_a_map_of_its_signed_residuals(most, monkeypatch):
    monkeypatch.setattr("fitkit_core.plotting.surfaces._MOST_MARKERS", most)
    xy = np.random.default_rng(0).random((800, 2))
    fit = fit_function(xy, (-1.0) ** np.arange(800) * xy[:, 0], size=(2, 2))
    shape, _, chart = fit.plot().axes
    assert shape.name == "3d"
    colours = chart.collections[0].get_array()
    if most > 800:
        assert np.array_equal(colours, fit.residuals[np.argsort(fit.distances)])
    else:
        assert colours.min() < 0 < colours.max()
        assert 3 * abs(colours[:, 0]).mean() < abs(colours[:, -1]).mean()


@pytest.mark.parametrize("level", [0.0, 5.0])
def test_an_exact_constant_has_a_frame(level):
    shape, distances = fit_function([0, 1, 2], [level] * 3, size=2).plot().axes
    assert shape.get_ylim()[0] < level - 0.1
    assert distances.get_ylim()[1] > 0


def test_models_plot_without_data():
    for model in (CURVES["closed-rational-function"], ellipse()):
        (axes,) = plot(model, polygon=True).axes
        assert "control polygon" not in lines(plot(model, polygon=False).axes[0])
        assert ("control polygon" in lines(axes)) == (model.knots is not None)
    assert [axes.name for axes in plot(SURFACES["tube"]).axes] == ["3d"]


def test_fits_draw_on_the_callers_axes_and_leave_the_settings_alone():
    before, fit = dict(mpl.rcParams), noisy(dimension=3)
    with styled_figure(6, 3) as figure:
        left, right = figure.subplots(1, 2)
        draw_fit(left, fit, colour="red")
        draw_distances(right, fit)
    assert left.get_lines()[-1].get_color() == "red"
    assert right.get_ylabel().startswith("distance")
    assert dict(mpl.rcParams) == before


def test_names_stay_text(tmp_path):
    names = [r"$\frac{a$ \$ $", "<b>温\x00</b>"]
    fit = named(noisy(), columns=names, parameters=["$t^2$"], source="$$", length_unit="$_$")
    figure = fit.plot()
    with mpl.rc_context({"svg.fonttype": "none"}):
        save_plot(figure, tmp_path / "plot.SVG")
    texts = {text.text for text in ElementTree.parse(tmp_path / "plot.SVG").findall(".//{*}text")}
    assert {f"{names[0]} ($_$)", "<b>温 </b> ($_$)", "$t^2$", "l1 fit of $$"} <= texts
    assert not any(text.get_usetex() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("extension", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("JPG", b"\xff\xd8")]
)
def test_images_are_writers(extension, start, tmp_path):
    CURVES["circle"].save(path := tmp_path / f"plot.{extension}")
    assert path.read_bytes().startswith(start)


def test_a_notebook_gets_an_image():
    assert plot(CURVES["circle"])._repr_png_().startswith(b"\x89PNG")


def test_an_unknown_image_format(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        save_plot(CURVES["circle"], tmp_path / "plot.dxf")


def test_registering_the_writers_imports_no_drawing_library():
    code = "import sys, fitkit_plugins.formats.writers; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "ezdxf", "scipy.interpolate"} & set(run.stdout.split())


def test_many_cycles_are_folded_into_the_one_that_is_drawn():
    x = np.random.default_rng(0).uniform(0, 500, 200)
    fit = fit_function(x, np.sin(np.pi * x), closed=True, period=2, size=12)
    shape, distances = fit.plot().axes
    assert np.ptp(shape.get_xlim()) < 2.5
    assert np.ptp(distances.get_xlim()) < 2.5
    drawn = max(lines(shape).values(), key=lambda xy: len(xy) == 200)
    assert len(drawn) == 200
    np.testing.assert_allclose(drawn[:, 1], np.sin(np.pi * drawn[:, 0]), atol=1e-9)


def spiked():
    x = np.linspace(0, 1, 200)
    y = np.sin(5 * x) + np.random.default_rng(0).uniform(-0.01, 0.01, 200)
    y[[50, 120]] += [1.2, -0.9]
    return fit_function(x, y, norm="l1")


def test_a_function_has_signed_residuals_marked_exclusions_and_no_polygon_unless_asked():
    fit = spiked()
    shape, residuals = fit.plot().axes
    assert set(lines(shape)) == {"data (198)", "excluded (2)", "fit"}
    assert lines(shape)["excluded (2)"][:, 1].tolist() == fit.points[[50, 120]].tolist()
    heights = np.concatenate([line.get_ydata() for line in residuals.get_lines()[:-1]])
    assert sorted(heights) == sorted(fit.residuals)
    assert residuals.get_ylim()[0] < -0.9 < 1.2 < residuals.get_ylim()[1]
    assert "control polygon" in lines(fit.plot(polygon=True).axes[0])


def test_a_plot_joins_what_the_callers_axes_hold():
    figure = Figure()
    top, bottom = figure.subfigures(1, 2)[0].subplots(2)
    top.plot([EPOCH[0] - 500], [7.0])
    fit = noisy(dimension=1, domain=EPOCH)
    assert fit.plot(ax=(top, bottom), band=0.9) is figure
    fit.plot(ax=top)
    assert figure.axes == [top, bottom]
    assert top.get_xlim()[0] < EPOCH[0] - 500 < EPOCH[1] < top.get_xlim()[1]
    assert lines(top)["fit"][0, 0] == EPOCH[0]
    assert len({line.get_color() for line in top.get_lines() if line.get_label() == "fit"}) == 2
    assert bottom.get_ylabel().startswith("residual")
    for wrong in (figure, [], [top] * 3, "top"):
        with pytest.raises(InputError, match="ax= must be"):
            fit.plot(ax=wrong)


@pytest.mark.parametrize("case", ["far", "log", "solid", "outliers"])
def test_tick_labels_do_not_overprint_on_small_axes(case):
    x = np.linspace(1, 9, 30)
    figure = Figure(figsize=(2.2, 1.8))
    if case == "solid":
        points = np.column_stack([np.cos(x), np.sin(x), x / 9]) / 100 + 1234.5
        given = [figure.add_subplot(projection="3d")]
        fit = fit_curve(points, t=x, size=8)
    else:
        given = figure.subplots(2)
        fit = {
            "far": lambda: fit_function(5e6 + 1e5 * x, x, size=2),
            "log": lambda: fit_function(x, np.log(x), size=2, x_scale="log"),
            "outliers": lambda: noisy(dimension=1, outlier=1e6),
        }[case]()
    with mpl.rc_context({"axes.formatter.useoffset": False}):
        fit.plot(ax=given).draw_without_rendering()
    for axis in (axis for axes in given for axis in axes._axis_map.values()):
        labels = [tick.label1 for tick in axis._update_ticks() if tick.label1.get_text()]
        boxes = [label.get_window_extent() for label in labels]
        assert boxes
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_comparison_and_a_sweep_draw_on_the_callers_axes():
    x = np.linspace(0, 1, 30)
    left, right = Figure().subplots(1, 2)
    compare_norms(fit_function, x, np.sin(3 * x), norms=["l1", "l2"], size=4).plot(ax=left)
    assert [text.get_text() for text in left.get_legend().get_texts()] == ["l1", "l2"]
    sweep_sizes(fit_function, x, np.sin(3 * x), sizes=[4, 5, 6]).plot(ax=right)
    assert lines(right)["all points"][:, 0].tolist() == [4, 5, 6]


def test_fits_that_share_axes_have_their_labels_and_the_axes_keep_theirs():
    axes = Figure().add_subplot(xlabel="mine")
    for name in ("A", "B"):
        noisy(dimension=1).plot(ax=axes, label=name)
    handles, labels = axes.get_legend_handles_labels()
    assert (labels, axes.get_xlabel()) == (["A", "B"], "mine")
    assert handles[0].get_color() != handles[1].get_color()


def test_a_curve_in_mixed_units_is_not_flattened():
    t = np.linspace(0, 3, 30)
    shape = fit_curve(np.c_[5000 * t, np.sin(t)], t=t, size=6).plot().axes[0]
    assert (shape.get_aspect(), np.ptp(shape.get_ylim()) < 3) == ("auto", True)
