"""STL, OBJ, PLY and LAS files, whole and damaged."""

import struct

import laspy
import numpy as np
import pyproj
import pytest
from meshes import areas, sheet

from fitkit_core import InputError, fit_function, read_mesh, read_points, testing
from fitkit_core.reading import read_table
from fitkit_plugins.formats.readers import las

POINTS, TRIANGLES = sheet(lambda u, v: (4 * u, 3 * v, u * v * 3), 5, 4)
POINTS = POINTS.astype(np.float32).astype(float)


def rows(template, values):
    return "".join(template.format(*row) + "\n" for row in values.tolist())


def stl_text():
    facet = "facet normal 0 0 0\n outer loop\n" + "  vertex {} {} {}\n" * 3 + " endloop\nendfacet"
    return f"solid a\n{rows(facet, POINTS[TRIANGLES].reshape(-1, 9))}endsolid a\n".encode()


def stl_binary():
    facets = (struct.pack("<12fH", 0, 0, 0, *each.ravel(), 0) for each in POINTS[TRIANGLES])
    return b"solid though binary".ljust(80) + struct.pack("<I", len(TRIANGLES)) + b"".join(facets)


def ply(storage, faces):
    header = (
        f"ply\nformat {storage} 1.0\nelement vertex {len(POINTS)}\nproperty float x\n"
        f"property float y\nproperty float z\nelement face {len(faces)}\nproperty uchar red\n"
        "property list uchar int vertex_indices\nproperty uchar blue\nend_header\n"
    ).encode()
    records = [(7, len(face), *face, 9) for face in faces]
    if storage == "ascii":
        lines = "".join(" ".join(map(str, record)) + "\n" for record in records)
        return header + (rows("{} {} {}", POINTS) + lines).encode()
    order = "<" if "little" in storage else ">"
    packed = (struct.pack(f"{order}BB{record[1]}iB", *record) for record in records)
    return header + POINTS.astype(f"{order}f4").tobytes() + b"".join(packed)


# Every other cell is one face of four corners.
MIXED = [
    face
    for n, (first, second) in enumerate(TRIANGLES.reshape(-1, 2, 3).tolist())
    for face in ([first, second] if n % 2 else [[*first, second[2]]])
]
VERTICES = rows("v {} {} {}", POINTS)
FILES = {
    "text.stl": stl_text(),
    "upper.STL": stl_text().upper().replace(b"\n", b"\r\n"),
    "binary.stl": stl_binary(),
    "unnamed": stl_binary(),
    "plain.obj": (VERTICES + rows("f {} {} {}", TRIANGLES + 1)).encode(),
    "rich.obj": (
        "# Gr\xf6\xdfe\nmtllib a.mtl\n"
        + rows("v {} {} \\\n {} 0.5 0.5 0.5 # grey\nvn 0 0 1\nvt 0 0", POINTS)
        + rows("g part\nf {}/1/1 {}//1\t{}/1", TRIANGLES - len(POINTS))
    ).encode("cp1252"),
    **{
        f"{storage}-{len(faces)}.ply": ply(storage, faces)
        for storage in ("ascii", "binary_little_endian", "binary_big_endian")
        for faces in (TRIANGLES.tolist(), MIXED)
    },
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_triangles(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    points, triangles = read_mesh(tmp_path / name)
    assert len(points) == len(POINTS)
    np.testing.assert_array_equal(points[triangles], POINTS[TRIANGLES])


@pytest.mark.parametrize("name", [name for name in FILES if "." in name and "obj" not in name])
@pytest.mark.parametrize("share", [0.6, 0.97])
def test_a_file_that_is_cut_short_is_refused(name, share, tmp_path):
    (tmp_path / name).write_bytes(FILES[name][: int(share * len(FILES[name]))])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_points(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.stl", bytes(80) + b"\xff" * 54, "promises 4,294,967,295 triangles and has 1"),
        ("a.stl", b"solid a\nendsolid a\n", "no triangles"),
        ("a.stl", b"x,y,z\n1,2,3\n" * 20, "text without facets"),
        ("a.stl", stl_text().replace(b"  vertex", b"  vortex", 1), "line 8 has 2 corners"),
        ("a.obj", b"v 0 0 0\nv 1 0\n", "line 2 is no vertex"),
        ("a.obj", VERTICES.encode() + b"f 1 2 3\nf 1 2", "face 2 has fewer than three"),
        ("a.obj", VERTICES.encode() + b"f 1 2 21\n", "face 1 has a corner beyond the 20"),
        ("a.obj", VERTICES.encode() + b"f 0 1 2\n", "face 1 has a corner beyond"),
        ("a.obj", VERTICES.encode(), "no faces. Use read_points"),
        ("a.obj", b"\x4c\x01\0\0compiled", "no vertices"),
        ("a.ply", ply("ascii", [[0, 1, 20]]), "corner beyond"),
    ],
    ids=range(11),
)
def test_a_fault_is_named(name, data, message, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("extension", ["stl", "obj"])
@pytest.mark.parametrize("origin", [0, 5e6])
def test_our_own_meshes_read_back_with_their_unit(extension, origin, tmp_path):
    path = tmp_path / f"a.{extension}"
    fit_function(POINTS[:, :2] + origin, POINTS[:, 0], size=2).save(path, samples=6, unit="ft")
    points, triangles = read_mesh(path)
    assert len(points) == 36
    assert areas(points, triangles).sum() == pytest.approx(12 * 2**0.5)
    assert read_table(path).metadata["length_unit"] == "ft"
    testing.check_reader(extension, path, points)


@pytest.fixture(params=["a.las", "a.laz"])
def lidar(request, tmp_path):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = [1e-3] * 3, [6e5, 8e5, 0]
    header.add_crs(pyproj.CRS.from_epsg(2992))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = (POINTS + header.offsets).T
    cloud.classification, cloud.withheld = 1 + np.arange(20) % 2, np.arange(20) == 0
    cloud.write(tmp_path / request.param)
    return tmp_path / request.param


def test_lidar_has_map_coordinates_classes_and_a_unit(lidar):
    expected = POINTS + np.array([6e5, 8e5, 0])
    np.testing.assert_allclose(read_points(lidar), expected[1:], rtol=0, atol=1e-3)
    ground = read_points(lidar, reader="las:classes=2")
    np.testing.assert_allclose(ground, expected[1::2], rtol=0, atol=1e-3)
    table = read_table(lidar)
    assert table.metadata["length_unit"] == "ft"
    assert "1 points that the file marks as withheld" in table.notes[0]
    with pytest.raises(InputError, match="Choose of 1, 2"):
        read_points(lidar, reader="las:classes=9")


def test_lidar_that_is_cut_huge_or_lacks_its_library(lidar, monkeypatch):
    whole = lidar.read_bytes()
    for data in (whole[:-60], whole[:247] + struct.pack("<Q", 10**12) + whole[255:]):
        lidar.write_bytes(data)
        with pytest.raises(InputError, match=r"cut short|the limit for a file"):
            read_points(lidar)
    monkeypatch.setattr(las, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install .laspy\[lazrs\]."):
        read_points(lidar)


def test_public_meshes_and_lidar(data):
    points, triangles = read_mesh(data / "surfaces/rocker-arm.obj")
    assert (len(points), len(triangles)) == (10044, 20088)
    assert read_points(data / "surfaces/autzen_trim.laz").shape == (110000, 3)
