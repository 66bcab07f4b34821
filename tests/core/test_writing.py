"""`save`, and the tables that it writes."""

import csv
import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sample_models import CURVES, SURFACES

from fitkit_core import FitError, InputError, fit_function, load
from fitkit_core.parts import registry
from fitkit_core.parts.hooks import hookimpl
from fitkit_core.writing import check_path, sample_table, write_csv

CURVE, SURFACE = CURVES["open-polynomial-2d"], SURFACES["heights"]


@pytest.fixture(scope="module")
def fit():
    x = np.array([3.0, 0, 1, 2, 4, 5, 6, 7])
    y = np.array([3.0, 0, 9, np.nan, 4, 5, 6, 7])
    return fit_function(x, y, size=2, norm="l1", missing="drop")


@pytest.fixture
def outsider(monkeypatch):
    """Registers a writer that fails halfway if it is given a bare model."""

    class Count:
        def write(self, output, path):
            path.write_text(f"{output.name} {output.model.size} {output.length_unit}")
            if output.fit is None:
                raise FitError("halfway")

    known = registry.Registry()
    known.load_entry_points()
    known.add(SimpleNamespace(fitkit_writers=hookimpl(lambda: {"count": Count})), "outsider")
    monkeypatch.setattr(registry, "_installed", known)


@pytest.mark.usefixtures("outsider")
def test_an_outsiders_writer_runs_and_its_failure_leaves_the_old_file(fit, tmp_path):
    fit.save(path := tmp_path / "a.COUNT", unit="cm")
    with pytest.raises(FitError, match="halfway"):
        fit.model.save(path)
    assert path.read_text() == "a.COUNT 2 cm"
    assert list(tmp_path.iterdir()) == [path]


def test_replacing_keeps_a_link_and_the_permissions(fit, tmp_path):
    (target := tmp_path / "real.json").touch(mode=0o600)
    (link := tmp_path / "link.json").symlink_to(target)
    fit.save(link, samples=5, unit=None, command="ignored")
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert load(target).size == 2


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.stepp", r"Did you mean '\.step'"), ("a", "no extension"), ("no/a.csv", "no folder")],
)
def test_bad_paths(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        check_path(tmp_path / name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": 5}, "Did you mean 'samples'"),
        ({"samples": 1}, "at least 2"),
        ({"samples": 2.5}, "whole number"),
        ({"samples": 10**15}, "limit is 10,000,000"),
        ({"samples": 3, "at": [0]}, "one of them"),
        ({"at": [[0, 1]]}, "one column"),
        ({"derivative": -1}, "derivative=-1"),
        ({"tolerance": float("nan")}, "above 0"),
    ],
)
def test_bad_options(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        CURVE.save(tmp_path / "a.csv", **options)


def test_the_limit_counts_the_whole_grid():
    with pytest.raises(InputError, match="100,000,000 points"):
        sample_table(SURFACE, samples=10_000)


@pytest.mark.parametrize(("extension", "separator"), [("csv", ","), ("tsv", "\t")])
def test_a_fit_gives_every_input_row_in_order(fit, extension, separator, tmp_path):
    fit.save(path := tmp_path / f"rows.{extension}")
    table = np.genfromtxt(path, delimiter=separator, names=True)
    assert table.dtype.names == ("x", "y", "y_fit", "distance", "outlier")
    np.testing.assert_array_equal(table["y"], fit.points)
    np.testing.assert_array_equal(table["distance"], fit.distances)
    np.testing.assert_allclose(table["y_fit"], [3, 0, 1, np.nan, 4, 5, 6, 7], atol=1e-5)
    assert table["outlier"].nonzero()[0].tolist() == [2]


def test_a_fit_gives_samples_when_asked(fit, tmp_path):
    fit.save(path := tmp_path / "samples.csv", at=[1, 2], derivative=1)
    assert path.read_text().startswith("x,dy/dx\n")
    np.testing.assert_allclose(np.loadtxt(path, delimiter=",", skiprows=1), [[1, 1], [2, 1]], 1e-5)


def test_samples_of_a_surface():
    names, table = sample_table(SURFACE, samples=(3, 2), derivative=(2, 1))
    assert names == ["x", "y", "d3z/dx2dy"]
    assert table[:, :2].tolist() == [[x, y] for x in (-1, 0.5, 2) for y in (10, 14)]
    assert np.array_equal(table[:, 2], SURFACE(table[:, :2], (2, 1)))


@pytest.mark.parametrize("extension", ["xyz", "txt", "npy"])
def test_bare_points_keep_the_parameters_only_of_a_graph(extension, tmp_path):
    path, read = tmp_path / f"points.{extension}", np.load if extension == "npy" else np.loadtxt
    CURVE.save(path, samples=7)
    assert np.array_equal(read(path), CURVE(np.linspace(-1, 2, 7)))
    SURFACE.save(path, samples=3)
    assert np.array_equal(read(path), sample_table(SURFACE, 3)[1])


def test_numbers_lose_no_bit():
    rng, stream = np.random.default_rng(0), io.StringIO()
    numbers = rng.normal(size=(50, 3)) * 10.0 ** rng.integers(-300, 300, (50, 3))
    numbers[:2] = [[100.0, -0.0, 10.05], [1e16, 1.0e-7, 20.0]]
    write_csv(stream, [], numbers)
    assert np.loadtxt(stream.getvalue().splitlines(), delimiter=",").tobytes() == numbers.tobytes()


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", '=A("x,\ny")', "a;=1"])
def test_a_name_never_becomes_a_formula(fit, name, tmp_path):
    named = replace(fit, model=replace(fit.model, metadata={"columns": [name]}))
    named.save(path := tmp_path / "rows.csv")
    line = path.read_text().splitlines()[0]
    header = next(csv.reader([line]))
    assert len(header) == 5
    assert header[1].lstrip("'") == " ".join(name.split())
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in header)
    assert ";" not in name or f'"{name}"' in line


def test_our_column_names_win_a_clash(fit, tmp_path):
    metadata = {"columns": ["distance"], "parameters": ["outlier"]}
    replace(fit, model=replace(fit.model, metadata=metadata)).save(path := tmp_path / "rows.csv")
    assert path.read_text().startswith("outlier_,distance_,distance_fit,distance,outlier\n")
