"""Lays a triangulated disc flat, with little stretching and no triangle turned over.

A place in the plane is a complex number. On each triangle a map is f(z) = a z + b conj(z) + c,
whose stretches are |a| + |b| and |a| - |b|. The second is negative if the triangle is turned over.

M. S. Floater, "Mean value coordinates", Computer Aided Geometric Design 20, 2003.
O. Stein, J. Li and J. Solomon, "A splitting scheme for flip-free distortion energies", SIAM Journal
on Imaging Sciences, 2022, doi:10.1137/21M1433058.
N. Sharp and K. Crane, "A Laplacian for nonmanifold triangle meshes", Computer Graphics Forum 39,
2020.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths

Plane = NDArray[np.complex128]

# Every triangle's two short sides exceed the third by this share of the mean side.
_MOLLIFIED = 1e-3
# Empirical: the first penalty of the splitting, and its growth at each step. A low one is quick,
# and a mesh that must stretch far settles only under a high one.
_PENALTY, _GROWTH = 8.0, 1.03
# Empirical: the change in the derivatives, times the penalty, at which the steps end.
_SETTLED, _MOST_STEPS = 0.01, 150


def laid_out(points: FloatArray, triangles: IntArray) -> Plane:
    """The (m, 3) corners of each triangle on its own, with slivers thickened (Sharp and Crane)."""
    sides = np.array(
        [lengths(points[triangles[:, k - 2]] - points[triangles[:, k]]) for k in range(3)]
    )
    sides /= sides.mean()
    a, b, c = sides + max(_MOLLIFIED - (sides.sum(axis=0) - 2 * sides.max(axis=0)).min(), 0)
    x = (a**2 + c**2 - b**2) / (2 * a)
    return np.column_stack([0 * a, a, x + 1j * np.sqrt(c**2 - x**2)])


def in_circle(corners: Plane, triangles: IntArray, rim: IntArray, turns: FloatArray) -> Plane:
    """Floater's map, which is one to one. The vertices `rim` go at these shares of a turn.

    Every other vertex is a weighted mean of its neighbours.
    """
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    tangents, count = np.tan(np.angle(behind / ahead) / 2), triangles.max() + 1
    weights = np.ravel([tangents / np.abs(ahead), tangents / np.abs(behind)])
    neighbours = np.ravel([np.roll(triangles, shift, axis=1) for shift in (-1, 1)])
    rows = np.tile(triangles.ravel(), 2)
    weights *= ~np.isin(rows, rim) / np.bincount(rows, weights)[rows]
    means = sparse.csc_array((weights, (rows, neighbours)), (count, count))
    places = np.zeros(count, complex)
    places[rim] = np.exp(2j * np.pi * turns)
    return _solver(sparse.eye_array(count) - means)(places)


def relaxed(corners: Plane, triangles: IntArray, places: Plane) -> Plane:
    """From these places, a map with the least sum of s^2 / 2 - log s over all stretches s.

    The border is free. It is the alternating direction method of multipliers, as in Stein, Li and
    Solomon: each triangle takes the shape that suits it, and a Poisson equation joins them.
    """
    areas = corners[:, 1].real * corners[:, 2].imag / 2
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    slopes = (0.25j * opposite / areas[:, None]).ravel()
    to_b = sparse.csr_array((slopes, triangles.ravel(), np.arange(0, len(slopes) + 1, 3)))
    derivatives = sparse.vstack([to_b.conj(), to_b], "csr")
    areas = np.tile(areas, 2)
    back = sparse.csr_array(derivatives.conj().T * areas)
    laplacian = (back @ derivatives).real
    solve = _solver(laplacian + sparse.coo_array(([1.0], ([0], [0])), laplacian.shape))
    wanted = _proximal(derivatives @ places, 0.0)
    multipliers = np.zeros_like(wanted)
    for penalty in _PENALTY * _GROWTH ** np.arange(_MOST_STEPS):
        places = solve(back @ (wanted - multipliers))
        multipliers += derivatives @ places
        last, wanted = wanted, _proximal(multipliers, penalty)
        multipliers = (multipliers - wanted) / _GROWTH
        if areas @ np.abs(wanted - last) ** 2 < (_SETTLED / penalty) ** 2 * areas.sum():
            break
    return places


def _proximal(derivatives: Plane, penalty: float) -> Plane:
    """The a and b with the least energy plus `penalty` / 2 times their squared change."""
    sizes = np.abs(derivatives) + TINY
    a, b = sizes.reshape(2, -1)
    pulls = penalty * np.array([a + b, a - b])
    long, short = (pulls + np.sqrt(pulls**2 + 4 + 4 * penalty)) / (2 + 2 * penalty)
    nearest: Plane = derivatives * (np.concatenate([long + short, long - short]) / (2 * sizes))
    return nearest


def _solver(matrix: sparse.sparray) -> Callable[[Plane], Plane]:
    """Solves with a real matrix that needs no pivoting."""
    from scipy.sparse.linalg import splu

    factors = splu(
        sparse.csc_array(matrix),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return lambda right: factors.solve(np.column_stack([right.real, right.imag])) @ [1, 1j]
