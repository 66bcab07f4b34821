import numpy as np

from fitkit_core import fit_function
from fitkit_core.testing import check_basis, check_norm, check_solver


def test_the_bases_keep_their_promises():
    check_basis("fourier")
    check_basis("fourier:stretch=1.5")
    check_basis("thin-plate")


def test_the_norm_keeps_its_promises():
    check_norm("pseudo-huber")


def test_the_solver_keeps_its_promises():
    check_solver("linprog")


def test_the_coefficients_are_those_of_the_series():
    x = np.linspace(0, 2 * np.pi, 50)
    fit = fit_function(x, 1 + 2 * np.cos(x) - 3 * np.sin(2 * x), basis="fourier", size=5)
    np.testing.assert_allclose(fit.model.coefficients, [1, 2, 0, 0, -3], atol=1e-12)
