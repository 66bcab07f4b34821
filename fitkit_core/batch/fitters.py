"""The three fitting functions as one, for callers that learn the shape from their input."""

from collections.abc import Mapping
from typing import Any, Literal, cast

from numpy.typing import ArrayLike

from fitkit_core import api
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import check_options
from fitkit_core.inputs.timed_options import in_any_seconds
from fitkit_core.result import Fit

Shape = Literal["curve", "function", "surface", "element"]

AXES: Mapping[Shape, tuple[int, ...]] = {
    "curve": (1,),
    "function": (1, 2),
    "surface": (2,),
    "element": (),
}
"""How many parameters each shape may have."""


def fit_shape(shape: Shape, points: ArrayLike, sites: ArrayLike | None, **options: Any) -> Fit:
    """Fit the points, or a function's values, over the sites if there are any."""
    if shape == "element":  # Its result has all that the commands use of a Fit.
        from fitkit_core.nonlinear.element import fit_element

        return cast(Fit, fit_element(points, **options))
    if shape == "surface":
        return api.fit_surface(points, uv=sites, **options)
    if shape == "function" and sites is not None:
        return api.fit_function(sites, points, **options)
    return api.fit_curve(points, t=sites, **options)


def check_ahead(shape: Shape, options: Mapping[str, Any]) -> None:
    """Raise InputError for an option that is wrong for this shape, whatever the data."""
    if shape == "element":
        from fitkit_core.nonlinear.element import Request

        rest = dict(options)
        Request.of(rest.pop("element"), rest.pop("side"), rest)
        return
    errors = []
    for axes in AXES[shape]:
        try:
            check_options(in_any_seconds(options, axes), axes)
            return
        except InputError as error:
            errors.append(error)
    # A pair of sizes implies two parameters, so report the error for that case.
    has_pair = isinstance(size := options.get("size"), tuple | list) and len(size) == 2
    raise errors[-1 if has_pair else 0]
