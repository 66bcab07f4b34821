"""# FORWARDER: use `fitkit_plugins._shared.paths`."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, lengths


def spans(points: FloatArray) -> FloatArray:
    """The distance from each point to the next."""
    return lengths(np.diff(points, axis=0))
