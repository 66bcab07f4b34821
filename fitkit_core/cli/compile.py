"""`fitkit compile`.

numba compiles a kernel for the types of a call, and many kernels belong to plugins. So the way to
reach them all is to run a fit of each kind.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np

from fitkit_core.additive.fitting import fit_additive
from fitkit_core.api import fit_curve, fit_function
from fitkit_core.cli import terminal
from fitkit_core.errors import FitError
from fitkit_core.linalg import switch
from fitkit_core.linalg.arrays import FloatArray

MAIN_FLAGS = ()


def compile() -> None:
    """Compile every kernel now, so that no later fit waits for the compiler.

    \b
    Examples:
      fitkit compile

    Run it when you build a container image. It takes about a minute, or seconds if the kernels are
    in the cache already. The cache lies beside fitkit's source, or in NUMBA_CACHE_DIR.
    """
    from fitkit_core.linalg import jit

    os.environ.pop(switch.SETTING, None)  # It could keep the fits from their kernels.
    with terminal.showing_progress(), warnings.catch_warnings(action="ignore"):
        for fit in _sample_fits():
            switch.as_one_fit(switch.KERNEL_ROWS, fit)
    if failure := jit.cache_failure():
        raise FitError(f"The kernels cannot be saved: {failure}. Set NUMBA_CACHE_DIR to a folder.")
    print("All the kernels are compiled.")


def _sample_fits() -> Iterator[Callable[[], object]]:
    for count in (200, 2 * switch.KERNEL_ROWS):
        t, points = _helix(count)
        for norm in ("l2", "l1", "linf", "huber"):
            yield partial(fit_function, t, points[:, 0], size=12, norm=norm)
            yield partial(fit_curve, points, t=t, size=12, norm=norm)
        yield partial(fit_function, t, points[:, 2], size=12, norm="l1", constraints="increasing")
        yield partial(fit_curve, points)
        yield partial(fit_additive, points[:, 1:], points[:, 0], size=6)
    t, points = _helix(200)
    yield partial(fit_curve, points, tol=0.05)
    yield partial(fit_function, t, points[:, 0], size=12, knots="optimal")
    for degree, dimension in product(range(1, 6), (2, 3)):
        yield partial(fit_curve, points[:, :dimension], size=12, degree=degree)


def _helix(count: int) -> tuple[FloatArray, FloatArray]:
    """Parameters and noisy points."""
    t = np.linspace(0, 5, count)
    points = np.column_stack([np.cos(t), np.sin(t), t])
    return t, np.random.default_rng(0).normal(points, 0.01)
