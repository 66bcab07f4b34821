"""Opens parameters that go round, as shares of a turn, where they leave the widest gap."""

import numpy as np

from fitkit_core.plugin import FloatArray


def widest_gap(turns: FloatArray, ignored: int = 0) -> tuple[float, float]:
    """The start and the width of the widest sector that holds no more than `ignored` turns."""
    ranked = np.sort(turns % 1)
    gaps = (np.roll(ranked, -1 - ignored) - ranked) % 1
    return float(ranked[gaps.argmax()]), float(gaps.max())


def opened(turns: FloatArray, start: float, gap: float) -> FloatArray:
    """Parameters from 0 after the gap to 1 before it. Those within it lie beyond the nearer end."""
    return ((turns - start - gap / 2) % 1 - gap / 2) / (1 - gap)
