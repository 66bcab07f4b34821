"""Released names of `fitkit_core.toolkit.kernels`."""

from fitkit_core.linalg.jit import exact_kernel, kernel
from fitkit_core.linalg.jit import inlined as helper
from fitkit_core.linalg.kernels import TILE, add_products, dot, subtract_combination
from fitkit_plugins._released.retired_kernels import (
    ShortRuns,
    add_blocks,
    add_to_band,
    factorise_band,
    solve_band,
    subtract_adjoint,
    subtract_product,
)
