"""One estimate of the errors in the data, made apart from any fit.

A pseudo-residual is a point less the line through its two neighbours, scaled to the variance of
the noise (Gasser, Sroka and Jennen-Steinmetz 1986). No choice of a model can spoil it. It includes
the bend of the signal between the neighbours, so on sparse data it errs on the high side.
"""

from dataclasses import dataclass
from functools import cache
from math import sqrt

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.convex.noise import noise_level
from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    inner,
    largest,
    lengths,
    median_high,
    read_only,
    rounding_error,
    varies,
)
from fitkit_core.linalg.ordering import distinct, is_rising, ranks_in_groups, spread_rows, take_rows

# Empirical: the level along the sites is measured in bins of at least so many rows, and at most
# so many bins. Squares count up to this multiple of their bin's median.
_BIN_ROWS, _MOST_BINS, _WINSOR = 15, 32, 15.0
# In units of its sampling variance: the price of each term of a varying level, and of the first.
_TERM_PRICE, _FIRST_PRICE = 3.0, 11.0
# Neighbours share errors, which raises the variance of a mean of their squares by this factor.
_OVERLAP = 35 / 18
# Empirical: suspects crowd if they are most of so many rows, which this many windows are by chance.
_CROWD, _UNLIKELY = 21, 0.05
# Empirical: the multiples of the usual level between which a stretch is noisier, and still noise.
# One that is shorter than the rows over the third number is a burst of outliers.
_NOISIER, _NOISIEST, _STRETCHES = 2.0, 40.0, 8
_HIGHEST_ORDER, _FEWEST_DIFFERENCES = 6, 3
# Empirical: so many rows show a lattice. This share of them lie on levels that recur, and this
# share of the gaps between those levels are whole steps, to within this share of a step.
_LATTICE_ROWS, _RECURRING, _WHOLE, _SLACK = 4096, 0.2, 0.75, 0.02
# Empirical: a lattice is rounding if it has so many steps, or else if the values flicker. A blip
# lasts up to so many rows. This share of the rows start one, or two of one step go each way.
_MANY_STEPS, _BLIP_ROWS, _BLIP_SHARE = 8, 3, 0.06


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
        # Most large data are cleared by a sample, and need not be sorted.
        if len(self.points) > 2 * _LATTICE_ROWS and not _is_on_lattice(self.points):
            return 0.0
        columns = take_rows(self.points, self.rows).T
        return min([_rounding_step(each) for each in columns if varies(each)], default=0.0)

    @property
    def floor(self) -> float:
        """The standard deviation that rounding adds, below which no scale can be."""
        return float(self.step / 12**0.5)

    @cached_property
    def least_level(self) -> float:
        """The `floor`, raised by the flicker between levels, to which a median is blind."""
        if not self.step or len(self.rows) < 3:
            return self.floor
        flicker = np.diff(take_rows(self.points, self.rows), 2, axis=0) / self.step
        # A second difference has six times the variance, and one blip makes it two steps at most.
        return max(self.floor, self.step * float(np.mean(np.minimum(flicker**2, 4)) / 6) ** 0.5)

    @cached_property
    def order(self) -> IntArray:
        """All the rows along the sites, in an order that owes nothing to the one they came in."""
        return self._shuffled(self._ranked[0], self._ranked[1])

    @property
    def rows(self) -> IntArray:
        """One row of each set of copies, along the sites. Those at one site are shuffled."""
        return self._distinct[0]

    @property
    def originals(self) -> IntArray:
        """For each of the n rows, the one of `rows` that stands for it."""
        return self._distinct[1]

    @cached_property
    def copies(self) -> FloatArray:
        """How often each of the n rows stands in the data. Its copies tell nothing new."""
        return np.bincount(self.originals).astype(float)[self.originals]

    @cached_property
    def pseudo_residuals(self) -> FloatArray:
        """Those of all `rows` but the first and last, at weight 1."""
        rows = self.rows
        t = np.arange(len(rows), dtype=float) if self.t is None else self._along[rows]
        return pseudo_residuals(take_rows(self.points, rows), self.weights[rows], t)

    @cached_property
    def level(self) -> float:
        """The typical standard deviation of a coordinate at weight 1, whatever the outliers."""
        sizes = lengths(self.pseudo_residuals)
        return max(
            noise_level(sizes, self.points.shape[1]) if len(sizes) else 0.0, self.least_level
        )

    @cached_property
    def least_variances(self) -> FloatArray:
        """For a short table, the variance of each coordinate at weight 1, outliers included.

        Differences of a higher order let less of a smooth signal through (Hall, Kay and
        Titterington 1990). Each errs on the high side, so the least is taken.
        """
        rows, variances = self.rows, (self.pseudo_residuals**2).mean(axis=0)
        if self.t is None or self.t.ndim > 1 or not is_rising(t := self.t[rows]):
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
        return self.at_rows(self.rows[1:-1], relative_levels(sizes, _OVERLAP))

    def raised_levels(self, suspects: BoolArray) -> FloatArray:
        """The standard deviation at each of the n rows that is plainly noisier than most, else 0.

        Scattered suspects are left out of the estimate. Where they crowd, they may be the noise,
        but not without sites: a curve's parameters would be made from them.
        """
        suspects = suspects[self.rows]
        # A window that is mirrored at an end counts a suspect twice.
        may_crowd = self.t is not None and 4 * suspects.sum() > _CROWD
        if not (may_crowd or varies(self.weights)):
            return np.zeros(len(self.points))
        from scipy.ndimage import grey_opening, maximum_filter1d, uniform_filter1d
        from scipy.special import bdtrc

        counts = np.rint(_CROWD * uniform_filter1d(1.0 * suspects, _CROWD)).astype(np.intp)
        chances = len(suspects) * bdtrc(np.arange(-1, _CROWD), _CROWD, suspects.mean())
        is_crowd = (2 * counts > _CROWD) & (chances < _UNLIKELY)[counts] & (self.t is not None)
        if not (is_crowd.any() or varies(self.weights)) or np.sum(~suspects) < _BIN_ROWS:
            return np.zeros(len(self.points))
        rows = self.rows[~suspects | maximum_filter1d(is_crowd, _CROWD)]
        t = np.arange(len(rows), dtype=float) if self.t is None else self._along[rows]
        sizes = lengths(pseudo_residuals(take_rows(self.points, rows), self.weights[rows], t))
        relative = relative_levels(np.maximum(sizes, self.floor), _OVERLAP)
        level = noise_level(sizes / relative, self.points.shape[1])
        relative = grey_opening(relative, len(rows) // _STRETCHES + 1, mode="nearest")
        relative = self.at_rows(rows[1:-1], relative)
        levels = level * relative / np.sqrt(self.weights)
        is_noise = relative < _NOISIEST * median_high(relative)
        return np.where(is_noise & (levels > _NOISIER * median_high(levels)), levels, 0.0)

    def at_rows(self, rows: IntArray, values: FloatArray) -> FloatArray:
        """Interpolate along the sites, from values at some of `rows` to all n."""
        if not len(rows) or not varies(values):
            return np.full(len(self.points), values[0] if len(rows) else 1.0)
        return np.asarray(np.interp(self._along, self._along[rows], values))

    @cached_property
    def _along(self) -> FloatArray:
        return np.arange(len(self.points), dtype=float) if self.t is None else along_a_line(self.t)

    @cached_property
    def _ranked(self) -> tuple[IntArray, IntArray]:
        """The rows by their sites, and at one site by their values; and each one's site number."""
        order = np.arange(len(self.points))
        if self.t is None or is_rising(self._along):
            return order, order
        order = np.argsort(self._along)
        sites = groups = _numbered(self._along[order])
        # Unlike a lexsort, this spends nothing on a key that breaks no tie.
        for key in (*self.points.T, self.weights):
            if groups[-1] == len(order) - 1:
                break
            if np.any((np.diff(groups) == 0) & (np.diff(key := key[order]) != 0)):
                keys = groups * len(order) + np.unique(key, return_inverse=True)[1]
                within = np.argsort(keys)
                order, groups = order[within], _numbered(keys[within])
        return order, sites

    @cached_property
    def _distinct(self) -> tuple[IntArray, IntArray]:
        order, sites = self._ranked
        if self.t is not None and sites[-1] == len(order) - 1:
            return order, np.arange(len(order))
        points = self.points if self.t is None else take_rows(self.points, order)
        is_new = np.append(True, np.any(points[1:] != points[:-1], axis=1))
        if self.t is None and is_new.all():
            return order, order
        if self.t is not None:
            is_new[1:] |= sites[1:] > sites[:-1]
            # Whatever else holds, a factor that all the counts share is one of copying.
            counts = np.diff(np.flatnonzero(is_new), append=len(order))
            is_once = ranks_in_groups(counts) % np.gcd.reduce(counts) == 0
            if _agree_by_chance(points[is_once], len(counts), sites[-1] + 1):
                is_new = is_once
        rows, originals = order[is_new], np.empty_like(order)
        originals[order] = rows[np.cumsum(is_new) - 1]
        return self._shuffled(rows, sites[is_new]), originals

    @staticmethod
    def _shuffled(rows: IntArray, sites: IntArray) -> IntArray:
        """In the order of their values, replicates would look like a smooth signal."""
        if is_rising(sites):
            return rows
        return rows[np.argsort(sites + np.random.default_rng(0).random(len(rows)) / 2)]


def _numbered(rising: FloatArray | IntArray) -> IntArray:
    """The number of each value among the distinct ones."""
    return np.append(0, np.cumsum(rising[1:] > rising[:-1]))


def _agree_by_chance(points: FloatArray, kinds: int, sites: int) -> bool:
    """Replicates can agree by chance: a few of them, or many if rounded. Then others differ."""
    is_few = len(points) - kinds <= max((len(points) - sites) / 2, len(points) / 10)
    return is_few or (kinds > sites and _is_on_lattice(points))


def _is_on_lattice(points: FloatArray) -> bool:
    return all(_lattice(each)[0] or not varies(each) for each in points.T)


def _lattice(values: FloatArray) -> tuple[float, FloatArray]:
    """The step between the levels that recur, or 0; and those that are one step below the next.

    Values that stand once have no say, so outliers need not lie on the lattice.
    """
    some = values[spread_rows(len(values), max(len(values) // _LATTICE_ROWS, 1))]
    some.sort()
    # Arithmetic on readings can leave one level with several values.
    is_new = some[1:] - some[:-1] > 4 * rounding_error(some)
    if is_new.all():
        return 0.0, some[:0]
    firsts = np.flatnonzero(np.append(True, is_new))
    counts = np.diff(firsts, append=len(some))
    levels = some[firsts[counts > 1]]
    if len(levels) < 2 or counts[counts > 1].sum() < _RECURRING * len(some):
        return 0.0, levels[:0]
    gaps = np.diff(levels)
    step = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    multiples = np.rint(gaps / step).clip(min=1)
    is_whole = np.abs(gaps / step - multiples) <= _SLACK
    return (step if is_whole.mean() >= _WHOLE else 0.0), levels[:-1][is_whole & (multiples == 1)]


def _rounding_step(values: FloatArray) -> float:
    """The step of values in order. A few spikes, a square wave or a few stairs do not flicker."""
    step, levels = _lattice(values)
    if not step or len(levels) >= _MANY_STEPS:
        return step
    places = (values - levels[0]) / step
    whole = np.rint(places)
    whole = whole[np.abs(places - whole) <= _SLACK]
    rows = np.flatnonzero(moves := np.diff(whole))
    moves = np.where(np.abs(moves[rows]) <= _MANY_STEPS, moves[rows], 0)
    returns = moves[:-1] * moves[1:] * (np.diff(rows) <= _BLIP_ROWS)
    ups, downs = (np.sum((returns == -1) & (moves[:-1] == way)) for way in (1, -1))
    is_frequent = np.sum(returns < 0) > max(_BLIP_SHARE * len(whole), 2)
    return step if is_frequent or min(ups, downs) >= 2 else 0.0


def pseudo_residuals(
    values: FloatArray, weights: FloatArray, t: FloatArray, lag: int = 1
) -> FloatArray:
    """Each inner one of (n, d) values at rising t, less the line through those `lag` rows away."""
    left, middle, right = slice(-2 * lag), slice(lag, -lag), slice(2 * lag, None)
    ahead = t[right] - t[middle]
    widths = t[middle] - t[left] + ahead
    if np.count_nonzero(widths) < len(widths):  # Three rows at one site count as evenly spaced.
        ahead, widths = np.where(widths, ahead, 1.0), np.where(widths, widths, 2.0)
    before = ahead / widths
    after, own = 1 - before, np.reciprocal(weights, dtype=np.float64)
    rows = values[:, 0] if values.shape[1] == 1 else values.T
    misses = rows[..., middle] - before * rows[..., left] - after * rows[..., right]
    misses /= np.sqrt(own[middle] + before**2 * own[left] + after**2 * own[right])
    return np.asarray(misses.reshape(values.shape[1], len(before)).T)


def relative_levels(sizes: FloatArray, overlap: float = 1.0) -> FloatArray:
    """The level of each of a sequence of errors over their geometric mean; 1 unless it varies.

    The logarithms of the variances in bins are a cosine series, which is cut off where more terms
    would not pay their price (an order selection test: Eubank and Hart 1992).
    """
    count = min(len(sizes) // _BIN_ROWS, _MOST_BINS)
    if count < 2:
        return np.ones(len(sizes))
    # The bins are of one length, so a row here and there falls between two.
    rows, cosines = len(sizes) // count, _cosines(count)
    firsts = np.arange(count) * (len(sizes) - rows) // (count - 1)
    bins = ((sizes / (largest(sizes) + TINY)) ** 2)[firsts[:, None] + np.arange(rows)]
    bins.partition([(rows - 1) // 2, rows // 2], axis=1)
    medians = (bins[:, (rows - 1) // 2] + bins[:, rows // 2]) / 2
    bins = np.minimum(bins, _WINSOR * medians[:, None])
    variances = np.add.reduce(bins, axis=1) / rows
    if np.count_nonzero(variances) < count:
        return np.ones(len(sizes))
    misses = bins / variances[:, None] - 1
    spread = inner(misses, misses) / (count * rows * (rows - 1))
    terms = cosines @ np.log(variances)
    evidence = (terms**2 / (overlap * spread + TINY**0.5) - _TERM_PRICE).cumsum()
    kept = int(evidence.argmax()) + 1
    if evidence[kept - 1] + _TERM_PRICE <= _FIRST_PRICE:
        return np.ones(len(sizes))
    logs = np.interp(np.arange(len(sizes)), firsts + (rows - 1) / 2, terms[:kept] @ cosines[:kept])
    return np.asarray(np.exp(logs / 2))


@cache
def _cosines(count: int) -> FloatArray:
    """The orthonormal rows of the discrete cosine transform, without the constant one."""
    numbers = np.arange(count)
    angles = np.outer(numbers[1:], (numbers + 0.5) * (np.pi / count))
    return read_only(np.cos(angles) * sqrt(2 / count))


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
    count = len(distinct(u + np.pi * v))
    strips = np.rint(v * (round(count**0.5) - 1))
    # A slight tilt keeps sites apart that differ in v alone.
    return np.asarray(2 * strips + np.where(strips % 2, 1 - u, u) + 1e-6 * v)
