"""One test of the final model against all the rows. It shares no code with any selector.

Errors differ from one site to the next, while a signal does not. So if neighbours predict a
residual, the model has missed something; and if the residuals are far smoother than the points,
the model has taken their errors in.

A finding is a warning if the model was fitkit's choice. A caller who gave the size or the
smoothness may want just that model, and gets a note on what its residuals mean for a band.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.losses import is_robust, is_symmetric
from fitkit_core.events import Event, warning
from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    inner,
    largest,
    lengths,
    median_high,
    row_dots,
)
from fitkit_core.noise import Noise, along_a_line, pseudo_residuals
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.shape import sample_parameters
from fitkit_core.splines.sites import Sites

# Empirical, all of these. Neighbours predict clearly better if they cut the sum of squares by this
# factor, in a stretch of at least so many sites, where the model misses by this share of the range.
_CLEARLY, _SHORTEST, _VISIBLE = 3.0, 8, 0.02
# The miss must also exceed this share of any step to which the values were rounded.
_OF_STEP = 0.75
# A model follows noise if its residuals keep less than this share of the points' zigzag; and
# points zigzag as noise does if this share of their bends turn against the last one.
_KEPT, _ZIGZAG = 0.1, 0.65
# Over so many median distances of its way, a curve on average advances at least this share.
_STRIDE, _STRAIGHT = 8.0, 0.8
# Errors below this share of the range are worth no word; nor is a range below this share of the
# points' magnitude.
_NEGLIGIBLE, _LEAST_RANGE = 1e-4, 1e-9
# Under a robust norm, and for the notes, a residual counts up to so many times the median.
_CLIP = 4.5
# The correlation, and the ratio of levels, from which a note is due; the fewest sites for one.
_CORRELATED, _UNEVEN, _FEWEST = 0.2, 4.0, 20
# For the notes alone, so many runs of so many rows suffice.
_RUNS, _RUN_ROWS = 32, 256
# Empirical: the fewest sites for a variogram, the share that chance adds to it times the root of
# their number, and the most that correlated errors make it grow when the lag doubles.
_FEWEST_ROUGH, _BY_CHANCE, _GROWTH = 100, 7.0, 4.0
_ROUGH = Event(
    "The points wander as correlated noise does, and the model follows them. For the trend "
    'beneath, add noise="ar1".'
)
_UNEVEN_NOISE = Event(
    "The noise is very uneven along the sites. A band allows for that, and weights= or sigma= "
    "would make the fit more precise."
)


@dataclass(frozen=True, eq=False)
class _Trace:
    """The means of the points and residuals at each site, in order, and their `weights`.

    A site `is_tied` if the next has the same point. The points have a `magnitude` before they are
    clipped, and the noise has at least this `variance` at weight 1.
    """

    along: FloatArray
    t: FloatArray
    points: FloatArray
    residuals: FloatArray
    weights: FloatArray
    is_tied: BoolArray
    magnitude: float
    variance: float = 0.0

    @cached_property
    def extent(self) -> float:
        """The range of the points. Constant ones get one that hides the rounding of a fit."""
        return max(float(np.ptp(self.points, axis=0).max()), _LEAST_RANGE * self.magnitude)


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
    trace = _trace(task, trial, is_whole=not is_given)
    if len(trace.t) < _SHORTEST:
        return ()
    is_ours = not (is_given or options.constraints or options.correlation)
    if dispersion is not None:
        # A dispersion above 1 may be that of the pattern itself.
        trace = replace(trace, variance=min(dispersion, 1.0))
        if is_ours and (doubt := _missed_pattern(task, trace)):
            return (warning(doubt),)
        return _of_counts(trace) if trial.t.ndim == 1 and not options.correlation else ()
    if is_ours and (
        doubt := _missed_pattern(task, trace)
        or _followed_noise(trial, trace)
        or _wandering(task, trial)
    ):
        return (warning(doubt),)
    if trial.t.ndim > 1:
        return ()
    is_ours = is_ours and task.is_function
    remarks = _smoothed_stairs(task, trace) if is_ours else ()
    remarks = remarks or _remarks(trace, bool(options.correlation))
    return remarks or ((_ROUGH,) if is_ours and _is_rough(trace) else ())


def _trace(task: Task, trial: Trial, is_whole: bool) -> _Trace:
    t, points, residuals, weights = trial.t, task.points, trial.residuals, task.weights
    # A curve's first parameters have the order of its rows, which the feet of noisy points lose.
    along = task.t if t.ndim == 1 else t
    if not is_whole:
        rows = _runs(len(t))
        t, points, residuals, weights = t[rows], points[rows], residuals[rows], weights[rows]
        along = along[rows]
    sites = Sites(along_a_line(along))
    means, magnitude = sites.means(points, weights), largest(task.points)
    is_tied = np.all(means[1:] == means[:-1], axis=1)
    if is_robust(task.norm):
        clipped = _clipped(residuals)
        means, residuals = sites.means(points - residuals + clipped, weights), clipped
    residuals = sites.means(residuals, weights)
    t = sites.means(t[:, None])[:, 0] if t.ndim == 1 else t[sites.first_rows]
    return _Trace(sites.t, t, means, residuals, sites.sums(weights), is_tied, magnitude)


def _runs(count: int) -> IntArray | slice:
    if count <= 4 * _RUNS * _RUN_ROWS:
        return slice(None)
    starts = np.linspace(0, count - _RUN_ROWS, _RUNS, dtype=np.intp)
    return (starts[:, None] + np.arange(_RUN_ROWS)).ravel()


def _clipped(residuals: FloatArray) -> FloatArray:
    sizes = lengths(residuals)
    most = _CLIP * median_high(sizes) + TINY
    return np.asarray(residuals * (most / np.maximum(sizes, most))[:, None])


def _missed_pattern(task: Task, trace: _Trace) -> str | None:
    if not 0 < (visible := _VISIBLE * trace.extent) < lengths(trace.residuals).max():
        return None
    square, rows = _worst_stretch(trace)
    if square <= visible**2:
        return None
    # Between the steps of rounded readings, the residuals of any model are smooth.
    if square < (_OF_STEP * Noise(task.points, task.weights, task.t).step) ** 2:
        return None
    misses = lengths(trace.residuals[rows])
    remedy = "Give size= or tol=, or try another basis or norm."
    is_spiky = lengths(trace.residuals).max() > _CLIP * misses.max()
    if is_spiky and not (is_robust(task.norm) or trace.variance):
        remedy = 'Outliers may have pulled it there: try norm="l1". Or else give size= or tol=.'
    return (
        f"The model misses a pattern in the data, by {misses.max():.3g} near "
        f"{place(task, trace.t[rows][misses.argmax()])}. {remedy}"
    )


def _smoothed_stairs(task: Task, trace: _Trace) -> tuple[Event, ...]:
    """Rounded readings that never flicker cannot be told from stairs, so that was a guess."""
    if not np.all(trace.is_tied[:-1] | trace.is_tied[1:]):
        return ()
    step, miss = Noise(task.points, task.weights, task.t).step, lengths(trace.residuals).mean()
    if not step or miss <= _NEGLIGIBLE * trace.extent:
        return ()
    guess = (
        f"The values move in plain steps of {step:.3g}, which were taken for rounding and smoothed "
        'over. If the steps are real, give degree=0 and knots="optimal".'
    )
    return (warning(guess) if miss > _VISIBLE * trace.extent else Event(guess),)


def _worst_stretch(trace: _Trace) -> tuple[float, slice]:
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


def _followed_noise(trial: Trial, trace: _Trace) -> str | None:
    # It takes a good share of as many control points as sites to follow their zigzag.
    if trace.t.ndim > 1 or not _FEWEST <= len(trace.t) <= trial.space.size / _KEPT:
        return None
    given, left = (
        pseudo_residuals(each, trace.weights, trace.along)
        for each in (trace.points, trace.residuals)
    )
    level = median_high(lengths(given))
    is_small = level <= _NEGLIGIBLE * trace.extent * median_high(trace.weights) ** 0.5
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


def _remarks(trace: _Trace, expects_correlation: bool) -> tuple[Event, ...]:
    rows = _runs(len(trace.t))
    count = len(residuals := trace.residuals[rows])
    if count < _FEWEST or lengths(residuals).mean() <= _NEGLIGIBLE * trace.extent:
        return ()
    errors = _clipped(residuals * np.sqrt(trace.weights[rows])[:, None])
    errors /= np.abs(errors).max() + TINY
    squares, parts = row_dots(errors, errors), min(count // _FEWEST, 5)
    correlation = row_dots(errors[1:], errors[:-1]).sum() / (squares.sum() + TINY)
    if remark := _on_correlation(correlation, count):
        return () if expects_correlation else remark
    levels = np.sqrt(squares[: count - count % parts]).reshape(parts, -1).mean(axis=1)
    return (_UNEVEN_NOISE,) if levels.max() > _UNEVEN * levels.min() else ()


def _is_rough(trace: _Trace) -> bool:
    """Whether the points are correlated as noise is, and not as a smooth shape is.

    In a variogram of second differences, independent errors are level and a smooth shape grows as
    the fourth power of the lag. Correlated errors lie between.
    """
    given = [each[: _RUNS * _RUN_ROWS] for each in (trace.points, trace.weights, trace.along)]
    if (count := len(given[0])) < _FEWEST_ROUGH or not (unit := trace.extent):
        return False

    def level(lag: int) -> float:
        misses = _clipped(pseudo_residuals(given[0], given[1], given[2], lag) / unit)
        return inner(misses, misses) / len(misses)

    near, further = level(1), level(2)
    if not (1 + _BY_CHANCE / count**0.5) * near < further < _GROWTH * near:
        return False
    is_felt = near > _NEGLIGIBLE**2 * float(trace.weights.mean())
    return is_felt and level(4) - further < _GROWTH * (further - near)


def _of_counts(trace: _Trace) -> tuple[Event, ...]:
    if len(trace.t) < _FEWEST or np.abs(trace.residuals).mean() <= _NEGLIGIBLE * trace.extent:
        return ()
    errors = trace.residuals[:, 0] * np.sqrt(trace.weights)
    squares = max(float(errors @ errors), trace.variance * len(errors))
    return _on_correlation(float(errors[1:] @ errors[:-1]) / (squares + TINY), len(errors))


def _on_correlation(correlation: float, count: int) -> tuple[Event, ...]:
    if correlation <= max(_CORRELATED, 3 / count**0.5):
        return ()
    remark = (
        f"Neighbouring residuals are correlated ({correlation:.2f}), so a band would be too "
        'narrow. If the model misses no pattern, the noise is correlated: add noise="ar1".'
    )
    return (Event(remark),)


def place(task: Task, t: FloatArray) -> str:
    """A parameter as the caller knows it, such as "x=2.5"."""
    values = ", ".join(
        f"{each:.6g}" for each in np.ravel(np.exp(t) if task.options.is_logarithmic else t)
    )
    name = "x" if task.is_function else "uv" if np.ndim(t) else "t"
    return f"{name}=({values})" if np.ndim(t) else f"{name}={values}"
