"""The scikit-learn estimator. Its page of the manual runs a pipeline and a grid search."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

from fitkit_core import InputError, Term, fit_additive, fit_function
from fitkit_core.sklearn import SplineRegressor

# The target of this check depends on the fifth of ten features.
INFORMATIVE = {"check_regressors_train"}


def test_scikit_learns_own_checks():
    estimator = SplineRegressor(size=2, features=[0])
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    assert len(results) > 40
    assert {each["check_name"] for each in results if each["status"] == "failed"} == INFORMATIVE
    results = check_estimator(estimator.set_params(features=[4]), on_fail=None, on_skip=None)
    assert {each["status"] for each in results if each["check_name"] in INFORMATIVE} == {"passed"}


def test_it_is_fit_function_over_the_chosen_features():
    rng = np.random.default_rng(0)
    table, weights = rng.random((80, 3)), rng.random(80)
    y = table[:, 0] * table[:, 2] + rng.normal(0, 0.01, 80)
    estimator = SplineRegressor(norm="l1", size=4, features=[0, 2]).fit(table, y, weights)
    fit = fit_function(table[:, ::2], y, norm="l1", size=4, weights=weights)
    assert estimator.predict(2 * table) == pytest.approx(
        fit.model(2 * table[:, ::2], extrapolate="linear")
    )
    with pytest.raises(InputError, match="X has 3 columns"):
        SplineRegressor(features=[3]).fit(table, y)


def test_many_features_are_an_additive_model():
    results = check_estimator(SplineRegressor(size=2), on_fail=None, on_skip=None)
    assert [each["check_name"] for each in results if each["status"] == "failed"] == []
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((80, 4)), columns=list("abcd"))
    y = np.sin(4 * frame.a) + frame.b * frame.d + rng.normal(0, 0.05, 80)
    for terms in (None, ["a", Term(("b", "d"), size=4)]):
        predicted = SplineRegressor(norm="l1", terms=terms).fit(frame, y).predict(2 * frame)
        assert predicted == pytest.approx(fit_additive(frame, y, terms, norm="l1").model(2 * frame))
