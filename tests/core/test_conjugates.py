"""A smooth loss gets a proof if it is convex, and never otherwise."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import peers
from benchmarks.workload import workload
from fitkit_core import fit_curve
from fitkit_core.convex.conjugates import DerivedConjugate
from fitkit_plugins.norms import Cauchy, Exp, Huber, Lp, Tukey, Welsch

T, POINTS = workload(100, 6, 2, 0.05)


def bare(loss, weight):
    return SimpleNamespace(loss=loss, weight=weight)


class Power(Lp):
    def weight(self, distances):
        return self.p * np.maximum(distances, 1e-14) ** (self.p - 2)


CONVEX = {
    "fair": bare(lambda d: d - np.log1p(d), lambda d: 1 / (1 + d)),
    "log cosh": bare(
        lambda d: np.logaddexp(d, -d) - np.log(2),
        lambda d: np.tanh(d + 1e-300) / (d + 1e-300),
    ),
    "quartic": bare(lambda d: d**2 + d**4, lambda d: 2 + 4 * d**2),
    "soft dead zone": bare(
        lambda d: np.maximum(d - 0.01, 0) ** 2, lambda d: 2 - 0.02 / np.maximum(d, 0.01)
    ),
}


@pytest.mark.parametrize("loss", [Huber(0.3), Power(3), Power(1.5), Exp(2.0)], ids=str)
def test_it_is_just_above_the_conjugate_that_is_known(loss):
    random = np.random.default_rng(0)
    dual, weights = random.normal(size=(50, 2)), random.uniform(0.5, 2, 50)
    dual /= max(1.001 * loss.dual_norm(dual, weights), 1)
    known = loss.conjugate(dual, weights)
    derived = DerivedConjugate.of(loss, lambda: 0.5).conjugate(dual, weights)
    assert known <= derived <= known * (1 + 1e-7)


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_loss_is_proven(name):
    norm, design = CONVEX[name], peers.design_matrix(T, 6).toarray()

    def value(flat):
        return norm.loss(np.linalg.norm(POINTS - design @ flat.reshape(6, 2), axis=1)).sum()

    least = minimize(value, np.linalg.lstsq(design, POINTS)[0].ravel(), tol=1e-10).fun
    fit = fit_curve(POINTS, t=T, size=6, knots="uniform", norm=norm)
    assert fit.status == "optimal"
    assert fit.lower_bound <= least
    assert fit.objective == pytest.approx(least, rel=1e-6)


def dented(at, width):
    """d^2, but for a narrow stretch where its slope falls."""

    def loss(d):
        return d**2 - width * (np.tanh((d - at) / width) + np.tanh(at / width))

    return bare(loss, lambda d: 2 - (1 - np.tanh((d - at) / width) ** 2) / np.maximum(d, 1e-9))


@pytest.mark.parametrize(
    "loss",
    [
        Cauchy(1.0),
        Tukey(1e6),
        Welsch(1.0),
        dented(1.0, 0.1),
        dented(1.0137, 1e-5),
        bare(lambda d: (1 + d * d) ** 0.495 - 1, lambda d: 0.99 * (1 + d * d) ** -0.505),
        bare(lambda d: d**2, lambda d: 0 * d + 1),
    ],
    ids=["cauchy", "tukey", "welsch", "dent", "narrow dent", "nearly linear", "wrong weight"],
)
def test_no_other_loss_is_taken_for_convex(loss):
    assert DerivedConjugate.of(loss, lambda: 0.3) is None


def test_a_loss_that_bends_back_only_far_from_the_data_is_merely_converged():
    fit = fit_curve(POINTS, t=T, size=6, norm=bare(Cauchy(1e4).loss, Cauchy(1e4).weight))
    assert (fit.status, fit.lower_bound) == ("converged", None)
