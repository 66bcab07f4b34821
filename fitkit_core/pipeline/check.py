"""One test of the final model against all the rows. It shares no rule with any selector.

Errors differ from one site to the next, while a signal does not. So if neighbours predict a
residual, the model has missed something; and if the residuals are far smoother than the points,
the model has taken their errors in.

A finding is a warning if the model was fitkit's choice. A caller who gave the size or the
smoothness may want just that model, and gets a note on what its residuals mean for a band.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.losses import is_robust, is_symmetric
from fitkit_core.convex.noise import CLIP
from fitkit_core.events import Event, warning
from fitkit_core.linalg.arrays import (
    TINY,
    FloatArray,
    inner,
    largest,
    lengths,
    median_high,
    row_dots,
)
from fitkit_core.noise import Noise, pseudo_residuals
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.pipeline.remarks import on_counts, on_noise
from fitkit_core.pipeline.trace import (
    FEWEST,
    NEGLIGIBLE,
    RUN_ROWS,
    VISIBLE,
    Trace,
    runs,
    trace_of,
)
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.shape import sample_parameters

# Empirical, all of these. Neighbours predict clearly better if they cut the sum of squares by this
# factor, in a stretch of at least so many sites.
_CLEARLY, _SHORTEST = 3.0, 8
# The miss must also exceed this share of any step to which the values were rounded.
_OF_STEP = 0.75
# A cycle of up to so many sites is missed if it holds this share of the squares, which is so
# unlikely by chance.
_SLOWEST, _MOST, _UNLIKELY = 5, 0.5, 1e-4
# A model follows noise if its residuals keep less than this share of the points' zigzag; and
# points zigzag as noise does if this share of their bends turn against the last one.
_KEPT, _ZIGZAG = 0.1, 0.65
# Over so many median distances of its way, a curve on average advances at least this share.
_STRIDE, _STRAIGHT = 8.0, 0.8


def check(task: Task, trial: Trial, dispersion: float | None = None) -> tuple[Event, ...]:
    """What the residuals say against the model, and against the assumptions of a band.

    With a `dispersion`, they are a likelihood's working residuals. Those of a run of zeros are
    smooth, so it takes their known variance to see that they are small.
    """
    options = task.options
    if options.tol is not None or len(trial.t) < _SHORTEST or not is_symmetric(task.norm):
        return ()
    is_given = (
        all(map(is_fixed, task.requests))
        or options.smooth not in (None, 0, "auto")
        or bool(options.df)
    )
    if is_given and trial.t.ndim > 1:
        return ()
    trace = trace_of(task, trial, is_whole=not is_given)
    if len(trace.t) < _SHORTEST:
        return ()
    is_ours = not (is_given or options.constraints or options.correlation)
    if dispersion is not None:
        # A dispersion above 1 may be that of the pattern itself.
        trace = replace(trace, variance=min(dispersion, 1.0))
        if is_ours and (doubt := _missed_pattern(task, trace)):
            return (warning(doubt),)
        return on_counts(trace) if trial.t.ndim == 1 and not options.correlation else ()
    if is_ours and (
        doubt := _missed_pattern(task, trace)
        or _missed_cycle(trace, trial.space.size)
        or _followed_noise(trial, trace)
        or _wandering(task, trial)
    ):
        return (warning(doubt),)
    if trial.t.ndim > 1:
        return ()
    return on_noise(task, trace, is_ours and task.is_function)


def _missed_pattern(task: Task, trace: Trace) -> str | None:
    if not 0 < (visible := VISIBLE * trace.extent) < largest(lengths(trace.residuals)):
        return None
    square, rows = _worst_stretch(trace)
    if square <= visible**2:
        return None
    # Between the steps of rounded readings, the residuals of any model are smooth.
    if square < (_OF_STEP * Noise(task.points, task.weights, task.t).step) ** 2:
        return None
    misses = lengths(trace.residuals[rows])
    remedy = "Give size= or tol=, or try another basis or norm."
    is_spiky = lengths(trace.residuals).max() > CLIP * misses.max()
    if is_spiky and not (is_robust(task.norm) or trace.variance):
        remedy = 'Outliers may have pulled it there: try norm="l1". Or else give size= or tol=.'
    return (
        f"The model misses a pattern in the data, by {misses.max():.3g} near "
        f"{place(task, trace.t[rows][misses.argmax()])}. {remedy}"
    )


def _worst_stretch(trace: Trace) -> tuple[float, slice]:
    """The largest mean square of the residuals where neighbours predict them, and those sites.

    Stretches of every length are searched, so that one peak among many rows is not drowned.
    """
    residuals, weights = trace.residuals, trace.weights[1:-1]
    misses = residuals[1:-1] - (residuals[:-2] + residuals[2:]) / 2
    terms = (weights * row_dots(each, each) for each in (residuals[1:-1], misses))
    # A run of equal values, such as dry days, shows no noise. It is granted the usual amount.
    is_tied = trace.is_tied[:-1] & trace.is_tied[1:]
    sums = [np.append(0, np.cumsum(each)) for each in (*terms, weights, is_tied)]
    count = length = len(weights)
    usual = sums[1][-1] / count
    worst, rows = 0.0, slice(None)
    while length >= min(_SHORTEST, count):
        starts = np.append(np.arange(0, count - length, length // 2), count - length)
        by_model, by_neighbours, weight, tied = (s[starts + length] - s[starts] for s in sums)
        by_neighbours = np.maximum(by_neighbours, np.maximum(length * trace.variance, tied * usual))
        # Among many short stretches, some look smooth by chance.
        is_missed = by_model > _CLEARLY * count ** (3 / length) * by_neighbours
        if (squares := is_missed * by_model / (weight + TINY)).max() > worst:
            first = starts[squares.argmax()] + 1
            worst, rows = float(squares.max()), slice(first, first + length)
        length //= 2
    return worst, rows


def _missed_cycle(trace: Trace, size: int) -> str | None:
    """Neighbours cannot predict a cycle of few sites, but Fisher's (1929) periodogram test can."""
    spare, visible = len(trace.t) - size, VISIBLE * trace.extent
    if trace.t.ndim > 1 or spare < _SHORTEST or not 0 < visible < largest(trace.residuals):
        return None
    rows = runs(len(trace.t))
    weights = trace.weights[rows]
    errors = trace.residuals[rows] / trace.extent * np.sqrt(weights / weights.mean())[:, None]
    length = len(errors) if isinstance(rows, slice) else RUN_ROWS
    # Padding keeps a cycle from falling between two frequencies.
    terms = np.fft.rfft(errors.T.reshape(-1, length), 2 * length)[:, 2 * length // _SLOWEST :]
    powers = (np.abs(terms) ** 2).sum(axis=0) * (2 / length)
    powers[-2:] /= 2  # At two sites to a period, a cycle is its own mirror image.
    share = powers.max() / (inner(errors, errors) + TINY)
    miss = (powers.max() / len(errors)) ** 0.5 * trace.extent
    is_chance = spare * max(1 - share, 0) ** (spare / 2 - 1) > _UNLIKELY
    if is_chance or share < _MOST or miss <= visible:
        return None
    period = 2 * length / (powers.argmax() + 2 * length // _SLOWEST)
    return (
        f"The model misses a cycle of {period:.2g} points, by {miss:.3g} rms. To follow it "
        "give tol=, and for the trend beneath give size= or df=."
    )


def _followed_noise(trial: Trial, trace: Trace) -> str | None:
    # To take the zigzag out of half the sites needs about as many control points, not half of that.
    if trace.t.ndim > 1 or not FEWEST <= len(trace.t) <= 4 * trial.space.size:
        return None
    given, left = trace.zigzag, pseudo_residuals(trace.residuals, trace.weights, trace.along)
    level = median_high(lengths(given))
    is_small = level <= NEGLIGIBLE * trace.extent * median_high(trace.weights) ** 0.5
    if is_small or median_high(lengths(left)) > _KEPT * level:
        return None
    if np.mean(row_dots(given[1:], given[:-1]) < 0) < _ZIGZAG:
        return None
    return (
        "The model follows a zigzag in the points that looks like noise. Give df= or sigma= to "
        "smooth it, or tol=0 if the points are exact."
    )


def _wandering(task: Task, trial: Trial) -> str | None:
    """With free feet a curve can follow noise sideways, in bends no wider than the scatter."""
    if trial.t.ndim > 1 or task.is_t_given or task.freedom == task.points.shape[1]:
        return None
    places = trial.shape.at(sample_parameters(trial.space, 4))
    way = np.append(0, np.cumsum(lengths(np.diff(places, axis=0))))
    stride = _STRIDE * median_high(lengths(trial.residuals))
    if not way[-1] / len(way) < stride < way[-1] / _SHORTEST:
        return None
    stops = np.arange(0, way[-1], stride)
    chords = lengths(np.diff([np.interp(stops, way, each) for each in places.T]).T)
    if chords.mean() > _STRAIGHT * stride:
        return None
    return (
        "The curve wanders within the scatter of its points, which may lie on a tube or a sheet. "
        "For their centre line, give a small size=."
    )


def place(task: Task, t: FloatArray) -> str:
    """A parameter as the caller knows it, such as "x=2.5"."""
    values = ", ".join(
        f"{each:.6g}" for each in np.ravel(np.exp(t) if task.options.is_logarithmic else t)
    )
    name = "x" if task.is_function else "uv" if np.ndim(t) else "t"
    return f"{name}=({values})" if np.ndim(t) else f"{name}={values}"
