"""One pass of IRLS over the points.

The paper's step gives each point the metric w(d) I, leaving out the term in w'(d). That is
cheap, and fast when most points sit where the loss is quadratic. The full step puts the term
back, in the primal-dual form that stays positive definite:

    H = w(d) (I - bend (y r' + r y') / 2),   bend = -d w'(d) / w(d),

where r is the unit residual and y the last step's dual, as a share of N'(d).
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import TINY, inner, lengths, median_high, row_dots
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.frames import apply_frames, squared_frames
from fitkit_core.linalg.ordering import spread_rows
from fitkit_core.linalg.streaming import Stretch, Terms, gather, stream
from fitkit_core.plugin import FloatArray, Problem, Reweightable

# These keep the metric definite where a loss is flat or bends the wrong way.
_MOST_BEND = 1 - 1e-4
_LEAST_WEIGHT = 1e-10
# The relative step of the difference that gives w'(d).
_NUDGE = 1e-6
# The points that give a median.
_SAMPLE = 2000


class _Points:
    """A stretch of the points, as seen from some coefficients."""

    def __init__(
        self, problem: Problem, loss: Reweightable, stretch: Stretch, coefficients: FloatArray
    ) -> None:
        self._loss, self.given = loss, problem.weights[stretch.rows]
        self.frames = None if problem.frames is None else problem.frames[stretch.rows]
        self.residuals = self.framed(stretch.subtract(problem.points, coefficients))
        self.distances = lengths(self.residuals)

    def framed(self, vectors: FloatArray) -> FloatArray:
        return apply_frames(self.frames, vectors)

    def value(self) -> float:
        return inner(self._loss.loss(self.distances), self.given)

    @cached_property
    def unit_weights(self) -> FloatArray:
        return self._loss.weight(self.distances)

    @cached_property
    def weights(self) -> FloatArray:
        return self.unit_weights * self.given

    @cached_property
    def _bend(self) -> FloatArray:
        fall = self.unit_weights - self._loss.weight(self.distances * (1 + _NUDGE))
        return np.minimum(fall / (_NUDGE * self.unit_weights + TINY), _MOST_BEND)

    def crossed(self, dual: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        """The a and b for which the full metric is H = weight I - (a b' + b a')."""
        direction = self.residuals / (self.distances + TINY)[:, None]
        share = direction
        if dual is not None:
            share = dual / np.maximum(lengths(dual), self.weights * self.distances + TINY)[:, None]
            share = np.where(self._bend[:, None] > 0, share, direction)
        return share * (self.weights * self._bend / 2)[:, None], direction


@dataclass(eq=False)
class LossValue:
    """Coefficients, and the objective there."""

    coefficients: FloatArray
    value: float
    sample: _Points


@dataclass(eq=False)
class LossModel(LossValue):
    """The same with the points' negative gradient B' F W r and the blocks of B' F H F B.

    The blocks are those of a single coordinate if H is a multiple of I and there are no frames.
    """

    descent: FloatArray
    blocks: FloatArray
    is_full: bool
    is_followed: bool = False


class Reweighter:
    """Makes passes, and keeps the (n, d) dual between them."""

    def __init__(self, problem: Problem, loss: Reweightable) -> None:
        self._problem = problem = replace(
            problem, points=np.require(problem.points, None, ("F", "W"))
        )
        self._loss, count = loss, len(problem.points)
        self._stride = count // _SAMPLE + 1
        is_whole = self._stride == 1
        self._sample = problem if is_whole else problem.take(spread_rows(count, self._stride))
        self.dual: FloatArray | None = None

    def value_at(self, coefficients: FloatArray) -> LossValue:
        """The objective alone."""
        coefficients = np.asfortranarray(coefficients)
        sample = self._sample_at(coefficients)
        values = stream(self._problem.design, lambda s: self._at(s, coefficients, sample).value())
        return LossValue(coefficients, sum(values) + self._penalty(coefficients), sample)

    def model_at(self, coefficients: FloatArray, is_full: bool) -> LossModel:
        """All that a step from here needs."""
        coefficients = np.asfortranarray(coefficients)
        problem, sample = self._problem, self._sample_at(coefficients)
        # Where a loss has let go of all the points, the curve stays as it is.
        floor = _LEAST_WEIGHT * median_high(sample.weights)
        order = problem.dimension if is_full or problem.frames is not None else 1
        left, right = pairs(order)

        def terms(stretch: Stretch) -> Terms[float]:
            points = self._at(stretch, coefficients, sample)
            frames = points.frames
            metric = (left == right)[:, None] if frames is None else squared_frames(frames)
            metric = metric * (points.weights + floor)
            if is_full:
                a, b = (points.framed(each).T for each in points.crossed(self._dual_of(stretch)))
                metric -= a[left] * b[right] + a[right] * b[left]
            return Terms(points.framed(points.residuals), points.weights, metric.T, points.value())

        descent, blocks, values = gather(problem.design, terms, problem.dimension, order)
        value = sum(values) + self._penalty(coefficients)
        return LossModel(coefficients, value, sample, descent, blocks, is_full)

    def follow(self, model: LossModel, step: FloatArray) -> None:
        """Make the dual the gradient as the latest model predicts it, which balances exactly.

        The metric depends on the dual that this replaces, so it is done once for a model.
        """
        if model.is_followed:
            return
        duals = np.empty_like(self._problem.points) if self.dual is None else self.dual

        def fill(stretch: Stretch) -> None:
            points = self._at(stretch, model.coefficients, model.sample)
            moved = points.framed(stretch.apply(step))
            dual = points.residuals - moved
            dual *= points.weights[:, None]
            if model.is_full:
                a, b = points.crossed(self._dual_of(stretch))
                dual += a * row_dots(b, moved)[:, None] + b * row_dots(a, moved)[:, None]
            duals[stretch.rows] = dual

        stream(self._problem.design, fill)
        self.dual, model.is_followed = duals, True

    def weighted_sample(self, place: LossValue) -> tuple[Problem, int]:
        """Some of the points with their weights w N'(d) / d, and how many each stands for."""
        return replace(self._sample, weights=place.sample.weights + TINY), self._stride

    def yardstick(self, place: LossValue) -> float:
        """What a gain is compared with: the objective, but with far outliers counted as near."""
        sample = place.sample
        slopes = self._stride * inner((sample.weights * sample.distances) ** 2, 1 / sample.given)
        return min(slopes / (median_high(sample.unit_weights) + TINY), place.value)

    def _sample_at(self, coefficients: FloatArray) -> _Points:
        return _Points(self._sample, self._loss, Stretch(self._sample.design), coefficients)

    def _at(self, stretch: Stretch, coefficients: FloatArray, sample: _Points) -> _Points:
        if self._stride == 1:
            return sample
        return _Points(self._problem, self._loss, stretch, coefficients)

    def _dual_of(self, stretch: Stretch) -> FloatArray | None:
        return None if self.dual is None else self.dual[stretch.rows]

    def _penalty(self, coefficients: FloatArray) -> float:
        return self._problem.penalty.value(coefficients) if self._problem.penalty else 0.0
