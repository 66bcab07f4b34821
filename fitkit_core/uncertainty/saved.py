"""Converts an `Uncertainty` to and from the entry "covariance" of a saved model."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts import registry
from fitkit_core.splines.space import Space
from fitkit_core.uncertainty.bands import Scatter, Uncertainty
from fitkit_core.uncertainty.covariance import Resamples, Sandwich, mirrored
from fitkit_core.uncertainty.new_values import NewValues


def to_document(uncertainty: Uncertainty) -> dict[str, Any]:
    """The uncertainty as values for JSON."""
    spread, noise = uncertainty.spread, uncertainty.scatter
    if isinstance(spread, Resamples):
        own: dict[str, Any] = {"resamples": spread.changes, "percentiles": spread.by_percentiles}
    else:
        own = {"bread": _upper_triangle(spread.bread), "meat": _upper_triangle(spread.meat)}
        own |= {} if spread.bias is None else {"bias": spread.bias}
    if (new := uncertainty.new_values) is not None:
        if (name := _restorable_name(new.norm)) is None:
            noise = None
        else:
            own["likelihood"] = {
                "norm": name,
                "dispersion": new.dispersion,
                "are_counts": new.are_counts,
            }
    shape = {} if noise is None or noise.shape is None else {"shape": noise.shape}
    return own | {
        "noise": noise and {"sites": noise.sites, "covariances": noise.covariances, **shape},
        "degrees_of_freedom": uncertainty.residual_dof
        if np.isfinite(uncertainty.residual_dof)
        else None,
        "is_across": uncertainty.is_orthogonal,
    }


def from_document(saved: dict[str, Any], space: Space | None, values: FloatArray) -> Uncertainty:
    """The uncertainty in a saved entry. Raises ValueError, KeyError or TypeError if damaged.

    A model without a space has a full covariance, and its noise lies along one axis.
    """
    axes, dimension = len(space.axes) if space else 1, values.shape[1]
    spread: Sandwich | Resamples
    if "resamples" in saved:
        spread = Resamples(
            _array(saved["resamples"], values.shape), bool(saved.get("percentiles", True))
        )
    else:
        bread, meat = (_symmetric(saved[key], values.size) for key in ("bread", "meat"))
        if min(bread.diagonal().min(), meat.diagonal().min()) < 0:
            raise ValueError("the covariance is not positive")
        columns = np.arange(len(values))[None]
        if space:
            columns = space.design(np.array([[axis.domain[0] for axis in space.axes]])).columns
        bias = _array([saved["bias"]], values.shape)[0] if "bias" in saved else None
        spread = Sandwich(bread, meat, columns, dimension, bias)
    noise = None
    if (known := saved["noise"]) is not None:
        shape = _array(known["shape"], (dimension + 1,)) if "shape" in known else None
        if shape is not None and (len(shape) < 2 or np.diff(shape[:, 0]).min() <= 0):
            raise ValueError("the scores of the noise do not rise")
        noise = Scatter(
            _array(known["sites"], (axes,)), _array(known["covariances"], (dimension,) * 2), shape
        )
    residual_dof = (
        np.inf if saved["degrees_of_freedom"] is None else float(saved["degrees_of_freedom"])
    )
    is_orthogonal = saved["is_across"]
    is_matched = noise is None or len(noise.sites) == len(noise.covariances)
    if not (residual_dof > 0 and is_matched and type(is_orthogonal) is bool) or is_orthogonal > (
        dimension > axes
    ):
        raise ValueError("the covariance does not match the model")
    new = None
    if (known := saved.get("likelihood")) is not None:
        norm, dispersion = _likelihood(known["norm"]), float(known["dispersion"])
        if not (0 <= dispersion < np.inf and dimension == 1):
            raise ValueError("the likelihood does not match the model")
        if norm is None:  # Only a prediction band needs its plugin.
            noise = None
        else:
            new = NewValues(norm, dispersion, bool(known["are_counts"]))
    return Uncertainty(spread, noise, residual_dof, is_orthogonal, new)


def _restorable_name(norm: Likelihood) -> str | None:
    """The name of a likelihood, if that alone makes the same one."""
    name = registry.name_of(norm)
    again = _likelihood(name)
    return name if type(again) is type(norm) and vars(again) == vars(norm) else None


def _likelihood(name: str) -> Likelihood | None:
    with suppress(InputError):
        if isinstance(norm := registry.create(registry.Kind.NORM, name), Likelihood):
            return norm
    return None


def _upper_triangle(matrix: Any) -> dict[str, Any]:
    entries = sparse.triu(matrix, format="csr").sorted_indices().tocoo()
    return {"rows": entries.row, "columns": entries.col, "values": entries.data}


def _symmetric(saved: dict[str, Any], size: int) -> Any:
    places = (np.array(saved["rows"], np.intp), np.array(saved["columns"], np.intp))
    values = _array(saved["values"], ()) if saved["values"] else np.zeros(0)
    return mirrored(sparse.csr_array((values, places), (size, size)))


def _array(saved: Any, shape: tuple[int, ...]) -> FloatArray:
    """One or more finite items of this shape."""
    array = np.array(saved, dtype=np.float64)
    if not array.ndim or not len(array) or array.shape[1:] != shape or not np.isfinite(array).all():
        raise ValueError("the covariance does not match the model")
    return array
