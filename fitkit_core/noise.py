"""One estimate of the errors in the data, made apart from any fit.

A pseudo-residual is a point less the line through its two neighbours, scaled to the variance of
the noise (Gasser, Sroka and Jennen-Steinmetz 1986). No choice of a model can spoil it. It includes
the bend of the signal between the neighbours, so on sparse data it errs on the high side.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.noise import noise_level, resolution
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import take_rows

# Empirical: the level along the sites is measured in bins of at least so many rows, and at most
# so many bins. Squares count up to this multiple of their bin's median.
_BIN_ROWS, _MOST_BINS, _WINSOR = 15, 32, 15.0
# In units of its sampling variance: the price of each term of a varying level, and of the first.
_TERM_PRICE, _FIRST_PRICE = 3.0, 11.0
_HIGHEST_ORDER, _FEWEST_DIFFERENCES = 6, 3


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors of (n, d) points with these weights. Each figure is made when it is first read.

    Without the sites `t`, the rows are in order along a curve. With them, no figure depends on
    the order of the rows.
    """

    points: FloatArray
    weights: FloatArray
    t: FloatArray | None = None

    @cached_property
    def step(self) -> float:
        """The step to which the values were rounded, or 0."""
        return resolution(take_rows(self.points, self._ranked), fewest_steps=3)

    @property
    def floor(self) -> float:
        """The standard deviation that rounding adds, below which no scale can be."""
        return float(self.step / 12**0.5)

    @property
    def rows(self) -> IntArray:
        """One row of each set of copies, along the sites. Those at one site are shuffled."""
        return self._distinct[0]

    @property
    def copies(self) -> FloatArray:
        """How often each of the n rows stands in the data. Its copies tell nothing new."""
        return self._distinct[1]

    @cached_property
    def pseudo_residuals(self) -> FloatArray:
        """Those of all `rows` but the first and last, at weight 1."""
        rows = self.rows
        t = np.arange(len(rows), dtype=float) if self.t is None else along_a_line(self.t)[rows]
        return pseudo_residuals(take_rows(self.points, rows), self.weights[rows], t)

    @cached_property
    def level(self) -> float:
        """The typical standard deviation of a coordinate at weight 1, whatever the outliers."""
        sizes = lengths(self.pseudo_residuals)
        return max(noise_level(sizes, self.points.shape[1]) if len(sizes) else 0.0, self.floor)

    @cached_property
    def least_variances(self) -> FloatArray:
        """For a short table, the variance of each coordinate at weight 1, outliers included.

        Differences of a higher order let less of a smooth signal through (Hall, Kay and
        Titterington 1990). Each errs on the high side, so the least is taken.
        """
        rows, variances = self.rows, (self.pseudo_residuals**2).mean(axis=0)
        if self.t is None or self.t.ndim > 1 or not np.all(np.diff(t := self.t[rows]) > 0):
            return np.asarray(variances)
        differences = sparse.eye_array(len(rows), format="csr")
        for order in range(1, min(_HIGHEST_ORDER, len(rows) - _FEWEST_DIFFERENCES) + 1):
            widths = t[order:] - t[:-order]
            differences = sparse.diags_array(widths.min() / widths) @ (
                differences[1:] - differences[:-1]
            )
            spreads = differences.power(2) @ (1 / self.weights[rows]) + TINY
            squares = (differences @ self.points[rows]) ** 2 / spreads[:, None]
            variances = np.minimum(variances, squares.mean(axis=0))
        return np.asarray(variances)

    @cached_property
    def relative(self) -> FloatArray:
        """The level at each of the n rows, over its geometric mean."""
        sizes = np.maximum(lengths(self.pseudo_residuals), self.floor)
        # Neighbours share errors, which nearly doubles the variance of a mean of their squares.
        return self.at_rows(self.rows[1:-1], relative_levels(sizes, overlap=35 / 18))

    def at_rows(self, rows: IntArray, values: FloatArray) -> FloatArray:
        """Interpolate along the sites, from values at some of `rows` to all n."""
        if not len(rows) or np.ptp(values) == 0:
            return np.ones(len(self.points))
        along = np.arange(len(self.points)) if self.t is None else along_a_line(self.t)
        return np.asarray(np.interp(along, along[rows], values))

    @cached_property
    def _ranked(self) -> IntArray:
        """The rows by their sites, and at one site by their values."""
        if self.t is None:
            return np.arange(len(self.points))
        along = along_a_line(self.t)
        order = np.argsort(along, kind="stable")
        is_tied = np.count_nonzero(np.diff(along[order])) < len(order) - 1
        return np.lexsort((self.weights, *self.points.T, along)) if is_tied else order

    @cached_property
    def _distinct(self) -> tuple[IntArray, FloatArray]:
        order, copies = self._ranked, np.ones(len(self.points))
        is_beside = np.ones(len(order) - 1, bool)
        if (
            self.t is not None
            and not (is_beside := np.diff(along_a_line(self.t)[order]) == 0).any()
        ):
            return order, copies
        is_copy = is_beside & ~np.diff(take_rows(self.points, order), axis=0).any(axis=1)
        # Replicates can agree by chance: a few of them, or many if rounded. Then others differ.
        is_chance = is_copy.sum() <= max(is_beside.sum() / 2, len(order) / 10)
        if self.t is not None and (is_chance or (self.step and np.any(is_beside > is_copy))):
            is_copy[:] = False
        starts = np.flatnonzero(np.append(True, ~is_copy))
        counts = np.diff(starts, append=len(order))
        copies[order], rows = counts.repeat(counts), order[starts]
        if self.t is None:
            return rows, copies
        # In the order of their values, replicates would look like a smooth signal.
        keys = np.random.default_rng(0).random(len(rows))
        return rows[np.lexsort((keys, along_a_line(self.t)[rows]))], copies


def pseudo_residuals(values: FloatArray, weights: FloatArray, t: FloatArray) -> FloatArray:
    """Each inner one of (n, d) values at rising t, less the line through its two neighbours."""
    gaps = np.diff(t)
    widths = gaps[:-1] + gaps[1:]
    before = np.divide(gaps[1:], widths, out=np.full(len(widths), 0.5), where=widths > 0)
    after = 1 - before
    misses = values[1:-1] - before[:, None] * values[:-2] - after[:, None] * values[2:]
    variances = 1 / weights[1:-1] + before**2 / weights[:-2] + after**2 / weights[2:]
    return np.asarray(misses / np.sqrt(variances)[:, None])


def relative_levels(sizes: FloatArray, overlap: float = 1.0) -> FloatArray:
    """The level of each of a sequence of errors over their geometric mean; 1 unless it varies.

    The logarithms of the variances in bins are a cosine series, which is cut off where more terms
    would not pay their price (an order selection test: Eubank and Hart 1992).
    """
    from scipy.fft import dct, idct

    count = min(len(sizes) // _BIN_ROWS, _MOST_BINS)
    if count < 2:
        return np.ones(len(sizes))
    bins = np.array_split((sizes / (sizes.max() + TINY)) ** 2, count)
    bins = [np.minimum(each, _WINSOR * np.median(each)) for each in bins]
    variances = np.array([each.mean() for each in bins])
    if variances.min() <= 0:
        return np.ones(len(sizes))
    spreads = [each.var(ddof=1) / len(each) for each in bins] / variances**2
    terms = dct(np.log(variances), norm="ortho")
    evidence = np.cumsum(terms[1:] ** 2 / (overlap * spreads.mean() + TINY**0.5) - _TERM_PRICE)
    if evidence.max() + _TERM_PRICE <= _FIRST_PRICE:
        return np.ones(len(sizes))
    terms[0] = terms[evidence.argmax() + 2 :] = 0
    ends = np.cumsum([len(each) for each in bins])
    centres = ends - (np.diff(ends, prepend=0) + 1) / 2
    logs = np.interp(np.arange(len(sizes)), centres, idct(terms, norm="ortho"))
    return np.asarray(np.exp(logs / 2))


def autocorrelation(residuals: FloatArray, dof: float) -> float:
    """The rho of AR(1) errors, from the (n, d) residuals of a fit with these degrees of freedom.

    A smooth fit takes the share a = (dof / n) (1 + rho) / (1 - rho) out of both the variance and
    the covariance, so that residuals show only (rho - a) / (1 - a). This solves that for rho.
    """
    errors = residuals / (np.abs(residuals).max() + TINY)
    shown = float(np.sum(errors[1:] * errors[:-1]) / (np.sum(errors**2) + TINY))
    taken = (1 - shown) * dof / len(errors)
    half = (1 + shown - taken) / 2
    return float(half - max(half**2 - shown - taken, 0.0) ** 0.5)


def along_a_line(t: FloatArray) -> FloatArray:
    """The place of each site along a line. Over a surface it winds to and fro, strip by strip."""
    if t.ndim == 1:
        return t
    low, sides = t.min(axis=0), np.ptp(t, axis=0)
    u, v = ((t - low) / np.where(sides > 0, sides, 1.0)).T
    strips = np.rint(v * (round(len(t) ** 0.5) - 1))
    # A slight tilt keeps sites apart that differ in v alone.
    return np.asarray(2 * strips + np.where(strips % 2, 1 - u, u) + 1e-6 * v)
