"""All that the author of a part needs to import. docs/extending.md is the guide."""

from fitkit_core.arrays import FloatArray
from fitkit_core.errors import FitError, InputError
from fitkit_core.forms import Form, StructuredNorm, Total
from fitkit_core.global_basis import GlobalBasis
from fitkit_core.hooks import hookimpl
from fitkit_core.linalg import Design
from fitkit_core.losses import Loss, ScaledLoss
from fitkit_core.problem import LinearConstraints, Problem, Solution
from fitkit_core.protocols import (
    Accept,
    Convex,
    Decline,
    Errors,
    Parameters,
    Reweightable,
    has,
)
from fitkit_core.reading import Source, Table
from fitkit_core.space import Axis, Request, Space, Spline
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
