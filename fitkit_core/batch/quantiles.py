"""Several quantiles of one data set."""

import time
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core import api
from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_floats, names_of
from fitkit_core.inputs.data import check_points
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.inputs.timed_options import in_seconds
from fitkit_core.linalg import blas
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.pipeline import quantiles
from fitkit_core.pipeline.quantile_plans import quantile_norm
from fitkit_core.pipeline.start import start
from fitkit_core.result import Fit
from fitkit_core.summary import warn_of

MAX_QUANTILES = 100

_REFUSED = {
    "norm": "qs sets the norms",
    "tol": "a quantile keeps no tolerance",
    "sigma": "weights of 1 / sigma do the same",
    "sigma_x": "the sites of quantiles are exact",
}


def fit_quantiles(
    x: ArrayLike, y: ArrayLike, qs: ArrayLike, **options: Unpack[Keywords]
) -> list[Fit]:
    """Fit several quantile curves that do not cross within the domain.

    The curves share their knots, and are solved together as one problem.

    Parameters
    ----------
    x : array_like of shape (n,) or (n, 2)
        The sites, as for `fit_function`.
    y : array_like of shape (n,)
        The value at each site.
    qs : array_like
        Up to 100 distinct quantiles, each strictly between 0 and 1.
    **options
        The options of `fit_function`, except `norm`, `tol`, `sigma` and `sigma_x`.

    Returns
    -------
    list of Fit
        One fit for each quantile, in the order of `qs`.

    References
    ----------
    H. D. Bondell, B. J. Reich and H. Wang, "Noncrossing quantile regression curve estimation",
    Biometrika 97, 2010, 825-838.

    Examples
    --------
    >>> from fitkit_core import fit_quantiles
    >>> low, high = fit_quantiles([0, 0, 0, 1, 1, 1], [0, 1, 2, 1, 3, 5], [0.2, 0.8], size=2)
    >>> print(low.model(1).round(4), high.model(1).round(4))
    1.0 5.0
    """
    began, shares = time.perf_counter(), checked_shares(qs)
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name, reason in _REFUSED.items():
        if name in given:
            raise InputError(f"{name}= is not for quantile curves: {reason}. Leave it out.")
    values = check_points("y", y, has_parameters=True)
    if values.size != len(values):
        raise InputError(f"y has shape {values.shape}. Give one value for each site.")
    sites, about = api.checked_sites("x", x, values, None, options)
    if sites is None:
        raise InputError("x is None. Give a site for each value of y.")
    # A quantile counts every point, so nothing is screened unless the caller asks.
    given = {"screen": "none", **given, "norm": quantile_norm(0.5)}
    keywords = in_seconds(cast(Keywords, given), about, sites.ndim)
    checked = api.checked_options(keywords, values, sites, sites.ndim)
    data, rising = api.checked_data(values, sites, keywords, checked), sorted(shares)
    with blas.single_threaded():
        found = as_one_fit(
            len(values),
            lambda: quantiles.run(start(data, checked, is_function=True), rising, began),
        )
    warn_of(*found, stacklevel=2)
    about |= {"columns": names_of(y)}
    return [api.annotated(found[rising.index(q)], about | {"quantile": q}) for q in shares]


def checked_shares(qs: ArrayLike) -> list[float]:
    """The shares as numbers. Raises InputError unless they are distinct, and between 0 and 1."""
    shares = np.atleast_1d(as_floats("qs", qs))
    is_list = shares.ndim == 1 and 0 < len(np.unique(shares)) == len(shares) <= MAX_QUANTILES
    if not (is_list and np.all((shares > 0) & (shares < 1))):
        raise InputError(
            f"The quantiles {str(shares.tolist())[:60]} are not allowed. Give up to "
            f"{MAX_QUANTILES} distinct shares strictly between 0 and 1, such as 0.1, 0.5, 0.9."
        )
    return [float(share) for share in shares]
