"""Compiled kernels. Importing this module loads numba, so do it where they are first needed."""

from fitkit_core.linalg.jit import helper, kernel
from fitkit_core.linalg.kernels import TILE, add_blocks, add_products, subtract_combination

__all__ = ["TILE", "add_blocks", "add_products", "helper", "kernel", "subtract_combination"]
