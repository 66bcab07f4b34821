"""Products with a symmetric (d, d) matrix for each point. Column-major arrays are fastest."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.design import Design, pairs


def apply_frames(frames: FloatArray | None, vectors: FloatArray) -> FloatArray:
    """Each of the (n, d) vectors multiplied by its (d, d) frame, if there are frames."""
    if frames is None:
        return vectors
    framed: FloatArray = np.einsum("baj,bj->aj", frames.T, np.ascontiguousarray(vectors.T))
    return framed.T


def squared_frames(frames: FloatArray) -> FloatArray:
    """The upper triangles of F F, as (pairs, n)."""
    left, right = pairs(frames.shape[1])
    rows = frames.T
    return np.stack(
        [np.einsum("cj,cj->j", rows[a], rows[b]) for a, b in zip(left, right, strict=True)]
    )


def framed_blocks(
    design: Design, weights: FloatArray, frames: FloatArray | None, dimension: int
) -> FloatArray:
    """Each cell's share of B' F W F B, as (cells, k, k, d, d)."""
    if frames is not None:
        return design.metric_blocks((squared_frames(frames) * weights).T, dimension)
    blocks = design.blocks(weights)
    return blocks if dimension == 1 else blocks * np.eye(dimension)
