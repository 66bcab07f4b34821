"""The outliers that a parameterization passes over when no fit has told it of any."""

from fitkit_core.plugin import Sample
from fitkit_core.toolkit.arrays import BoolArray
from fitkit_core.toolkit.running import Kind, create


def screened(sample: Sample) -> BoolArray:
    """The default screen's verdict."""
    outliers: BoolArray = create(Kind.SCREEN, "auto").screen(sample).outliers
    return outliers


def outlier_notes(outliers: BoolArray) -> tuple[str, ...]:
    """A note that counts the outliers, if there are any."""
    count = f"{outliers.sum()} of {len(outliers)} points"
    return (f"The parameters pass over {count} that lie off the shape.",) if outliers.any() else ()
