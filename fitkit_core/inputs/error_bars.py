"""The options `sigma` and `sigma_x`, checked and turned into a covariance for each point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.linalg.arrays import FloatArray

_RANGE = (1e-100, 1e100)
# A correlation matrix with a smaller eigenvalue than this is singular to working precision.
_SINGULAR = 1e-12
_MOST_ENTRIES = 200_000_000


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """Each row's (d, d) `covariances`, and the (n, axes) standard errors of its `sites`, if any.

    A row with a missing entry holds NaN.
    """

    covariances: FloatArray
    sites: FloatArray | None

    @property
    def deviations(self) -> FloatArray:
        """The (n, d) standard errors of the coordinates."""
        return np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))

    @property
    def shortest(self) -> FloatArray:
        """The (n,) standard errors in the direction in which each is least."""
        variances = np.linalg.eigvalsh(np.nan_to_num(self.covariances, nan=1.0))[:, 0]
        return np.asarray(np.sqrt(variances.clip(0)))

    def of_logarithms(self, points: FloatArray) -> "ErrorBars":
        """Those of the logarithms of the (n, d) points, to first order."""
        points = np.where(points > 0, points, np.nan)
        return ErrorBars(self.covariances / points[:, :, None] / points[:, None, :], self.sites)


def error_bars(
    sigma: Any, sigma_x: Any, points: FloatArray, t: FloatArray | None
) -> ErrorBars | None:
    """The error bars of (n,) or (n, d) points, if any are given."""
    if sigma is None:
        if sigma_x is not None:
            raise InputError("sigma_x= needs the errors of the values too. Add sigma=.")
        return None
    count, dimension = len(points), points.size // len(points)
    if count * dimension**2 > _MOST_ENTRIES:
        raise InputError(f"{dimension} coordinates are too many for sigma=. Use weights= instead.")
    given = as_floats("sigma", sigma)
    if given.shape == (count, dimension, dimension):
        covariances = _checked_covariances(given)
    else:
        matrices = f", or {(count, dimension, dimension)} covariances"
        deviations = _deviations("sigma", given, (count, dimension), matrices)
        _refuse("sigma", deviations == 0, deviations, "Give standard errors above 0.")
        covariances = deviations[:, :, None] ** 2 * np.eye(dimension)
    if sigma_x is None or t is None:
        return ErrorBars(covariances, None if sigma_x is None else np.zeros((count, 1)))
    sites = _deviations("sigma_x", as_floats("sigma_x", sigma_x), (count, t.size // count), "")
    return ErrorBars(covariances, sites)


def inverse_roots(covariances: FloatArray) -> FloatArray:
    """The symmetric whitening matrix F with F F = C^-1, for each of (n, d, d) matrices C."""
    dimension, variances = covariances.shape[1], covariances.diagonal(axis1=1, axis2=2)
    if np.count_nonzero(covariances) == variances.size:
        return np.asfortranarray(variances[:, :, None] ** -0.5 * np.eye(dimension))
    # Singular values of a factor keep twice the digits that eigenvalues of C would.
    directions, sizes, _ = np.linalg.svd(np.linalg.cholesky(covariances))
    roots = directions / sizes[:, None, :] @ directions.swapaxes(1, 2)
    return np.asfortranarray((roots + roots.swapaxes(1, 2)) / 2)


def _deviations(name: str, given: FloatArray, shape: tuple[int, int], others: str) -> FloatArray:
    if given.shape not in ((), shape[:1], shape, shape[1:]):
        raise InputError(
            f"{name} has shape {given.shape}. Give one number, or standard errors of shape "
            f"{shape[:1]} or {shape}{others}."
        )
    each = np.broadcast_to(given[:, None] if given.shape == shape[:1] else given, shape)
    deviations = np.where(np.isfinite(each), each, np.nan)
    _refuse(name, deviations < 0, deviations, "A standard error cannot be negative.")
    is_extreme = (deviations > 0) & ((deviations < _RANGE[0]) | (deviations > _RANGE[1]))
    _refuse(name, is_extreme, deviations, "Change the units, to be within 1e-100 to 1e100.")
    return deviations


def _refuse(name: str, is_wrong: Any, values: FloatArray, remedy: str) -> None:
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise InputError(
            f"{name} is {values[row, column]:g} in row {row} (counting from 0). {remedy}"
        )


def _checked_covariances(given: FloatArray) -> FloatArray:
    known = np.asarray(np.isfinite(given).all(axis=(1, 2)))
    matrices = np.where(known[:, None, None], given, np.eye(given.shape[1]))
    variances = matrices.diagonal(axis1=1, axis2=2)
    _refuse("A variance in sigma", variances <= 0, variances, "Give variances above 0.")
    roots = np.sqrt(variances)
    correlations = matrices / roots[:, :, None] / roots[:, None, :]
    flaws = {
        "is not symmetric": np.abs(correlations - correlations.swapaxes(1, 2)).max(axis=(1, 2))
        > 1e-6,
        "is singular or not positive definite": np.linalg.eigvalsh(correlations)[:, 0] < _SINGULAR,
    }
    for flaw, rows in flaws.items():
        if rows.any():
            raise InputError(
                f"The covariance in row {rows.argmax()} of sigma (counting from 0) {flaw}. Give "
                "symmetric matrices, whose correlations leave some error in every direction."
            )
    return np.where(known[:, None, None], (matrices + matrices.swapaxes(1, 2)) / 2, np.nan)
