"""The asv suite for the kinds of fit beyond one spline in a norm. All the data are generated.

Each kind gives its fit as a call, and a score for it: the error against the truth, or for `arcs`
the number of segments that it needs.
"""

from functools import partial

import numpy as np
from scipy.special import expit

import fitkit_core as fk


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def additive(random, norm, shape=None):
    data = dict(zip("abc", random.random((3, 20_000)), strict=True))
    truth = np.exp(2 * data["a"]) + np.sin(8 * data["b"]) + np.abs(data["c"] - 0.4)
    terms = [fk.Term("a", **({"constraints": shape} if shape else {})), "b", "c"]
    y = truth + random.laplace(0, 0.3, len(truth))
    return (
        partial(fk.fit_additive, data, y, terms, norm=norm),
        lambda fit: rms(fit.model(data) - truth),
    )


def likelihood(random, norm):
    x = np.linspace(0, 1, 20_000)
    if norm == "poisson":
        truth = np.exp(1 + np.sin(8 * x))
        y, trials = random.poisson(truth), None
    else:
        truth, trials = expit(2 * np.sin(8 * x)), np.full(len(x), 5)
        y = random.binomial(trials, truth) / trials
    call = partial(fk.fit_function, x, y, norm=norm, weights=trials)
    return call, lambda fit: rms(fit.model(x) - truth)


def log_scale(random):
    x = np.linspace(0, 1, 20_000)
    logs = 10 * x + np.sin(8 * x)
    call = partial(fk.fit_function, x, np.exp(random.normal(logs, 0.2)), y_scale="log")
    return call, lambda fit: rms(np.log(fit.model(x)) - logs)


def formula(random, norm):
    def ringing(x, height, decay, rate):
        return height * np.exp(-decay * x) * np.cos(rate * x)

    x, truth = np.linspace(0, 5, 20_000), np.array([2.0, 0.6, 4.0])
    y = ringing(x, *truth) + random.uniform(-0.05, 0.05, len(x))
    call = partial(fk.fit_formula, ringing, x, y, [1.0, 1.0, 3.7], norm=norm)
    return call, lambda fit: rms([*fit.parameters.values()] - truth)


def element(random, name, norm):
    angle, height = random.random((2, 20_000)) * [[2 * np.pi], [1]]
    across = np.sqrt(1 - height**2) if name == "sphere" else 1.0
    points = np.c_[across * np.cos(angle), across * np.sin(angle), height]
    points = 5 + points + random.uniform(-1e-3, 1e-3, points.shape)
    call = partial(fk.fit_element, points, name, norm=norm)
    return call, lambda fit: abs(fit.parameters["radius"] - 1)


def arcs(random):
    angle = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    points = (1 + 0.2 * np.cos(5 * angle))[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    call = partial(fk.fit_curve, points, closed=True, tol=1e-3, selector="arcs")
    return call, lambda fit: len(fit.model.segments())


def height_field(random, count):
    sites = random.random((count, 2))
    truth = np.sin(30 * sites[:, 0]) * np.cos(20 * sites[:, 1] ** 2)
    call = partial(fk.fit_function, sites, truth + random.normal(0, 0.02, count))
    return call, lambda fit: rms(fit.model(sites) - truth)


KINDS = {
    "additive l2": partial(additive, norm="l2"),
    "additive l1, increasing": partial(additive, norm="l1", shape="increasing"),
    "poisson": partial(likelihood, norm="poisson"),
    "binomial": partial(likelihood, norm="binomial"),
    "log scale": log_scale,
    "formula l2": partial(formula, norm="l2"),
    "formula linf": partial(formula, norm="linf"),
    "sphere l2": partial(element, name="sphere", norm="l2"),
    "cylinder linf": partial(element, name="cylinder", norm="linf"),
    "arcs": arcs,
    "field of 20,000": partial(height_field, count=20_000),
    "field of 1,000,000": partial(height_field, count=1_000_000),
}


class Kinds:
    params, param_names = list(KINDS), ("kind",)
    timeout, number, repeat, rounds = 900, 1, (1, 5, 5.0), 1

    def setup(self, kind):
        try:
            self.fit, self.score = KINDS[kind](np.random.default_rng(0))
            self.first = self.fit()  # Also the warm-up.
        except (AttributeError, fk.InputError) as lack:  # An earlier commit has no such kind.
            raise NotImplementedError(str(lack)) from None

    def time_fit(self, kind):
        self.fit()

    def peakmem_fit(self, kind):
        """The warm-up has set the peak."""

    def track_score(self, kind):
        return self.score(self.first)

    track_score.unit = "score (lower is better)"
