"""Asks the screen for the gross outliers, if the fit has a use for them."""

from dataclasses import dataclass, field, replace

import numpy as np

from fitkit_core.convex.losses import is_robust
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Options
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import inverse, take_rows
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Sample, Screening
from fitkit_core.pipeline.start import Start, typical_variances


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
    is_sound = isinstance(found, Screening) and found.outliers is outliers
    return found if is_sound else Screening(outliers, found.reason)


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
