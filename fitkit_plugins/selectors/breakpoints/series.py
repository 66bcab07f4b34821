"""A function's rows in the order of their sites, and the places at which pieces may meet."""

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import TINY, FloatArray, lengths
from fitkit_core.noise import Noise
from fitkit_core.optimize.smoothing import correlation_of
from fitkit_core.pipeline.tolerance.corridor import sites_of
from fitkit_core.plugin import Errors, Task, suits
from fitkit_core.splines.smoother import long_run
from fitkit_plugins._shared.paths import running_sum

# A break must lower the chi-squared by this multiple of log n. Schwarz's criterion would take 2,
# for a place and a value, but the place is the best of many (Zhang and Siegmund 2007).
_PRICE = 3.0
# A gain below this share of the values' whole sum of squares may be rounding.
_NO_GAIN = 1e-11
# Empirical: the rows of a running median, and the noise levels from it at which a row is doubted.
_WINDOW, _DOUBTED = 7, 3.0
# Each round of a search looks round its last breaks, at places that are so many times closer.
CLOSER = 4


class Series:
    """The (n, d) `values` about their median, and the `weights`, in the order of the `sites`.

    Site j has the rows from `firsts[j]`, up to `firsts[j + 1]`. If the noise decides the number of
    pieces, a noisier stretch weighs less, so that its errors are not taken for breaks.
    """

    def __init__(self, task: Task) -> None:
        pooled, self._task = sites_of(task), task
        self._noise = Noise(task.points, task.weights, task.t)
        order = np.argsort(pooled.of_rows, kind="stable")
        self.sites, self.order, self.errors = pooled.t, order, suits(task.norm)
        self.values = task.points[order] - np.median(task.points, axis=0)
        self.weights = task.weights[order]
        if not (task.requests[0].size or task.options.variance) and task.options.tol is None:
            levels = self._noise.relative[order]
            self.weights = self.weights / np.maximum(levels / np.median(levels), 1) ** 2
        self.firsts = np.append(0, np.bincount(pooled.of_rows).cumsum())

    @cached_property
    def noise(self) -> float:
        """The standard deviation at weight 1: as stated, or as the neighbours show it."""
        task = self._task
        rho = correlation_of(task)
        # Neighbours show only this share of the variance of AR(1) errors.
        level = task.options.variance**0.5 or self._noise.level / ((1 - rho) * (1 - rho / 3)) ** 0.5
        squares = self.weights @ lengths(self.values) ** 2
        return float(max(level, (_NO_GAIN * squares) ** 0.5, TINY**0.25))

    @property
    def price(self) -> float:
        """The chi-squared that one more break must gain."""
        count, dimension = self.values.shape
        price = (_PRICE + dimension - 1) * np.log(count)
        if not self._task.options.variance:
            # The same likelihood ratio, if the variance is estimated too.
            price = self.values.size * np.expm1(price / self.values.size)
        return float(price * max(long_run(correlation_of(self._task)), 1))

    @cached_property
    def trusted(self) -> FloatArray:
        """Weights with which least squares passes over the outliers, if the norm does."""
        from scipy.ndimage import median_filter

        if self.errors is not Errors.OUTLIERS:
            return self.weights
        off = lengths(self.values - median_filter(self.values, (_WINDOW, 1), mode="mirror"))
        squares = self.weights * (off / (_DOUBTED * self.noise)) ** 2
        return np.asarray(self.weights / (1 + squares) ** 2)

    def sums(self, weights: FloatArray) -> FloatArray:
        """The running sums over the sites of the weights, and of each weighted coordinate."""
        terms = np.column_stack([weights, weights[:, None] * self.values])
        return np.asarray(running_sum(terms)[self.firsts])


def around(places: FloatArray, step: float, count: int) -> FloatArray:
    """The places, and so many at whole steps to either side of each but the first and last."""
    near = places[1:-1, None] + step * np.arange(-count, count + 1)
    return np.union1d(places, near.clip(places[0], places[-1]))
