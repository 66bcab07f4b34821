"""Saved models. Those in format_1/ are generated, and every later version must load them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sample_models import CURVES, EPOCH, SURFACES, Waves, ellipse, random_model, spline_axis

from fitkit_core import InputError, fit_curve, load
from fitkit_core.geometry.sampling import even_parameters

FORMAT_1 = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
MODELS = CURVES | SURFACES | {"epoch": random_model(spline_axis(domain=EPOCH))}


def assert_same_bits(model, loaded):
    t = even_parameters(model, 9)
    assert loaded(t).shape == model(t).shape
    assert loaded(t).tobytes() == model(t).tobytes()
    assert loaded.coefficients.tobytes() == model.coefficients.tobytes()
    assert (loaded.is_function, loaded.closed) == (model.is_function, model.closed)
    assert (loaded.space.basis, loaded.domain) == (model.space.basis, model.domain)


@pytest.mark.parametrize("name", MODELS)
def test_a_round_trip_loses_no_bit(name, tmp_path):
    MODELS[name].save(tmp_path / "first.json")
    loaded = load(tmp_path / "first.json")
    assert_same_bits(MODELS[name], loaded)
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()


@pytest.mark.parametrize("basis", ["bspline", "nurbs", "bernstein", "monomial"])
def test_every_basis_loads(basis, tmp_path):
    t = np.linspace(3, 5, 40)
    fit = fit_curve(np.column_stack([np.cos(t), np.sin(t)]), t=t, basis=basis, size=6)
    fit.save(tmp_path / "fit.json")
    assert_same_bits(fit.model, load(tmp_path / "fit.json"))


@pytest.mark.parametrize("name", MODELS)
def test_the_layout_of_the_values_changes_no_bit(name):
    model = MODELS[name]
    for values in (np.asfortranarray(model.values), np.repeat(model.values, 2, axis=1)[:, ::2]):
        other = replace(model, values=values)
        assert other.values.strides == model.values.strides
        assert_same_bits(model, other)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber"])
@pytest.mark.parametrize("basis", ["bspline", "bernstein", "monomial"])
def test_the_layout_of_the_input_changes_no_bit(basis, norm):
    t = np.linspace(3, 5, 40)
    points = np.column_stack([np.cos(t), np.sin(3 * t), t]) + 0.01 * np.sin(99 * t)[:, None]
    layouts = (points, np.asfortranarray(points), np.repeat(points, 2, axis=0)[::2])
    first, *others = (fit_curve(each, t=t, basis=basis, norm=norm, size=7) for each in layouts)
    for other in others:
        assert_same_bits(first.model, other.model)
        assert other.residuals.tobytes() == first.residuals.tobytes()


def test_extreme_numbers_and_metadata_survive(tmp_path):
    values = np.array([[5e-324, -0.0], [1.7976931348623157e308, 0.1 + 0.2]])
    metadata = {"columns": ['"é\n', "温\udcff"], "time": {"unit": "s", "epoch": "2020-01-01"}}
    model = replace(random_model(spline_axis(1, knots=())), values=values, metadata=metadata)
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert loaded.values.tobytes() == values.tobytes()
    assert loaded.metadata == metadata


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_still_loads(name):
    values = load(FORMAT_1 / f"{name}.json")(EXPECTED[name]["at"])
    np.testing.assert_allclose(values, EXPECTED[name]["values"], atol=1e-12, rtol=0, strict=True)


def test_an_unregistered_basis_must_be_passed(tmp_path):
    ellipse().save(path := tmp_path / "model.json")
    with pytest.raises(InputError, match=r"basis=Waves\(\)"):
        load(path)
    assert_same_bits(ellipse(), load(path, basis=Waves()))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("format_version", 4, "version 4.*Upgrade"),
        ("format_version", True, "not a fitkit model"),
        ("format", "other", "not a fitkit model"),
        ("basis", {"name": "waves", "package": "fitkit-waves", "options": {}}, "fitkit-waves"),
        ("basis", {"name": "bspline", "package": "x", "options": {}}, "Install the package x"),
        ("basis", {"name": "nurbs", "package": "fitkit-curves", "options": {"a": 1}}, "option 'a'"),
        ("basis", {"name": "nurbs", "package": "fitkit-curves", "options": 1}, "damaged"),
        ("values", [[1.0, 2.0]], "do not match"),
        ("values", [[float("nan")] * 2] * 8, "finite"),
        ("weights", [1.0] * 7 + [0.0], "weights"),
        ("axes", [], "damaged"),
        ("is_scalar", True, "dimension"),
        ("is_function", "no", "wrong type"),
        ("size", 7, "do not match"),
        ("size", 10**12, "out of range"),
        ("degree", 2.5, "wrong type"),
        ("domain", [2, -1], "out of order"),
        ("knots", [0.5, 0.1, 0.6, 0.7], "out of order"),
        ("knots", [0.1, 0.5, 0.6, 2.0], "on an end"),
        ("metadata", {"time": "s"}, "damaged.*time"),
        ("metadata", {"time": {"unit": "s", "epoch": "yesterday"}}, "damaged.*epoch"),
    ],
)
def test_a_wrong_field_is_named(key, value, message, tmp_path):
    document = json.loads((FORMAT_1 / "rational.json").read_text())
    (document if key in document else document["axes"][0])[key] = value
    (path := tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load(path)


def test_a_knot_repeated_past_the_degree_is_damage(tmp_path):
    random_model(spline_axis(2, knots=[0.5] * 4)).save(tmp_path / "model.json")
    with pytest.raises(InputError, match=r"damaged.*repeats"):
        load(tmp_path / "model.json")


def test_a_slip_of_syntax_is_located(tmp_path):
    (tmp_path / "model.json").write_text('{\n "format": "fitkit-model"\n "axes": []\n}')
    with pytest.raises(InputError, match="line 3, column 2"):
        load(tmp_path / "model.json")


def test_any_missing_field_or_cut_is_a_one_line_error(tmp_path):
    text, path = (FORMAT_1 / "closed.json").read_bytes(), tmp_path / "model.json"
    whole = json.loads(text)
    lacking = [{key: whole[key] for key in whole if key != gone} for gone in whole]
    cuts = [text[:length] for length in range(0, len(text) - 2, 37)]
    others = [b"[]", b"null", bytes(range(256)), b"[" * 100_000]
    for content in [*(json.dumps(each).encode() for each in lacking), *cuts, *others]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"^[^\n]*model\.json[^\n]*$"):
            load(path)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "none.json", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            load(path)


@pytest.mark.parametrize("kind", ["tree", 3, ["additive"]])
def test_an_unknown_kind_is_damage(kind, tmp_path):
    document = {"format": "fitkit-model", "format_version": 3, "kind": kind}
    (path := tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        load(path)
