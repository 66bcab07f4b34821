"""Arc length along ordered points, without the outliers and without the zigzag of the noise."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray, Parameters
from fitkit_core.toolkit.arrays import BoolArray, IntArray, lengths, row_dots
from fitkit_plugins.parameterizations.classical import by_steps
from fitkit_plugins.parameterizations.paths import offsets, running_sum, spans, take, units
from fitkit_plugins.parameterizations.strays import find_strays, sound_row

# Empirical. One turn undoes the last by this much when the noise is a fifth of the step.
_ZIGZAG = 0.15
_LEAST_NOISY_POINTS = 20
# Empirical. A heading is taken over a distance of this many median offsets.
_HEADING_NOISES = 6.0
_PROBES = 500
# The share of plain chords in the result, which keeps distinct points at distinct parameters.
_CHORD_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Trace:
    """Parameters, the rows that they pass over, and whether noise was taken out of them."""

    t: FloatArray
    strays: BoolArray
    noisy: bool


@dataclass(frozen=True)
class Robust:
    """Arc length that outliers and dense noise do not corrupt; chords on clean points."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        found = trace(points, closed)
        return Parameters(found.t, stray_notes(found.strays), found.strays)


def stray_notes(strays: BoolArray) -> tuple[str, ...]:
    """A note that counts the strays, if there are any."""
    note = (
        f"The parameters pass over {strays.sum()} of {len(strays)} points that lie off the shape."
    )
    return (note,) if strays.any() else ()


def trace(points: FloatArray, closed: bool) -> Trace:
    """Follow the points. A stray is placed by its row between its sound neighbours."""
    moved = np.concatenate([[True], spans(points) > 0])
    place = np.cumsum(moved) - 1  # Repeats say nothing of the noise, so they count once.
    path = np.ascontiguousarray(points[moved] - points[0])
    count = len(path) - int(closed and not path[-1].any())
    if count < 3:
        return Trace(by_steps(points, closed, 1.0), np.zeros(len(points), bool), False)
    # A closed path is followed from a sound row round to it again, so the seam is like any place.
    start = sound_row(path[:count]) if closed else 0
    path = take(path, np.arange(start, start + count + closed) % count)
    strays = find_strays(path, closed)
    rows = np.flatnonzero(~strays)
    line = take(path, rows)
    noisy = count >= _LEAST_NOISY_POINTS and _zigzags(line)
    arc = _denoised_arc(line) if noisy else running_sum(spans(line))
    arc = np.interp(np.arange(len(path)), rows, arc)
    if closed:
        arc -= arc[0]
        arc = np.append(arc[count - start : count] - arc[-1], arc[: count - start + 1])
    t = (arc - arc[0]) / (arc[-1] - arc[0])
    return Trace(t[place], strays[(place - start) % count], noisy)


def _zigzags(line: FloatArray) -> bool:
    """Whether turns tend to undo each other, as those of noise do and those of a curve do not."""
    turns = np.diff(units(np.diff(line, axis=0)), axis=0)
    return bool(row_dots(turns[1:], turns[:-1]).mean() < -_ZIGZAG)


def _denoised_arc(line: FloatArray) -> FloatArray:
    """The running sum of each step's part along the curve, made to rise.

    Noise adds to the length of every step, but in this sum it cancels from one step to the next.
    Unlike a smoothed copy of the points, the sum keeps the full width of a gap in one step.
    """
    from scipy.optimize import isotonic_regression

    noise = float(np.median(offsets(line[1:-1], line[:-2], line[2:])))
    steps = np.diff(line, axis=0)
    advances = row_dots(steps, _headings(line, _HEADING_NOISES * noise))
    arc: FloatArray = isotonic_regression(running_sum(advances)).x
    chords = running_sum(lengths(steps))
    length = arc[-1] - arc[0]
    return arc + _CHORD_SHARE * length / chords[-1] * chords if length else chords


def _headings(line: FloatArray, distance: float) -> FloatArray:
    """The direction at each step, from the fewest points around it that span this distance."""
    sums = running_sum(line)
    headings = np.empty((len(line) - 1, line.shape[1]))
    pending, width = np.arange(1, len(line)), 1
    while len(pending):
        last = 8 * width > len(line)
        probes = pending[:: max(len(pending) // _PROBES, 1)]
        if last or np.mean(lengths(_moves(sums, probes, width)) >= distance) > 0.02:
            moves = _moves(sums, pending, width)
            done = (lengths(moves) >= distance) | last
            headings[pending[done] - 1] = moves[done]
            pending = pending[~done]
        width *= 2
    return units(headings)


def _moves(sums: FloatArray, rows: IntArray, width: int) -> FloatArray:
    """The mean of up to `width` points from each row on, less that of those before it."""
    low, high = np.maximum(rows - width, 0), np.minimum(rows + width, len(sums) - 1)
    here = take(sums, rows)
    ahead = (take(sums, high) - here) / (high - rows)[:, None]
    moves: FloatArray = ahead - (here - take(sums, low)) / (rows - low)[:, None]
    return moves
