from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import ScaledLoss


@dataclass(frozen=True)
class PseudoHuber(ScaledLoss):
    """2 s^2 (sqrt(1 + d^2/s^2) - 1): l2 near the curve and l1 far from it, with no kink."""

    def unit_loss(self, x):
        return 2 * x**2 / (np.hypot(1, x) + 1)  # In this form a small x keeps its digits.

    def unit_weight(self, x):
        return 2 / np.hypot(1, x)
