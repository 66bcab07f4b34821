import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize

from benchmarks import peers, stress
from benchmarks.workload import workload
from fitkit_core import InputError, fit_curve, fit_function
from fitkit_core.convex.losses import Loss

S = 0.05
LOSSES = {
    "lp:p=1.3": lambda d: d**1.3,
    "lp:p=4": lambda d: d**4,
    f"huber:scale={S}": lambda d: np.where(d < S, d**2, 2 * S * d - S**2),
    f"cauchy:scale={S}": lambda d: S**2 * np.log(1 + (d / S) ** 2),
    f"tukey:scale={S}": lambda d: S**2 / 3 * (1 - np.maximum(1 - (d / S) ** 2, 0) ** 3),
    f"welsch:scale={S}": lambda d: S**2 * (1 - np.exp(-((d / S) ** 2))),
    "exp:scale=0.7": lambda d: 0.49 * (np.exp((d / 0.7) ** 2) - 1),
}


@pytest.mark.parametrize("norm", LOSSES)
@pytest.mark.parametrize("dimension", [1, 3])
def test_a_general_minimiser_finds_nothing_lower(path, norm, dimension):
    t, points = workload(150, 8, dimension, 0.05)
    design, weights = peers.design_matrix(t, 8), np.linspace(0.5, 2, 150)
    fit = fit_curve(points, t=t, size=8, knots="uniform", norm=norm, weights=weights)

    def objective(c):
        return weights @ LOSSES[norm](np.linalg.norm(points - design @ c.reshape(8, -1), axis=1))

    start = fit.model.coefficients.ravel()
    assert fit.objective == pytest.approx(objective(start), rel=1e-10)
    assert minimize(objective, start).fun >= fit.objective * (1 - 1e-7)
    assert fit.status == ("optimal" if norm[:2] in ("lp", "hu", "ex") else "converged")
    assert np.all(np.diff(fit.history) <= 0)


def test_huber_is_scipys():
    t, points = workload(300, 10, 1, 0.1)
    design = peers.design_matrix(t, 10)
    found = least_squares(
        lambda c: design @ c - points[:, 0], np.zeros(10), loss="huber", f_scale=S, ftol=1e-14
    )
    fit = fit_function(t, points[:, 0], size=10, knots="uniform", norm=f"huber:scale={S}")
    assert_allclose(fit.model.coefficients, found.x, atol=1e-6)


@pytest.mark.parametrize("count", [2000, 25_000])
def test_the_estimated_scale_follows_the_noise_and_not_the_outliers(count):
    t, points = workload(count, 20, 1, 0.25)
    (note,) = fit_curve(points, t=t, size=20, norm="huber").notes
    assert float(note.split("=")[1].split()[0]) == pytest.approx(1.345 * 0.01, rel=0.15)


def test_a_small_scale_brings_exp_close_to_linf():
    t, points = workload(100, 8, 2)
    minimax = fit_curve(points, t=t, size=8, norm="linf").objective
    fit = fit_curve(points, t=t, size=8, norm=f"exp:scale={minimax / 12}")
    assert fit.distances.max() < 1.02 * minimax
    with pytest.raises(InputError, match=r"overflows .* Raise its scale"):
        fit_curve(points, t=t, size=8, norm=f"exp:scale={minimax / 100}")


def test_a_users_loss_needs_only_its_value_and_its_weight():
    class Hyperbola(Loss):
        def loss(self, distances):
            return np.sqrt(S**2 + distances**2) - S

        def weight(self, distances):
            return 1 / np.sqrt(S**2 + distances**2)

    t, points = workload(200, 8, 1, 0.1)
    design = peers.design_matrix(t, 8)
    found = least_squares(
        lambda c: design @ c - points[:, 0], np.zeros(8), loss="soft_l1", f_scale=S, ftol=1e-14
    )
    fit = fit_function(t, points[:, 0], size=8, knots="uniform", norm=Hyperbola())
    assert_allclose(fit.model.coefficients, found.x, atol=1e-5)


@pytest.mark.parametrize("seed", [*range(12), 446, 618, 823, 1421])
def test_huber_is_proven_on_hard_problems(seed):
    case = stress.in_huber(stress.hard_case(seed, 6000 if seed > 12 else 200), seed)
    fit = case.fit()
    assert fit.status == "optimal"
    assert stress.faults(case, fit) == []
