"""The built-in bases."""

from fitkit_core.plugin import Factories, hookimpl
from fitkit_plugins.bases.bernstein import Bernstein
from fitkit_plugins.bases.bspline import BSpline
from fitkit_plugins.bases.monomial import Monomial
from fitkit_plugins.bases.nurbs import Nurbs

__all__ = ["BSpline", "Bernstein", "Monomial", "Nurbs"]


@hookimpl
def fitkit_bases() -> Factories:
    return {"bspline": BSpline, "nurbs": Nurbs, "bernstein": Bernstein, "monomial": Monomial}
