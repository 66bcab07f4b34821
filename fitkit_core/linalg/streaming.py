"""Passes over the points in which NumPy code works between the compiled products.

A loss is a plugin's Python function, so no kernel can hold it. Instead the points go by in
stretches that fit the cache: a kernel gives the residuals, NumPy turns them into gradients and
metrics, and kernels add those up. Memory is read once, and no array has a row for every point.
A small design is one stretch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.design import KERNEL_WIDTH, Design, pairs, unpack_blocks
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.linalg.pieces import DesignPieces, with_rows
from fitkit_core.linalg.threads import CACHED_ROWS, in_batches

_Result = TypeVar("_Result")


class Stretch:
    """The consecutive `rows` of a design that `stream` or `gather` hands to a function."""

    def __init__(self, design: Design) -> None:
        self._design, self.rows = design, slice(None)

    def subtract(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """These rows of p - B c, given the points of the whole design."""
        return self._design.subtract(points, coefficients)

    def apply(self, coefficients: FloatArray) -> FloatArray:
        """These rows of B c."""
        return self._design.apply(coefficients)

    def framed(self, frames: FloatArray | None, vectors: FloatArray) -> FloatArray:
        """A vector for each of these rows times its frame, given those of the whole design."""
        return vectors if frames is None else apply_frames(frames[self.rows], vectors)


class _CompiledStretch(Stretch):
    def __init__(self, pieces: DesignPieces, first: int, last: int) -> None:
        self._pieces, self._part = pieces, slice(first, last)
        self._bounds = pieces.bounds[first : last + 1]
        self.rows = slice(int(self._bounds[0]), int(self._bounds[-1]))

    def subtract(self, points: FloatArray | None, coefficients: FloatArray) -> FloatArray:
        from fitkit_core.linalg import kernels

        columns, values, origin = self._pieces.columns, self._pieces.values, self.rows.start
        out = np.empty((coefficients.shape[1], self.rows.stop - origin))
        source, factors = self._pieces.operands(points, coefficients)
        kernels.subtract(self._bounds, columns[self._part], values, source, factors, out, origin)
        return out.T

    def apply(self, coefficients: FloatArray) -> FloatArray:
        return self.subtract(None, -coefficients)

    def add(self, terms: "Terms[_Result]", gradients: FloatArray, blocks: FloatArray) -> None:
        """Fill the slots of these pieces."""
        from fitkit_core.linalg import kernels

        rows, origin = (self._bounds, self._pieces.values), self.rows.start
        given = (terms.vectors, terms.weights, terms.metric)
        vectors, weights, metric = (with_rows(each, self.rows.stop - origin) for each in given)
        if (len(vectors), len(metric)) != (gradients.shape[2], blocks.shape[2]):
            raise InputError("The terms do not have the dimension and the order that were given.")
        kernels.adjoint(*rows, vectors, weights, origin, gradients[self._part])
        kernels.blocks(*rows, metric, origin, blocks[self._part])


@dataclass(frozen=True, eq=False)
class Terms(Generic[_Result]):
    """A stretch's rows of y and W in B' W y, and of H in B' H B, as `Design` takes them.

    `result` is anything else that was found on the way, such as a part of the objective.
    """

    vectors: FloatArray
    weights: FloatArray
    metric: FloatArray
    result: _Result


def stream(design: Design, work: Callable[[Stretch], _Result]) -> list[_Result]:
    """What `work` gives for each stretch, in order. It may be called from several threads."""
    if not (pieces := design.pieces):
        return [work(Stretch(design))]
    return _stream_compiled(pieces, work)


def _stream_compiled(
    pieces: DesignPieces, work: Callable[[_CompiledStretch], _Result]
) -> list[_Result]:
    _CompiledStretch(pieces, 0, 0).apply(np.zeros((pieces.size, 1)))  # Compiles on this thread.
    batches = pieces.batches(CACHED_ROWS)
    return in_batches(lambda first, last: work(_CompiledStretch(pieces, first, last)), batches)


def gather(
    design: Design, work: Callable[[Stretch], Terms[_Result]], dimension: int, order: int
) -> tuple[FloatArray, FloatArray, list[_Result]]:
    """B' W y, the blocks of B' H B and each stretch's result, in one pass as by `stream`.

    The vectors y have `dimension` coordinates, and the matrices H are of this `order`.
    """
    if not (pieces := design.pieces) or design.width > KERNEL_WIDTH:
        whole = work(Stretch(design))
        gradient = design.adjoint(whole.vectors, whole.weights)
        return gradient, design.metric_blocks(whole.metric, order), [whole.result]
    gradients = np.zeros((len(pieces), design.width, dimension))
    blocks = np.zeros((len(pieces), len(pairs(design.width)[0]), len(pairs(order)[0])))

    def add(stretch: _CompiledStretch) -> _Result:
        terms = work(stretch)
        stretch.add(terms, gradients, blocks)
        return terms.result

    # Any compiling is done first, on the caller's thread.
    nothing = Terms(np.zeros((0, dimension)), np.zeros(0), np.zeros((0, blocks.shape[2])), None)
    _CompiledStretch(pieces, 0, 0).add(nothing, gradients, blocks)
    results = _stream_compiled(pieces, add)
    unpacked = unpack_blocks(pieces.cells.total(blocks), design.width, order)
    return pieces.sum_by_column(gradients), unpacked, results
