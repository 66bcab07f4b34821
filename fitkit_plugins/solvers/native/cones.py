"""The algebra of many second-order cones at once.

An array of shape (1 + d, n) holds a member of each of n cones: a head, and a tail of d
entries that is no longer than the head. With d = 0 these are plain inequalities. The notation
follows Vandenberghe, "The CVXOPT linear and quadratic cone program solvers".
"""

import numpy as np

from fitkit_core.plugin import FloatArray

_MIXES = {1: np.eye(1), 2: np.array([[1.0, 1.0], [1.0, -1.0]])}


def column_dots(left: FloatArray, right: FloatArray) -> FloatArray:
    """The dot product of each pair of columns."""
    dots: FloatArray = np.einsum("ij,ij->j", left, right)
    return dots


def tail_lengths(members: FloatArray) -> FloatArray:
    """The length of each tail."""
    return (
        np.abs(members[1]) if len(members) == 2 else np.sqrt(column_dots(members[1:], members[1:]))
    )


def radii(members: FloatArray) -> FloatArray:
    """sqrt(head^2 - |tail|^2), factored so that it keeps its digits near the boundary."""
    tails = tail_lengths(members)
    radius: FloatArray = np.sqrt((members[0] - tails) * (members[0] + tails))
    return radius


def centred_dual(slack: FloatArray, mu: float) -> FloatArray:
    """The dual members that put these slacks on the central path at `mu`."""
    dual = slack * (-mu / radii(slack) ** 2)
    dual[0] *= -1
    return dual


class Scaling:
    """The Nesterov-Todd scaling W of a slack s and a dual z, for which W z = s / W.

    W is `size` times a hyperbolic rotation by the unit member (`head`, `tail`). The Newton
    system needs V = 1 / W^2, whose blocks are

        V00 = (1 + 2 |tail|^2) / size^2,   V10 = -2 head tail / size^2,
        V11 = (I + 2 tail tail') / size^2.
    """

    def __init__(self, slack: FloatArray, dual: FloatArray) -> None:
        self.dual = dual
        self._radii = radii(slack), radii(dual)
        self._units = unit_slack, unit_dual = slack / self._radii[0], dual / self._radii[1]
        factor = 1 / np.sqrt(2 + 2 * column_dots(unit_slack, unit_dual))
        self.head = (unit_slack[0] + unit_dual[0]) * factor
        self.tail = (unit_slack[1:] - unit_dual[1:]) * factor
        self.stiffness = self._radii[1] / self._radii[0]  # 1 / size^2
        self._lean = 1 / (1 + self.head)

    def weigh(self, vectors: FloatArray) -> FloatArray:
        """V x."""
        along = 2 * (self.head * vectors[0] - column_dots(self.tail, vectors[1:]))
        weighed = np.empty_like(vectors)
        weighed[0] = along * self.head - vectors[0]
        np.subtract(vectors[1:], along * self.tail, out=weighed[1:])
        weighed *= self.stiffness
        return weighed

    def corrected_target(
        self, slack_step: FloatArray, dual_step: FloatArray, mu: float
    ) -> FloatArray:
        """The u in dz = u - V ds that aims at `mu`, with Mehrotra's second-order term.

        The sizes of W cancel between its three uses, so only the rotations are applied.
        """
        slack_part, dual_part = self._rotate(slack_step, -1), self._rotate(dual_step, 1)
        middle = self._rotate(self.dual, 1)
        head = mu - column_dots(slack_part, dual_part)
        tail = slack_part[0] * dual_part[1:] + dual_part[0] * slack_part[1:]
        quotient = np.empty_like(middle)
        quotient[0] = (middle[0] * head + column_dots(middle[1:], tail)) / self._radii[1] ** 2
        np.divide(tail + quotient[0] * middle[1:], -middle[0], out=quotient[1:])
        target = self._rotate(quotient, -1)
        target *= self.stiffness
        target -= self.dual
        return target

    def crowding(self, slack_step: FloatArray, dual_step: FloatArray) -> tuple[float, float]:
        """1 over the longest multiple of each step that stays inside the cones."""
        return self._crowding(0, slack_step), self._crowding(1, dual_step)

    def _crowding(self, side: int, step: FloatArray) -> float:
        unit = self._units[side]
        along = unit[0] * step[0] - column_dots(unit[1:], step[1:])
        across = step[1:] - (along + step[0]) / (unit[0] + 1) * unit[1:]
        return float(((np.sqrt(column_dots(across, across)) - along) / self._radii[side]).max())

    def _rotate(self, vectors: FloatArray, sense: int) -> FloatArray:
        along = column_dots(self.tail, vectors[1:])
        signed = vectors[0] if sense > 0 else -vectors[0]
        rotated = np.empty_like(vectors)
        rotated[0] = self.head * vectors[0] + (along if sense > 0 else -along)
        np.add(vectors[1:], (signed + along * self._lean) * self.tail, out=rotated[1:])
        return rotated


class LinearScaling(Scaling):
    """The same for d = 0 or 1, at half the cost.

    Head plus tail and head minus tail are plain inequalities, and the algebra is elementwise.
    """

    def __init__(self, slack: FloatArray, dual: FloatArray) -> None:
        self._mix = _MIXES[len(slack)]
        self._slack, self._dual = self._mix @ slack, self._mix @ dual
        self._ratios = self._dual / self._slack
        self.stiffness = np.sqrt(self._ratios[0] * self._ratios[-1])
        turn = np.sqrt(self.stiffness / self._ratios[0])
        self.head, self.tail = (turn + 1 / turn) / 2, (turn - 1 / turn)[None] / 2

    def weigh(self, vectors: FloatArray) -> FloatArray:
        """See `Scaling`."""
        return self._unmixed(self._ratios * (self._mix @ vectors))

    def corrected_target(
        self, slack_step: FloatArray, dual_step: FloatArray, mu: float
    ) -> FloatArray:
        """See `Scaling`."""
        products = (self._mix @ slack_step) * (self._mix @ dual_step)
        return self._unmixed((mu - products) / self._slack - self._dual)

    def crowding(self, slack_step: FloatArray, dual_step: FloatArray) -> tuple[float, float]:
        """See `Scaling`."""
        primal, dual = self._mix @ slack_step / self._slack, self._mix @ dual_step / self._dual
        return -float(primal.min()), -float(dual.min())

    def _unmixed(self, vectors: FloatArray) -> FloatArray:
        unmixed: FloatArray = self._mix / len(vectors) @ vectors
        return unmixed


def scaling_of(slack: FloatArray, dual: FloatArray) -> Scaling:
    """The scaling of these members, by the cheapest algebra that serves."""
    return (LinearScaling if len(slack) in _MIXES else Scaling)(slack, dual)
