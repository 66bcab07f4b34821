"""How well the data determine the parameters: the covariance of the fit, linearised at its end.

For least squares it is the textbook's s^2 (J'WJ)^-1. For another loss it is Huber's sandwich.
The coordinates of a vector may differ in their noise and be correlated, as for a spline.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.forms import form_of
from fitkit_core.convex.noise import noise_level
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import (
    BoolArray,
    FloatArray,
    covariance_roots,
    lengths,
    sum_of_squares,
)
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.nonlinear.residuals import Linearised, Residuals, shaped
from fitkit_core.nonlinear.steps import Descent, is_squares
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Norm, Reweightable, has
from fitkit_core.uncertainty.influence import loss_gradient, moments
from fitkit_core.uncertainty.linearization import INTERPOLATED

_MOST_ROWS = 20_000
# A parameter takes part in a move that changes nothing if it has this share of its length.
INVOLVED = 1e-3


@dataclass(frozen=True, eq=False)
class Spread:
    """The covariance of the flattened parameters, as `root @ root.T`.

    It is NaN if there is none, and `refusal` then says why. It leaves out the moves that change no
    residual, which are the columns of `idle` and whose parameters are `undetermined`. `scale` is
    the standard deviation of a residual of weight 1, and `dof` the degrees of freedom of that
    estimate: infinite if it was given. `deviations` is the same for each coordinate.
    `rough_errors` are the standard errors of least squares at that scale, which every norm has.
    """

    root: FloatArray
    idle: FloatArray
    undetermined: BoolArray
    scale: float
    deviations: FloatArray | float
    dof: float
    rough_errors: FloatArray
    refusal: str = ""

    @property
    def errors(self) -> FloatArray:
        """The standard errors, which are infinite for undetermined parameters."""
        return np.where(self.undetermined, np.inf, np.sqrt((self.root**2).sum(axis=1)))


def spread_of(
    residuals: Residuals,
    descent: Descent,
    norm: Norm | None,
    freedom: int,
    known: tuple[float, float] | None = None,
    settled: FloatArray | None = None,
) -> Spread:
    """The spread, where a residual can take `freedom` directions.

    In least squares the scale and its degrees of freedom may be `known`, as they are from error
    bars. `settled` is the root of the covariance of parameters that no step moves.
    """
    linear, values, parameters = descent.linear, descent.linear.values, descent.estimate.parameters
    sizes = np.where(linear.sizes > 0, linear.sizes, 1.0)
    singular, steps = linear.decomposed(sizes, linear.sizes > 0)
    still = [index for index in np.flatnonzero(linear.sizes == 0) if index not in residuals.held]
    idle = np.hstack([steps[:, singular == 0], np.eye(len(sizes))[:, still]])
    idle *= np.abs(idle) * sizes[:, None] > INVOLVED
    is_idle = idle.any(axis=1)
    root = plain = steps[:, singular > 0] / singular[singular > 0]
    dof, refusal = float(len(values) * freedom - root.shape[1]), ""
    scale = (sum_of_squares(values, residuals.weights) / dof) ** 0.5 if dof > 0 else np.nan
    is_vector = 1 < freedom == values.shape[1] and len(values) > root.shape[1]
    deviations: FloatArray | None = None
    try:
        if norm is not None and not is_squares(norm):
            fitted = root.shape[1] // freedom
            scale = noise_level(residuals.distances(values), freedom, fitted)
            if is_vector:
                columns = (residuals.distances(each[:, None]) for each in values.T)
                deviations = np.array([noise_level(each, 1, fitted) for each in columns])
            root = _of_loss(residuals, linear, norm, freedom, root, is_vector)
        elif known or residuals.whitening is not None:
            scale, dof = known or (1.0, np.inf)
            root = root * scale
        elif is_vector:
            covariance = values.T * residuals.weights @ values / (dof := dof / freedom)
            deviations = np.sqrt(covariance.diagonal())
            root = root @ covariance_roots(_gram(linear, root, residuals.weights, covariance))
        else:
            root = root * scale
        if dof <= 0:
            raise InputError(_TOO_FEW)
    except InputError as error:
        root, refusal = np.full((len(root), 1), np.nan), str(error)
    tangents = residuals.tangents(parameters, 1e-6 * residuals.reach / sizes)
    effects = np.abs(tangents) / (np.abs(tangents).max(axis=0) + 1e-300)
    undetermined = np.asarray((effects[:, is_idle] > INVOLVED).any(axis=1))
    if settled is None:  # A parameter that no step moves then has no standard error.
        moves = shaped(np.abs(tangents).sum(axis=1), parameters).values()
        is_moved = np.concatenate([np.full(np.size(each), np.any(each)) for each in moves])
        settled = np.zeros((len(tangents), 0))
        root = np.where(is_moved[:, None], tangents @ root, np.nan)
    else:
        root = np.hstack([tangents @ root, settled])
    rough = np.hstack([scale * tangents @ plain, settled])
    rough = np.where(undetermined, np.inf, np.linalg.norm(rough, axis=1))
    noise = scale if deviations is None else deviations
    return Spread(root, tangents @ idle, undetermined, scale, noise, dof, rough, refusal)


_TOO_FEW = (
    "The fit passes through its points, so they say nothing of the noise. Give more points, or "
    "sigma= with norm=l2."
)


def _of_loss(
    residuals: Residuals,
    linear: Linearised,
    norm: Norm,
    freedom: int,
    root: FloatArray,
    is_vector: bool,
) -> FloatArray:
    """The root of the sandwich, from that of (J'WJ)^-1."""
    values, (count, dimension) = linear.values, linear.values.shape
    gradient = loss_gradient(norm, form_of(norm, dimension))
    errors, left = values[some_rows(count, _MOST_ROWS)], count - root.shape[1] / freedom
    if left <= 0:
        raise InputError(_TOO_FEW)
    floor = max(linear.rounding / residuals.weights.sum() ** 0.5, 1e-150)
    if (usual := np.quantile(sizes := lengths(errors), 0.8)) <= 100 * floor:
        return root * floor
    # A loss with a kink brings some residuals to 0, and any other shrinks them all.
    if has(norm, Reweightable):
        errors = errors * (count / left) ** 0.5
    else:
        errors = errors[sizes > INTERPOLATED * usual]
    axes = np.eye(dimension)
    if freedom < dimension:
        axes = np.linalg.eigh(errors.T @ errors)[1][:, -freedom:]
    normals = np.broadcast_to(axes, (len(errors), dimension, freedom))
    bread, meat = moments(gradient, errors @ axes, normals, count, floor)
    if not is_vector:
        bread, meat = (np.trace(each) / freedom * np.eye(dimension) for each in (bread, meat))
    if not np.linalg.eigvalsh(bread)[0] > 0:
        raise InputError(
            f"The loss {registry.name_of(norm)} is flat at these residuals, so they do not "
            "determine the parameters. Change its scale or width, or use norm=huber."
        )
    if not is_vector and residuals.roots is None:  # Both sums are multiples of J'J.
        return np.asarray(root * meat[0, 0] ** 0.5 / bread[0, 0])
    weights = residuals.weights
    bread, meat = _gram(linear, root, weights, bread), _gram(linear, root, weights**2, meat)
    return np.asarray(root @ np.linalg.solve(bread, covariance_roots(meat)))


def _gram(
    linear: Linearised, steps: FloatArray, weights: FloatArray, metric: FloatArray
) -> FloatArray:
    """The sum over the rows of w J'AJ, for a (k, k) metric A and the changes J of these steps."""
    changes = steps.T @ linear.columns
    pulls = changes.reshape(-1, len(metric)).dot(metric).reshape(changes.shape)
    return np.asarray(pulls * np.repeat(weights, len(metric)) @ changes.T)
