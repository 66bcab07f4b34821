from dataclasses import dataclass

import numpy as np

from fitkit_core.plugin import GlobalBasis, InputError


@dataclass(frozen=True)
class Fourier(GlobalBasis):
    """A constant, then a cosine and a sine for each harmonic."""

    stretch: float = 1.0  # The period over the domain. Above 1, the two ends may differ.

    def __post_init__(self):
        if not 1 <= self.stretch <= 2:
            raise InputError(f"fourier:stretch={self.stretch:g} is not allowed. Give 1 to 2.")

    def functions(self, u, count, derivative):
        index = np.arange(count)
        frequency = 2 * np.pi / self.stretch * ((index + 1) // 2)
        is_sine = (index > 0) & (index % 2 == 0)
        # A sine is a cosine a quarter turn late, and each derivative is a quarter turn early.
        phase = np.pi / 2 * (derivative - is_sine)
        return frequency**derivative * np.cos(np.outer(u, frequency) + phase)
