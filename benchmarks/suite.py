"""The asv suite: time, peak memory and accuracy for each basis, norm and solver."""

import numpy as np

from benchmarks.workload import outliers_for, workload
from fitkit_core import InputError, fit_curve


class _Fit:
    """Subclasses give `problem`: the number of points, their dimension, and the options."""

    timeout = 300
    number = 1
    repeat = (2, 5, 5.0)
    rounds = 1

    def setup(self, *params):
        count, dimension, self.options = self.problem(*params)
        size, share = self.options["size"], outliers_for(self.options["norm"])
        self.t, self.points = workload(count, size, dimension, share)
        self.truth = workload(count, size, dimension, noise="none")[1]
        try:
            self.fit()  # Also the warm-up.
        except InputError as refusal:
            raise NotImplementedError(str(refusal)) from None

    def fit(self):
        return fit_curve(self.points, t=self.t, knots="uniform", **self.options)

    def time_fit(self, *params):
        self.fit()

    def peakmem_fit(self, *params):
        self.fit()

    def track_error(self, *params):
        """The root mean square distance from the curve that the points were drawn from."""
        return float(np.sqrt(np.mean(np.sum((self.fit().model(self.t) - self.truth) ** 2, axis=1))))

    track_error.unit = "distance"

    def track_gap(self, *params):
        gap = self.fit().gap
        return np.nan if gap is None else gap

    track_gap.unit = "relative gap"


class Bases(_Fit):
    params = (["bspline", "nurbs", "bernstein", "monomial"], ["l2", "l1", "linf"])
    param_names = ("basis", "norm")

    def problem(self, basis, norm):
        return 2000, 2, {"basis": basis, "norm": norm, "size": 16}


class Norms(_Fit):
    params = (
        [
            *("l2", "l1", "linf", "quantile", "lp", "huber", "cauchy", "tukey", "welsch", "exp"),
            *("l1-coordinate", "linf-coordinate", "l1-linearized", "linf-linearized"),
        ],
    )
    param_names = ("norm",)

    def problem(self, norm):
        return 2000, 2, {"norm": norm, "size": 40}


class Solvers(_Fit):
    params = (["lstsq", "native", "irls", "highs", "clarabel"], ["l2", "l1", "linf"])
    param_names = ("solver", "norm")

    def problem(self, solver, norm):
        return 2000, 1, {"solver": solver, "norm": norm, "size": 40}


class Scaling(_Fit):
    params = ([10_000, 100_000, 1_000_000], ["l2", "l1", "linf", "huber"])
    param_names = ("points", "norm")

    def problem(self, count, norm):
        return count, 3, {"norm": norm, "size": int(count**0.5)}
