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
# Empirical: the rows up to which a table is short.
_SHORT = 50
# Each round of a search looks round its last breaks, at places that are so many times closer.
CLOSER = 4


class Series:
    """The (n, d) `values` about their median, and the `weights`, in the order of the `sites`.

    Site j has the rows from `firsts[j]`, up to `firsts[j + 1]`. If the noise decides the number of
    pieces, a noisier stretch weighs less, so that its errors are not taken for breaks. Copies of a
    row then count once.
    """

    def __init__(self, task: Task) -> None:
        pooled, self._task = sites_of(task), task
        self._noise = noise = Noise(task.points, task.weights, task.t)
        order = np.argsort(pooled.of_rows, kind="stable")
        self.sites, self.order, self.errors = pooled.t, order, suits(task.norm)
        self.values = task.points[order] - np.median(task.points, axis=0)
        self.weights = task.weights[order]
        if not (task.requests[0].size or task.options.variance) and task.options.tol is None:
            levels = np.maximum(noise.relative / np.median(noise.relative), 1)
            self.weights = self.weights / (levels**2 * noise.copies)[order]
        self.firsts = np.append(0, np.bincount(pooled.of_rows).cumsum())
        self.squares = float(self.weights @ lengths(self.values) ** 2)

    @cached_property
    def noise(self) -> float:
        """The standard deviation at weight 1: as stated, or as the neighbours show it."""
        task = self._task
        rho = correlation_of(task)
        # Neighbours show only this share of the variance of AR(1) errors.
        level = task.options.variance**0.5 or self._noise.level / ((1 - rho) * (1 - rho / 3)) ** 0.5
        return max(float(level), self._unresolved)

    @cached_property
    def price(self) -> float:
        """The chi-squared that one more break must gain."""
        count, dimension = len(self._noise.rows), self.values.shape[1]
        price = (_PRICE + dimension - 1) * np.log(count)
        if not (self._task.options.variance or self.is_short):
            # The same likelihood ratio, for a variance from neighbours, which has half the freedom.
            price = count * dimension / 2 * np.expm1(2 * price / count / dimension)
        return float(price * max(long_run(correlation_of(self._task)), 1))

    @cached_property
    def is_short(self) -> bool:
        """Whether the noise is unknown, and neighbours are too few to show it well."""
        is_known = self._task.options.variance or correlation_of(self._task)
        return len(self._noise.rows) <= _SHORT and not is_known

    def score(self, squares: float, pieces: int, efficiency: float = 1.0) -> float:
        """What is least for the pieces that pay, given the sum of squares that they leave.

        In a short table, each break must pass a likelihood ratio test against the variance of its
        own residuals. It takes a place and a value from their degrees of freedom.
        """
        if not self.is_short:
            return efficiency * squares / self.noise**2 + self.price * pieces
        count, dimension = len(self._noise.rows), self.values.shape[1]
        first = dimension * (count - 1 - (self._task.requests[0].degree == 1))
        freedom = first - (dimension + 1) * np.arange(1, pieces)
        # Rounding hides errors where values flicker. Exact stairs have none.
        hidden = self._noise.floor * (self._noise.least_level > self._noise.floor)
        least = count * max(hidden, self._unresolved) ** 2
        prices = np.sum(self.price / freedom) if np.all(freedom > 0) else np.inf
        return float(efficiency * np.log(max(squares, least)) + prices)

    @property
    def _unresolved(self) -> float:
        return float(max(_NO_GAIN * self.squares, TINY**0.5) ** 0.5)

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
