"""Parameters for a surface whose points come line by line. All thresholds are empirical."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.paths import shares, units
from fitkit_plugins.parameterizations.classical import through_inliers
from fitkit_plugins.parameterizations.lofting import closes
from fitkit_plugins.parameterizations.robust import arc_length
from fitkit_plugins.parameterizations.screened import ForSurfaces, mask_of

_AVERAGED_LINES = 12
_MOST_EXAMINED = 100_000
# The way back to the start of the next line is this many times longer than any step within one.
_RETURN = 1.3
_RING = 2.0
# A step is a leap if it is this many times longer than those on both sides of it.
_LEAP = 3.0
# Unless the way back is a leap, a quarter of the cells must twist by under this share of a side.
_TWIST = 0.45


@dataclass(frozen=True)
class Grid(ForSurfaces):
    """Averaged chords of `rows` lines of `columns` points each; u counts the lines.

    On a closed surface u goes the way that closes, which may be along the lines.
    """

    rows: int | None = None
    columns: int | None = None

    def __post_init__(self) -> None:
        for name, count in (("rows", self.rows), ("columns", self.columns)):
            if count is not None and count < 2:
                raise InputError(f"grid:{name}={count} is not allowed. A grid needs at least 2.")

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        points = sample.points
        grid = points.reshape(-1, self._columns(points), points.shape[1])
        off = mask_of(sample, outliers).reshape(grid.shape[:2])
        lines = grid.swapaxes(0, 1)
        is_across = sample.closed and are_rings(lines)
        is_along = sample.closed and not is_across and are_rings(grid)
        if sample.closed and not (is_across or is_along):
            raise InputError(
                f"The grid of {len(grid)} lines of {len(lines)} points comes back to its start in "
                'neither direction. Leave out closed=, or bridge the gap with param="sections".'
            )
        u, v = _averaged(lines, off.T, is_across), _averaged(grid, off, is_along)
        uv = np.column_stack([np.repeat(u, len(v)), np.tile(v, len(u))])
        has_seam = not sample.closed and (are_rings(grid) or are_rings(lines))
        notes = ("The grid comes back to its start. Try closed=True.",) if has_seam else ()
        return [Parameters(uv[:, ::-1] if is_along else uv, notes, closed=sample.closed)]

    def _columns(self, points: FloatArray) -> int:
        count = len(points)
        columns = self.columns or (count // self.rows if self.rows else find_columns(points))
        if columns is None:
            raise InputError(
                f"The {count} points do not seem to come line by line. Give the shape, as "
                'param="grid:rows=R,columns=C", or use param="plane".'
            )
        rows = self.rows or count // columns
        if rows * columns != count or min(rows, columns) < 2:
            raise InputError(
                f"The {count} points in use do not make a grid of {rows} rows and {columns} "
                'columns. Check the shape and that no point is left out, or use param="plane".'
            )
        return columns


def find_columns(points: FloatArray) -> int | None:
    """The number of points in each line, if the points form a grid of at least 3 by 3."""
    count = len(points)
    candidates = np.arange(3, count // 3 + 1)
    for columns in candidates[count % candidates == 0].tolist():
        lines = max(_MOST_EXAMINED // columns, 3)
        if _is_grid(points[: lines * columns].reshape(-1, columns, points.shape[1])):
            return int(columns)
    return None


def _sizes(vectors: FloatArray) -> FloatArray:
    sizes: FloatArray = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return sizes


def _is_grid(grid: FloatArray) -> bool:
    along, across = _sizes(np.diff(grid, axis=1)), _sizes(np.diff(grid, axis=0))
    steps = np.percentile(along, 25, axis=0, method="lower")
    step = steps.max()
    lines, returns = grid[:-1, -1] - grid[:-1, 0], grid[1:, 0] - grid[:-1, -1]
    back = np.percentile(-np.einsum("ij,ij->i", returns, units(lines)), 40, method="lower")
    # A line that closes on itself, as round a pipe, has no way back.
    rings = len(steps) > 4 and max(np.median(_sizes(lines)), step) < _RING * np.median(steps)
    if not (back > _RETURN * step or rings) or not np.median(across):
        return False
    twist = np.percentile(_sizes(np.diff(np.diff(grid, axis=0), axis=1)), 25)
    if back < _LEAP * step and twist >= _TWIST * max(np.median(along), np.median(across)):
        return False
    # An outlier makes two long steps in a row. A single one is the way back of a ragged line.
    beside = np.pad(along, ((0, 0), (1, 1)), constant_values=np.inf)
    leaps = along > _LEAP * np.maximum(np.maximum(beside[:, 2:], beside[:, :-2]), step)
    return bool(2 * leaps.sum() < len(grid))


def _some(lines: FloatArray) -> IntArray:
    return np.unique(np.linspace(0, len(lines) - 1, _AVERAGED_LINES).round().astype(np.intp))


def are_rings(lines: FloatArray) -> bool:
    """Whether most of the (lines, points, d) lines come back to their starts."""
    return bool(np.mean([closes(line) for line in lines[_some(lines)]]) > 0.5)


def _averaged(lines: FloatArray, outliers: BoolArray, closed: bool) -> FloatArray:
    """The sum of the median steps of some lines' arc lengths, which no outlier moves."""
    outliers = outliers & ((~outliers).sum(axis=1, keepdims=True) > 1)
    arcs = [through_inliers(lines[k], closed, outliers[k], arc_length) for k in _some(lines)]
    steps = np.diff(arcs, append=1.0) if closed else np.diff(arcs)
    return shares(np.median(steps, axis=0))[: lines.shape[1]]
