import json
import struct
from datetime import date

import ezdxf
import numpy as np
import openpyxl
import pytest

from fitkit_core import InputError, read_points
from fitkit_core.reading import ReadOptions, read_table

CLOUD = np.random.default_rng(0).normal(size=(20, 3)).astype(np.float32).astype(np.float64)


def test_npy_in_any_layout(tmp_path):
    records = np.rec.fromarrays([np.arange(20), *CLOUD.T], names="intensity,x,y,z")
    for array in (
        CLOUD,
        np.asfortranarray(CLOUD),
        CLOUD.astype(">f4"),
        CLOUD.reshape(4, 5, 3),
        records,
    ):
        np.save(tmp_path / "a.npy", array)
        assert np.array_equal(read_points(tmp_path / "a.npy"), CLOUD)


def test_npz_holds_columns_or_items(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", y=CLOUD[:, 1], x=CLOUD[:, 0], scale=2.0)
    assert np.array_equal(read_points(tmp_path / "a.npz"), CLOUD[:, :2])
    np.savez(tmp_path / "b.npz", outer=CLOUD, inner=CLOUD[:5])
    assert np.array_equal(read_points(tmp_path / "b.npz", item="inner"), CLOUD[:5])
    with pytest.raises(InputError, match=r"2 arrays.*'outer'.*item="):
        read_points(tmp_path / "b.npz")


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"x": 1}], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        read_points(tmp_path / "a.npy")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_cover_a_title_dates_and_numbers_as_text(tmp_path):
    rows = [["Survey"], [], [None, "Day", "Level"], [None, date(1970, 1, 2), 1.234]]
    rows += [[None, date(1970, 1, 3), "2,5"], [None, "Total", 3.734]]
    path = workbook(tmp_path / "a.xlsx", Cover=[["Version", 2]], Data=rows)
    assert read_points(path).tolist() == [[86400, 1.234], [172800, 2.5]]
    assert read_table(path).lines.tolist() == [4, 5]


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = workbook(tmp_path / "a.xlsx", A=[[1, 2], [3, 4]], B=[[5, 6], [7, 8]])
    with pytest.raises(InputError, match="2 sheets"):
        read_points(path)
    assert (
        read_points(path, item=2).tolist()
        == read_points(path, item="b").tolist()
        == [[5, 6], [7, 8]]
    )


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"XFD1048576.*limit"):
        read_points(tmp_path / "a.xlsx")


def ply(storage):
    header = (
        f"ply\nformat {storage} 1.0\ncomment generated\nelement face 1\n"
        "property list uchar int vertex_indices\nelement vertex 20\nproperty float x\n"
        "property float32 y\nproperty uchar red\nproperty double z\nend_header\n"
    ).encode()
    if storage == "ascii":
        return header + b"3 0 1 2\n" + "".join(f"{x} {y} 7 {z}\n" for x, y, z in CLOUD).encode()
    order = "<" if "little" in storage else ">"
    vertices = b"".join(struct.pack(f"{order}ffBd", x, y, 7, z) for x, y, z in CLOUD)
    return header + struct.pack(f"{order}B3i", 3, 0, 1, 2) + vertices


def pcd(storage):
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z _\nSIZE 4 4 4 1\nTYPE F F F U\nCOUNT 1 1 1 4\n"
        f"WIDTH 20\nHEIGHT 1\nPOINTS 20\nDATA {storage}\n"
    ).encode()
    if storage == "ascii":
        return header + "".join(f"{x} {y} {z} 0 0 0 0\n" for x, y, z in CLOUD).encode()
    if storage == "binary":
        return header + b"".join(struct.pack("<3f4x", *point) for point in CLOUD)
    fields = CLOUD.T.astype("<f4").tobytes()
    # Literal runs of 24 bytes; then one zero, and a copy of length 7 + 70 + 2 from 1 back.
    packed = b"".join(b"\x17" + fields[n : n + 24] for n in range(0, 240, 24)) + b"\0\0\xe0\x46\0"
    return header + struct.pack("<II", len(packed), 320) + packed


CLOUD_FILES = {
    **{f"{s}.ply": ply(s) for s in ("ascii", "binary_little_endian", "binary_big_endian")},
    **{f"{s}.pcd": pcd(s) for s in ("ascii", "binary", "binary_compressed")},
}


@pytest.mark.parametrize("name", CLOUD_FILES)
def test_point_clouds_whole_and_cut_short(tmp_path, name):
    path, content = tmp_path / name, CLOUD_FILES[name]
    path.write_bytes(content)
    assert np.array_equal(read_points(path), CLOUD)
    for length in (100, len(content) - 70):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"\A.*cut short.*\Z"):
            read_points(path)


def test_both_airfoil_layouts_give_the_same_path(tmp_path):
    selig, lednicer = tmp_path / "selig.dat", tmp_path / "lednicer.dat"
    selig.write_text("THIN FOIL\n1.0 0.01\n0.9 0.1\n0 0\n0.5 -0.1\n1 -0.01\n")
    text = "THIN FOIL\n3. 3.\n\n0.0 0.0\n0.9 0.1\n1 0.01\n\n0.0 0.0\n0.5 -0.1\n1 -0.01\n"
    for variant in (text, text.replace("\n\n", "\n"), text.replace("\n", "\r\n")):
        lednicer.write_bytes(variant.encode())
        assert np.array_equal(read_points(lednicer), read_points(selig, "x,y"))
    lednicer.write_text(text[:-8])
    with pytest.raises(InputError, match=r"promises 3 \+ 3 points and has 5"):
        read_points(lednicer)


def test_tps_items_and_scale(tmp_path):
    path = tmp_path / "a.tps"
    text = (
        "LM=2\n1 2\n3 4\nCURVES=1\nPOINTS=2\n1,5 2\n3 4\nID=leaf\nSCALE=0,5\nLM3=2\n1 2 3\n4 5 6\n"
    )
    path.write_text(text)
    assert read_points(path, item=2).tolist() == [[0.75, 1], [1.5, 2]]
    assert read_points(path, item=3).tolist() == [[1, 2, 3], [4, 5, 6]]
    path.write_text(text[:-6])
    with pytest.raises(InputError, match="LM3=2 has 1 points"):
        read_points(path, item=3)


def gpx(path, places):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{n}</ele><time>1970-01-01T00:00:0{n}Z</time></trkpt>'
        for n, (lon, lat) in enumerate(places)
    )
    path.write_text(
        '<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">'
        f"<trk><trkseg>{points}</trkseg></trk></gpx>"
    )
    return path


def test_gpx_is_projected_to_metres_even_across_the_date_line(tmp_path):
    path = gpx(tmp_path / "a.gpx", [(179.9995, 45), (179.9995, 45.001), (-179.9995, 45)])
    # At 45 degrees on WGS 84, a degree is 111.132 km of latitude and 78.847 km of longitude.
    expected = [[0, 0, 0], [0, 111.132, 1], [78.847, 0, 2]]
    np.testing.assert_allclose(read_points(path), expected, atol=1e-3)
    assert read_points(path, "time")[:, 0].tolist() == [0, 1, 2]
    metadata = read_table(path).metadata
    assert (metadata["length_unit"], metadata["origin"]["longitude"]) == ("m", 179.9995)


def test_geojson_lines_are_items_and_agree_with_gpx(tmp_path):
    places = [[13.7, 46.4], [13.71, 46.41], [13.72, 46.4]]
    shapes = {"LineString": places, "Polygon": [places[:2]], "Point": places[0]}
    features = [
        {"type": "Feature", "properties": {"name": k}, "geometry": {"type": k, "coordinates": v}}
        for k, v in shapes.items()
    ]
    document, path = {"type": "FeatureCollection", "features": features}, tmp_path / "a.geojson"
    path.write_text(json.dumps(document))
    track = read_points(gpx(tmp_path / "a.gpx", places), "x,y")
    assert np.array_equal(read_points(path, item=1), track)
    assert np.array_equal(read_points(path, item="polygon"), track[:2])
    path.write_text(json.dumps(document | {"crs": {"properties": {"name": "EPSG:32633"}}}))
    assert read_points(path, item=1).tolist() == places


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<gpx>" + "<a>" * 200, "100 levels"),
        ('{"type": "Feature", "geometry": ' * 200 + "null" + "}" * 200, "100 levels"),
        ('{"a": ' * 100_000, "100 levels"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx></gpx>', "entities"),
        ('<gpx><trk><trkpt lat="1"', "cut short"),
        ('{"type": "LineString", "coordinates": [[0, 0], [120, 0]]}', "too far"),
        ('{"format_version": 1}', "saved model"),
    ],
    ids=range(7),
)
def test_documents_past_the_limits_are_refused(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_points(tmp_path / "a")


@pytest.mark.parametrize("storage", ["asc", "bin"])
def test_dxf_polylines_and_points(tmp_path, storage):
    drawing, path = ezdxf.new(units=1), tmp_path / "a.dxf"
    space = drawing.modelspace()
    space.add_lwpolyline(CLOUD[:, :2].tolist(), close=True, dxfattribs={"extrusion": (0, 0, -1)})
    space.add_polyline3d(CLOUD.tolist(), dxfattribs={"layer": "rail"})
    for point in CLOUD[:4]:
        space.add_point(point)
    drawing.saveas(path, fmt=storage)
    assert np.array_equal(read_points(path, item=1), CLOUD[:, :2] * [-1, 1])
    assert np.array_equal(read_points(path, item="rail"), CLOUD)
    assert np.array_equal(read_points(path, item=3), CLOUD[:4])
    table = read_table(path, ReadOptions(item=1))
    assert table.metadata["length_unit"] == "in"
    assert "closed" in table.notes[-1]
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="cut short"):
        read_points(path, item=1)
