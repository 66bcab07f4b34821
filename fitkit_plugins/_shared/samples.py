"""Repeatable samples, by which a method's cost stops growing with the number of points."""

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import some_rows

# Empirical: the points that suffice for a quantile or an axis, and for the detail of a shape.
ENOUGH, MANY = 4000, 10_000


def some_of(points: FloatArray, most: int = ENOUGH) -> FloatArray:
    """At most so many of the rows, in their order."""
    return points[some_rows(len(points), most)]
