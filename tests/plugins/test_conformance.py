"""Every built-in part passes the checks that other authors run."""

import numpy as np
import pytest

from fitkit_core import load, testing
from fitkit_core.parts import registry
from fitkit_core.parts.registry import Kind

POINTS = [[1.0, 0.0], [0.9, 0.05], [0.0, 0.0], [1.0, -0.01]]
# These draw a whole figure for each model, and have tests of their own.
DRAWN = ("html", "png")
NEEDED_OPTIONS = {
    "bounds": "bounds:lower=0",
    "value": "value:at=0.5,value=1",
    "derivative": "derivative:at=0.5,value=1",
    "tangent": "tangent:at=0,direction=1,1",
    "deadzone": "deadzone:width=0.1",
    "pyomo": "pyomo:backend=highs",
}


def built_in(kind):
    """One spec for each class, however many names it has."""
    entries = registry.installed().entries(kind)
    names = {e.factory: e.name for e in entries if e.origin == registry.DISTRIBUTION}
    return [NEEDED_OPTIONS.get(name, name) for name in names.values()]


@pytest.mark.parametrize(
    ("check", "spec"),
    [
        (check, spec)
        for check, kind in [
            (testing.check_basis, Kind.BASIS),
            (testing.check_norm, Kind.NORM),
            (testing.check_parameterization, Kind.PARAM),
            (testing.check_screen, Kind.SCREEN),
            (testing.check_constraint, Kind.CONSTRAINT),
            (testing.check_writer, Kind.WRITER),
        ]
        for spec in built_in(kind)
        if spec not in DRAWN
    ],
)
def test_a_part_keeps_its_promises(check, spec):
    check(spec)


@pytest.mark.parametrize("spec", built_in(Kind.SOLVER))
def test_a_solver_keeps_its_promises(spec):
    # Pyomo takes long to build each model, and `auto` only passes the work on.
    few = {"highs": ["l2", "linf", "quantile:q=0.8"], "auto": ["l1"], "pyomo:backend=highs": ["l1"]}
    testing.check_solver(spec, **({"norms": few[spec]} if spec in few else {}))


@pytest.mark.parametrize("spec", built_in(Kind.SELECTOR))
def test_a_selector_keeps_its_promises(spec):
    needed = {
        "fixed": {"size": 6},
        "tolerance": {"tol": 0.03},
        "arcs": {"tol": 0.03},
        "free-knots": {"size": 7},
        "interpolating": {"tol": 0},
    }
    testing.check_selector(spec, **needed.get(spec, {}))


def test_a_saved_model_reads_back():
    testing.check_writer(
        "json", lambda path, model: np.array_equal(load(path).values, model.values)
    )


@pytest.mark.parametrize(
    ("reader", "name", "text"),
    [
        ("text", "a.csv", "x,y\n{rows}"),
        ("airfoil", "a.dat", "A section\n{rows}"),
        (
            "ply",
            "a.ply",
            "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\n"
            "property float y\nend_header\n{rows}",
        ),
        ("tps", "a.tps", "LM=4\n{rows}"),
        (
            "pcd",
            "a.pcd",
            "VERSION .7\nFIELDS x y\nSIZE 4 4\nTYPE F F\nCOUNT 1 1\n"
            "WIDTH 4\nHEIGHT 1\nPOINTS 4\nDATA ascii\n{rows}",
        ),
    ],
)
def test_a_reader_keeps_its_promises(reader, name, text, tmp_path):
    rows = "".join(f"{x}{',' if reader == 'text' else ' '}{y}\n" for x, y in POINTS)
    (tmp_path / name).write_text(text.format(rows=rows))
    testing.check_reader(reader, tmp_path / name, POINTS)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (
            "gpx",
            '<gpx><trk><trkpt lon="7" lat="45"/><trkpt lon="7" lat="45.0001"/></trk></gpx>',
        ),
        ("geojson", '{"type": "LineString", "coordinates": [[7, 45], [7, 45.0001]]}'),
    ],
)
def test_a_reader_of_positions_keeps_its_promises(reader, text, tmp_path):
    (tmp_path / f"a.{reader}").write_text(text)
    # At 45 degrees on WGS 84, a degree of latitude is 111,131.78 m.
    testing.check_reader(reader, tmp_path / f"a.{reader}", [[0, 0], [0, 11.113178]])


def test_the_readers_of_other_libraries_files_keep_their_promises(tmp_path):
    import ezdxf
    import openpyxl

    np.save(tmp_path / "a.npy", POINTS)
    drawing, book = ezdxf.new(), openpyxl.Workbook()
    drawing.modelspace().add_lwpolyline(POINTS)
    drawing.saveas(tmp_path / "a.dxf")
    for point in POINTS:
        book.active.append(point)
    book.save(tmp_path / "a.xlsx")
    for name in ("npy", "dxf", "xlsx"):
        testing.check_reader(name, tmp_path / f"a.{name}", POINTS)
