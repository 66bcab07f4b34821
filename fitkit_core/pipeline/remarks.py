"""What the check says of the noise, where it finds no fault with the model."""

import numpy as np

from fitkit_core.convex.noise import clipped
from fitkit_core.events import Event, warning
from fitkit_core.linalg.arrays import (
    TINY,
    inner,
    largest,
    lengths,
)
from fitkit_core.noise import Noise, pseudo_residuals
from fitkit_core.optimize.task import Task
from fitkit_core.pipeline.trace import FEWEST, NEGLIGIBLE, VISIBLE, Trace, runs

# Empirical: the correlation, and the ratio of levels, from which a note is due.
_CORRELATED, _UNEVEN = 0.2, 4.0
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


def on_noise(task: Task, trace: Trace, is_ours: bool) -> tuple[Event, ...]:
    """At most one remark. Some are due only for a function whose smoothness `is_ours`."""
    remarks = _smoothed_stairs(task, trace) if is_ours else ()
    remarks = remarks or _on_residuals(trace, bool(task.options.correlation))
    return remarks or ((_ROUGH,) if is_ours and _is_rough(trace) else ())


def _smoothed_stairs(task: Task, trace: Trace) -> tuple[Event, ...]:
    """Rounded readings that never flicker cannot be told from stairs, so that was a guess."""
    if not (trace.is_tied[:-1] | trace.is_tied[1:]).all():
        return ()
    step, miss = Noise(task.points, task.weights, task.t).step, lengths(trace.residuals).mean()
    if not step or miss <= NEGLIGIBLE * trace.extent:
        return ()
    guess = (
        f"The values move in plain steps of {step:.3g}, which were taken for rounding and smoothed "
        'over. If the steps are real, give degree=0 and knots="optimal".'
    )
    return (warning(guess) if miss > VISIBLE * trace.extent else Event(guess),)


def _on_residuals(trace: Trace, expects_correlation: bool) -> tuple[Event, ...]:
    rows = runs(len(trace.t))
    count = len(residuals := trace.residuals[rows])
    if count < FEWEST or lengths(residuals).sum() <= count * NEGLIGIBLE * trace.extent:
        return ()
    errors = clipped(residuals * np.sqrt(trace.weights[rows])[:, None])
    errors /= largest(errors) + TINY
    correlation = inner(errors[1:], errors[:-1]) / (inner(errors, errors) + TINY)
    if remark := _on_correlation(correlation, count):
        return () if expects_correlation else remark
    parts = min(count // FEWEST, 5)
    levels = lengths(errors[: count - count % parts]).reshape(parts, -1).sum(axis=1).tolist()
    return (_UNEVEN_NOISE,) if max(levels) > _UNEVEN * min(levels) else ()


def _is_rough(trace: Trace) -> bool:
    """Whether the points are correlated as noise is, and not as a smooth shape is.

    In a variogram of second differences, independent errors are level and a smooth shape grows as
    the fourth power of the lag. Correlated errors lie between.
    """
    given = [each[runs(len(trace.t))] for each in (trace.points, trace.weights, trace.along)]
    if (count := len(given[0])) < _FEWEST_ROUGH or not (unit := trace.extent):
        return False

    def level(lag: int) -> float:
        is_known = lag == 1 and count == len(trace.t)
        misses = trace.zigzag if is_known else pseudo_residuals(given[0], given[1], given[2], lag)
        misses = clipped(misses / unit)
        return inner(misses, misses) / len(misses)

    near, further = level(1), level(2)
    if not (1 + _BY_CHANCE / count**0.5) * near < further < _GROWTH * near:
        return False
    is_felt = near > NEGLIGIBLE**2 * float(trace.weights.mean())
    return is_felt and level(4) - further < _GROWTH * (further - near)


def on_counts(trace: Trace) -> tuple[Event, ...]:
    """The remark on a likelihood's working residuals, if they are correlated."""
    if len(trace.t) < FEWEST or np.abs(trace.residuals).mean() <= NEGLIGIBLE * trace.extent:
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
