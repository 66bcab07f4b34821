"""The Gram matrices B'WB of some designs, as bands in one pattern."""

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.band import BandPattern, Clique
from fitkit_core.linalg.design import KERNEL_WIDTH, Design, rows_of
from fitkit_core.linalg.pieces import with_rows
from fitkit_core.linalg.switch import prefers_kernels

# Empirical: up to this bandwidth, which takes in curves, the kernels of `narrow` beat BLAS.
_NARROW = 20
# Empirical: with fewer rows than this for each cell, the cells' blocks cost more than the rows.
_BARE = 10


def suits_kernels(pattern: BandPattern, rows: int) -> bool:
    """Whether the kernels of `narrow` are to work on this band, and on so many rows."""
    return pattern.bandwidth <= _NARROW and prefers_kernels(rows)


def goes_by_rows(pattern: BandPattern, design: Design) -> bool:
    """Whether the kernels are to take a design's rows straight to this band, or from it."""
    rows, (cells, width) = len(design.cell), design.columns.shape
    is_bare = rows < _BARE * cells and width <= KERNEL_WIDTH
    return (is_bare or pattern.bandwidth <= _NARROW) and prefers_kernels(rows)


def gram_bands(*terms: tuple[Design, FloatArray | None]) -> tuple[BandPattern, list[FloatArray]]:
    """The pattern, and each design's band in LAPACK's lower storage. None stands for W = I."""
    size, cliques = terms[0][0].size, []
    for design, _ in terms:
        if design.size != size:
            raise InputError("The designs of one system differ in their number of columns.")
        cliques.append(Clique(design.columns))
    pattern = BandPattern.of(size, cliques)
    if goes_by_rows(pattern, terms[0][0]):
        return pattern, [compiled_gram(pattern, *term) for term in terms]
    bands = []
    for number, (design, weights) in enumerate(terms):
        blocks: list[FloatArray | None] = [None] * len(terms)
        blocks[number] = design.blocks(np.ones(len(design)) if weights is None else weights)
        bands.append(pattern.assemble(blocks))
    return pattern, bands


def compiled_gram(pattern: BandPattern, design: Design, weights: FloatArray | None) -> FloatArray:
    """The band of a design whose cells are among the pattern's."""
    from fitkit_core.linalg import narrow

    rows, band = rows_of(design), np.zeros((pattern.size, pattern.bandwidth + 1))
    metric = np.ones(len(rows[1])) if weights is None else with_rows(weights, len(rows[1]))
    narrow.add_gram(rows, metric[None], 1, pattern.position, band)
    return band.T
