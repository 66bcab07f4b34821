"""Tells when a surface has begun to fold or flap while its feet move.

Orthogonal distances see only the feet of the points. A pleat between them, or a border that
runs on past them, is free.
"""

import numpy as np

from fitkit_core.arrays import FloatArray, lengths, row_dots
from fitkit_core.feet import Shape, sample_parameters
from fitkit_core.refine.task import Task

# Empirical, all of them: the factor by which an area may shrink or grow, the spans by which the
# surface may drift, and the share of the usual area below which the first surface is pinched.
_STRETCH = 3.0
_DRIFT = 1.0
_PINCHED = 0.2


class SurfaceCalm:
    """Judges later surfaces against a first one, whose own bends are allowed."""

    def __init__(self, task: Task, shape: Shape) -> None:
        self._sites = sample_parameters(shape.space, 2)
        self._places, self._tangents = shape.at(self._sites), self._tangents_of(shape)
        spans = [axis.length / (len(axis.breaks) - 1) for axis in shape.space.axes]
        sides = [np.median(lengths(each)) for each in self._tangents] * np.array(spans)
        missed = lengths(shape.offsets(task.t, task.points)).max()
        self._reach = _DRIFT * max(np.sqrt(sides.prod()), missed)
        # The linear map that best takes the points to their parameters: the view from above.
        self._view = np.linalg.lstsq(
            task.points - task.points.mean(axis=0), task.t - task.t.mean(axis=0), rcond=1e-7
        )[0]
        self._areas, self._shadows = self._measures(self._tangents)

    def accepts(self, shape: Shape) -> bool:
        """Whether the surface keeps its place, its side, and its view from above."""
        if lengths(shape.at(self._sites) - self._places).max() > self._reach:
            return False
        areas, shadows = self._measures(self._tangents_of(shape))
        return _is_alike(areas, self._areas, _PINCHED**2 * np.median(self._areas)) and _is_alike(
            shadows, self._shadows, 1 - _PINCHED
        )

    def _tangents_of(self, shape: Shape) -> list[FloatArray]:
        return [shape.at(self._sites, axis) for axis in (0, 1)]

    def _measures(self, tangents: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The signed areas of the elements, projected on the first surface and seen from above."""
        (a, b), (c, d) = ([row_dots(new, old) for old in self._tangents] for new in tangents)
        (e, f), (g, h) = ((each @ self._view).T for each in tangents)
        return a * d - b * c, e * h - f * g


def _is_alike(new: FloatArray, old: FloatArray, least: float) -> bool:
    ratios = new[old > least] / old[old > least]
    return bool(np.all((ratios > 1 / _STRETCH) & (ratios < _STRETCH)))
