"""A curve that is made of lines and circular arcs, as a list of them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.geometry.blossom import bezier
from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.linalg.arrays import FloatArray, extent, lengths, rounding_error
from fitkit_core.splines.oscillation import from_segments
from fitkit_core.splines.space import Spline

# Two places are the same if they are within this share of the extent, besides rounding.
_SAME = 1e-11


@dataclass(frozen=True, eq=False)
class Segment:
    """A line or a circular arc, as `Model.segments` lists them.

    Attributes
    ----------
    kind : {"line", "arc"}
        What it is.
    start, end : ndarray of shape (d,)
        Its ends, which are the same for a whole circle.
    length : float
        Its length.
    centre : ndarray of shape (d,) or None
        The centre of an arc.
    radius : float
        The radius, which is infinite for a line.
    angle : float
        How far it turns, in radians. In the plane it is negative for a clockwise arc. In space it
        is anticlockwise about the `normal`.
    normal : ndarray of shape (3,) or None
        The unit normal of an arc in space.

    Examples
    --------
    >>> from fitkit_core import fit_curve
    >>> model = fit_curve([[0, 0], [3, 4]], tol=0.1, selector="arcs").model
    >>> (line,) = model.segments()
    >>> line.kind, round(line.length, 6)
    ('line', 5.0)
    """

    kind: Literal["line", "arc"]
    start: FloatArray
    end: FloatArray
    length: float
    centre: FloatArray | None = None
    radius: float = np.inf
    angle: float = 0.0
    normal: FloatArray | None = None


def segments(nurbs: Nurbs) -> list[Segment]:
    """Those of a clamped curve. Spans along one line or circle make one segment."""
    pieces = bezier(Spline(nurbs.knots[0], nurbs.degrees[0], homogeneous(nurbs)))[1]
    weights = np.ones(pieces.shape[:2])
    if nurbs.weights is not None:
        pieces, weights = pieces[..., :-1] / pieces[..., -1:], pieces[..., -1]
    slack, found = _SAME * extent(nurbs.points) + 4 * rounding_error(nurbs.points), list[Segment]()
    for points, own in zip(pieces, weights, strict=True):
        segment = _segment(points, own, slack)
        if found and (whole := _joined(found[-1], segment, slack)):
            found[-1] = whole
        else:
            found.append(segment)
    return found


def _segment(points: FloatArray, weights: FloatArray, slack: float) -> Segment:
    """A Bezier piece is an arc if its legs are equal, and its weight is half the turn's cosine."""
    (start, end), chord = points[[0, -1]], float(np.linalg.norm(points[-1] - points[0]))
    legs = np.diff(points, axis=0)
    is_onward = lengths(legs).sum() <= chord + slack
    if is_onward and from_segments(points, start[None], end[None]).max() <= slack:
        return Segment("line", start, end, chord)
    if len(legs) == 2 and chord:
        inward, cosine = (legs[1] - legs[0]) / 2, weights[1] / np.sqrt(weights[0] * weights[2])
        height = float(np.linalg.norm(inward))
        half = float(np.arctan2(height, chord / 2))
        if max(np.ptp(lengths(legs)), abs(cosine - np.cos(half)) * height) <= slack:
            radius = float(chord / 2 / np.sin(half))
            centre = (start + end) / 2 + inward / height * radius * np.cos(half)
            arc = Segment("arc", start, end, 2 * half * radius, centre, radius, 2 * half)
            along = (end - start) / chord
            if len(start) == 2:
                is_left = along[0] * inward[1] > along[1] * inward[0]
                return arc if is_left else replace(arc, angle=-arc.angle)
            return replace(arc, normal=np.cross(along, inward / height)) if len(start) == 3 else arc
    raise InputError(
        'The curve is not made of lines and circular arcs. Fit it with tol= and selector="arcs".'
    )


def _joined(first: Segment, second: Segment, slack: float) -> Segment | None:
    """Both as one, if the second goes on along the first's line or circle."""
    length, angle = first.length + second.length, first.angle + second.angle
    if first.centre is None and second.centre is None:
        is_one = from_segments(first.end[None], first.start[None], second.end[None])[0] <= slack
    elif first.centre is None or second.centre is None or abs(angle) > 2 * np.pi + 1e-6:
        return None
    else:
        is_alike = (
            first.normal is None
            or second.normal is None
            or first.normal @ second.normal > 1 - 1e-12
        )
        apart = np.abs(first.centre - second.centre).max()
        is_one = is_alike and first.angle * second.angle > 0 and apart <= 100 * slack
    return replace(first, end=second.end, length=length, angle=angle) if is_one else None
