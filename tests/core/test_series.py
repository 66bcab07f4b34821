import numpy as np
import pytest
from numpy.testing import assert_allclose

from fitkit_core import InputError, fit_curve, fit_function


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("degree", [0, 1, 3, 7])
@pytest.mark.parametrize("dimension", [1, 3])
def test_one_number_gets_the_value_that_scipy_gives(dimension, degree, closed):
    random = np.random.default_rng(degree)
    t, points = np.linspace(2, 5, 60), random.normal(size=(60, dimension))
    options = {"size": 12, "degree": degree, "closed": closed}
    fit = (
        fit_function(t, points[:, 0], **options)
        if dimension == 1
        else fit_curve(points, t=t, **options)
    )
    model, peer = fit.model, fit.model.to_scipy()
    for site in (2.0, 5.0, 1.5, *random.uniform(2, 5, 9)):
        for order in range(min(degree, 3) + 1):
            found = model(site, order)
            assert (type(found), found.shape) == (np.ndarray, model([site]).shape[1:])
            assert_allclose(found, peer(site, order), rtol=1e-9, atol=1e-9)
    assert not model(3.0, degree + 1).any()
    assert np.isnan(model(np.nan)).all()
    with pytest.raises(InputError):
        model(3.0, -1)
