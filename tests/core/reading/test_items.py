import json

import ezdxf
import numpy as np
import openpyxl
import pytest

from fitkit_core.reading import ReadOptions, Source, read_table
from fitkit_core.reading.items import read_items

CURVES = np.random.default_rng(0).random((3, 5, 2)).round(4)


def write(path):
    curves = CURVES.tolist()
    if path.suffix == ".tps":
        path.write_text("".join("LM=5\n" + "".join(f"{x} {y}\n" for x, y in c) for c in curves))
    elif path.suffix == ".gpx":
        tracks = ("".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in c) for c in curves)
        path.write_text(f"<gpx><trk>{'</trk><trk>'.join(tracks)}</trk></gpx>")
    elif path.suffix == ".geojson":
        path.write_text(json.dumps({"type": "MultiLineString", "coordinates": curves}))
    elif path.suffix == ".dxf":
        drawing = ezdxf.new()
        for curve in curves:
            drawing.modelspace().add_lwpolyline(curve)
        drawing.saveas(path)
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        for curve in curves:
            sheet = book.create_sheet()
            for row in curve:
                sheet.append(row)
        book.save(path)
    elif path.suffix == ".npz":
        np.savez(path, *CURVES)
    else:
        np.save(path, CURVES)


@pytest.mark.parametrize("extension", ["tps", "gpx", "geojson", "dxf", "xlsx", "npz", "npy"])
def test_one_parse_gives_each_item_as_if_read_alone(extension, tmp_path, monkeypatch):
    path, parses, once = tmp_path / f"curves.{extension}", [], Source.once
    write(path)
    monkeypatch.setattr(Source, "once", lambda *a: parses.append(once(*a)) or parses[-1])
    items = list(read_items(path, ReadOptions(), split_grids=True))
    assert [item.number for item in items] == [1, 2, 3]
    assert len(set(map(id, parses))) == 1
    for item in items:
        alone = read_table(path, ReadOptions(item=item.number))
        assert item.table.notes == alone.notes
        for ours, theirs in zip(item.table.columns, alone.columns, strict=True):
            np.testing.assert_array_equal(ours.values, theirs.values)


def test_every_item_keeps_the_note_on_the_encoding_and_no_other_items_note(tmp_path):
    path = tmp_path / "pots.tps"
    path.write_text("LM=1\n1 2\nID=encoding=é\nLM=1\n3 4\nID=b\n", encoding="cp1252")
    items = list(read_items(path, ReadOptions()))
    assert [item.name for item in items] == ["encoding=é", "b"]
    guess, choice = items[1].table.notes
    assert "cp1252" in guess
    assert choice == "Read number 2 of 2 curves, 'b'."
