"""Counts the places where a plane curve, or a function's graph, changes its way of turning.

They are the turning points of the tangent's direction. Counting those, rather than the signs
of the curvature, also serves for corners and polygons, and lets a bend be judged by its size.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.geometry.sampling import is_graph, shape_dimension
from fitkit_core.linalg.arrays import FloatArray, lengths

if TYPE_CHECKING:
    from fitkit_core.model import Model

_LEAST_SAMPLES, _SAMPLES_PER_SPAN = 4096, 32
# Below this share of its usual speed a curve stands still, and its direction is noise.
_STANDSTILL = 1e-3


def count_inflections(model: Model, noise: float) -> int | None:
    """The number of inflections, or None if the shape is not a plane curve.

    A bend that an error of `noise` in the control points could have made is not counted.
    """
    if len(model.space.axes) > 1 or shape_dimension(model) != 2:
        return None
    (axis,) = model.space.axes
    starts, widths = axis.breaks[:-1, None], np.diff(axis.breaks)[:, None]
    count = max(_SAMPLES_PER_SPAN, _LEAST_SAMPLES // len(starts))
    t = (starts + widths * (np.arange(count) + 0.5) / count).ravel()
    velocity = model(t, derivative=1).reshape(len(t), -1)
    wobble = noise * axis.size / axis.length
    if is_graph(model):
        turns = np.diff(velocity[:, 0], append=velocity[0, 0])
    elif (speed := float(lengths(velocity).mean())) > wobble:
        turns, wobble = _angles(velocity), wobble / speed
    else:
        return 0
    if not axis.closed:
        return _reversals(turns[:-1], wobble)
    # One more lap adds each reversal once, whatever the first made of its start.
    return _reversals(np.tile(turns, 3), wobble) - _reversals(np.tile(turns, 2), wobble)


def _angles(velocity: FloatArray) -> FloatArray:
    """The angle from each tangent to the next, and from the last to the first."""
    speeds = lengths(velocity)
    tangents = (velocity @ [1, 1j])[speeds > _STANDSTILL * np.median(speeds)]
    angles: FloatArray = np.angle(np.roll(tangents, -1) / tangents)
    # A curve that doubles back on itself turns neither left nor right.
    return np.where(np.abs(angles) > np.pi - _STANDSTILL, 0.0, angles)


def _reversals(steps: FloatArray, threshold: float) -> int:
    """How often a walk turns round and goes back by more than `threshold`."""
    steps = steps[steps != 0]
    if not len(steps):
        return 0
    legs = np.add.reduceat(steps, np.flatnonzero(np.diff(np.sign(steps), prepend=0)))
    count, heading, above_lowest, below_highest = 0, 0, 0.0, 0.0
    for leg in legs.tolist():
        above_lowest, below_highest = max(above_lowest + leg, 0.0), max(below_highest - leg, 0.0)
        if heading <= 0 and above_lowest > threshold:
            count, heading, below_highest = count - heading, 1, 0.0
        elif heading >= 0 and below_highest > threshold:
            count, heading, above_lowest = count + heading, -1, 0.0
    return count
