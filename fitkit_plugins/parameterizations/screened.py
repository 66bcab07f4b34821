"""The outliers that a parameterization passes over when no fit has told it of any."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.parts.registry import Kind, create
from fitkit_core.pipeline.folds import FOLDED, folds
from fitkit_core.plugin import FloatArray, Parameters, Sample


def screened(sample: Sample) -> BoolArray:
    """The default screen's verdict."""
    outliers: BoolArray = create(Kind.SCREEN, "auto").screen(sample).outliers
    return outliers


def mask_of(sample: Sample, outliers: BoolArray | None) -> BoolArray:
    """The outliers, of which there are none if no screen has run."""
    return np.zeros(len(sample.points), bool) if outliers is None else outliers


def outlier_notes(outliers: BoolArray) -> tuple[str, ...]:
    """A note that counts the outliers, if there are any."""
    count = f"{outliers.sum()} of {len(outliers)} points"
    return (f"The parameters pass over {count} that lie off the shape.",) if outliers.any() else ()


class ForSurfaces(ABC):
    """A surface's parameterization, which outside a fit screens and looks for folds itself."""

    @abstractmethod
    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""

    def surface_parameters(self, points: FloatArray) -> Parameters:
        """See `SurfaceParameterization`."""
        sample = Sample(points, axes=2)
        outliers = screened(sample)
        (found,) = self.proposals(sample, outliers)
        fold = (FOLDED,) if folds(points[~outliers], found.t[~outliers]) else ()
        notes = (*found.notes, *outlier_notes(outliers), *fold)
        return replace(found, notes=notes, strays=outliers)
