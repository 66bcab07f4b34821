"""`start=`: an earlier model lends a fit its space, its penalty and its foot points.

It does so through a selector and a parameterization, so the stages know nothing of it.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.errors import InputError
from fitkit_core.events import Event, Topic
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.inputs.options import resolve
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error
from fitkit_core.model import Model
from fitkit_core.optimize.feet import nearest_parameters, slide, wrapped
from fitkit_core.optimize.smoothing import smooth_by_reml, smooth_unit
from fitkit_core.optimize.support import check_determined, is_determined
from fitkit_core.optimize.task import Selection, Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Norm, Parameters
from fitkit_core.result import Fit, fitted_rows
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.shape import Shape, domain_limits
from fitkit_core.splines.space import Space

# Any of these asks for a space other than the start's.
_SPACE_OPTIONS = ("basis", "size", "degree", "knots", "tol", "selector", "period")
# Empirical: a fit's own feet are kept unless the nearest ones are closer by this factor.
_SAME_ROWS = 2.0


def model_of(start: object) -> Model | None:
    """The model of the option `start`."""
    if start is None or isinstance(start, Model):
        return start
    if isinstance(start, Fit):
        return start.model
    raise InputError(
        f"start= is a {type(start).__name__}. Give a Fit or a Model, such as load(path) returns."
    )


def keeps_penalty(start: object, norm: Norm) -> bool:
    """Whether the start has a penalty that was weighed against this kind of norm."""
    known = model.smoothing if (model := model_of(start)) else None
    return known is not None and known.norm == registry.name_of(norm)


def resumed(
    keywords: Keywords, dimension: int, axes: int, has_parameters: bool
) -> tuple[Keywords, Shape | None]:
    """The options with what `start` supplies, and its shape in the new fit's parameters."""
    given: dict[str, Any] = {key: value for key, value in keywords.items() if value is not None}
    if (model := model_of(start := given.pop("start", None))) is None:
        return keywords, None
    _check_kind(model, dimension, axes)
    if given.setdefault("x_scale", model.x_scale) != model.x_scale:
        raise InputError(f"start= has a {model.x_scale} axis, and x_scale= differs. Leave out one.")
    is_guess = not isinstance(resolve(registry.Kind.NORM, given.get("norm", "l2")), Likelihood)
    if is_guess:  # A likelihood has its own link and first guess.
        is_guess = given.setdefault("y_scale", model.y_scale) == model.y_scale
        is_guess &= model.link in ("identity", "log")
    space = unlogged(model.space) if has_parameters else _on_unit_domain(model.space)
    shape, closed = Shape(space, model.values), given.get("closed", model.closed)
    lent: dict[str, Any] = {"basis": space.basis, "closed": closed}
    if np.array_equal(closed, True) and model.closed and has_parameters:
        lent["period"] = space.axes[0].length
    if np.array_equal(closed, model.closed) and not given.keys() & _SPACE_OPTIONS:
        lent |= {"size": model.size, "selector": _SameSpace(replace(space, weights=None), model)}
    # A polyline has the order of its rows, which their feet may lack.
    if not (has_parameters or np.array_equal(given.get("polyline", False), True)):
        lent["param"] = _Feet(shape, _own_feet(start) if isinstance(start, Fit) else None)
    return cast(Keywords, lent | given), shape if is_guess else None


def _check_kind(model: Model, dimension: int, axes: int) -> None:
    if (model.dimension, len(model.space.axes)) != (dimension, axes):
        theirs, ours = (
            f"{'a curve' if count == 1 else 'a surface'} with {size}-D values"
            for size, count in ((model.dimension, len(model.space.axes)), (dimension, axes))
        )
        raise InputError(f"start= is {theirs}, and this fit is {ours}. Give a model of that kind.")


def _on_unit_domain(space: Space) -> Space:
    if all(axis.domain == (0.0, 1.0) for axis in space.axes):
        return space
    if space.centres is not None:
        raise InputError("start= has centres in the units of its own parameters. Give uv= too.")
    axes = (replace(axis, domain=(0.0, 1.0), knots=axis.unit(axis.knots)) for axis in space.axes)
    return replace(space, axes=tuple(axes))


def _own_feet(fit: Fit) -> FloatArray:
    columns = fit.t[fitted_rows(fit)].reshape(-1, len(fit.model.space.axes)).T
    axes = zip(fit.model.space.axes, columns, strict=True)
    return np.column_stack([axis.unit(axis.wrap(column)) for axis, column in axes])


@dataclass(frozen=True, eq=False)
class _Feet:
    """The points' feet on a shape. The `earlier` ones tell its branches apart, if they suit."""

    shape: Shape
    earlier: FloatArray | None

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        space = self.shape.space
        t = nearest_parameters(space, self.shape.coefficients, points)
        if self.earlier is not None and len(self.earlier) == len(points):
            slid, offsets = slide(self.shape, points, self.earlier, domain_limits(space))
            nearest = lengths(self.shape.offsets(t, points)).mean() + rounding_error(points)
            if lengths(offsets).mean() <= _SAME_ROWS * nearest:
                t = wrapped(space, slid)
        return Parameters(t.clip(0, 1), ordered=False, closed=space.axes[0].closed)

    def surface_parameters(self, points: FloatArray) -> Parameters:
        return self.parameters(points, False)


@dataclass(frozen=True, eq=False)
class _SameSpace:
    """The space of a model, widened to cover the data, with a penalty if the model had one."""

    space: Space
    model: Model

    def select(self, task: Task) -> Selection:
        space, smooth = self._covering(task), task.options.smooth
        if smooth == 0:
            check_determined(task, space)
        if smooth is not None:
            return Selection(space)
        known = self.model.smoothing
        if known is not None and keeps_penalty(self.model, task.options.norm):
            roughness = known.roughness(self.space.axes[0], task.sites[0])
            note = Event("Kept the start's penalty.", Topic.SMOOTHING)
            return Selection(space, known.factor, roughness, notes=(note,))
        if known is None and is_determined(task, space):
            return Selection(space)
        smooth = smooth_by_reml(task, space, task.t)
        cause = "was smoothed in another norm" if known else "reaches where the data do not"
        note = Event(f"The start {cause}, so smooth={smooth:g} was chosen.", Topic.SMOOTHING)
        return Selection(space, smooth * smooth_unit(task), notes=(note,))

    def _covering(self, task: Task) -> Space:
        axes = []
        for axis, (low, high) in zip(self.space.axes, task.domains, strict=True):
            first, last = axis.domain
            if not axis.closed and (high <= first or low >= last):
                raise InputError(
                    f"start= runs from {first:.10g} to {last:.10g}, and the data from {low:.10g} "
                    f"to {high:.10g}. Give a model in the same units, or leave out start=."
                )
            domain = axis.domain if axis.closed else (min(first, low), max(last, high))
            axes.append(replace(axis, domain=domain))
        return replace(self.space, axes=tuple(axes))
