"""The fit of a surface at fixed parameters, with the weights of a rational basis if they help."""

from fitkit_core.linalg.arrays import lengths, rounding_error
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import fit_rational, unweighted
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.splines.shape import sample_parameters
from fitkit_core.splines.space import Space

# Under a penalty, each step of the weights takes about a hundred bending energies.
_MOST_SMOOTHED_WEIGHTS = 25
# Empirical: weights that move the surface by this many times its worst miss have made a spike.
_SPIKE = 4.0


def fit_weighted(task: Task, space: Space) -> Trial:
    """The best surface of a prepared task in this space, at the task's parameters."""
    plain, basis = task.solve(space, task.t), space.basis
    if not has(basis, Rational):
        return plain
    if basis.keeps_weights:
        return fit_rational(task, plain)
    if task.smoothing and basis.refines_weights and space.size > _MOST_SMOOTHED_WEIGHTS:
        reason = f"A smoothed surface has its weights refined up to {_MOST_SMOOTHED_WEIGHTS} only"
    else:
        found, sites = fit_rational(task, plain), sample_parameters(space, 4)
        moved = lengths(found.shape.offsets(sites, plain.shape.at(sites))).max()
        missed = lengths(plain.residuals).max() + rounding_error(task.points)
        if moved <= _SPIKE * missed:
            return found
        reason = "The best weights make the surface swing between the points"
    return unweighted(plain, reason)
