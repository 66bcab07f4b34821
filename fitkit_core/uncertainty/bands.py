"""Confidence and prediction bands, at each site or for the whole model at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import NamedTuple, get_args

import numpy as np

from fitkit_core.convex.links import Link
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray
from fitkit_core.splines.linked import Mean
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.uncertainty.covariance import Resamples, Sandwich, moves
from fitkit_core.uncertainty.linearization import normals_to
from fitkit_core.uncertainty.new_values import NewValues

KINDS = get_args(BandKind)
NO_COVARIANCE = "The model has no covariance. Use the band of the fit, or save it with band=0.95."
# Samples for each control point at which a simultaneous band holds, by the number of axes.
_DENSITIES = (8, 3, 1)


class Band(NamedTuple):
    """The two edges of a band, as `Fit.band` returns them. It unpacks like a tuple.

    Attributes
    ----------
    lower, upper : ndarray
        The edges, each in the shape of the model's values.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
    >>> band = fit.band([0, 2, 4])
    >>> (band.upper - band.lower).round(1)
    array([2.5, 1.5, 2.5])
    """

    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class Scatter:
    """The (count, d, d) `covariances` of a new point at some (count, axes) `sites`.

    If the errors are not normal, each row of the `shape` has a rising normal score, and then for
    each coordinate the error of that rank, in standard deviations.
    """

    sites: FloatArray
    covariances: FloatArray
    shape: FloatArray | None = None

    def stretch(self, score: float) -> FloatArray:
        """The (2, 1, d) errors at a normal score and its negative, over those of normal noise."""
        if self.shape is None:
            return np.ones((2, 1, 1))
        from scipy.interpolate import make_interp_spline

        errors = make_interp_spline(self.shape[:, 0], self.shape[:, 1:], k=1)([-score, score])
        return np.asarray(np.maximum(errors * [[-1], [1]], 0)[:, None] / score)

    def at(self, sites: FloatArray) -> FloatArray:
        """The covariance at the known site that is nearest to each of these."""
        from scipy.spatial import KDTree

        sides = np.where(np.ptp(self.sites, axis=0) > 0, np.ptp(self.sites, axis=0), 1.0)
        return np.asarray(self.covariances[KDTree(self.sites / sides).query(sites / sides)[1]])


@dataclass(frozen=True)
class BandRequest:
    """A checked request for a band of the derivative of these `orders`.

    A simultaneous band holds `over` some sites, which are by default a grid on the domain.
    """

    level: float
    kind: BandKind
    orders: tuple[int, ...]
    is_simultaneous: bool
    over: FloatArray | None = None

    def __post_init__(self) -> None:
        check_band(self.level, self.kind)
        if not isinstance(self.is_simultaneous, bool | np.bool_):
            raise InputError("simultaneous= is not True or False. Give one of them.")
        if self.kind == "prediction" and (self.is_simultaneous or any(self.orders)):
            raise InputError(
                "A prediction band is for one new point, so it is neither simultaneous nor for a "
                'derivative. Use kind="confidence".'
            )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that a model needs to give bands.

    `spread` is the covariance of its coefficients. `scatter` is that of a new point, or None for a
    one-sided norm. `residual_dof` is the degrees of freedom of the estimate of the noise, which
    are infinite if it was given. If `is_orthogonal`, only errors normal to the shape count. Under
    a likelihood, `new_values` says how points scatter, and `scatter` has their inverse weights.
    """

    spread: Sandwich | Resamples
    scatter: Scatter | None
    residual_dof: float
    is_orthogonal: bool
    new_values: NewValues | None = None

    def edges(
        self, shape: Shape, t: FloatArray, sites: FloatArray, asked: BandRequest, link: Link
    ) -> FloatArray:
        """The (2, n, d) edges of the band at (n, axes) parameters, for the mean under a link.

        The `sites` are those parameters as they were fitted: within a period, or as logarithms.
        """
        space, values, orders = shape.space, shape.coefficients, asked.orders
        if any(orders) and link.name != "identity":  # The delta method.

            def mean(at: FloatArray) -> Mean:
                return Mean(link, partial(space.design, at), values)

            def offsets(axis: int) -> FloatArray:
                return self.offsets(
                    shape, t, sites, asked, lambda at: mean(at).sensitivity(orders, axis)
                )[..., axis]

            steps = np.stack([*map(offsets, range(values.shape[1]))], axis=-1)
            return np.asarray(mean(t).derivative(orders) + steps)
        design = space.design(t, orders)
        eta = design.apply(values)
        if asked.kind == "prediction" and self.new_values is not None:
            variances, weights = self.spread.at(design), 1 / self._scatter().at(sites)
            each = eta[:, 0], variances[:, 0, 0], weights[:, 0, 0]
            return self.new_values.edges(*each, self._factor(asked.level))[..., None]
        return link.mean(eta + self.offsets(shape, t, sites, asked))

    def offsets(
        self,
        shape: Shape,
        t: FloatArray,
        sites: FloatArray,
        asked: BandRequest,
        design_at: Callable[[FloatArray], Design] | None = None,
    ) -> FloatArray:
        """The offsets to those edges without a link. `design_at` may replace the derivative's."""
        from scipy.special import ndtri

        design_at = design_at or (lambda at: shape.space.design(at, asked.orders))
        if self.is_orthogonal and any(asked.orders):
            raise InputError(
                "Under orthogonal distance a curve can slide along itself, so a derivative has no "
                'band. Use distance="parametric".'
            )
        tail, design = (1 - asked.level) / 2, design_at(t)
        score, factor = -float(ndtri(tail)), self._factor(asked.level)
        sides, normals = np.array([-1.0, 1.0])[:, None, None], self._normals(shape, t)
        if isinstance(self.spread, Resamples):
            levels = _tail_levels(tail, len(self.spread.changes))
        if asked.is_simultaneous:
            factor = max(factor, self._critical_value(shape, asked, design_at))
        if isinstance(self.spread, Resamples) and not asked.is_simultaneous:
            reach = self.spread.reach(design, levels, factor)
        else:
            reach = factor * _deviations(self.spread.at(design), normals)
        if asked.kind == "prediction":
            scatter = self._scatter()
            errors = factor * _deviations(scatter.at(sites), normals)
            reach = np.hypot(reach, errors * scatter.stretch(score)[..., : errors.shape[1]])
        if normals is not None and normals.shape[2] == 1:
            reach = reach * normals[..., 0]
        return np.asarray(sides * reach)

    def _factor(self, level: float) -> float:
        """The standard errors that hold this share, by Student's t."""
        from scipy.special import ndtri, stdtrit

        tail, dof = (1 - level) / 2, self.residual_dof
        return -float(stdtrit(dof, tail) if np.isfinite(dof) else ndtri(tail))

    def _normals(self, shape: Shape, t: FloatArray) -> FloatArray | None:
        axes = range(len(shape.space.axes))
        return normals_to([shape.at(t, axis) for axis in axes]) if self.is_orthogonal else None

    def _critical_value(
        self, shape: Shape, asked: BandRequest, design_at: Callable[[FloatArray], Design]
    ) -> float:
        """The standard errors that hold all of the model at once, by simulation.

        The method is that of Ruppert, Wand and Carroll (2003, section 6.5).
        """
        if (t := asked.over) is None:
            t = sample_parameters(shape.space, _DENSITIES[len(shape.space.axes) - 1])
        design, normals = design_at(t), self._normals(shape, t)
        deviations = _deviations(self.spread.at(design), normals)
        # Where a constraint pins the model, both its moves and their deviation are rounding.
        units = np.maximum(deviations, 1e-6 * deviations.max(axis=0) + TINY)[:, None]

        def worst(rows: IntArray, moved: FloatArray) -> FloatArray:
            across = moved if normals is None else moved @ _projections(normals[rows])
            return np.asarray((np.abs(across) / units[rows]).max(axis=(0, 2)))

        batches = (
            np.max([worst(*each) for each in moves(design, batch)], axis=0)
            for batch in self.spread.draws()
        )
        maxima = np.concatenate([*batches])
        if np.isfinite(dof := self.residual_dof):
            maxima /= np.sqrt(np.random.default_rng(1).chisquare(dof, len(maxima)) / dof + TINY)
        return float(np.quantile(maxima, asked.level, method="weibull"))

    def _scatter(self) -> Scatter:
        if self.scatter is None:
            raise InputError(
                "This norm leans to one side, or was not saved, so it does not say how new points "
                "scatter about its fit. For their range, fit two quantiles."
            )
        return self.scatter


def check_band(level: object, kind: object) -> None:
    """Raise InputError unless these describe a band."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(
            f"A band's level of {str(level)[:40]} is not allowed. Give a share strictly between "
            "0 and 1, such as 0.95."
        )
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_name("kind of band", str(kind), KINDS)


def _projections(normals: FloatArray) -> FloatArray:
    """The map to the component along a single normal, or else to the part that lies across."""
    return normals if normals.shape[2] == 1 else normals @ normals.swapaxes(1, 2)


def _deviations(covariances: FloatArray, normals: FloatArray | None) -> FloatArray:
    if normals is not None:
        across = _projections(normals)
        covariances = across.swapaxes(1, 2) @ covariances @ across
    return np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2), 0))


def _tail_levels(tail: float, count: int) -> list[float]:
    """The two quantiles of a band, if there are enough resamples for them."""
    if tail * (count + 1) < 1 - 1e-9:
        raise InputError(
            f"This band comes from {count} resamples, which cannot resolve a level above "
            f"{1 - 2 / (count + 1):g}. Lower the level."
        )
    return [tail, 1 - tail]
