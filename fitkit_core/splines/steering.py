"""A thin plate that is stiff along the ridges of a first fit, and supple across them.

Terrain and worked parts are creased: heights run on along a valley or an edge, and change across
it. So the bending is measured in a metric that follows the first fit's structure tensor, as in
Weickert's (1999) coherence-enhancing diffusion. Lengths are those of `bending`.
"""

from dataclasses import dataclass, field

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.splines.bending import Roughness, stacked, unit_lengths
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space

# Empirical: the blur of the bends, in widths of a degree of freedom; the share of them that counts
# in every direction; and the least bend, as a share of the mean.
_BLUR, _ISOTROPIC, _LEAST_BEND = 1.2, 0.05, 0.05
# Empirical: the stiffness falls as this power of the squared bend.
_POWER = 0.5
_ORDERS = ((2, 0), (1, 1), (0, 2))


@dataclass(frozen=True, eq=False)
class Steered(Roughness):
    """The integral of |A H A|^2 for the Hessian H, by a `rule` of nodes and their areas.

    The `metric` has the entries uu, uv and vv of the symmetric matrix A at each node. The rule is
    kept, since the same surfaces in another basis have other `nodes`.
    """

    rule: tuple[FloatArray, FloatArray] = field(kw_only=True)
    metric: FloatArray = field(kw_only=True)

    def rows(self, space: Space) -> Design:
        """See `Roughness`."""
        (sites, areas), (p, q, r) = self.rule, self.metric
        hessian, root = _hessian(space, sites), 2**0.5
        mixtures = [(p * p, 2 * p * q, q * q), (q * q, 2 * q * r, r * r)]
        mixtures.append((root * p * q, root * (p * r + q * q), root * q * r))
        values, first = np.array([each.values.T for each in hessian]), hessian[0]
        mixed = (np.einsum("an,akn->kn", np.array(each) * areas**0.5, values) for each in mixtures)
        return stacked([Design(each.T, first.cell, first.columns, first.size) for each in mixed])


def steered_by(shape: Shape, edf: float, t: FloatArray) -> Steered:
    """The penalty for a surface that was fitted at these sites with these degrees of freedom."""
    from scipy.ndimage import gaussian_filter

    space, rule = shape.space, nodes(shape.space)
    uu, uv, vv = (each.apply_once(shape.coefficients) for each in _hessian(space, rule[0]))
    products = np.sum([uu * uu + uv * uv, uv * (uu + vv), uv * uv + vv * vv], axis=2)
    ends = ["wrap" if axis.closed else "reflect" for axis in space.axes]
    width = _BLUR * (space.size / edf) ** 0.5
    tensor = gaussian_filter(products.reshape(3, *space.sizes), width, mode=ends, axes=(1, 2))
    # What counts is where there are points.
    shares = space.design(t).adjoint(np.ones((len(t), 1)))[:, 0] / len(t)
    p, q, r = tensor.reshape(3, -1) / (shares @ (tensor[0] + tensor[2]).ravel() + TINY)
    stiffness = (p + r + _LEAST_BEND) ** -_POWER
    stiffness /= np.average(stiffness, weights=shares * (p + r + TINY**0.5))
    even = _ISOTROPIC * (p + r + _LEAST_BEND**2)
    # The root of the inverse tensor, scaled to a determinant of 1.
    p, q, r = np.array([r + even, -q, p + even]) / np.sqrt((p + even) * (r + even) - q * q)
    metric = np.array([p + 1, q, r + 1]) / np.sqrt(p + r + 2) * stiffness**0.25
    return Steered(rule=rule, metric=metric)


def elongation(shape: Shape, t: FloatArray) -> float:
    """The factor on the ratio of a net's sizes with which it bends alike along both its axes."""
    uu, _, vv = (each.apply_once(shape.coefficients) for each in _hessian(shape.space, t))
    return float((np.sum(uu**2) + TINY) ** 0.25 / (np.sum(vv**2) + TINY) ** 0.25)


def nodes(space: Space) -> tuple[FloatArray, FloatArray]:
    """A site for each B-spline of a net, at Greville's abscissae, and its share of the area."""
    (u, along), (v, across) = map(_greville, space.axes)
    return np.column_stack([u.repeat(len(v)), np.tile(v, len(u))]), np.outer(along, across).ravel()


def _greville(axis: Axis) -> tuple[FloatArray, FloatArray]:
    windows = np.lib.stride_tricks.sliding_window_view(axis.knot_vector, axis.degree + 2)
    windows = windows[: axis.size]
    # A node at a knot is kept clear of it, so that rounding cannot choose its span.
    places = axis.unit(windows[:, 1:-1]).mean(axis=1) * (1 - np.e * 1e-6) + 1e-6
    widths = windows[:, -1] - windows[:, 0]
    return axis.domain[0] + places * axis.length, widths / widths.sum()


def _hessian(space: Space, t: FloatArray) -> list[Design]:
    scales = unit_lengths(space)
    factors = (np.full(len(t), 1 / np.prod(scales**orders)) for orders in _ORDERS)
    return [space.design(t, a).scaled(b) for a, b in zip(_ORDERS, factors, strict=True)]
