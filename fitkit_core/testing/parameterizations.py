"""The promises of a parameterization."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Parameterization, Parameters, SurfaceParameterization, has
from fitkit_core.testing.promises import Subject, require, require_close


def check_parameterization(param: Parameterization | SurfaceParameterization | str) -> None:
    """Check that a parameterization keeps its promises on clean curves, or on a surface.

    It may refuse some shapes with an `InputError`, but not all.

    Parameters
    ----------
    param : Parameterization or SurfaceParameterization or str
        The parameterization, or its spec string.

    Raises
    ------
    BrokenPromiseError
        A promise does not hold.

    Examples
    --------
    >>> from fitkit_core.testing import check_parameterization
    >>> check_parameterization("centripetal")
    """
    subject = Subject.of(registry.Kind.PARAM, param, Parameterization, SurfaceParameterization)
    part, taken = subject.part, 0
    if has(part, Parameterization):
        angle = np.linspace(0, 2 * np.pi, 80, endpoint=False)
        loop = np.column_stack([2 * np.cos(angle), np.sin(angle), 0.3 * np.cos(2 * angle)])
        for setting, points, closed in (
            ("an open plane curve", loop[:50, :2], False),
            ("an open space curve", loop[:50], False),
            ("a closed curve", loop[:, :2], True),
            ("a curve with a repeated point", loop[[*range(25), *range(24, 50)], :2], False),
        ):
            taken += _check(
                subject.at(setting), partial(part.parameters, closed=closed), points, ()
            )
    if has(part, SurfaceParameterization):
        x, y = np.mgrid[0:2:12j, 0:1:9j].reshape(2, -1)
        points = np.column_stack([x, y, 0.2 * np.sin(2 * x) * y])
        taken += _check(subject.at("a surface"), part.surface_parameters, points, (2,))
    with subject.promise("it takes some points"):
        require(taken, "it refused every shape")


def _check(
    subject: Subject,
    run: Callable[[FloatArray], Parameters],
    points: FloatArray,
    trailing: tuple[int, ...],
) -> bool:
    given, shape = points.copy(), (len(points), *trailing)
    with subject.promise("it returns Parameters with a t on [0, 1] for each point"):
        try:
            found = run(given)
        except InputError:
            return False
        require(isinstance(found, Parameters), f"it returned a {type(found).__name__}")
        t = found.t
        require(t.shape == shape, f"the shape is {t.shape} instead of {shape}")
        require(0 <= t.min() < t.max() <= 1, f"t runs from {t.min():.6g} to {t.max():.6g}")
    with subject.promise("it leaves the points alone, and gives the same answer again"):
        require_close(given, points, 0.0)
        require_close(run(given).t, t, 0.0)
    if found.strays is not None:
        with subject.promise("`strays` is a mask of the points"):
            require(found.strays.dtype.kind == "b", f"it holds {found.strays.dtype}")
            require(found.strays.shape == shape[:1], f"its shape is {found.strays.shape}")
    if found.ordered and not trailing:
        with subject.promise("t follows the rows, unless `ordered` is false"):
            inliers = t if found.strays is None else t[~found.strays]
            require(np.all(np.diff(inliers) >= 0), "t falls")
    return True
