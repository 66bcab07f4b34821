"""Released names of `fitkit_core.toolkit.kernels`."""

from fitkit_core.linalg.jit import exact_kernel, helper, kernel
from fitkit_core.linalg.kernels import TILE, add_blocks, add_products, dot, subtract_combination
from fitkit_core.linalg.narrow import factorise_band, solve_band
from fitkit_core.linalg.short_runs import ShortRuns, add_to_band, subtract_adjoint, subtract_product

__all__ = [
    "TILE",
    "ShortRuns",
    "add_blocks",
    "add_products",
    "add_to_band",
    "dot",
    "exact_kernel",
    "factorise_band",
    "helper",
    "kernel",
    "solve_band",
    "subtract_adjoint",
    "subtract_combination",
    "subtract_product",
]
