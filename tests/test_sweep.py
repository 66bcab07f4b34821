"""Every pair of options, with a third drawn at random, on seeded data.

Options that work alone must work together. A call may be refused with a reason, and a fit may warn,
but it may not give up, and whatever it claims is checked here from the model's values alone.
"""

import warnings
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pytest

from fitkit_core import FitWarning, InputError, fit_curve, fit_function

NOISE, TOL, COUNT = 0.01, 0.06, 36
LOSSES = {
    "l2": lambda d, w: w @ d**2,
    "l1": lambda d, w: w @ d,
    "linf": lambda d, w: np.max(w * d),
    "huber:scale=0.02": lambda d, w: w @ np.where(d < 0.02, d**2, 0.02 * (2 * d - 0.02)),
}
_UNEVEN = 1 + np.sin(np.arange(COUNT)) / 2
FOR_BOTH = [
    *({"norm": norm} for norm in LOSSES if norm != "l2"),
    {"tol": TOL},
    {"tol": 0},
    {"size": 8},
    {"degree": 2},
    {"smooth": "auto"},
    {"knots": "optimal"},
    {"basis": "nurbs"},
    {"basis": "bernstein"},
    {"weights": _UNEVEN},
    {"sigma": NOISE * _UNEVEN},
    {"constraints": "ends"},
]
OPTIONS = {
    "function": [*FOR_BOTH, {"constraints": "increasing"}, {"x_scale": "log"}],
    "curve": [*FOR_BOTH, {"param": "centripetal"}, {"distance": "parametric"}],
}


def is_refusable(options):
    """Whether the manual says that these options exclude each other."""
    if options.get("knots") == "optimal" and options.get("basis") == "bernstein":
        return True
    # No model that keeps a constraint, or has a given size, need pass through noisy points.
    return options.get("tol") == 0 and options.keys() & {"constraints", "size"}


@dataclass
class Case:
    kind: str
    seed: int
    options: dict = field(default_factory=dict)

    def __str__(self):
        shown = (key if np.ndim(value) else f"{key}={value}" for key, value in self.options.items())
        return f"{self.kind}-{self.seed}-{','.join(shown)}"

    def data(self):
        """A rising step of any steepness, or an arc with a varying bend."""
        random = np.random.default_rng(self.seed)
        u = (np.arange(COUNT) + random.uniform(0, 0.8, COUNT)) / COUNT
        if self.kind == "function":
            step = np.tanh(random.uniform(3, 20) * (u - random.uniform(0.3, 0.7))) + u
            return 1 + 7 * u, random.normal(step, NOISE)
        angle = random.uniform(2, 4) * u
        arc = np.c_[np.cos(angle), np.sin(angle)] * (1 + random.uniform(0, 1) * u)[:, None]
        return (random.normal(arc, NOISE),)


def cases(first_seed=0):
    for kind, options in OPTIONS.items():
        pairs = [pair for pair in combinations(options, 2) if pair[0].keys() != pair[1].keys()]
        for seed, (one, other) in enumerate(pairs, first_seed):
            third = options[np.random.default_rng(seed).integers(len(options))]
            chosen = third | one | other
            if "sigma" in chosen and chosen.get("tol"):
                chosen["tol"] = TOL / NOISE
            yield Case(kind, seed, chosen)


@pytest.mark.parametrize("case", [*cases()], ids=str)
def test_options_combine(case):
    data, options = case.data(), case.options
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", FitWarning)
        try:
            fit = (fit_function if case.kind == "function" else fit_curve)(*data, **options)
        except InputError:
            if is_refusable(options):
                return
            raise
    points, model, kept = data[-1], fit.model, ~fit.excluded
    distances = np.linalg.norm((points - model(fit.t)).reshape(COUNT, -1), axis=1)
    assert distances == pytest.approx(fit.distances, abs=1e-9)
    loss, weights = LOSSES[options.get("norm", "l2")], options.get("weights", np.ones(COUNT))
    objective = loss((distances / options.get("sigma", 1))[kept], weights[kept])
    assert fit.objective == pytest.approx(objective, rel=1e-6, abs=1e-9)
    assert fit.lower_bound is None or fit.lower_bound <= objective * (1 + 1e-6) + 1e-9
    if not fit.status.good:
        assert warned
        # Only a tolerance can be out of reach, and one well above the noise only if the size is.
        assert options["tol"] == 0 or "size" in options
        return
    values = model(np.linspace(*model.domain, 2001))
    assert np.all((distances <= options.get("tol", np.inf) * options.get("sigma", 1) + 1e-9)[kept])
    if options.get("constraints") == "increasing":
        assert np.diff(values).min() > -1e-9
    if options.get("constraints") == "ends" and kept.all():
        assert values[[0, -1]] == pytest.approx(points[[0, -1]], abs=1e-8)
    if not warned:
        assert np.abs(values - points.mean(axis=0)).max() < 1.5 * np.ptp(points)
