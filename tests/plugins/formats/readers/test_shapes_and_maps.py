"""The less usual forms of clouds, airfoils, landmarks, drawings and maps."""

import io
import json
import struct
import zipfile

import ezdxf
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fitkit_core import InputError

PAIRS = [[10, 2.5], [3, 4], [5.5, 6]]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("storage", ["ascii", "binary_big_endian"])
def test_ply_vertices_with_a_list_between_their_coordinates(read, storage, newline):
    header = (
        f"ply\nformat {storage} 1.0\nelement vertex 3\nproperty uchar x\n"
        "property list uchar short seen_by\nproperty double y\nend_header\n"
    ).replace("\n", newline)
    records = [(int(x), n, *range(n), y) for n, (x, y) in enumerate(PAIRS)]
    if storage == "ascii":
        body = "".join(" ".join(map(str, each)) + newline for each in records).encode()
    else:  # The first byte is that of a line feed.
        body = b"".join(struct.pack(f">BB{each[1]}hd", *each) for each in records)
    assert read(header.encode() + body) == [[int(x), y] for x, y in PAIRS]
    with pytest.raises(InputError, match="cut short"):
        read(header.encode() + body[:-5])


@pytest.mark.parametrize("size", ["POINTS 3", "WIDTH 3\nHEIGHT 1"])
def test_pcd_with_an_old_header(read, size):
    header = f"COLUMNS x y\n{size}\nDATA "
    assert read(header + "ascii\n10 2.5\n3 4\n5.5 6\n7 8\n") == PAIRS
    assert "1 more" in read.notes
    assert read(f"{header}binary\n".encode() + np.array(PAIRS, "<f4").tobytes()) == PAIRS


def test_an_organised_cloud_with_hardly_any_points(read):
    rows = ["nan nan"] * 5000
    rows[1001:1004] = [f"{x} {y}" for x, y in PAIRS]
    text = "FIELDS x y\nSIZE 4 4\nTYPE F F\nPOINTS 5000\nDATA ascii\n" + "\n".join(rows)
    with pytest.raises(InputError, match='missing="drop" to keep only 3'):
        read(text)
    assert read(text, missing="drop") == PAIRS


UPPER, LOWER = [[0, 0], [0.25, 0.125], [0.5, 0.0625], [1, 0]], [[0, 0], [0.5, -0.25], [1, -0.125]]


@pytest.mark.parametrize(
    ("counts", "shift", "tail"), [("3. 4.", 0, ""), ("4 3", 0.75, ""), ("4. 3.", 0, "\x1a0.3 9\n")]
)
def test_lednicer_with_swapped_counts_off_the_origin_or_with_a_tail(read, counts, shift, tail):
    sides = ("".join(f"{x + shift} {y}\n" for x, y in side) for side in (UPPER, LOWER))
    expected = [[x + shift, y] for x, y in UPPER[::-1] + LOWER[1:]]
    assert read(f"SECTION\n{counts}\n\n" + "\n".join(sides) + tail) == expected


def test_a_table_that_begins_like_counts_is_no_airfoil(read):
    assert read("x y\n2 2\n3 5\n4 7\n5 8\n6 9\n")[0] == [2, 2]


def test_a_missing_landmark_is_no_point(read):
    text = "LM=3\n10 20\n-1 -1\n30 40\nSCALE=0.5\n"
    with pytest.raises(InputError, match=r"line 3.*missing landmark"):
        read(text)
    assert read(text, missing="drop") == [[5, 10], [15, 20]]
    assert read("LM=2\n-1 -1\n-2 1\n") == [[-1, -1], [-2, 1]]


def test_dxf_counts_the_entities_that_it_does_not_read(read):
    def text():
        drawing.write(stream := io.StringIO())
        return stream.getvalue()

    drawing = ezdxf.new()
    for words in ("a", "b"):
        drawing.modelspace().add_text(words)
    with pytest.raises(InputError, match=r"only 2 TEXT.*explode"):
        read(text())
    drawing.modelspace().add_lwpolyline(PAIRS)
    assert read(text().replace("\n", " \n")) == read(text()) == PAIRS
    assert "Left out 2 TEXT" in read.notes
    drawing.modelspace().add_circle((0, 0), 1)
    assert read(text()) == PAIRS
    assert "first of 2 outlines" in read.notes


PLACES = [[7, 45], [7, 45.001], [7.001, 45]]
# At 45 degrees on WGS 84, a degree is 111.132 km of latitude and 78.847 km of longitude.
METRES = [[0, 0], [0, 111.132], [78.847, 0]]


def features(*geometries, **members):
    listed = [{"type": "Feature", "geometry": each} for each in geometries]
    return json.dumps({"type": "FeatureCollection", "features": listed, **members})


def shape(kind, coordinates):
    return {"type": kind, "coordinates": coordinates}


@pytest.mark.parametrize("name", ["urn:ogc:def:crs:EPSG::4171", "EPSG:6706", "OGC:CRS84"])
def test_any_geographic_system_is_projected(read, name):
    crs = {"type": "name", "properties": {"name": name}}
    assert_allclose(read(features(shape("LineString", PLACES), crs=crs)), METRES, atol=1e-2)


def test_no_feature_is_lost_in_silence(read):
    single = shape("Point", PLACES[0])
    assert_allclose(read(features(single, shape("MultiPoint", PLACES[1:]))), METRES, atol=1e-3)
    text = features(single, None, shape("LineString", PLACES))
    assert len(read(text)) == 3
    assert "1 single point" in read.notes
    assert "1 feature with no position" in read.notes
    assert len(read(text, item="points")) == 1


def test_geojson_with_a_feature_on_each_line(read):
    lines = (json.dumps({"type": "Feature", "geometry": shape("Point", p)}) for p in PLACES)
    assert_allclose(read("\n".join(lines)), METRES, atol=1e-3)


def test_waypoints_beside_a_track_are_mentioned(read):
    text = '<gpx><wpt lon="1" lat="2"/><trk><trkpt lon="7" lat="45"/></trk></gpx>'
    read(text)
    assert 'item="waypoints"' in read.notes


def kml(inside):
    return (
        '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2" '
        f'xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>{inside}</Document></kml>'
    )


def test_kml_lines_points_tracks_and_archives(read):
    def mark(kind, places):
        text = "\n".join(f"{x}, {y},0" for x, y in places)
        return f"<Placemark><{kind}><coordinates>{text}</coordinates></{kind}></Placemark>"

    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", line := kml(mark("LineString", PLACES)))
    for content in (line, packed.getvalue(), kml("".join(mark("Point", [p]) for p in PLACES))):
        assert_allclose(read(content), METRES, atol=1e-3)
    whens = "".join(f"<when>1970-01-01T00:00:0{n}Z</when>" for n in range(3))
    coords = "".join(f"<gx:coord>{x} {y} 12</gx:coord>" for x, y in PLACES)
    track = kml(f"<Placemark><gx:Track>{whens}{coords}</gx:Track></Placemark>")
    assert read(track, "time,z") == [[0, 12], [1, 12], [2, 12]]
    with pytest.raises(InputError, match="not a position"):
        read(line.replace(",0\n", ",0,"))
