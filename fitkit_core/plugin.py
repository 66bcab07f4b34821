"""All that the author of a part needs to import. docs/extending.md is the guide."""

from fitkit_core.convex.forms import Form, StructuredNorm, Total
from fitkit_core.convex.hinges import LinearQuadratic
from fitkit_core.convex.largest import Largest
from fitkit_core.convex.losses import Loss, ScaledLoss
from fitkit_core.convex.problem import LinearConstraints, Penalty, Problem, Solution
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Selection, Task
from fitkit_core.parts.hooks import Factories, hookimpl
from fitkit_core.parts.protocols import (
    Accept,
    Chooser,
    Convertible,
    Convex,
    Decline,
    Errors,
    Informed,
    Norm,
    Parameters,
    Piecewise,
    Reordering,
    Reweightable,
    Sample,
    Screen,
    Screening,
    Selector,
    Solver,
    has,
    suits,
)
from fitkit_core.reading import Source, Table
from fitkit_core.result import Fit
from fitkit_core.splines.bending import Roughness
from fitkit_core.splines.global_basis import GlobalBasis
from fitkit_core.splines.space import MAX_DEGREE, Axis, Request, Space, Spline
from fitkit_core.writing import Output

__all__ = [
    "MAX_DEGREE",
    "Accept",
    "Axis",
    "Chooser",
    "Convertible",
    "Convex",
    "Decline",
    "Design",
    "Errors",
    "Factories",
    "Fit",
    "FitError",
    "FloatArray",
    "Form",
    "GlobalBasis",
    "Informed",
    "InputError",
    "Largest",
    "LinearConstraints",
    "LinearQuadratic",
    "Loss",
    "Norm",
    "Output",
    "Parameters",
    "Penalty",
    "Piecewise",
    "Problem",
    "Reordering",
    "Request",
    "Reweightable",
    "Roughness",
    "Sample",
    "ScaledLoss",
    "Screen",
    "Screening",
    "Selection",
    "Selector",
    "Solution",
    "Solver",
    "Source",
    "Space",
    "Spline",
    "StructuredNorm",
    "Table",
    "Task",
    "Total",
    "has",
    "hookimpl",
    "suits",
]
