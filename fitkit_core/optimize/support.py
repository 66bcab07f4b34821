"""Says whether the data determine a model in a space without the help of a penalty.

A curve's either do or do not (see `splines.support`). A surface's often nearly do, so the measure
there is how far noise in the data would move it.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.ordering import distinct, some_rows
from fitkit_core.noise import Noise
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.task import Task
from fitkit_core.splines.shape import sample_parameters
from fitkit_core.splines.smoother import Smoothed, Smoother
from fitkit_core.splines.space import Space
from fitkit_core.splines.support import check_support, is_supported

MOST_ROWS = 20_000
# Empirical: the amplification that is accepted in a net of our choice; in the caller's, whose plain
# optimum is what was asked for; and in one for which smooth=0 forbids a penalty.
STABLE, _TOLERATED, _SINGULAR = 4.0, 30.0, 1e5
LOOSE = "The data leave parts of the surface undetermined, or nearly so"


def is_determined(task: Task, space: Space) -> bool:
    """Whether a space that the caller gave needs no penalty."""
    if len(space.axes) > 1:
        return is_stable(task, space, _TOLERATED)
    return is_supported(space, distinct(space.axes[0].wrap(task.sites[0])))


def check_determined(task: Task, space: Space) -> None:
    """Raise InputError unless a fit without a penalty has a single answer."""
    if len(space.axes) == 1:
        sites = distinct(space.axes[0].wrap(task.sites[0]))
        check_support(space, sites, "x" if task.is_function else "t")
    elif not is_stable(task, space, _SINGULAR):
        size = " x ".join(map(str, space.sizes))
        raise InputError(
            f"smooth=0 leaves some of the {size} control points without data. "
            "Leave out smooth=, or use fewer control points."
        )


def is_stable(task: Task, space: Space, most: float = STABLE) -> bool:
    """Whether the `amplification` of a fit without a penalty is at most this."""
    # More points only lower it, so a sample can say yes.
    for each in dict.fromkeys([sampled(task), task]):
        even = Smoother(unjoined(space), each.t, each.points[:, :1], np.ones(len(each.t)))
        if amplification(even.fit(), 1.0) <= most:
            return True
    return False


def amplification(fit: Smoothed, weight: float) -> float:
    """The largest standard error of a fit over its domain, over that of a point of this weight."""
    space = fit.shape.space
    return float(np.sqrt(fit.variances(space.design(sample_parameters(space, 2))).max() * weight))


def sampled(task: Task, most: int = MOST_ROWS) -> Task:
    """The task of a repeatable sample of the points, or the task itself if it is small."""
    return task if len(task.t) <= most else task.take(some_rows(len(task.t), most))


def noise_of(task: Task) -> Noise:
    """The noise of a task. Copies of a curve's point need not have got the same parameter."""
    is_in_order = not task.is_t_given and task.t.ndim == 1 and (task.t[1:] >= task.t[:-1]).all()
    return Noise(task.points, task.weights, None if is_in_order else task.t)


def without_copies(task: Task, noise: Noise | None = None) -> Task:
    """The task with one row for each set of copies, which has the weight of them all."""
    noise = noise or noise_of(task)
    if len(rows := noise.rows) in (len(task.t), 1):
        return task
    # A weight no longer says how precise a row is, but that times its copies.
    options = replace(task.options, variance=task.options.variance * len(task.t) / len(rows))
    weights = np.bincount(noise.originals, task.weights, len(task.t)).astype(float)
    return replace(task, weights=weights, options=options).take(rows)
