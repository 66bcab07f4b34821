"""The curve through the middle of a cloud, and the points that belong to it.

The dense points give a polyline. Among clutter that is only the start of a smooth curve (see
`mixture`), whose well-supported points give a new polyline for as long as that leads to a gain.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths
from fitkit_core.plugin import Sample, Screening
from fitkit_plugins._shared.neighbourhoods import isolated
from fitkit_plugins._shared.samples import MANY, some_of
from fitkit_plugins._shared.tracing.branches import FILLED, flaw_of
from fitkit_plugins._shared.tracing.clutter import Clutter, crowded, find_clutter
from fitkit_plugins._shared.tracing.doubts import doubt_of, is_hollow, touching
from fitkit_plugins._shared.tracing.mixture import FEWEST_POINTS, Mixture, fit_mixture
from fitkit_plugins._shared.tracing.skeleton import Skeleton, skeleton
from fitkit_plugins._shared.tracing.thickness import usual_thickness

# Empirical: the most starts, and the gain for which another is worth trying.
_MOST_STARTS, _WORTH = 5, 20.0
# Empirical: two strands that pass for one band each have this share of its standard deviation.
_STRAND = 0.25
# Empirical: a curve that touches itself along this share of its length is filling an area.
_FILLING = 0.2
# Empirical: without clutter, an outlier is further from the polyline than this many of the median
# distance of so many neighbours, and than one link, which covers the corners that it cuts.
_MEDIANS, _WINDOW = 7.0, 61


@dataclass(frozen=True, eq=False)
class Trace:
    """The polyline through a cloud, each point's `arc` length along it, and the `outliers`.

    A `flaw` says why the points do not form one curve, in words that follow "The points "; only
    isolated points are then outliers. A `doubt` says what the clutter leaves uncertain, and where.
    """

    line: Skeleton
    arc: FloatArray
    outliers: BoolArray
    flaw: str | None
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class _Reading:
    """A curve through a sample, with the test of whether it `holds` other points."""

    line: Skeleton
    holds: Callable[[FloatArray], BoolArray]
    flaw: str | None
    doubt: tuple[str, FloatArray] | None = None


@dataclass(frozen=True, eq=False)
class Traced(Screening):
    """A screen's verdict on a cloud, with the trace that gave it, for the parameterization."""

    sample: Sample = field(kw_only=True)
    trace: Trace | None = field(kw_only=True)

    def is_of(self, sample: Sample) -> bool:
        """Whether these were traced. Another screen may have passed on the verdict on others."""
        return self.sample.closed == sample.closed and np.array_equal(
            self.sample.points, sample.points
        )


def trace(points: FloatArray, closed: bool) -> Trace | None:
    """The principal curve (Hastie and Stuetzle 1989), or None if the points are all the same."""
    from scipy.spatial import KDTree

    distinct, place = _distinct(np.asarray(points, float))
    if len(distinct) == 1:
        return None
    centre = distinct.mean(axis=0)
    distinct = distinct - centre
    sample = some_of(distinct, MANY)
    clutter = find_clutter(sample)
    dense = np.ones(len(sample), bool) if clutter is None else ~clutter.sparse
    dense[dense] = ~isolated(sample[dense], sample[dense], 1, usual_thickness(sample[dense]).crowd)
    start = skeleton(sample[dense], closed)
    if clutter is None:
        found = _alone(start, sample, dense)
    else:
        found = _among_clutter(start, sample, dense, clutter)
    inliers = dense[KDTree(sample).query(distinct)[1]] if found.flaw else found.holds(distinct)
    doubt = None
    if found.doubt and not found.flaw:
        what, where = found.doubt
        doubt = f"{what} near ({', '.join(f'{each:.6g}' for each in where + centre)})"
    arc = found.line.project(distinct)[0]
    return Trace(found.line.moved(centre), arc[place], ~inliers[place], found.flaw, doubt)


def _distinct(points: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct points, and each row's place among them.

    They are ranked by their distance from the mean, which neither the order of the rows nor a
    rotation changes.
    """
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    order = np.argsort(-lengths(distinct - distinct.mean(axis=0)), kind="stable")
    return distinct[order], np.argsort(order)[place.ravel()]


def _alone(line: Skeleton, points: FloatArray, dense: BoolArray) -> _Reading:
    """The polyline as it is, in a tube that is as wide as the points are scattered."""
    from scipy.ndimage import median_filter

    arc, distances = line.project(points)
    order = np.flatnonzero(dense)[np.argsort(arc[dense], kind="stable")]
    window = min(max(_WINDOW, len(order) // 50), len(order))
    medians = median_filter(distances[order], window, mode="wrap" if line.closed else "reflect")
    least = max(_MEDIANS * np.median(distances), np.median(np.diff(line.arc)))
    radii = partial(np.interp, xp=arc[order], fp=np.maximum(_MEDIANS * medians, least))

    def holds(others: FloatArray) -> BoolArray:
        feet, apart = line.project(others)
        within: BoolArray = apart <= radii(feet)
        return within

    return _Reading(line, holds, flaw_of(line, points[dense], holds(points[dense])))


def _among_clutter(
    start: Skeleton, points: FloatArray, dense: BoolArray, clutter: Clutter
) -> _Reading:
    """The best mixture of a smooth curve and clutter."""
    tried = _mixtures(start, points, dense, clutter)
    if not tried or not start.is_thin or is_hollow(tried[0]):
        width = _STRAND * (tried[0].line.width if tried and start.is_thin else start.width)
        finer = skeleton(points[dense], start.closed, np.full(dense.sum(), width))
        tried += _mixtures(finer, points, dense, clutter)
    best = max(tried, key=lambda each: each.gain, default=None)
    if best is None or not best.supported.any():
        found = _alone(start, points, dense)
        return replace(found, flaw=found.flaw or "form no line that stands out from their clutter")
    line, inliers = best.line, best.holds(points)
    if len(touching(line)) > _FILLING * len(line.nodes) and not start.is_thin:
        return _Reading(start, best.holds, FILLED)
    asked = inliers.copy()
    asked[~inliers] = crowded(points[~inliers], clutter)
    flaw = flaw_of(_supported_nodes(best), points[asked], inliers[asked])
    return _Reading(line, best.holds, flaw, doubt_of(best, tried))


def _mixtures(
    start: Skeleton, points: FloatArray, dense: BoolArray, clutter: Clutter
) -> list[Mixture]:
    """Local optima, the best first. EM moves a curve, but only a new start changes its order."""
    tried, own, sigma = list[Mixture](), dense, 0.0
    while found := fit_mixture(start, points, own, clutter, sigma):
        is_last = bool(tried) and found.gain < tried[0].gain + _WORTH
        tried = sorted([*tried, found], key=lambda each: -each.gain)
        inliers, sigma = found.chances > 0.5, found.line.width
        own = inliers & found.supported[found.line.links_at(found.arc)]
        own[~inliers] = crowded(points[~inliers], clutter)
        if is_last or len(tried) == _MOST_STARTS or own.sum() < FEWEST_POINTS:
            break
        widths = np.interp(found.arc[own], found.line.arc, found.intensity.sigmas)
        start = skeleton(points[own], start.closed, widths)
    return tried


def _supported_nodes(found: Mixture) -> Skeleton:
    """The curve with nodes only where the points are, so that a leap is one long link."""
    line = found.line
    arc = np.arange(0, line.arc[-1], max(found.bandwidth / 2, 3 * line.width))
    arc = arc[found.supported[line.links_at(arc)]]
    return replace(line, nodes=line.at(arc)) if len(arc) > 1 else line
