"""All that the author of a part needs to import. docs/extending.md is the guide."""

from fitkit_core.convex.forms import Form, StructuredNorm, Total
from fitkit_core.convex.losses import Loss, ScaledLoss
from fitkit_core.convex.problem import LinearConstraints, Problem, Solution
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.hooks import hookimpl
from fitkit_core.parts.protocols import (
    Accept,
    Convex,
    Decline,
    Errors,
    Parameters,
    Reweightable,
    has,
)
from fitkit_core.reading import Source, Table
from fitkit_core.splines.global_basis import GlobalBasis
from fitkit_core.splines.space import Axis, Request, Space, Spline
from fitkit_core.writing import Output

__all__ = [
    "Accept",
    "Axis",
    "Convex",
    "Decline",
    "Design",
    "Errors",
    "FitError",
    "FloatArray",
    "Form",
    "GlobalBasis",
    "InputError",
    "LinearConstraints",
    "Loss",
    "Output",
    "Parameters",
    "Problem",
    "Request",
    "Reweightable",
    "ScaledLoss",
    "Solution",
    "Source",
    "Space",
    "Spline",
    "StructuredNorm",
    "Table",
    "Total",
    "has",
    "hookimpl",
]
