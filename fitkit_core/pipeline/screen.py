"""Asks the screen for the gross outliers, if the fit has a use for them, and doubts its answer."""

from dataclasses import dataclass, field, replace

import numpy as np

from fitkit_core.convex.losses import is_robust
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Options
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import inverse, take_rows
from fitkit_core.noise import Noise
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Sample, Screening
from fitkit_core.pipeline.check import place
from fitkit_core.pipeline.start import Start, typical_variances

# Empirical, all of these. A share of the rows above this is too large for stray errors.
_LARGE_SHARE = 0.4
# A plateau has at least so many rows. Their noise is at most this multiple of the others', or this
# share of the extent.
_PLATEAU_ROWS, _STEADY, _EXACT = 10, 3.0, 1e-3
# It matters if it leaves this share of the domain without points, or all together leave this one.
_WIDE, _WIDE_IN_ALL = 0.06, 0.18
# Two rows agree if they are within so many levels of the noise.
_AGREEING = 5.0
_REMEDY = 'If they are real, give screen="none". If not, screen="neighbours" confirms it.'


@dataclass(frozen=True, eq=False)
class WeightedSample(Sample):
    """A sample with its rows' `weights`, and their standard errors if the caller `stated` them."""

    weights: FloatArray = field(kw_only=True)
    stated: FloatArray | None = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class ScreenedSample(Sample):
    """A sample with the screen's own answer, which may hold work that need not be done again."""

    screening: Screening = field(kw_only=True)


def is_asked(options: Options) -> bool:
    """Whether the caller has named a screen other than the default."""
    return options.screen is not None and registry.name_of(options.screen) != "auto"


def screen(start: Start) -> Screening | None:
    """The screen's verdict, or None if none was asked for and none is called for.

    Unasked, only a robust norm is screened, and only if a choice of ours could be misled.
    """
    chosen, sample = start.options.screen, start.sample
    could_mislead = not start.is_convex or sample.t is None
    if not (is_asked(start.options) or (is_robust(start.options.norm) and could_mislead)):
        return None
    chosen = chosen or registry.create(registry.Kind.SCREEN, "auto")
    # A screen of the caller's own may know rows by their numbers.
    is_reordered = is_asked(start.options) and start.order is not None
    found = chosen.screen(_weighted(start, is_reordered))
    outliers = np.asarray(getattr(found, "outliers", None))
    if outliers.dtype != bool or outliers.shape != (len(sample.points),):
        raise InputError(
            f"screen={registry.name_of(chosen)} did not return a Screening with True or False for "
            f"each of the {len(sample.points)} points. Use another."
        )
    if np.count_nonzero(~outliers) <= sample.axes:
        raise InputError(
            f"screen={registry.name_of(chosen)} took {outliers.sum()} of {len(outliers)} points "
            'for outliers, which leaves too few to fit. Use screen="none".'
        )
    if is_reordered:
        outliers = outliers[start.order]
    if start.is_function and start.requests[0].degree == 0 and not is_asked(start.options):
        outliers = outliers & ~_on_a_step(sample, start.weights) if sample.axes == 1 else outliers
    is_sound = isinstance(found, Screening) and found.outliers is outliers
    return found if is_sound else Screening(outliers, found.reason)


def _on_a_step(sample: Sample, weights: FloatArray) -> BoolArray:
    """The rows that agree with two of their four neighbours. To a step function they are a step."""
    points, level = sample.points, Noise(sample.points, weights, sample.t).level
    padded = np.pad(points, ((2, 2), (0, 0)), constant_values=np.inf)
    apart = np.array([lengths(padded[lag:][: len(points)] - points) for lag in (0, 1, 3, 4)])
    found: BoolArray = (apart * np.sqrt(weights) <= _AGREEING * level).sum(axis=0) >= 2
    return found


def doubts(task: Task, outliers: BoolArray) -> tuple[str, ...]:
    """A warning, if the rows that a fit leaves out are too many or too orderly for stray errors."""
    if outliers.mean() > _LARGE_SHARE:
        return (f"The screen left out {outliers.mean():.0%} of the points. {_REMEDY}",)
    if task.t.ndim > 1 or not task.is_t_given:
        return ()
    if (ends := _plateau(task, outliers)) is None:
        return ()
    first, last = (place(task, each) for each in ends)
    return (
        f"The screen left out points that agree with each other, as on a plateau, from {first} "
        f"to {last}. {_REMEDY}",
    )


def _plateau(task: Task, outliers: BoolArray) -> FloatArray | None:
    """The ends of the widest run of outliers that is as steady as the inliers, if it matters."""

    def noise_of(rows: IntArray) -> Noise:
        return Noise(take_rows(task.points, rows), task.weights[rows], task.t[rows])

    def matter(gaps: FloatArray) -> bool:
        return bool(gaps.max(initial=0) > _WIDE or gaps.sum() > _WIDE_IN_ALL)

    order = np.argsort(task.t, kind="stable")
    t, outliers = task.t[order], outliers[order]
    runs = np.flatnonzero(np.diff(outliers, prepend=False, append=False)).reshape(-1, 2)
    starts, stops = runs[runs[:, 1] - runs[:, 0] >= _PLATEAU_ROWS].T
    gaps = (t.take(stops, mode="clip") - t.take(starts - 1, mode="clip")) / (t[-1] - t[0])
    if not matter(gaps):
        return None
    most = max(_STEADY * noise_of(order[~outliers]).level, _EXACT * task.extent)
    within = (noise_of(order[a:b]) for a, b in zip(starts, stops, strict=True))
    gaps *= [len(each.rows) >= _PLATEAU_ROWS and each.level <= most for each in within]
    widest = gaps.argmax()
    return t[[starts[widest], stops[widest] - 1]] if matter(gaps) else None


def _weighted(start: Start, as_given: bool) -> WeightedSample:
    """The start's sample with what is known of its errors, in its own order or else `as_given`."""
    sample, weights, stated = start.sample, start.weights, None
    if start.data.bars is not None:
        stated = np.sqrt(typical_variances(start.data))
    if start.order is not None and as_given:
        back = inverse(start.order)
        points, t, weights = (take_rows(each, back) for each in (sample.points, sample.t, weights))
        sample = replace(sample, points=points, t=t)
    elif start.order is not None and stated is not None:
        stated = stated[start.order]
    return WeightedSample(**vars(sample), weights=weights, stated=stated)
