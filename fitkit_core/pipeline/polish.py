"""The fit in a chosen space: smoothing, scale, weights and feet, each in its turn."""

from dataclasses import replace
from typing import Protocol

from fitkit_core import progress
from fitkit_core.convex.contradiction import check_consistent
from fitkit_core.errors import FitError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.calm import swings_wide
from fitkit_core.optimize.descent import Descent, flat
from fitkit_core.optimize.orthogonal import fit_orthogonal
from fitkit_core.optimize.sketch import least_squares, sketch_task
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import fit_rational, unweighted, with_equal_weights
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Calibrated, Rational, has
from fitkit_core.pipeline.smoothing import settle_smoothing
from fitkit_core.splines.joins import joins
from fitkit_core.splines.space import Space

# Empirical: weights and feet take turns this often at most, while a turn gains this share.
_TURNS = 6
_WORTH_A_TURN = 1e-2


class _Scaled(Protocol):
    """A norm with a scale that is known."""

    @property
    def scale(self) -> float: ...


def prepare(task: Task, space: Space, t: FloatArray) -> tuple[Task, tuple[str, ...]]:
    """The task with its smoothing and its norm's scale fixed, so that its objective is too."""
    notes: tuple[str, ...] = ()
    if task.options.smooth:
        task, notes = settle_smoothing(task, space, t)
    if not has(task.norm, Calibrated):
        return task, notes
    if task.distance is not Distance.PARAMETRIC:
        # Poor first parameters would pass for noise.
        sketch = replace(sketch_task(task), smoothing=task.smoothing)
        descent = Descent(sketch, least_squares(sketch, space, t)[0], t, precision=1e-2)
        descent.run(3, 1e-2)
        t = flat(descent.footing.t)
    problem = task.problem(space, t)
    try:
        norm = task.norm.calibrated(problem)
    except FitError:
        check_consistent(problem, space, joins(space, problem.dimension))
        raise
    posed = (space, t, problem.design) if task.distance is Distance.PARAMETRIC else None
    settled = replace(task, norm=norm, posed=posed)
    if not has(task.norm, _Scaled) and has(norm, _Scaled):
        notes += (f"Estimated {registry.name_of(norm)}:scale={norm.scale:.6g} from the data.",)
    return settled, notes


def polish(task: Task, space: Space, t: FloatArray) -> Trial:
    """The best model of a prepared task in this space, starting from these parameters."""
    progress.report("solving")
    plain = task.solve(space, t)
    if task.bridge and has(space.basis, Rational):
        return unweighted(plain, "Weights would undo that calm")
    weighted = fit_rational(task, plain)
    if task.distance is Distance.PARAMETRIC:
        return weighted
    trial = fit_orthogonal(task, weighted)
    basis = space.basis
    if not has(basis, Rational) or basis.keeps_weights:
        return trial
    # Weights that were fitted to poor first parameters can hold the feet back.
    equal = replace(fit_orthogonal(task, plain), space=with_equal_weights(space))
    if equal.total < trial.total or is_wild(task, trial):
        trial = equal
    for _ in range(_TURNS if basis.refines_weights else 0):
        following = fit_orthogonal(task, fit_rational(task, trial))
        before, after = trial.history[-1], following.history[-1]
        if after >= before or is_wild(task, following):
            break
        history = (*trial.history, *(value for value in following.history if value <= before))
        iterations = trial.iterations + following.iterations
        trial = replace(following, history=history, iterations=iterations)
        if after > (1 - _WORTH_A_TURN) * before:
            break
    return trial


def is_wild(task: Task, trial: Trial) -> bool:
    """Whether the trial is a curve that swings wide between its points."""
    return trial.t.ndim == 1 and swings_wide(trial.shape, trial.t, task.extent)
