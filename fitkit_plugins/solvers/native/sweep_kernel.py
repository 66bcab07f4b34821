"""The kernel of `sweep`: the duals, metrics and sums of a stretch of points, from their residuals.

Every inner loop runs along a tile of the points, as those of `linalg.kernels` do.
"""

import numpy as np

from fitkit_core.linalg.jit import kernel, unsigned
from fitkit_core.linalg.kernels import TILE
from fitkit_core.plugin import FloatArray


@kernel
def follow_step(
    residuals: FloatArray,
    moves: FloatArray,
    mu: float,
    duals: FloatArray,
    origin: int,
    work: FloatArray,
) -> None:
    """Replace the duals from `origin` on by r / omega - H B step, as it was where the step began.

    The `moves` are B step, and `work` is (4, TILE).
    """
    for start in range(0, residuals.shape[1], TILE):
        tile = range(unsigned(min(TILE, residuals.shape[1] - start)))
        first, own = unsigned(start), unsigned(origin + start)
        for j in tile:
            work[0, j], work[1, j], work[2, j], work[3, j] = mu * mu, 0.0, 0.0, 0.0
        for a in range(len(duals)):
            for j in tile:
                move, dual = moves[a, first + j], duals[a, own + j]
                before = residuals[a, first + j] + move
                work[0, j] += before * before
                work[1, j] += dual * dual
                work[2, j] += before * move
                work[3, j] += dual * move
        for j in tile:
            work[0, j] = inverse = 1 / np.sqrt(work[0, j])
            factor = inverse * inverse / max(1 + work[1, j], 2.0)
            work[2, j] *= factor
            work[3, j] *= factor
        for a in range(len(duals)):
            for j in tile:
                residual = residuals[a, first + j]
                crossed = (
                    duals[a, own + j] * work[2, j] + (residual + moves[a, first + j]) * work[3, j]
                )
                duals[a, own + j] = residual * work[0, j] + crossed


@kernel
def measure(
    residuals: FloatArray,
    weights: FloatArray,
    mu: float,
    duals: FloatArray,
    origin: int,
    work: FloatArray,
    stiffness: FloatArray,
    metric: FloatArray,
) -> tuple[float, float, float, float, float]:
    """Fill in w / omega and w H. Returns the sums of `Totals`, with the square of the reach."""
    objective = smoothed = aligned = proven = farthest = 0.0
    for start in range(0, residuals.shape[1], TILE):
        tile = range(unsigned(min(TILE, residuals.shape[1] - start)))
        first, own = unsigned(start), unsigned(origin + start)
        for j in tile:
            work[0, j], work[1, j] = 0.0, 0.0
        for a in range(len(duals)):
            for j in tile:
                residual, dual = residuals[a, first + j], duals[a, own + j]
                work[0, j] += residual * residual
                work[1, j] += dual * dual
                proven += weights[own + j] * dual * residual
        for j in tile:
            square, weight = work[0, j], weights[own + j]
            omega, shortening = np.sqrt(square + mu * mu), max(1 + work[1, j], 2.0)
            reciprocal = 1 / (omega * shortening)
            stiffness[first + j] = stiff = weight * reciprocal * shortening
            work[0, j] = stiff * reciprocal
            objective += weight * np.sqrt(square)
            smoothed += weight * omega
            aligned += stiff * square
        for j in tile:
            farthest = work[1, j] if work[1, j] > farthest else farthest
        a = b = 0
        for channel in range(len(metric)):
            r, s, diagonal = unsigned(a), unsigned(b), 1.0 * (a == b)
            for j in tile:
                crossed = duals[r, own + j] * residuals[s, first + j]
                crossed += duals[s, own + j] * residuals[r, first + j]
                metric[channel, first + j] = diagonal * stiffness[first + j] - work[0, j] * crossed
            a, b = (a, b + 1) if b + 1 < len(duals) else (a + 1, a + 1)
    return objective, smoothed, aligned, proven, farthest
