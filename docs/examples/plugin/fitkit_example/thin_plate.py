from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import InputError, ScatteredBasis


@dataclass(frozen=True)
class ThinPlate(ScatteredBasis):
    """Duchon's thin-plate spline: a plane, and r^2 log r about scattered centres."""

    def functions(self, places, centres, derivative):
        if len(centres) < 3 or sum(derivative) > 2:
            raise InputError("A thin plate needs size=3 or more, and has two derivatives.")
        radial = _radial(places[:, None] - centres, derivative)
        # The radial terms must sum to 0 against every plane, so three of them follow from the rest.
        at_centres = _planes(centres, (0, 0))
        shares = np.linalg.solve(at_centres[:3].T, at_centres[3:].T)
        return np.hstack([_planes(places, derivative), radial[:, 3:] - radial[:, :3] @ shares])


def _planes(places, derivative):
    """1, x and y, or their derivative."""
    if derivative == (0, 0):
        return np.column_stack([np.ones(len(places)), places])
    return np.tile([0.0, derivative == (1, 0), derivative == (0, 1)], (len(places), 1))


def _radial(offsets, derivative):
    """r^2 log r, or its derivative."""
    square = np.maximum((offsets**2).sum(axis=-1), 1e-30)
    along = [offsets[..., axis] for axis in (0, 1) for _ in range(derivative[axis])]
    if len(along) == 2:
        return 2 * along[0] * along[1] / square + (2 in derivative) * (np.log(square) + 1)
    return along[0] * (np.log(square) + 1) if along else square * np.log(square) / 2
