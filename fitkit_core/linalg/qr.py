"""Banded Householder QR, for designs too ill-conditioned for the normal equations."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import EPSILON, FloatArray
from fitkit_core.linalg.band import BandPattern, Cholesky
from fitkit_core.linalg.design import Design


def solve_by_qr(
    pattern: BandPattern, designs: Sequence[Design], targets: Sequence[FloatArray]
) -> tuple[Cholesky, FloatArray]:
    """R' as the Cholesky factor of B'B, and the least-squares solution, for stacked designs.

    A window as wide as the band slides along the columns. At each column the rows that begin
    there are folded into the window's triangle, whose top row is then final.
    """
    width, dimension = pattern.bandwidth + 1, targets[0].shape[1]
    groups: list[list[FloatArray]] = [[] for _ in range(pattern.size)]
    for design, target in zip(designs, targets, strict=True):
        for cell, rows in design.rows_by_cell():
            places = pattern.position[design.columns[cell]]
            spread = np.eye(width)[places - places.min()]
            groups[places.min()].append(np.hstack([design.values[rows] @ spread, target[rows]]))

    triangle = np.zeros((width, pattern.size), order="F")
    rotated = np.zeros((pattern.size, dimension))
    window = np.zeros((width, width + dimension))
    for column, group in enumerate(groups):
        if group:
            window = np.triu(lapack.dgeqrf(np.vstack([window, *group]))[0][:width])
        triangle[:, column], rotated[column] = window[0, :width], window[0, width:]
        following = np.zeros_like(window)
        following[:-1, : width - 1] = window[1:, 1:width]
        following[:-1, width:] = window[1:, width:]
        window = following

    diagonal = sum(
        np.bincount(pattern.position[d.columns[d.cell]].ravel(), d.values.ravel() ** 2, d.size)
        for d in designs
    )
    if not np.all(np.abs(triangle[0]) > 4 * EPSILON * np.sqrt(diagonal)):
        raise FitError(
            "The data do not determine every coefficient. "
            'Use fewer control points, or add smooth="auto".'
        )
    solution = lapack.dtbtrs(triangle, rotated, uplo="L", trans="T")[0]
    factor = Cholesky(pattern, triangle, np.asarray(diagonal), shifted=False)
    return factor, solution[pattern.position]
