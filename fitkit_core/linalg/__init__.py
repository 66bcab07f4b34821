"""The structured linear algebra that bases and solvers share."""

from fitkit_core.linalg.band import BandPattern, Clique, Factor
from fitkit_core.linalg.design import Design

__all__ = ["BandPattern", "Clique", "Design", "Factor"]
