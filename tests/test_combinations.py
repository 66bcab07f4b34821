"""Every registered basis with every registered norm, distance and solver.

At three control points every basis holds the parabolas, and only a rational one holds more.

At given parameters the data are noisy, so that each norm has an optimum of its own, which all
must reach. Local methods may rightly end in different minima on such data, and alternation takes
hundreds of steps. They get pairs of points mirrored across a parabola instead, and points on it
whose parameters are off. That parabola is a minimum in any symmetric norm, so each point's
distance is known, and it is reached only if the feet move and the curve does not.
"""

from itertools import product

import numpy as np
import pytest

from fitkit_core import FitError, FitWarning, InputError, fit_curve
from fitkit_core.inputs.options import Distance
from fitkit_core.parts import registry
from fitkit_core.parts.registry import Kind

REQUIRED_OPTIONS = {"pyomo": "pyomo:backend=highs", "deadzone": "deadzone:width=0.00001"}
OFFSET = 0.01
# Two proofs of 1e-6 each; and what a local method's stopping rule leaves.
PROVEN, LOCAL = 2e-6, 5e-3


def installed(kind):
    return [REQUIRED_OPTIONS.get(e.name, e.name) for e in registry.installed().entries(kind)]


def parabola(t):
    return np.column_stack([4 * t + t**2, 3 * t - 2 * t**2])


def noisy():
    t = np.linspace(0, 1, 9)
    return parabola(t) + np.random.default_rng(0).normal(0, 3 * OFFSET, (9, 2)), t


def mirrored():
    """The points, their first parameters, and their distances from the parabola."""
    rows = [(0, 0, 0), (1, 0, 0), *product((0.25, 0.5, 0.75), [0], (-1, 1))]
    rows += product(np.linspace(0, 1, 5), (-1, 1), [0])
    feet, side, slip = np.array(sorted(rows)).T
    normals = np.column_stack([4 * feet - 3, 4 + 2 * feet])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    points = parabola(feet) + OFFSET * side[:, None] * normals
    return points, feet + OFFSET / 20 * slip, OFFSET * abs(side)


def fit_all(points, t, solvers, **options):
    """The fits by basis and solver, and what went wrong other than a reasoned refusal."""
    fits, faults = {}, []
    for basis, solver in product(installed(Kind.BASIS), solvers):
        try:
            fits[basis, solver] = fit_curve(
                points, t=t, size=3, basis=basis, solver=solver, **options
            )
        except InputError as refusal:
            # It names both parts, and auto never has cause to decline.
            if solver == "auto" or not all(
                name.partition(":")[0] in str(refusal) for name in (solver, options["norm"])
            ):
                faults.append(f"{basis}, {solver}: {refusal}")
        except (FitError, FitWarning) as failure:
            faults.append(f"{basis}, {solver}: {failure!r}")
    return fits, faults


def parametric_faults(fits):
    plain = {key: fit for key, fit in fits.items() if fit.model.weights is None}
    least = min(fit.objective for fit in plain.values())
    for (basis, solver), fit in fits.items():
        rivals = min(other.objective for key, other in fits.items() if key[0] == basis)
        if (basis, solver) in plain:
            is_right = fit.objective <= least * (1 + PROVEN)
            is_right &= fit.lower_bound is None or fit.lower_bound <= rivals * (1 + 1e-12)
        else:
            is_right = fit.objective <= min(least * (1 + PROVEN), rivals * (1 + LOCAL))
        if not is_right:
            yield f"{basis}, {solver}: {fit.objective:.9g} against {least:.9g} and {rivals:.9g}"


def orthogonal_faults(fits, distances):
    for (basis, solver), fit in fits.items():
        if (miss := abs(fit.distances - distances).max() / OFFSET) > LOCAL:
            yield f"{basis}, {solver}: a distance is off by {miss:.2g} of the offset"
        if np.any(np.diff(fit.history) > 0):
            yield f"{basis}, {solver}: the objective rose"


@pytest.mark.parametrize("distance", Distance)
@pytest.mark.parametrize("norm", sorted(set(installed(Kind.NORM)) - {"poisson", "binomial"}))
def test_every_combination_agrees_or_declines_with_a_reason(norm, distance):
    # Alternation is an option of the orthogonal distance. It hands a solver only problems of the
    # parametric kind, which every solver meets anyway, so one solver is enough for it.
    solvers = ["auto"] if distance is Distance.ALTERNATE else installed(Kind.SOLVER)
    if distance is Distance.PARAMETRIC:
        points, t = noisy()
        fits, faults = fit_all(points, t, solvers, norm=norm, distance="parametric")
        faults += parametric_faults(fits)
    else:
        points, t, distances = mirrored()
        spec = f"orthogonal:method={distance}"
        fits, faults = fit_all(points, t, solvers, norm=norm, distance=spec)
        faults += orthogonal_faults(fits, distances)
    assert not faults, "\n".join(faults)
    for key, fit in fits.items():
        assert fit.status.good, key
        assert np.allclose(points - fit.model(fit.t), fit.residuals, rtol=0, atol=1e-10), key
