"""Arc length along ordered points, without the outliers and without the zigzag of the noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, IntArray, lengths, median_high, row_dots
from fitkit_core.linalg.threads import by_rows
from fitkit_core.plugin import FloatArray, Parameters, Sample
from fitkit_core.splines.oscillation import from_segments
from fitkit_plugins._shared.paths import running_sum, spans, stretches, take, units, vertices
from fitkit_plugins.parameterizations.classical import by_steps, through_inliers
from fitkit_plugins.parameterizations.screened import outlier_notes, screened

# Empirical. One turn undoes the last by this much when the noise is a fifth of the step.
_ZIGZAG = 0.15
_LEAST_NOISY_POINTS = 18
# Empirical. A heading is taken over a distance of this many median offsets.
_HEADING_NOISES = 6.0
# Empirical. A width counts if it suffices for this share of the rows, which noise alone does not.
_PROBES, _SOME = 500, 0.02
# Empirical. A heading hardly changes within one in so many parts of its width.
_PARTS = 8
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
    path = vertices(points, closed)
    return denoised_length(path, spans(path))[: len(points)]


def denoised_length(path: FloatArray, steps: FloatArray) -> FloatArray:
    """The same at each vertex of a noisy path, whose steps have these lengths."""
    if steps.all():
        arc = _denoised_arc(np.asfortranarray(path - path[0]), steps)
    else:
        moved = np.append(True, steps > 0)
        arc = _denoised_arc(np.asfortranarray(path[moved] - path[0]), steps[moved[1:]])
        arc = arc[np.cumsum(moved) - 1]
    arc -= arc[0]
    arc /= arc[-1]
    return arc


def is_noisy(points: FloatArray) -> bool:
    """Whether turns tend to undo each other, as those of noise do and those of a curve do not."""
    rows = stretches(len(points))[:, 1:].ravel()
    steps = take(points, rows) - take(points, rows - 1)
    turns = np.diff(units(steps[row_dots(steps, steps) > 0]), axis=0)
    return len(turns) >= _LEAST_NOISY_POINTS and bool(
        row_dots(turns[1:], turns[:-1]).mean() < -_ZIGZAG
    )


def _denoised_arc(line: FloatArray, chords: FloatArray) -> FloatArray:
    """The running sum of each step's part along the curve, made to rise.

    Noise adds to the length of every step, but in this sum it cancels from one step to the next.
    Unlike a smoothed copy of the points, the sum keeps the full width of a gap in one step.
    """
    from scipy.optimize import isotonic_regression

    rows = stretches(len(line) - 2).ravel()
    before, here, after = (take(line, rows + lag) for lag in range(3))
    noise = median_high(from_segments(here, before, after))
    arc: FloatArray = isotonic_regression(running_sum(_advances(line, _HEADING_NOISES * noise))).x
    way, length = running_sum(chords), arc[-1] - arc[0]
    return arc + _CHORD_SHARE * length / way[-1] * way if length else way


def _advances(line: FloatArray, distance: float) -> FloatArray:
    """Each step's part along the heading of the fewest points around it that span this distance."""
    sums, count, width = running_sum(line), len(line), 1
    probes = np.arange(1, count, max((count - 1) // _PROBES, 1))

    def are_short(moves: FloatArray) -> BoolArray:
        return lengths(moves) < (0.0 if 8 * width > count else distance)

    while np.count_nonzero(~are_short(_moves(sums, probes, width))) <= _SOME * len(probes):
        width *= 2
    stride = max(width // _PARTS, 1)
    rows = np.minimum(np.arange(1, count, stride) + stride // 2, count - 1)
    pending, headings = np.arange(len(rows)), np.empty((len(rows), line.shape[1]), order="F")
    while len(pending):
        moves = np.concatenate(by_rows(partial(_moves, sums, width=width), rows[pending]))
        if np.count_nonzero(~(is_short := are_short(moves))) > _SOME * len(pending):
            headings[pending], pending = moves, pending[is_short]
        width *= 2
    headings = units(headings)

    def along(after: FloatArray, before: FloatArray, steps: IntArray) -> FloatArray:
        return row_dots(after - before, take(headings, steps // stride))

    return np.concatenate(by_rows(along, line[1:], line[:-1], np.arange(count - 1)))


def _moves(sums: FloatArray, rows: IntArray, width: int) -> FloatArray:
    """The mean of up to `width` points from each row on, less that of those before it."""
    low, high = np.maximum(rows - width, 0), np.minimum(rows + width, len(sums) - 1)
    here = take(sums, rows)
    ahead = (take(sums, high) - here) / (high - rows)[:, None]
    moves: FloatArray = ahead - (here - take(sums, low)) / (rows - low)[:, None]
    return moves
