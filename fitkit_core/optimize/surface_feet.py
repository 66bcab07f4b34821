"""Orthogonal distance on a surface: a short descent that is held back where it would fold.

A surface can slide along itself in far more ways than a curve, each for a tiny gain, and every
step is dear. So least squares moves the feet most of the way, and the gain that is worth
another step rises quickly.
"""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.status import Status
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error, sum_of_squares
from fitkit_core.optimize.descent import Descent, Footing
from fitkit_core.optimize.orthogonal import holding, solved_at, wrapped
from fitkit_core.optimize.sketch import least_squares, sketch_task
from fitkit_core.optimize.surface_calm import SurfaceCalm
from fitkit_core.optimize.surface_weights import fit_weighted
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# Empirical: the relative gain that each step must bring, in least squares and in other norms.
_CHEAP_GAINS = np.minimum(1e-3 * 1.5 ** np.arange(100), 5e-2)
_DEAR_GAINS = 2e-2 * 2.0 ** np.arange(7)
# Empirical: above this many points times control points, other norms only slide and solve again.
_SMALL_WORK = 5e5
# Empirical: another norm may stray this much further from the surface that least squares found.
_WARM_SLACK = 2.0
_MOST_FAILURES = 3
_PRECISION = 1e-5
_ROUGH_GAP = 1e-2


def fit_feet(task: Task, space: Space) -> Trial:
    """The orthogonal fit of a prepared task. Its objective never rises."""
    if has(space.basis, Rational):
        first = fit_weighted(task, space)
    else:
        first = _roughly(task, space, task.t)
    form = form_of(task.norm, task.points.shape[1])
    if form and form.total is Total.SQUARES:
        walk = _Walk(task, first.shape, task.t, SurfaceCalm(task, first.shape))
        walk.run(_CHEAP_GAINS)
    else:
        walk = _warmed_up(task, first)
        if len(task.t) * space.size <= _SMALL_WORK:
            walk.run(_DEAR_GAINS)

    here = walk.descent.footing
    last = solved_at(task, here)
    if last.total > here.value or not walk.allows(last.outcome.coefficients):
        last = holding(task, last, here)
    notes = first.notes
    if walk.is_restrained:
        notes += ("Some foot points were held back to keep the surface from folding or flapping.",)
    if not walk.has_settled:
        notes += (f"The foot points were still moving after {walk.steps} steps.",)
    status = Status.CONVERGED if walk.has_settled else Status.LIMIT
    return replace(
        last,
        status=status if last.status.good else last.status,
        iterations=walk.steps + 1,
        history=(*walk.history, min(last.total, here.value)),
        notes=notes,
    )


class _Walk:
    """A descent whose steps are shortened where they are not calm."""

    def __init__(
        self, task: Task, shape: Shape, t: FloatArray, calm: SurfaceCalm, slack: float = 1.0
    ) -> None:
        self._task, self.calm, self._slack = task, calm, slack
        self.descent = Descent(task, shape, t, _PRECISION)
        self.history = [self.descent.footing.value]
        self.steps, self.is_restrained, self.has_settled = 0, False, True

    def run(self, gains: FloatArray) -> None:
        """Step for as long as each step brings its gain."""
        failures, floor = 0, rounding_error(self._task.points)
        for gain in gains.tolist():
            before = self.descent.footing
            if failures == _MOST_FAILURES or lengths(before.residuals).max() <= floor:
                return
            self.steps += 1
            progress.report(f"foot points, step {self.steps}")
            if not self.descent.step():
                failures += 1
                continue
            self._restrain(before)
            self.history.append(self.descent.footing.value)
            if self.history[-1] > (1 - gain) * before.value:
                return
            failures = 0
        self.has_settled = False

    def allows(self, coefficients: FloatArray) -> bool:
        """Whether a solve at fixed feet is calm. It cannot slide far, so it gets more slack."""
        return not self.calm.offences(coefficients, self._slack + 1).any()

    def _restrain(self, before: Footing) -> None:
        wanted = self.descent.footing.shape.coefficients
        if not self.calm.offences(wanted, self._slack).any():
            return
        self.is_restrained = True
        blend = self.calm.restrained(before.shape.coefficients, wanted, self._slack)
        # A new descent also forgets how bold its steps had become.
        self.descent = Descent(self._task, Shape(before.shape.space, blend), before.t, _PRECISION)
        if self.descent.footing.value > before.value:
            self.descent.footing = before


def _warmed_up(task: Task, first: Trial) -> _Walk:
    """A walk from the feet that least squares finds, if the fit there is the better one."""
    space, verdict = first.space, first.outcome.verdict
    # The squares weigh as much against the penalty as the norm does, at these residuals.
    squares = sum_of_squares(verdict.residuals, task.weights)
    exchange = squares / verdict.objective if verdict.objective > 0 and squares > 0 else 1.0
    sketch = replace(sketch_task(task), smoothing=task.smoothing * exchange)
    shape = least_squares(sketch, space, task.t)[0]
    cheap = _Walk(sketch, shape, task.t, SurfaceCalm(task, shape))
    cheap.run(_CHEAP_GAINS)
    found = cheap.descent.footing
    wanted = _roughly(task, space, wrapped(space, found.t)).outcome.coefficients
    warm = Shape(space, cheap.calm.restrained(found.shape.coefficients, wanted, _WARM_SLACK))
    walk = _Walk(task, warm, found.t, cheap.calm, _WARM_SLACK)
    if walk.history[0] >= first.total:
        return _Walk(task, first.shape, task.t, SurfaceCalm(task, first.shape))
    walk.steps, walk.is_restrained = cheap.steps, cheap.is_restrained
    return walk


def _roughly(task: Task, space: Space, t: FloatArray) -> Trial:
    """A light penalty is a small part of the objective, so it needs a smaller gap to be felt."""
    return task.solve(space, t, gap=_ROUGH_GAP**2 if task.smoothing else _ROUGH_GAP)
