"""Adds a bending penalty where holes and ragged borders would leave a surface free to swing."""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Calibrated, Errors, has, suits
from fitkit_core.pipeline.likelihood import likeliest
from fitkit_core.pipeline.smoothing import as_noted, exchange_rate, settle_smoothing
from fitkit_core.pipeline.surface_sketch import Sketch, sampled
from fitkit_core.splines.space import Space

# Empirical: a surface is calm if it nowhere moves by more than this many times the noise. The
# caller's own size is left alone for longer, since its plain optimum is what was asked for.
CALM_SWING = 4.0
TOLERATED_SWING = 30.0
_UNDETERMINED_SWING = 1e8
_LEVELS = 10.0 ** np.arange(-5, 3.1, 0.5)
LOOSE = "The data leave parts of the surface undetermined, or nearly so"


def is_held(task: Task, space: Space, swing: float) -> bool:
    """Whether the sites alone keep the whole surface within this many times the noise."""
    even = replace(task, weights=np.ones(len(task.t)))
    # More points only hold it more firmly, so a sample can say yes.
    tasks = dict.fromkeys([sampled(even), even])
    return any(Sketch(each, space).swing() <= swing for each in tasks)


def check_held(task: Task, space: Space) -> None:
    """Raise InputError if the fit has no single answer without a penalty."""
    if not is_held(task, space, _UNDETERMINED_SWING):
        rows, columns = (axis.size for axis in space.axes)
        raise InputError(
            f"smooth=0 leaves some of the {rows} x {columns} control points without data. "
            "Leave out smooth=, or use fewer control points."
        )


def calmed(task: Task, space: Space, lightest: bool) -> tuple[Task, tuple[str, ...]]:
    """The task with the likeliest `smooth`; if `lightest`, with no more of it than calm needs.

    A net that is ours has been screened for outliers, and to doubt the rest again would
    flatten the peaks of sparse data.
    """
    is_robust = lightest and suits(task.norm) is Errors.OUTLIERS
    smoothed = likeliest(task, space, task.t, is_robust)
    factor = smoothed.factor
    if lightest:
        sketch = Sketch(task, space)
        levels = _LEVELS[_LEVELS * sketch.unit < factor].tolist()
        enough = (level * sketch.unit for level in levels if sketch.swing(level) <= CALM_SWING)
        factor = next(enough, factor)
    unit = _factor(task, space, 1.0)
    # A loss with a scale is the square up to that scale.
    smooth = factor if has(task.norm, Calibrated) else factor * exchange_rate(task, smoothed) / unit
    if smooth > 1:  # Only then can it be above the ceiling.
        smooth = _factor(task, space, smooth) / unit
    smooth = as_noted(smooth)
    note = f"{LOOSE}, so smooth={smooth:g} was added to keep it calm there."
    return replace(task, options=replace(task.options, smooth=smooth)), (note,)


def _factor(task: Task, space: Space, smooth: float) -> float:
    """The factor of the bending energy for this `smooth`, which has a ceiling."""
    asking = replace(task, options=replace(task.options, smooth=smooth))
    return settle_smoothing(asking, space, task.t)[0].smoothing
