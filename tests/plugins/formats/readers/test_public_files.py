"""Each public file against NumPy's parser, told by hand where the numbers are."""

import numpy as np
import pytest

from fitkit_core import InputError, read_points

CSV = {"delimiter": ",", "skiprows": 1}
NIST = {"skiprows": 60, "usecols": (1, 0)}
FILES = {
    "airfoils/ag26.dat": (None, {"skiprows": 1, "max_rows": 160}),
    **{f"airfoils/{n}.dat": (None, {"skiprows": 1}) for n in ("e387", "goe187", "s1223")},
    "airfoils/nasasc2-0714.dat": (None, {"skiprows": 1}),
    **{f"clouds/{name}.txt": (None, {}) for name in ("bot", "sdm_01", "vase")},
    "curves/Monza.csv": (None, {**CSV, "usecols": (0, 1)}),
    "curves/freiburg1_xyz-groundtruth.txt": ("tx,ty,tz", {"usecols": (1, 2, 3)}),
    "functions/co2-mm-mlo.csv": ([2, 3], {**CSV, "usecols": (1, 2)}),
    "functions/engel.csv": (None, {**CSV, "usecols": (1, 2)}),
    "functions/globtemp.csv": (None, CSV),
    "functions/mcycle.csv": (None, {**CSV, "usecols": (1, 2)}),
    "functions/titanium.txt": (None, {"skiprows": 1, "usecols": (0, 1)}),
    **{
        f"nist/{n}.dat": (None, NIST)
        for n in ("Filip", "Norris", "Pontius", "Wampler1", "Wampler5")
    },
    "surfaces/bun0.pcd": (None, {"skiprows": 11, "usecols": (0, 1, 2)}),
    "surfaces/topo.csv": (None, {**CSV, "usecols": (1, 2, 3)}),
    "surfaces/volcano.xyz": (None, {}),
}


@pytest.mark.parametrize("name", FILES)
def test_file(data, name):
    columns, layout = FILES[name]
    expected = np.loadtxt(data / name, encoding="latin-1", **layout)
    assert np.array_equal(read_points(data / name, columns), expected)


@pytest.mark.parametrize(("name", "side"), [("clarky", 61), ("rae2822", 65)])
def test_lednicer_sides_are_joined_at_the_nose(data, name, side):
    path = data / f"airfoils/{name}.dat"
    rows = np.loadtxt(path, skiprows=2)
    assert np.array_equal(read_points(path), np.vstack([rows[:side][::-1], rows[side + 1 :]]))


def test_naca2412_names_its_first_broken_line(data):
    with pytest.raises(InputError, match=r"line 2, column 2.*4 rows"):
        read_points(data / "airfoils/naca2412.dat")
    assert len(read_points(data / "airfoils/naca2412.dat", missing="drop")) == 34


def test_names_that_do_not_line_up_with_the_fields_are_not_used(data):
    with pytest.raises(InputError, match="6 names over 7 fields"):
        read_points(data / "functions/co2-mm-mlo.csv", "Date,Trend")


def test_pottery_outlines(data):
    path = data / "curves/pottery.tps"
    assert np.array_equal(read_points(path, item=1), np.loadtxt(path, skiprows=3, max_rows=3606))
    with pytest.raises(InputError, match="30 curves"):
        read_points(path)


def test_gps_track_spans_the_bounds_that_it_states(data):
    points = read_points(data / "curves/Mojstrovka.gpx")
    degrees = np.array([13.748333 - 13.738842, 46.435641 - 46.430350])
    np.testing.assert_allclose(
        np.ptp(points[:, :2], axis=0), degrees * [76_860, 111_160], rtol=1e-3
    )
    assert points.shape == (184, 3)
