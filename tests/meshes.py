"""Small meshes of known shape, as vertices and triangles."""

import numpy as np
from scipy.spatial import Delaunay


def sunflower(count):
    """Evenly spread places in the unit disc with a ring on its rim, and their triangles."""
    ring = round(3.3 * count**0.5)
    k = np.arange(count) + 0.5
    radii = np.r_[np.sqrt(k / count) * (1 - 0.9 / count**0.5), np.ones(ring)]
    angles = np.r_[k * np.pi * (3 - 5**0.5), np.arange(ring) * 2 * np.pi / ring]
    flat = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    return flat, Delaunay(flat).simplices


def bulb(count=400, degrees=140):
    """The unit sphere down to an angle from its top, with the triangles facing out."""
    flat, triangles = sunflower(count)
    radii = np.hypot(*flat.T)
    polar = 2 * np.arcsin(radii * np.sin(np.radians(degrees) / 2))
    return np.c_[flat * (np.sin(polar) / radii)[:, None], np.cos(polar)], triangles


def sheet(shape, rows, columns, wrap=(False, False)):
    """`shape(u, v)` over the unit square. A wrapped axis joins its last line to its first."""
    lines = (
        np.linspace(0, 1, n, endpoint=not w) for n, w in zip((rows, columns), wrap, strict=True)
    )
    u, v = (each.ravel() for each in np.meshgrid(*lines, indexing="ij"))
    grid = np.arange(rows * columns).reshape(rows, columns)
    grid = np.pad(grid, [(0, int(each)) for each in wrap], mode="wrap")
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.column_stack(shape(u, v)), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def shuffled(points, triangles):
    """The same mesh with its vertices in no order."""
    order = np.random.default_rng(0).permutation(len(points))
    return points[order], np.argsort(order)[triangles]


def areas(points, triangles):
    """The area of each triangle, which in the plane is negative if it turns clockwise."""
    a, b, c = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])[triangles.T]
    normals = np.cross(b - a, c - a) / 2
    return normals[:, 2] if points.shape[1] == 2 else np.linalg.norm(normals, axis=1)
