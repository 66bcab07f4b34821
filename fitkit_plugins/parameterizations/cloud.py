"""Parameters for points that come in no order."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.pipeline.screen import ScreenedSample
from fitkit_core.plugin import FloatArray, Parameters, Sample
from fitkit_plugins._shared.paths import spans
from fitkit_plugins._shared.tracing.principal_curve import Trace, Traced, trace
from fitkit_plugins.parameterizations.screened import mask_of, outlier_notes
from fitkit_plugins.parameterizations.turns import opened, widest_gap

# Empirical. The ends meet if they are no further apart than this many of the longest links or gaps.
_MEETING_LINKS = 1.5
_LEAST_RING = 8
# Empirical. The stretch at an end, in standard deviations of the band, that noise thins out.
_FRAYED = 4.0
# Empirical. This share of outliers ruins a fit that is not robust.
_CLUTTERED = 0.05


@dataclass(frozen=True)
class Cloud:
    """Arc length along the middle of an unordered cloud, whatever the order of the rows."""

    reorders = True

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        found, outliers = _placed(Sample(points, closed=closed), None)
        notes = (*outlier_notes(outliers), *found.notes, *found.warnings)
        return replace(found, notes=notes, strays=outliers)

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        found, off = _placed(sample, outliers)
        if outliers is None and off.mean() > _CLUTTERED:
            warning = (
                f"{off.sum()} of {len(off)} points lie off the cloud's curve, and pull on this "
                'fit. A robust norm such as norm="l1" leaves them out.'
            )
            found = replace(found, warnings=(*found.warnings, warning))
        elif outliers is None:
            found = replace(found, notes=(*outlier_notes(off), *found.notes))
        return [found]


def _placed(sample: Sample, outliers: BoolArray | None) -> tuple[Parameters, BoolArray]:
    """The parameters along the cloud's curve, and the rows that are screened or off it."""
    points, closed, screened = sample.points, sample.closed, mask_of(sample, outliers)
    screening = sample.screening if isinstance(sample, ScreenedSample) else None
    if isinstance(screening, Traced) and screening.is_of(sample):
        hidden, found = np.zeros_like(screened), screening.trace
    else:
        hidden, found = screened, trace(points[~screened], closed)
    if found is None:
        return Parameters(np.linspace(0, 1, len(points), endpoint=not closed)), screened
    is_ring = not closed and not found.flaw and _ends_meet(found)
    if is_ring:
        found = trace(points[~hidden], True) or found
    arc, off, line = np.empty(len(points)), screened.copy(), found.line
    arc[~hidden] = line.pooled(found.arc)
    off[~hidden] |= found.outliers
    if hidden.any():
        arc[hidden] = line.project(points[hidden])[0]
    notes = tuple[str, ...]()
    if closed:
        t = arc / line.arc[-1] % 1
    elif is_ring:
        t = opened(arc / line.arc[-1], *widest_gap(arc[~off] / line.arc[-1]))
        notes = ("The cloud looks closed, and was cut at its widest gap. Try closed=True.",)
    else:
        ranked = np.sort(arc[~off])
        low, high = _start(ranked, line.width), -_start(-ranked[::-1], line.width)
        t = (arc - low) / (high - low)
    return Parameters(t.clip(0, 1), notes, ordered=False, warnings=_warnings(found)), off


def _warnings(found: Trace) -> tuple[str, ...]:
    if found.flaw:
        remedy = (
            "Fit each part on its own" if found.line.is_thin else "For a surface, use fit_surface"
        )
        return (f"The cloud is not one curve: its points {found.flaw}. {remedy}.",)
    if found.doubt:
        remedy = "Look at the fit there, and remove the clutter round that place if it is wrong"
        return (f"The cloud is ambiguous: {found.doubt}. {remedy}.",)
    return ()


def _ends_meet(found: Trace) -> bool:
    nodes, gaps = found.line.nodes, np.diff(np.sort(found.arc[~found.outliers]))
    longest = max(spans(nodes).max(), gaps.max(initial=0), _FRAYED * found.line.width)
    apart = np.linalg.norm(nodes[-1] - nodes[0])
    return len(nodes) >= _LEAST_RING and bool(apart <= _MEETING_LINKS * longest)


def _start(ranked: FloatArray, width: float) -> float:
    """Where the shape begins. Noise throws points beyond it, the further the more there are.

    The points past the frayed stretch tell the density, and that tells how much room the points
    in the stretch would need.
    """
    frayed = int(np.searchsorted(ranked, ranked[0] + _FRAYED * width))
    if 8 * frayed > len(ranked):
        return float(ranked[0])
    return float(max(2 * ranked[frayed] - ranked[2 * frayed], ranked[0]))
