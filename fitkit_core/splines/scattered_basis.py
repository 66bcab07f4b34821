"""A base class for a basis over 2-D sites that has a function for each of some centres."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, lengths
from fitkit_core.parts import registry
from fitkit_core.splines.space import Axis, Request


class ScatteredBasis(ABC):
    """Define `functions`; the choice of centres and the caller's units follow."""

    @abstractmethod
    def functions(
        self, places: FloatArray, centres: FloatArray, derivative: tuple[int, int]
    ) -> FloatArray:
        """The (n, m) values of the functions, or of a derivative, at (n, 2) places.

        The places and the (m, 2) centres are moved and scaled alike in both directions, so that
        the longer side of the domain runs from 0 to 1.
        """

    def centres(self, sites: FloatArray, count: int) -> FloatArray:
        """See `Scattered`. Each is the site farthest from those before it (Gonzalez, 1985).

        The third is the one farthest from the line of the first two, so those span the plane.
        """
        chosen = [int(lengths(sites - sites.mean(axis=0)).argmax())]
        distances = np.full(len(sites), np.inf)
        while len(chosen) < count:
            np.minimum(distances, lengths(sites - sites[chosen[-1]]), out=distances)
            scores = distances
            if len(chosen) == 2:
                along = sites[chosen[1]] - sites[chosen[0]]
                scores = np.abs((sites - sites[chosen[0]]) @ [along[1], -along[0]])
            chosen.append(int(scores.argmax()))
        return sites[chosen]

    def scattered_design(
        self,
        axes: Sequence[Axis],
        centres: FloatArray,
        sites: FloatArray,
        derivative: tuple[int, int],
    ) -> Design:
        """See `Scattered`."""
        corner, side = [axis.domain[0] for axis in axes], max(axis.length for axis in axes)
        found = self.functions((sites - corner) / side, (centres - corner) / side, derivative)
        if np.shape(found) != (len(sites), len(centres)):
            raise InputError(
                f"{type(self).__name__}.functions gave shape {np.shape(found)} for {len(sites)} "
                f"places and {len(centres)} centres. Return a column for each centre."
            )
        return Design.dense(np.asarray(found, dtype=np.float64) / side ** sum(derivative))

    def configure(self, request: Request, dimension: int) -> Request:
        """See `Configurable`."""
        if request.degree is not None or request.knots is not None or request.closed:
            raise InputError(
                f"The basis {registry.name_of(self)} has centres, and no degree, knots or period. "
                "Leave out degree=, knots= and closed=, and give the number of centres as size=."
            )
        return request

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """See `Basis`. There is none along a single axis."""
        raise InputError(
            f"The basis {registry.name_of(self)} is for surfaces and height fields. Give (n, 2) "
            "sites, or use another basis."
        )
