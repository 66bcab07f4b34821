"""The space that the caller's size or knots fix."""

from dataclasses import dataclass, replace

from fitkit_core.events import Event, Topic
from fitkit_core.optimize.smoothing import smooth_by_reml, smooth_unit
from fitkit_core.optimize.support import LOOSE, check_determined, is_determined
from fitkit_core.parts.registry import name_of
from fitkit_core.pipeline.honouring import is_unbending
from fitkit_core.plugin import InputError, Selection, Space, Task
from fitkit_core.splines import knots
from fitkit_core.splines.support import is_supported
from fitkit_plugins._shared.sizes import space_of
from fitkit_plugins.selectors.validated.candidates import pools
from fitkit_plugins.selectors.validated.rule import leanest


@dataclass(frozen=True)
class Fixed:
    """The size or knots that were given. A surface gets a penalty if it has holes."""

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        if not all(map(knots.is_fixed, task.requests)):
            raise InputError("selector=fixed needs the space. Give size= or the values of knots=.")
        if len(task.requests) == 2:
            return _net(task)
        start = _best_start(task) if len(task.starts) > 1 and not task.options.smooth else 0
        return Selection(given_space(replace(task, t=task.starts[start])), start=start)


def given_space(task: Task) -> Space:
    """The space. Raises InputError if it has no penalty and the data do not determine it."""
    space = _laid_out(task)
    if not task.options.smooth:
        check_determined(task, space)
    return space


def _laid_out(task: Task) -> Space:
    return space_of(task, (0,) * len(task.requests))


def _best_start(task: Task) -> int:
    """The parameters with which this space predicts best."""
    candidates = []
    for pool in pools(task):
        space = _laid_out(replace(task, t=task.starts[pool.start]))
        if is_supported(space, pool.sites):
            candidates.append(pool.unpenalised(space))
    return leanest(candidates).pool.start if candidates else 0


def _net(task: Task) -> Selection:
    if task.options.smooth is not None:
        return Selection(given_space(task))
    space = _laid_out(task)
    if is_determined(task, space):
        return Selection(space)
    if is_unbending(space):
        raise InputError(
            f"{LOOSE}, and no penalty can fill them in with the basis {name_of(space.basis)}, "
            "which does not bend. Lower size=, or leave it out."
        )
    smooth = smooth_by_reml(task, space, task.t)
    note = Event(f"{LOOSE}, so smooth={smooth:g} was added to keep it calm there.", Topic.SMOOTHING)
    return Selection(space, smooth * smooth_unit(task), notes=(note,))
