"""The entities of geometry and topology in a STEP file (ISO 10303-42)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs
from fitkit_core.plugin import FloatArray
from fitkit_plugins.formats.writers import cad


class Entities:
    """The numbered records of the data section. Each method adds some, and returns a reference."""

    def __init__(self) -> None:
        self.records: list[str] = []

    def add(self, *parts: str) -> str:
        """Any entity. A complex one has its parts in ASCII order."""
        ordered = sorted(parts, key=lambda part: part.partition("(")[0])
        reference = f"#{len(self.records) + 1}"
        self.records.append(f"{reference}={parts[0] if len(parts) == 1 else listed(ordered, ' ')}")
        return reference

    def points(self, points: FloatArray) -> str:
        """A point, or nested lists of them."""
        if points.ndim > 1:
            return listed(map(self.points, points))
        return self.add(f"CARTESIAN_POINT('',{_reals(points)})")

    def direction(self, vector: FloatArray) -> str:
        """A unit vector."""
        return self.add(f"DIRECTION('',{_reals(vector)})")

    def line(self, ends: FloatArray) -> str:
        """The whole line through two points, from the first."""
        direction = self.direction((ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0]))
        vector = self.add(f"VECTOR('',{direction},1.)")
        return self.add(f"LINE('',{self.points(ends[0])},{vector})")

    def spline(self, patch: Nurbs, name: str = "''") -> str:
        """A B-spline curve or surface, which has each of some attributes once for each axis."""
        kind = "CURVE" if len(patch.knots) == 1 else "SURFACE"
        closed = [
            ".T." if cad.is_closed(patch, axis) else ".F." for axis in range(len(patch.knots))
        ]
        distinct = [np.unique(knots, return_counts=True) for knots in patch.knots]
        points = self.points(patch.points)
        form = ",".join([*map(str, patch.degrees), points, ".UNSPECIFIED.", *closed, ".U."])
        repeats = ",".join(listed(map(str, counts)) for _, counts in distinct)
        knots = f"{repeats},{','.join(_reals(values) for values, _ in distinct)},.UNSPECIFIED."
        if patch.weights is None:
            return self.add(f"B_SPLINE_{kind}_WITH_KNOTS({name},{form},{knots})")
        return self.add(
            f"BOUNDED_{kind}()",
            f"B_SPLINE_{kind}({form})",
            f"B_SPLINE_{kind}_WITH_KNOTS({knots})",
            f"{kind}()",
            "GEOMETRIC_REPRESENTATION_ITEM()",
            f"RATIONAL_B_SPLINE_{kind}({_reals(patch.weights)})",
            f"REPRESENTATION_ITEM({name})",
        )

    def vertex(self, point: FloatArray) -> str:
        """An end of edges."""
        return self.add(f"VERTEX_POINT('',{self.points(point)})")

    def edge(self, start: str, end: str, curve: str) -> str:
        """The part of a curve between two vertices."""
        return self.add(f"EDGE_CURVE('',{start},{end},{curve},.T.)")

    def loop(self, edges: Iterable[tuple[str, str]]) -> str:
        """Edges in a ring, each with "T" if it is followed forwards, and else "F"."""
        uses = (self.add(f"ORIENTED_EDGE('',*,*,{edge},.{sense}.)") for edge, sense in edges)
        return self.add(f"EDGE_LOOP('',{listed(uses)})")

    def face(self, surface: str, outline: str | None, *others: str) -> str:
        """A surface within loops. One that closes on itself may have no outline."""
        bounds = [self.add(f"FACE_OUTER_BOUND('',{outline},.T.)")] if outline else []
        bounds += [self.add(f"FACE_BOUND('',{loop},.T.)") for loop in others]
        return self.add(f"ADVANCED_FACE('',{listed(bounds)},{surface},.T.)")


def listed(items: Iterable[str], separator: str = ",") -> str:
    """A list in the file's syntax."""
    return f"({separator.join(items)})"


def _reals(values: Any) -> str:
    return listed(map(_reals if np.ndim(values) > 1 else cad.real, values))
