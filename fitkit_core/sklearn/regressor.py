"""`fit_function` and `fit_additive` behind scikit-learn's interface."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fitkit_core.additive.fitting import fit_additive
from fitkit_core.api import fit_function
from fitkit_core.errors import InputError
from fitkit_core.inputs.keywords import Extrapolate, Knots, Scale, Smooth
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.extrapolation import Extrapolation


class SplineRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn regressor that fits a smooth function of the features, in any norm.

    One or two features go to `fit_function`. More, or any `terms`, go to `fit_additive`, with the
    options of the space and the penalty as the defaults of each term.

    Parameters
    ----------
    norm : str or Norm, default "l2"
        What to minimise, such as "l1", "huber" or "quantile:q=0.9".
    basis : str or Basis, default "bspline"
        The family of functions.
    size, degree : int or (int, int), optional
        The number of free control points and the degree. By default they follow the data.
    knots : {"uniform", "quantile", "optimal"} or array_like, optional
        A rule for placing the knots, or their values.
    smooth : float or "auto", optional
        The weight of a penalty on bending.
    df : float, optional
        The effective degrees of freedom, in place of `smooth`.
    noise : str, default "auto"
        With "ar1", the errors of neighbouring samples are taken to be correlated.
    constraints : str, Constraint or list of them, optional
        Conditions to meet, such as "increasing".
    closed : bool, default False
        Whether the function is periodic.
    period : float, optional
        Its period.
    x_scale, y_scale : {"linear", "log"}, default "linear"
        With "log", the model is a spline in the logarithm of the feature, or of the target.
    screen, selector, solver : str or object, default "auto"
        The parts, as for `fit_function`.
    extrapolate : {"continue", "linear", "constant", "nan", "error"}, default "linear"
        What `predict` does beyond the training data, where a fold of a cross-validation often lies.
    features : sequence of int, optional
        The numbers of the columns of X to use; by default all of them.
    terms : sequence of Term or int, optional
        The terms of an additive model, which name the columns of X by number, or as a frame does.

    Attributes
    ----------
    fit_ : Fit or AdditiveFit
        The fit, with its status and bands. An additive model of several targets has a list.
    model_ : Model or AdditiveModel
        Its model, or the list of them.
    features_ : list of int
        The columns that were used.

    Examples
    --------
    >>> from fitkit_core.sklearn import SplineRegressor
    >>> SplineRegressor(size=2).fit([[0], [1], [2]], [1, 3, 5]).predict([[4]]).round(6)
    array([9.])
    """

    def __init__(
        self,
        *,
        norm: Any = "l2",
        basis: Any = "bspline",
        size: int | Sequence[int] | None = None,
        degree: int | Sequence[int] | None = None,
        knots: Knots | None = None,
        smooth: Smooth | None = None,
        df: float | None = None,
        noise: str = "auto",
        constraints: Any = None,
        closed: bool = False,
        period: float | None = None,
        x_scale: Scale = "linear",
        y_scale: Scale = "linear",
        screen: Any = "auto",
        selector: Any = "auto",
        solver: Any = "auto",
        extrapolate: Extrapolate = "linear",
        features: Sequence[int] | None = None,
        terms: Sequence[Any] | None = None,
    ) -> None:
        self.norm, self.basis, self.size, self.degree = norm, basis, size, degree
        self.knots, self.smooth, self.constraints = knots, smooth, constraints
        self.df, self.noise = df, noise
        self.closed, self.period, self.x_scale, self.y_scale = closed, period, x_scale, y_scale
        self.screen, self.selector, self.solver = screen, selector, solver
        self.extrapolate, self.features, self.terms = extrapolate, features, terms

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:  # noqa: N803
        """Fit the model to training data.

        Parameters
        ----------
        X : array_like of shape (n, features)
            The features.
        y : array_like of shape (n,) or (n, d)
            The targets.
        sample_weight : array_like of shape (n,), optional
            The weight of each sample.

        Returns
        -------
        SplineRegressor
            This estimator.
        """
        table, targets = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        options = self.get_params(deep=False)
        Extrapolation.named(options.pop("extrapolate"))
        self.features_ = _checked_features(options.pop("features"), table.shape[1])
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if weights is not None and not weights.any():
            raise InputError("Every sample weight is zero. Give some points a weight above 0.")
        terms, options["weights"] = options.pop("terms"), weights
        self.fit_: Any
        if not self._is_additive:
            self.fit_ = fit_function(self._sites(table), targets, **options)
        else:
            for name in ("screen", "selector"):
                if options.pop(name) != "auto":
                    raise InputError(f"{name}= is for one or two features. Leave it out.")
            options["closed"] = options["closed"] or None
            columns = targets.reshape(len(targets), -1).T
            fits = [fit_additive(self._sites(table), each, terms, **options) for each in columns]
            self.fit_ = fits[0] if targets.ndim == 1 else fits
        is_list = isinstance(self.fit_, list)
        self.model_: Any = [each.model for each in self.fit_] if is_list else self.fit_.model
        return self

    def predict(self, X: ArrayLike) -> FloatArray:  # noqa: N803
        """Evaluate the fitted model.

        Parameters
        ----------
        X : array_like of shape (n, features)
            The features.

        Returns
        -------
        ndarray of shape (n,) or (n, d)
            The predicted targets.
        """
        check_is_fitted(self, "model_")
        table = validate_data(self, X, dtype=np.float64, reset=False)
        sites, rule = self._sites(table), self.extrapolate
        if isinstance(self.model_, list):
            return np.column_stack([model(sites, extrapolate=rule) for model in self.model_])
        return np.asarray(self.model_(sites, extrapolate=rule))

    @property
    def _is_additive(self) -> bool:
        return self.terms is not None or len(self.features_) > 2

    def _sites(self, table: FloatArray) -> Any:
        if self._is_additive:
            names = getattr(self, "feature_names_in_", range(table.shape[1]))
            numbered = {} if self.terms is None else {n: table[:, n] for n in self.features_}
            return numbered | {names[n]: table[:, n] for n in self.features_}
        return table[:, self.features_ if len(self.features_) > 1 else self.features_[0]]


def _checked_features(features: Any, count: int) -> list[int]:
    chosen = list(range(count)) if features is None else np.ravel(features).tolist()
    if not chosen or not all(
        isinstance(each, Integral) and each in range(count) for each in chosen
    ):
        raise InputError(
            f"X has {count} columns. Give features= some of their numbers from 0 to {count - 1}, "
            "such as features=[0]."
        )
    return chosen
