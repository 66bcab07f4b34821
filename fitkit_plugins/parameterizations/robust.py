"""Arc length along ordered points, without the outliers and without the zigzag of the noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, IntArray, lengths, row_dots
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
    path = vertices(points, closed)
    steps = spans(path)
    if steps.all():
        arc = _denoised_arc(np.asfortranarray(path - path[0]), steps)
    else:
        moved = np.append(True, steps > 0)
        arc = _denoised_arc(np.asfortranarray(path[moved] - path[0]), steps[moved[1:]])
        arc = arc[np.cumsum(moved) - 1]
    t: FloatArray = (arc[: len(points)] - arc[0]) / (arc[-1] - arc[0])
    return t


def is_noisy(points: FloatArray) -> bool:
    """Whether turns tend to undo each other, as those of noise do and those of a curve do not."""
    steps = np.vstack([np.diff(take(points, rows), axis=0) for rows in stretches(len(points))])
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
    noise = float(np.median(from_segments(here, before, after)))
    arc: FloatArray = isotonic_regression(running_sum(_advances(line, _HEADING_NOISES * noise))).x
    way, length = running_sum(chords), arc[-1] - arc[0]
    return arc + _CHORD_SHARE * length / way[-1] * way if length else way


def _advances(line: FloatArray, distance: float) -> FloatArray:
    """Each step's part along the heading of the fewest points around it that span this distance."""
    sums, advances = running_sum(line), np.empty(len(line) - 1)

    def unsettled(rows: IntArray, width: int, least: float) -> IntArray:
        moves = _moves(sums, rows, width)
        sizes, steps = lengths(moves), take(line, rows) - take(line, rows - 1)
        advances[rows - 1] = row_dots(steps, moves) / np.maximum(sizes, TINY)
        return rows[sizes < least]

    pending, width = np.arange(1, len(line)), 1
    while len(pending):
        least = 0.0 if 8 * width > len(line) else distance
        probes = pending[:: max(len(pending) // _PROBES, 1)]
        if np.mean(lengths(_moves(sums, probes, width)) >= least) > 0.02:
            pending = np.concatenate(by_rows(partial(unsettled, width=width, least=least), pending))
        width *= 2
    return advances


def _moves(sums: FloatArray, rows: IntArray, width: int) -> FloatArray:
    """The mean of up to `width` points from each row on, less that of those before it."""
    low, high = np.maximum(rows - width, 0), np.minimum(rows + width, len(sums) - 1)
    here = take(sums, rows)
    ahead = (take(sums, high) - here) / (high - rows)[:, None]
    moves: FloatArray = ahead - (here - take(sums, low)) / (rows - low)[:, None]
    return moves
