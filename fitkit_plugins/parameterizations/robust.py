"""Arc length along ordered points, without the outliers and without the zigzag of the noise."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import FloatArray, Parameters, Sample
from fitkit_core.toolkit.arrays import BoolArray, IntArray, lengths, row_dots
from fitkit_core.toolkit.paths import from_segments, running_sum, spans, take, units
from fitkit_plugins.parameterizations.classical import by_steps, through_inliers
from fitkit_plugins.parameterizations.screened import outlier_notes, screened

# Empirical. One turn undoes the last by this much when the noise is a fifth of the step.
_ZIGZAG = 0.15
_LEAST_NOISY_POINTS = 18
# Empirical. A heading is taken over a distance of this many median offsets.
_HEADING_NOISES = 6.0
_PROBES = 500
# The share of plain chords in the result, which keeps distinct points at distinct parameters.
_CHORD_SHARE = 0.02


@dataclass(frozen=True)
class Robust:
    """Arc length that outliers and dense noise do not corrupt; chords on clean points."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        outliers = screened(Sample(points, closed=closed))
        t = through_inliers(points, closed, outliers, arc_length)
        return Parameters(t, outlier_notes(outliers), outliers)

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`. Whoever names this parameterization has asked for its screening."""
        if outliers is None:
            return [self.parameters(sample.points, sample.closed)]
        return [Parameters(through_inliers(sample.points, sample.closed, outliers, arc_length))]


def arc_length(points: FloatArray, closed: bool) -> FloatArray:
    """Chord lengths on [0, 1], less what noise adds to them."""
    if not is_noisy(points):
        return by_steps(points, closed, 1.0)
    path = np.vstack([points, points[:1]]) if closed else points
    moved = np.append(True, spans(path) > 0)
    arc = _denoised_arc(np.ascontiguousarray(path[moved] - path[0]))
    t: FloatArray = ((arc - arc[0]) / (arc[-1] - arc[0]))[np.cumsum(moved)[: len(points)] - 1]
    return t


def is_noisy(points: FloatArray) -> bool:
    """Whether turns tend to undo each other, as those of noise do and those of a curve do not."""
    steps = np.diff(points, axis=0)
    turns = np.diff(units(steps[steps.any(axis=1)]), axis=0)
    return len(turns) >= _LEAST_NOISY_POINTS and bool(
        row_dots(turns[1:], turns[:-1]).mean() < -_ZIGZAG
    )


def _denoised_arc(line: FloatArray) -> FloatArray:
    """The running sum of each step's part along the curve, made to rise.

    Noise adds to the length of every step, but in this sum it cancels from one step to the next.
    Unlike a smoothed copy of the points, the sum keeps the full width of a gap in one step.
    """
    from scipy.optimize import isotonic_regression

    noise = float(np.median(from_segments(line[1:-1], line[:-2], line[2:])))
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
