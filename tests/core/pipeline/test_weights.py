from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from fitkit_core.inputs.data import clean
from fitkit_core.inputs.options import check_options
from fitkit_core.optimize.weights import fit_rational
from fitkit_core.pipeline.parameterize import parameterize
from fitkit_core.pipeline.start import start
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.space import Space

T = np.linspace(0, 1, 40)
POINTS = np.column_stack([np.cos(4 * T**2), np.sin(4 * T**2)])
POINTS += 0.01 * np.random.default_rng(0).normal(size=POINTS.shape)


def total(trial):
    return trial.outcome.verdict.objective + trial.outcome.verdict.penalty


@pytest.mark.parametrize(
    ("smoothing", "options"),
    [(0, {}), (1e-3, {}), (0, {"constraints": "ends"}), (0, {"norm": "huber:scale=0.01"})],
)
def test_a_general_optimiser_finds_no_better_weights_nearby(smoothing, options):
    options = check_options({"basis": "nurbs", "size": 5, **options}, 1)
    placed = parameterize(start(clean(POINTS, T, None, False), options, False), None)
    task = replace(placed.task, smoothing=smoothing)
    space = Space(options.basis, (lay_out(task.requests[0], (0, 1), T),))
    best = fit_rational(task, task.solve(space, T))

    def share(logs):
        weights = best.space.weights * np.exp(logs)
        return total(task.solve(replace(space, weights=weights), T)) / total(best)

    settings = {"maxiter": 4, "eps": 1e-4}
    found = minimize(share, np.zeros(5), method="SLSQP", bounds=[(-0.2, 0.2)] * 5, options=settings)
    assert best.stop == "settled"
    assert found.fun > 0.999
    assert total(fit_rational(task, best)) <= total(best)
