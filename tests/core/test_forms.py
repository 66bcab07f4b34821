import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from fitkit_core.convex.forms import Form, Total


@pytest.mark.parametrize("dimension", [2, 3])
def test_own_facets_agree_with_linear_programs(dimension):
    rng = np.random.default_rng(dimension)
    common = np.vstack([np.eye(dimension), -np.eye(dimension)])
    own = rng.normal(size=(12, 6, dimension)) * (rng.random((12, 6, 1)) < 0.7)
    vectors, weights = rng.normal(size=(12, dimension)), rng.uniform(1, 2, 12)
    form = Form(Total.MAX, common, own_facets=own)
    balls = [np.vstack([common, each]) for each in own]
    reaches = [
        -linprog(-vector, ball, np.ones(len(ball)), bounds=(None, None)).fun
        for vector, ball in zip(vectors, balls, strict=True)
    ]
    assert form.dual_norm(vectors, weights) == pytest.approx(np.sum(reaches / weights))

    expected = [(ball @ vector).max() for vector, ball in zip(vectors, balls, strict=True)]
    rows, owners = form.inequalities(12, dimension)
    assert_allclose(form.lengths(vectors)[:, 0], expected)
    assert_allclose([(rows @ vectors.ravel())[owners == j].max() for j in range(12)], expected)
