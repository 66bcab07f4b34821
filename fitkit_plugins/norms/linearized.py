"""l1 and linf with the Euclidean length replaced by a polygon's (Juettler, section 4).

With unit normals u and C the polygon's constant, the circumscribed polygon measures
[r] = max u . r, and C |r| <= [r] <= |r|. The inscribed one is that polygon shrunk by C, so
|r| <= [r] <= |r| / C. (The paper's Lemma 3 has the two the wrong way round.)
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from fitkit_core.linalg.arrays import lengths
from fitkit_core.plugin import Errors, FloatArray, Form, InputError, Norm, StructuredNorm, Total
from fitkit_plugins.norms.polytopes import Polytope, polygon, polyhedron

MAX_SIDES = 1000
# A polytope's facets grow with the square of this: 60 sides take about 2,000.
MAX_SIDES_IN_SPACE = 60
# Beyond this the solver's own gap would be the larger error.
MAX_ACCURACY = 0.999999


@dataclass(frozen=True)
class _Linearized(StructuredNorm):
    sides: int = 12
    polygon: Literal["inscribed", "circumscribed"] = "inscribed"
    accuracy: float | None = None
    tiebreak: bool = True
    _total: ClassVar[Total]

    def __post_init__(self) -> None:
        if self.sides not in range(3, MAX_SIDES + 1):
            raise InputError(
                f"sides={self.sides} is not allowed. Give a whole number from 3 to {MAX_SIDES}; "
                "accuracy= reaches a fine polygon more cheaply."
            )
        if self.polygon not in ("inscribed", "circumscribed"):
            raise InputError(
                f"polygon={self.polygon} is not allowed. Give inscribed or circumscribed."
            )
        if self.accuracy is not None and not 0 < self.accuracy <= MAX_ACCURACY:
            raise InputError(
                f"accuracy={self.accuracy} is not allowed. Give a share above 0 and up to "
                f"{MAX_ACCURACY}, or use l1 or linf, which are exact."
            )

    def accuracy_constant(self, dimension: int) -> float:
        """See `Approximate`."""
        if dimension == 1:
            return 1.0
        return max(self._polytope(dimension).constant, self.accuracy or 0.0)

    def form(self, dimension: int) -> Form:
        """See `Structured`. With `accuracy` it is the Euclidean form that `refined` nears."""
        if dimension == 1 or self._adapts(dimension):
            return Form(self._total, tiebreak=self.tiebreak)
        return self._polyhedral(dimension)

    def refined(self, residuals: FloatArray, weights: FloatArray) -> Norm | None:
        """See `Adaptive`."""
        count, dimension = residuals.shape
        if dimension == 1 or not self._adapts(dimension):
            return None
        # A fine polytope has so many facets that a few more rounds are cheaper.
        start = self if dimension == 2 else replace(self, sides=3)
        form = replace(start._polyhedral(dimension), own_facets=np.zeros((count, 0, dimension)))
        first = _StandIn(form, self.accuracy_constant(dimension))
        return first.refined(residuals, weights) or first

    def _adapts(self, dimension: int) -> bool:
        return self.accuracy_constant(dimension) > self._polytope(dimension).constant

    def _polyhedral(self, dimension: int) -> Form:
        radius = self.accuracy_constant(dimension) if self.polygon == "inscribed" else 1.0
        return Form(self._total, self._polytope(dimension).normals / radius, tiebreak=self.tiebreak)

    def _polytope(self, dimension: int) -> Polytope:
        if dimension == 2:
            return polygon(int(self.sides), turned=self.polygon == "inscribed")
        if dimension > 3:
            raise InputError(
                f"The linearized norms are for up to 3 coordinates, and the points have "
                f"{dimension}. Use l1 or linf, which are exact in any dimension."
            )
        if self.sides > MAX_SIDES_IN_SPACE:
            raise InputError(
                f"sides={self.sides} is too many in 3-D, where the limit is "
                f"{MAX_SIDES_IN_SPACE}. Give accuracy= instead."
            )
        return polyhedron(self.sides)


@dataclass(frozen=True)
class L1Linearized(_Linearized):
    """The sum of w d as a linear program, with d measured by a polygon of `sides` sides.

    `accuracy`, such as 0.9999, adds sides for each point where its residual points, until the
    accuracy constant is that high.
    """

    _total: ClassVar[Total] = Total.SUM
    suits: ClassVar[Errors] = Errors.OUTLIERS


@dataclass(frozen=True)
class LInfLinearized(_Linearized):
    """The largest w d as a linear program, with d measured by a polygon of `sides` sides.

    The options are those of `L1Linearized`.
    """

    _total: ClassVar[Total] = Total.MAX
    suits: ClassVar[Errors] = Errors.BOUNDED


@dataclass(frozen=True, eq=False)
class _StandIn(StructuredNorm):
    """Facets that all touch one sphere, some of them each point's own.

    Such a length never exceeds the sphere's, so its optimum is a lower bound. A fit whose
    value is within `accuracy` of its value by the sphere is therefore that near the optimum,
    however coarse the polygons are in the directions that no residual takes.
    """

    current: Form
    accuracy: float

    def form(self, dimension: int) -> Form:
        return self.current

    def refined(self, residuals: FloatArray, weights: FloatArray) -> Norm | None:
        form = self.current
        assert form.facets is not None
        assert form.own_facets is not None
        steepness, distances = lengths(form.facets[:1])[0], lengths(residuals)
        needed = self.accuracy * steepness * distances * weights
        reached = form.lengths(residuals)[:, 0] * weights
        if form.total is Total.MAX:
            # The points that do not set the maximum yet would do so in the next round.
            is_enough, matters = reached.max() >= needed.max(), needed > reached.max() / 2
        else:
            is_enough, matters = reached.sum() >= needed.sum(), needed > 0
        if is_enough:
            return None
        coarse = matters & (reached < needed)
        added = np.zeros((len(residuals), 1, residuals.shape[1]))
        added[coarse, 0] = residuals[coarse] * (steepness / distances[coarse, None])
        return replace(self, current=replace(form, own_facets=np.hstack([form.own_facets, added])))
