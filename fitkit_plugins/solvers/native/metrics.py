"""The metrics F H F of points with frames F, as (pairs, n) upper triangles."""

import numpy as np

from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.frames import apply_frames, squared_frames
from fitkit_core.plugin import FloatArray


def diagonal_metric(diagonal: FloatArray, frames: FloatArray | None) -> FloatArray:
    """For H with this (d, n) diagonal."""
    left, right = pairs(len(diagonal))
    if frames is not None:
        metric: FloatArray = np.einsum("pcj,pcj,cj->pj", frames.T[left], frames.T[right], diagonal)
        return metric
    return diagonal if len(diagonal) == 1 else (left == right)[:, None] * diagonal[left]


def radial_metric(
    across: FloatArray, bend: FloatArray, axes: FloatArray, frames: FloatArray | None
) -> FloatArray:
    """For H = across I + bend a a', with the (d, n) axes a."""
    axes = apply_frames(frames, axes.T).T
    lefts, rights = pairs(len(axes))
    bent, metric = bend * axes, np.empty((len(lefts), len(across)))
    for row, left, right in zip(metric, lefts, rights, strict=True):
        np.multiply(axes[left], bent[right], out=row)
        if left == right and frames is None:
            row += across
    return metric if frames is None else metric + squared_frames(frames) * across
