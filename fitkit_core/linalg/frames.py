"""Products with a symmetric (d, d) matrix for each point. Column-major arrays are fastest."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.design import Design, pairs


def apply_frames(frames: FloatArray | None, vectors: FloatArray) -> FloatArray:
    """Each of (n, d) vectors times its own of (n, d, d) matrices. None stands for the identity."""
    if frames is None:
        return vectors
    framed: FloatArray = np.einsum("baj,bj->aj", frames.T, np.ascontiguousarray(vectors.T))
    return framed.T


def squared_frames(frames: FloatArray) -> FloatArray:
    """The upper triangle of each F F, as a column in the order of `pairs`."""
    left, right = pairs(frames.shape[1])
    rows = frames.T
    return np.stack(
        [np.einsum("cj,cj->j", rows[a], rows[b]) for a, b in zip(left, right, strict=True)]
    )


def framed_blocks(
    design: Design, weights: FloatArray, frames: FloatArray | None, dimension: int
) -> FloatArray:
    """The (cells, k, k, d, d) blocks of B' F W F B, where None stands for F = I."""
    if frames is not None:
        return design.metric_blocks((squared_frames(frames) * weights).T, dimension)
    blocks = design.blocks(weights)
    return blocks if dimension == 1 else blocks * np.eye(dimension)
