"""fitkit as a scikit-learn estimator. It needs the extra `sklearn`."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError(
        "fitkit_core.sklearn needs scikit-learn. Install fitkit with the extra [sklearn].",
        name="sklearn",
    )

from fitkit_core.sklearn.regressor import SplineRegressor

__all__ = ["SplineRegressor"]
