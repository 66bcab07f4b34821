"""What a plot shows: the model's outline, a fair sample of the rows, and the range of each axis.

Every array has the same columns: the parameters, then the values.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates

from fitkit_core.caching import cached_property
from fitkit_core.geometry.nurbs import graph
from fitkit_core.geometry.sampling import even_parameters, is_graph
from fitkit_core.geometry.shape import has_spline_form
from fitkit_core.geometry.trim import triangulated
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.inputs.units import split_name
from fitkit_core.labels import epoch, parameter_names, value_names
from fitkit_core.linalg.arrays import FloatArray, IntArray, largest
from fitkit_core.model import Model
from fitkit_core.parts.protocols import Piecewise, has
from fitkit_core.plotting.marks import row_groups
from fitkit_core.plotting.style import as_text
from fitkit_core.plotting.ticks import as_days, show_dates, show_decades
from fitkit_core.result import Fit, fitted_rows

# More markers than these add ink and no information.
_MOST_POINTS, _FEW_OUTLIERS = 20_000, 500
_MOST_CURVE_SAMPLES = 40_000
_SURFACE_SAMPLES = 90
# The frame grows by up to this many times the size of the fit to take in outliers.
_REACH = 1.0
# A parameter this many domain lengths from 0, as epoch times are, is shown with an offset.
_FAR = 1e3
# A plane curve this much thinner than long is probably in mixed units.
_FLAT = 0.01
DURATIONS = {"unit": "s", "epoch": None}
"""The clock of parameters that are durations or times of day."""


@dataclass(frozen=True, eq=False)
class Scene:
    """A model, and the fit that it came from if that is known. `band` is a level.

    `is_guest` is for the caller's axes, whose labels stay and whose parameters get no offset.
    """

    model: Model
    fit: Fit | None
    band: float | None = None
    band_kind: BandKind = "confidence"
    has_polygon: bool = False
    is_guest: bool = False

    @classmethod
    def of(cls, subject: Fit | Model, **options: Any) -> "Scene":
        """The scene of a fit or a model."""
        model, fit = (subject.model, subject) if isinstance(subject, Fit) else (subject, None)
        return cls(model, fit, **options)

    @property
    def is_signed(self) -> bool:
        """Whether each residual is one number, above or below a graph."""
        return self.model.dimension == 1

    @property
    def axes(self) -> int:
        """The number of parameters."""
        return len(self.model.space.axes)

    @property
    def shape_columns(self) -> tuple[int, ...]:
        """The columns that are coordinates of the shape."""
        first = 0 if is_graph(self.model) else self.axes
        return tuple(range(first, self.axes + self.model.dimension))

    @cached_property
    def outline(self) -> FloatArray:
        """Samples of the model: a polyline that includes every knot, or a grid."""
        return self.table(self._samples, self.model(self._samples))

    @cached_property
    def mesh(self) -> tuple[FloatArray, IntArray]:
        """Samples of a surface within its trim, and the triangles between them."""
        t, triangles = triangulated(self.model, _SURFACE_SAMPLES)
        return self.table(t, self.model(t)), triangles

    @cached_property
    def edges(self) -> list[FloatArray] | None:
        """The lower and the upper edge of the band, like the outline."""
        if self.band is None:
            return None
        edges = self.model.band(self._samples, self.band, self.band_kind)
        return [self.table(self._samples, edge) for edge in edges]

    @property
    def is_across(self) -> bool:
        """Whether the edges of the band are curves on either side of the model."""
        known = self.model._uncertainty
        return known is not None and known.is_orthogonal and self.model.dimension == 2

    @property
    def site_unit(self) -> float:
        """The length on the plot's axis of one unit of the parameter."""
        return 1.0 if self._epoch is None else 1 / dates.SEC_PER_DAY

    @cached_property
    def _samples(self) -> FloatArray:
        model = self.model
        if self.axes == 2:
            t = even_parameters(model, _SURFACE_SAMPLES)
        else:
            breaks = model.space.axes[0].breaks
            even = even_parameters(model, min(1000 + 16 * model.size, _MOST_CURVE_SAMPLES))
            t = np.sort(np.concatenate([even, breaks[1:-1], np.nextafter(breaks[1:-1], -np.inf)]))
        return t

    @cached_property
    def polygon(self) -> FloatArray | None:
        """The control points of a spline curve's graph."""
        basis = self.model.space.basis
        is_spline = has(basis, Piecewise) and has_spline_form(self.model)
        if not (self.has_polygon and self.axes == 1 and is_spline):
            return None
        points = graph(self.model.to_nurbs()).points
        return self.table(points[:, 0], points[:, 1:])

    @cached_property
    def groups(self) -> dict[str, IntArray]:
        """The input rows, as inliers, outliers, excluded rows and rows of weight 0."""
        if (fit := self.fit) is None:
            return {"data": np.empty(0, dtype=np.intp)}
        idle = np.flatnonzero(np.isfinite(fit.distances) & (fit.weights == 0))
        return row_groups(fitted_rows(fit), fit.outliers, fit.excluded) | {"weight 0": idle}

    @cached_property
    def shown(self) -> dict[str, IntArray]:
        """The rows of each group to draw: of a large one, a random sample and the farthest."""
        shown = dict(self.groups)
        share = _MOST_POINTS / max(len(self.groups["data"]), 1)
        for name, rows in self.groups.items():
            most = min(max(round(share * len(rows)), _FEW_OUTLIERS), _MOST_POINTS)
            if self.fit is not None and len(rows) > most:
                order = np.random.default_rng(0).random(len(rows))
                order[np.argpartition(self.fit.distances[rows], -10)[-10:]] = -1
                shown[name] = np.sort(rows[np.argpartition(order, most)[:most]])
        return shown

    def rows(self, rows: IntArray) -> FloatArray:
        """These input rows. Those of a periodic model are folded into its one period."""
        if self.fit is None:
            return np.empty((0, self.axes + self.model.dimension))
        t = self.fit.t[rows]
        for axis, places in zip(self.model.space.axes, t.reshape(-1, self.axes).T, strict=True):
            if axis.closed:
                beyond = (places < axis.domain[0]) | (places > axis.domain[1])
                places[beyond] = axis.domain[0] + (places[beyond] - axis.domain[0]) % axis.length
        return self.table(t, self.fit.points[rows])

    def is_to_scale(self, columns: tuple[int, ...]) -> bool:
        """Whether these are coordinates of a shape, and not of a plane one that would be flat."""
        if min(columns) < self.axes or len(columns) > 2:
            return min(columns) >= self.axes
        shown = np.vstack([self.outline, self.rows(self.shown["data"])])[:, columns]
        short, long = np.sort(np.ptp(shown, axis=0))
        return not 1e-9 * long < short < _FLAT * long

    def limits(self, columns: tuple[int, ...], same_scale: bool) -> FloatArray:
        """The lowest and highest of each column that the frame must hold, as two rows.

        Far outliers and far control points are left outside, or they would flatten the rest.
        """
        outline = self.outline if self.axes == 1 else self.mesh[0]
        core = np.vstack([outline, self.rows(self.shown["data"])])[:, columns]
        low, high = core.min(axis=0), core.max(axis=0)
        size = np.full(len(columns), (high - low).max()) if same_scale else high - low
        others = [self.rows(rows) for name, rows in self.shown.items() if name != "data"]
        others += self.edges if self.edges and self.axes == 1 else []
        others += [] if self.polygon is None else [self.polygon]
        extra = np.vstack([outline[:0], *others])[:, columns]
        flat = size <= 1e-12 * np.maximum(np.abs(low), np.abs(high))
        size[flat] = [
            0.1 * largest(np.append(extra[:, k], low[k])) or 1 for k in np.flatnonzero(flat)
        ]
        near = np.all((extra >= low - _REACH * size) & (extra <= high + _REACH * size), axis=1)
        shown = np.vstack([low - flat * size, high + flat * size, extra[near]])
        low, high = shown.min(axis=0), shown.max(axis=0)
        margin = np.maximum(high - low, size) * np.where(np.less(columns, self.axes), 0.01, 0.05)
        limits = np.array([low - margin, high + margin])
        if self.model.x_scale == "log" and columns[0] == 0:
            limits[:, 0] = [low[0], high[0]] * (high[0] / low[0]) ** np.array([-0.01, 0.01])
        return limits

    def label(self, axis: Any, column: int) -> None:
        """Name a matplotlib axis after a column, and show dates on it if that is what it holds."""
        name = as_text([*parameter_names(self.model), *value_names(self.model)][column])
        if column == 0 and self.model.x_scale == "log":
            axis.axes.set_xscale("log")
            show_decades(axis, *self.model.space.axes[0].domain)
        elif column == 0 and self._epoch is not None:
            show_dates(axis)
        elif column == 0 and self.model.metadata.get("time") == DURATIONS:
            name += " (s)"
        elif column < self.axes and (offset := self._offsets[column]):
            name += (" + " if offset < 0 else " \N{MINUS SIGN} ") + f"{abs(offset):.16g}"
        elif column in self.shape_columns and split_name(name)[1] is None:
            name += self.unit
        if not (self.is_guest and axis.get_label_text()):
            axis.set_label_text(name)

    @property
    def unit(self) -> str:
        """The length unit, to follow a label."""
        unit = self.model.metadata.get("length_unit")
        return f" ({as_text(str(unit), 12)})" if unit else ""

    def table(self, t: FloatArray, values: FloatArray) -> FloatArray:
        """Parameters and values as the columns of the plot."""
        sites = t[..., None] if self.axes == 1 else t
        if self._epoch is None:
            sites = sites - self._offsets
        else:
            sites = self._epoch + sites / dates.SEC_PER_DAY
        values = values.reshape(*sites.shape[:-1], self.model.dimension)
        return np.concatenate([sites, values], axis=-1)

    @cached_property
    def _offsets(self) -> list[float]:
        is_shifted = not self.is_guest and self.model.x_scale != "log"
        return [
            _round_down(axis.domain[0], digits=1 - int(np.floor(np.log10(axis.length))))
            if is_shifted and abs(axis.domain[0]) > _FAR * axis.length
            else 0.0
            for axis in self.model.space.axes
        ]

    @cached_property
    def _epoch(self) -> float | None:
        """The date at parameter 0, in matplotlib's days, if the parameter is seconds since one."""
        date = epoch(self.model)
        return None if date is None else float(as_days(date))


def common_limits(scenes: Iterable[Scene], columns: tuple[int, ...], to_scale: bool) -> FloatArray:
    """The limits of a frame that holds all these scenes."""
    each = [scene.limits(columns, to_scale) for scene in scenes]
    return np.array([np.min(each, axis=(0, 1)), np.max(each, axis=(0, 1))])


def _round_down(value: float, digits: int) -> float:
    return round(value - 0.4999 * 10.0**-digits, digits)
