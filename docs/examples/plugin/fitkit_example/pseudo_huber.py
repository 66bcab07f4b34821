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

    # The rest is optional. It lets fitkit prove that a fit is optimal.

    def dual_norm(self, dual, weights):
        return self._slopes(dual, weights).max()

    def conjugate(self, dual, weights):
        squares = np.minimum(self._slopes(dual, weights), 1) ** 2
        return 2 * self.unit**2 * weights @ (squares / (1 + np.sqrt(1 - squares)))

    def _slopes(self, dual, weights):
        """Each dual vector's length, as a share of the steepest slope of its term."""
        return np.linalg.norm(dual, axis=1) / (2 * self.unit * weights)
