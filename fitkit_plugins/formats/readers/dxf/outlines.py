"""The outlines of a drawing: its curves, and those in its blocks, chained end to end."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray, extent
from fitkit_plugins.formats.readers.dxf.chaining import chains, meeting
from fitkit_plugins.formats.readers.dxf.flattening import CURVES, FINEST, flattened, is_curved

# Empirical, all of these. The share of a tolerance that flattening may take, and without one the
# share of each curve's size. Ends meet if they are within this share of the drawing's size.
_OF_TOLERANCE, _OF_SIZE, _GAP = 0.01, 1e-6, 1e-5
_MOST_ENTITIES, _MOST_VERTICES = 1_000_000, 50_000_000


@dataclass(frozen=True, eq=False)
class Outline:
    """(n, 3) vertices within a `sag` of what is drawn. A closed outline ends on its first one.

    It `is_polyline` if it is one polyline of the model space.
    """

    vertices: FloatArray
    layer: str
    sag: float
    is_polyline: bool
    is_closed: bool = False


def outlines(space: Any, tol: float | None, left_out: Counter[str]) -> list[Outline]:
    """The outlines, with those of one polyline first. What is not among them is counted."""
    strokes, total = list[Outline](), 0
    for number, (entity, layer, is_own) in enumerate(_entities(space, None, (), left_out)):
        if found := _stroke(entity, layer, is_own, tol):
            strokes.append(found)
            total += len(found.vertices)
        elif entity.dxftype() != "POINT" or not is_own:
            left_out[("faulty " if entity.dxftype() in CURVES else "") + entity.dxftype()] += 1
        if number >= _MOST_ENTITIES or total > _MOST_VERTICES:
            raise InputError(
                f"The drawing unfolds to over {_MOST_ENTITIES:,} entities or {_MOST_VERTICES:,} "
                "vertices, which is the limit. Split it, or give a larger tol=."
            )
    if not strokes:
        return []
    gap = _GAP * extent(np.vstack([each.vertices for each in strokes]))
    by_layer: dict[str, list[Outline]] = {}
    for stroke in strokes:
        by_layer.setdefault(stroke.layer, []).append(stroke)
    joined = [each for own in by_layer.values() for each in _joined(own, gap, left_out)]
    places = {id(each.vertices): number for number, each in enumerate(strokes) if each.is_polyline}
    return sorted(joined, key=lambda each: places.get(id(each.vertices), len(strokes)))


def _entities(
    entities: Iterable[Any], layer: str | None, blocks: tuple[str, ...], left_out: Counter[str]
) -> Iterator[tuple[Any, str, bool]]:
    """Each entity where it is drawn, its layer, and whether it is in the model space itself."""

    def skip(entity: Any, _: str) -> None:
        left_out[entity.dxftype()] += 1

    for entity in entities:
        own = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        own = layer if layer and own == "0" else own  # In a block, layer 0 is that of the insert.
        if entity.dxftype() != "INSERT" or not entity.block() or entity.dxf.name in blocks:
            yield entity, own, not blocks
            continue
        for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
            parts = insert.virtual_entities(skipped_entity_callback=skip)
            yield from _entities(parts, own, (*blocks, entity.dxf.name), left_out)


def _stroke(entity: Any, layer: str, is_own: bool, tol: float | None) -> Outline | None:
    """The entity by itself; None if it is no curve, or has no length."""
    if entity.dxftype() not in CURVES:
        return None
    is_polyline = is_own and entity.dxftype().endswith("POLYLINE")
    try:
        with np.errstate(all="raise", under="ignore"):
            vertices, sag = flattened(entity, np.inf), 0.0
            size = extent(vertices)
            if is_curved(entity):
                sag = max(_OF_TOLERANCE * tol if tol else _OF_SIZE * size, 2 * FINEST * size)
                vertices = flattened(entity, sag)
    except Exception:  # ezdxf has errors of its own for each way in which an entity is malformed.
        return None
    is_closed = bool(getattr(entity, "is_closed", False))
    is_sound = np.isfinite(vertices).all() and (size > 0 or is_polyline)
    return Outline(vertices, layer, sag, is_polyline, is_closed) if is_sound else None


def _joined(strokes: list[Outline], gap: float, left_out: Counter[str]) -> Iterator[Outline]:
    """The outlines of one layer. Polylines that meet only each other were meant to be apart."""
    ends = np.array([each.vertices[[0, -1]] for each in strokes])
    nodes = meeting(ends.reshape(-1, 3), gap).reshape(-1, 2)
    # A stroke that is drawn twice would look like a fork.
    seen, kept = dict[tuple[int, ...], list[FloatArray]](), []
    for number, stroke in enumerate(strokes):
        others = seen.setdefault((*sorted(nodes[number]), len(stroke.vertices)), [])
        ways = (stroke.vertices, stroke.vertices[::-1])
        if not stroke.is_polyline and any(abs(a - b).max() <= gap for a in others for b in ways):
            left_out["duplicate"] += 1
        else:
            others.append(stroke.vertices)
            kept.append(number)
    for links, is_closed in chains(nodes[kept]):
        parts = [strokes[kept[number]] for number, _ in links]
        if all(each.is_polyline for each in parts):
            yield from parts
            continue
        lines = [
            part.vertices[:: -1 if back else 1]
            for part, (_, back) in zip(parts, links, strict=True)
        ]
        vertices = _without_repeats(np.vstack([*lines, lines[0][:is_closed]]), is_closed)
        sag = max(each.sag for each in parts)
        yield replace(parts[0], vertices=vertices, sag=sag, is_polyline=False, is_closed=is_closed)


def _without_repeats(vertices: FloatArray, is_closed: bool) -> FloatArray:
    """Where two ends meet to within rounding, one vertex stands for both."""
    is_new = np.abs(np.diff(vertices, axis=0)).max(axis=1) > FINEST * extent(vertices)
    found: FloatArray = vertices[np.append(True, is_new)]
    found[-1] = found[0 if is_closed else -1]
    return found
