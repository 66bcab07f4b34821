"""All that the author of a part needs to import. docs/extending.md is the guide."""

from fitkit_core.convex.forms import Form, StructuredNorm, Total
from fitkit_core.convex.hinges import LinearQuadratic
from fitkit_core.convex.largest import Largest
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import Link
from fitkit_core.convex.losses import Loss, ScaledLoss
from fitkit_core.convex.problem import LinearConstraints, Penalty, Problem, Solution
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.model import Model
from fitkit_core.optimize.task import Selection, Task, Trial
from fitkit_core.parts.cases import Case, ProblemSet
from fitkit_core.parts.family import Differentiable, Family
from fitkit_core.parts.hooks import Factories, hookimpl
from fitkit_core.parts.protocols import (
    Accept,
    Adaptive,
    Approximate,
    Basis,
    Calibrated,
    Chooser,
    Configurable,
    Constraint,
    Convertible,
    Convex,
    Decline,
    Discontinuous,
    Errors,
    Informed,
    Joined,
    Linkable,
    Norm,
    Parameterization,
    Parameters,
    Piecewise,
    Pointwise,
    Presented,
    Rational,
    Reordering,
    Restricted,
    Reweightable,
    Sample,
    Scattered,
    Screen,
    Screening,
    Selector,
    Solver,
    Structured,
    Suited,
    SurfaceParameterization,
    has,
    suits,
)
from fitkit_core.reading import Reader, Source, Table
from fitkit_core.result import Fit
from fitkit_core.splines.bending import Roughness
from fitkit_core.splines.global_basis import GlobalBasis
from fitkit_core.splines.scattered_basis import ScatteredBasis
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import MAX_DEGREE, Axis, Request, Space, Spline
from fitkit_core.writing import Output, Writer

__all__ = [
    "MAX_DEGREE",
    "Accept",
    "Adaptive",
    "Approximate",
    "Axis",
    "Basis",
    "BoolArray",
    "Calibrated",
    "Case",
    "Chooser",
    "Configurable",
    "Constraint",
    "Convertible",
    "Convex",
    "Decline",
    "Design",
    "Differentiable",
    "Discontinuous",
    "Errors",
    "Factories",
    "Family",
    "Fit",
    "FitError",
    "FloatArray",
    "Form",
    "GlobalBasis",
    "Informed",
    "InputError",
    "IntArray",
    "Joined",
    "Largest",
    "Likelihood",
    "LinearConstraints",
    "LinearQuadratic",
    "Link",
    "Linkable",
    "Loss",
    "Model",
    "Norm",
    "Output",
    "Parameterization",
    "Parameters",
    "Penalty",
    "Piecewise",
    "Pointwise",
    "Presented",
    "Problem",
    "ProblemSet",
    "Rational",
    "Reader",
    "Reordering",
    "Request",
    "Restricted",
    "Reweightable",
    "Roughness",
    "Sample",
    "ScaledLoss",
    "Scattered",
    "ScatteredBasis",
    "Screen",
    "Screening",
    "Selection",
    "Selector",
    "Shape",
    "Solution",
    "Solver",
    "Source",
    "Space",
    "Spline",
    "Structured",
    "StructuredNorm",
    "Suited",
    "SurfaceParameterization",
    "Table",
    "Task",
    "Total",
    "Trial",
    "Writer",
    "has",
    "hookimpl",
    "suits",
]
