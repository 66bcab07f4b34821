"""The space that the caller's size or knots fix."""

from dataclasses import dataclass, replace

from fitkit_core.optimize.net_support import LOOSE, check_held, is_held
from fitkit_core.optimize.nets import space_of, unjoined
from fitkit_core.optimize.smoothing import smooth_by_reml, smooth_unit
from fitkit_core.plugin import InputError, Selection, Space, Task
from fitkit_core.splines import knots
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.support import check_support, is_supported
from fitkit_plugins.selectors.judging import leanest
from fitkit_plugins.selectors.survey import surveys

# Empirical: the caller's own net gets no penalty unless noise would move it this many times as
# far, since its plain optimum is what was asked for.
_TOLERATED = 30.0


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
    """A curve's space. Raises InputError if the data do not determine it."""
    space = _laid_out(task)
    if not task.options.smooth:
        check_support(space, task.sites[0], "x" if task.is_function else "t")
    return space


def _laid_out(task: Task) -> Space:
    (request,) = task.requests
    return Space(request.basis, (lay_out(request, task.domains[0], task.sites[0]),))


def _best_start(task: Task) -> int:
    """The parameters with which this space predicts best."""
    candidates = []
    for survey in surveys(task):
        space = _laid_out(replace(task, t=task.starts[survey.start]))
        if is_supported(space, survey.sites):
            candidates.append(survey.unpenalised(space))
    return leanest(candidates).survey.start if candidates else 0


def _net(task: Task) -> Selection:
    space = space_of(task, (0, 0))
    if task.options.smooth == 0:
        check_held(task, space)
    if task.options.smooth is not None or is_held(task, space, _TOLERATED):
        return Selection(space)
    smooth = smooth_by_reml(task, unjoined(space), task.t)
    note = f"{LOOSE}, so smooth={smooth:g} was added to keep it calm there."
    return Selection(space, smooth * smooth_unit(task), notes=(note,))
