"""The flags that ask for a geometric element in place of a spline."""

from dataclasses import dataclass, fields, replace

from fitkit_core.cli.command import flag
from fitkit_core.cli.flags import FitFlags, ReadFlags
from fitkit_core.cli.job import Job
from fitkit_core.errors import InputError

FOR_ELEMENTS = {
    *(each.name for each in fields(ReadFlags)),
    *("columns", "weight_column", "sigma", "sigma_column", "norm", "solver", "side"),
}


@dataclass(frozen=True)
class ShapeFlags(FitFlags):
    """How to fit a spline, or else an element."""

    element: str | None = flag(
        "Model",
        "NAME",
        "Fit a line, plane, circle, sphere, cylinder, cone or revolution, and not a spline.",
    )
    side: str | None = flag(
        "Model", "outside|inside", "Fit the circumscribed or the inscribed element."
    )

    def job(self, path: str) -> Job:
        """The job of fitting this file as the flags say."""
        if self.element is None:
            if self.side is not None:
                raise InputError("--side is for an element. Add --element, such as circle.")
            return super().job(path)
        for each in fields(FitFlags):
            if each.name not in FOR_ELEMENTS and getattr(self, each.name) != each.default:
                name = each.name.replace("_", "-")
                raise InputError(f"--{name} is for a spline, and not an element. Leave out one.")
        job = super().job(path)
        options = {**job.options, "element": self.element, "side": self.side}
        return replace(job, selection=replace(job.selection, shape="element"), options=options)
