"""`fit_function` behind scikit-learn's interface."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fitkit_core.api import fit_function
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.extrapolation import Extrapolation


class SplineRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A function of one feature, or a height field over two, in any norm.

    Args:
        features: The numbers of the one or two columns of X to use; by default all.
        extrapolate: What `predict` does beyond the training data. It is "linear" by default,
            since a fold of a cross-validation often lies there.
        norm, basis, size, degree, knots, smooth, constraints, closed, period, x_scale, screen,
            selector, solver: As for `fit_function`.

    Attributes:
        fit_: The `Fit`, with its status and bands.
        model_: Its `Model`.

    Example:
        >>> SplineRegressor(size=2).fit([[0], [1], [2]], [1, 3, 5]).predict([[4]]).round(6).tolist()
        [9.0]
    """

    def __init__(
        self,
        *,
        norm: Any = "l2",
        basis: Any = "bspline",
        size: int | Sequence[int] | None = None,
        degree: int | Sequence[int] | None = None,
        knots: Any = None,
        smooth: float | str | None = None,
        constraints: Any = None,
        closed: bool = False,
        period: float | None = None,
        x_scale: str = "linear",
        screen: Any = "auto",
        selector: Any = "auto",
        solver: Any = "auto",
        extrapolate: str = "linear",
        features: Sequence[int] | None = None,
    ) -> None:
        self.norm, self.basis, self.size, self.degree = norm, basis, size, degree
        self.knots, self.smooth, self.constraints = knots, smooth, constraints
        self.closed, self.period, self.x_scale = closed, period, x_scale
        self.screen, self.selector, self.solver = screen, selector, solver
        self.extrapolate, self.features = extrapolate, features

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:  # noqa: N803
        """Fit (n,) or (n, d) targets."""
        table, targets = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        options = self.get_params(deep=False)
        Extrapolation.named(options.pop("extrapolate"))
        self.features_ = _checked_features(options.pop("features"), table.shape[1])
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if weights is not None and not weights.any():
            raise InputError("Every sample weight is zero. Give some points a weight above 0.")
        self.fit_ = fit_function(self._sites(table), targets, weights=weights, **options)
        self.model_ = self.fit_.model
        return self

    def predict(self, X: ArrayLike) -> FloatArray:  # noqa: N803
        """The model's values."""
        check_is_fitted(self, "model_")
        table = validate_data(self, X, dtype=np.float64, reset=False)
        return self.model_(self._sites(table), extrapolate=self.extrapolate)

    def _sites(self, table: FloatArray) -> FloatArray:
        return table[:, self.features_ if len(self.features_) > 1 else self.features_[0]]


def _checked_features(features: Any, count: int) -> list[int]:
    chosen = list(range(count)) if features is None else np.ravel(features).tolist()
    if len(chosen) not in (1, 2) or not all(
        isinstance(each, Integral) and each in range(count) for each in chosen
    ):
        raise InputError(
            f"SplineRegressor fits over one or two features, and X has {count}. Give features= "
            f"one or two column numbers from 0 to {count - 1}, such as features=[0]."
        )
    return chosen
