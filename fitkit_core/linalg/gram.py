"""The Gram matrices B'WB of some designs, as bands in one pattern."""

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.band import BandPattern, Clique
from fitkit_core.linalg.design import Design
from fitkit_core.linalg.pieces import with_rows
from fitkit_core.linalg.switch import prefers_kernels

# Empirical: up to this bandwidth, which takes in curves, the kernels of `narrow` beat BLAS.
_NARROW = 20


def suits_kernels(pattern: BandPattern, rows: int) -> bool:
    """Whether the kernels of `narrow` are to work on this band, and on so many rows."""
    return pattern.bandwidth <= _NARROW and prefers_kernels(rows)


def gram_bands(*terms: tuple[Design, FloatArray | None]) -> tuple[BandPattern, list[FloatArray]]:
    """The pattern, and each design's band in LAPACK's lower storage. None stands for W = I."""
    size, count = terms[0][0].size, len(terms[0][0])
    if any(design.size != size for design, _ in terms):
        raise InputError("The designs of one system differ in their number of columns.")
    pattern, bands = BandPattern.of(size, [Clique(design.columns) for design, _ in terms]), []
    is_compiled = suits_kernels(pattern, count)
    for number, (design, given) in enumerate(terms):
        weights = np.ones(len(design)) if given is None else given
        if is_compiled:
            from fitkit_core.linalg import narrow

            band, metric = np.zeros((size, pattern.bandwidth + 1)), with_rows(weights, len(design))
            narrow.add_gram(narrow.rows_of(design), metric[None], 1, pattern.position, band)
            bands.append(band.T)
        else:
            blocks: list[FloatArray | None] = [None] * len(terms)
            blocks[number] = design.blocks(weights)
            bands.append(pattern.assemble(blocks))
    return pattern, bands
