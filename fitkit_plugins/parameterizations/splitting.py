"""Finds where one section of a surface ends and the next begins. All thresholds are empirical."""

from collections.abc import Iterator

import numpy as np

from fitkit_core.linalg.arrays import TINY, IntArray, lengths
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import spans, units
from fitkit_plugins._shared.samples import some_of
from fitkit_plugins.parameterizations.lofting import evenly

LEAST_POINTS = 3
# A step between sections stands out from the others by this factor, in length or in direction.
_LEAP, _RISE = 1.8, 8.0
_THRESHOLDS, _ROUNDS = 3, 10
# A section is at most this many times as long as the next, and is nearly its translate: their
# points are this share of its size apart at most, once their centres coincide.
_LONGER, _UNLIKE = 3.0, 0.6
# A section is no scribble: its length is at most this many times its size.
_WINDING = 30.0
_SAMPLES = 32


def find_starts(points: FloatArray) -> IntArray | None:
    """The first row of each section but the first, or None if the rows form no sections.

    Two kinds of step may part sections: one that leaves their planes, and a leap. Of the cuts
    that these suggest, the first is taken whose pieces are each like the next.
    """
    moved = np.flatnonzero(spans(points) > 0)
    if len(moved) < 2 * LEAST_POINTS - 1:
        return None
    steps = points[moved + 1] - points[moved]
    for scores, least in ((_rises(steps), _RISE), (_leaps(steps), _LEAP)):
        for cuts in _outstanding(scores, least):
            starts: IntArray = moved[cuts] + 1
            if _are_sections(points, starts):
                return starts
    return None


def _rises(steps: FloatArray) -> FloatArray:
    """How far each step leaves the plane that most steps lie in, as a multiple of the usual."""
    headings = units(some_of(steps))
    weights = np.ones(len(headings))
    for _ in range(_ROUNDS):
        normal = np.linalg.eigh(headings.T * weights @ headings)[1][:, 0]
        weights = 1 / np.maximum(np.abs(headings @ normal), 1e-6)
    rises: FloatArray = np.abs(steps @ normal)
    return rises / max(float(np.median(rises)), 1e-4 * float(np.median(lengths(steps))))


def _leaps(steps: FloatArray) -> FloatArray:
    """Each step over the longer one beside it. An outlier makes two long steps, and so no leap."""
    sizes = lengths(steps)
    beside = np.pad(sizes, 1, constant_values=np.inf)
    leaps: FloatArray = sizes / np.maximum(beside[2:], beside[:-2])
    return leaps


def _outstanding(scores: FloatArray, least: float) -> Iterator[IntArray]:
    """The places of the scores above each of the widest gaps among them, most places first."""
    order = np.argsort(-scores, kind="stable")[: len(scores) // LEAST_POINTS + 2]
    ranked = np.maximum(scores[order], least / 2)
    gaps = np.where(ranked[:-1] > least, ranked[:-1] / ranked[1:], 0)
    for last in np.sort(np.argsort(-gaps, kind="stable")[:_THRESHOLDS])[::-1]:
        if gaps[last]:
            yield np.sort(order[: last + 1])


def _are_sections(points: FloatArray, starts: IntArray) -> bool:
    if np.diff(np.r_[0, starts, len(points)]).min() < LEAST_POINTS:
        return False
    pieces = np.split(points, starts)
    arcs = np.array([spans(piece).sum() for piece in pieces]) + TINY
    if np.abs(np.diff(np.log(arcs))).max() > np.log(_LONGER):
        return False
    shapes = np.array([evenly(piece, _SAMPLES) for piece in pieces])
    shapes -= shapes.mean(axis=1, keepdims=True)
    sizes = np.sqrt(np.square(shapes).sum(axis=2).mean(axis=1)) + TINY
    shapes /= sizes[:, None, None]
    # Nearest points, since the sections may yet start anywhere and run either way.
    apart = np.linalg.norm(shapes[1:, :, None] - shapes[:-1, None], axis=3).min(axis=2)
    if apart.mean(axis=1).max() > _UNLIKE or (arcs > _WINDING * sizes).any():
        return False
    # The pieces of one broken line follow each other, where sections lie side by side.
    spreads = np.einsum("kni,knj->kij", shapes, shapes) / _SAMPLES
    moves = np.diff([piece.mean(axis=0) for piece in pieces], axis=0)
    along = np.einsum("ki,kij,kj->k", moves, spreads[1:], moves) / sizes[1:] ** 2
    return bool(along.max() < 4)
