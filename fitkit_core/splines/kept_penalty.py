"""What a model keeps of its penalty, so that a fit which starts from it can have the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.space import Axis


@dataclass(frozen=True)
class Smoothing:
    """The penalty that a model was fitted with: `factor` times a `Roughness`, under a `norm`.

    Any `stiffness` has a factor for each knot span. `taut` has the two ends of each gap in turn,
    as shares of the domain.
    """

    norm: str
    factor: float
    power: float
    tension: float
    stiffness: tuple[float, ...] = ()
    taut: tuple[float, ...] = ()

    @classmethod
    def of(cls, norm: str, factor: float, roughness: Roughness, axis: Axis) -> Smoothing:
        """The record of a penalty along an axis."""
        varying, gaps = roughness.stiffness, roughness.taut
        stiffness = () if varying is None else np.interp(span_middles(axis), *varying).tolist()
        taut = () if gaps is None else axis.unit(gaps).ravel().tolist()
        return cls(norm, factor, roughness.power, roughness.tension, tuple(stiffness), tuple(taut))

    def roughness(self, axis: Axis, sites: FloatArray) -> Roughness:
        """The penalty again, for new sites. The axis is the model's own, in their units."""
        if not (self.power or self.tension or self.stiffness or self.taut):
            return BENDING
        stiffness = (span_middles(axis), np.array(self.stiffness)) if self.stiffness else None
        gaps = axis.domain[0] + axis.length * np.reshape(self.taut, (-1, 2))
        return Roughness(self.power, self.tension, sites, stiffness, gaps if self.taut else None)
