"""What a part must do, and what it may do.

`Basis`, `Norm`, `Screen`, `Parameterization`, `Selector`, `Solver` and `Constraint` are the
required protocols. Those after each are optional capabilities, which the core and the solvers
ask for with `has`. Shapes: n points of dimension d, and m basis functions.
"""

from fitkit_core.parts.protocols.bases import Basis as Basis
from fitkit_core.parts.protocols.bases import Configurable as Configurable
from fitkit_core.parts.protocols.bases import Convertible as Convertible
from fitkit_core.parts.protocols.bases import Discontinuous as Discontinuous
from fitkit_core.parts.protocols.bases import Joined as Joined
from fitkit_core.parts.protocols.bases import Piecewise as Piecewise
from fitkit_core.parts.protocols.bases import Presented as Presented
from fitkit_core.parts.protocols.bases import Rational as Rational
from fitkit_core.parts.protocols.bases import Restricted as Restricted
from fitkit_core.parts.protocols.bases import Scattered as Scattered
from fitkit_core.parts.protocols.capability import has as has
from fitkit_core.parts.protocols.capability import members as members
from fitkit_core.parts.protocols.constraints import Constraint as Constraint
from fitkit_core.parts.protocols.constraints import Linkable as Linkable
from fitkit_core.parts.protocols.constraints import Pointwise as Pointwise
from fitkit_core.parts.protocols.norms import Adaptive as Adaptive
from fitkit_core.parts.protocols.norms import Approximate as Approximate
from fitkit_core.parts.protocols.norms import Calibrated as Calibrated
from fitkit_core.parts.protocols.norms import Convex as Convex
from fitkit_core.parts.protocols.norms import Errors as Errors
from fitkit_core.parts.protocols.norms import Norm as Norm
from fitkit_core.parts.protocols.norms import Reweightable as Reweightable
from fitkit_core.parts.protocols.norms import Structured as Structured
from fitkit_core.parts.protocols.norms import Suited as Suited
from fitkit_core.parts.protocols.norms import suits as suits
from fitkit_core.parts.protocols.points import Informed as Informed
from fitkit_core.parts.protocols.points import Parameterization as Parameterization
from fitkit_core.parts.protocols.points import Parameters as Parameters
from fitkit_core.parts.protocols.points import Reordering as Reordering
from fitkit_core.parts.protocols.points import Sample as Sample
from fitkit_core.parts.protocols.points import Screen as Screen
from fitkit_core.parts.protocols.points import Screening as Screening
from fitkit_core.parts.protocols.points import SurfaceParameterization as SurfaceParameterization
from fitkit_core.parts.protocols.solvers import Accept as Accept
from fitkit_core.parts.protocols.solvers import Chooser as Chooser
from fitkit_core.parts.protocols.solvers import Decline as Decline
from fitkit_core.parts.protocols.solvers import Selector as Selector
from fitkit_core.parts.protocols.solvers import Solver as Solver
