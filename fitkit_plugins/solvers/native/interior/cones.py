"""The algebra of many cones at once.

An array of shape (1 + d, n) holds a member of each of n second-order cones: a head, and a tail of
d entries that is no longer than the head. The notation follows Vandenberghe,
"The CVXOPT linear and quadratic cone program solvers".
"""

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.interior.terms import Cone, Corrector, Iterate, Overshoot

_MIX = np.array([[1.0, 1.0], [1.0, -1.0]])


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


class Orthant:
    """An iterate's pairs of numbers s, z >= 0. A Newton step has ds = aim - (s / z) dz."""

    def __init__(self, iterate: Iterate, cone: Cone) -> None:
        self.slack, self.dual, self._cone = iterate.slacks[cone], iterate.duals[cone], cone

    def aims(self, corrector: Corrector | None) -> FloatArray:
        """The step that the slacks would take if the duals stood still."""
        if corrector is None:
            return -self.slack
        mu, predictor = corrector
        products = predictor.slacks[self._cone] * predictor.duals[self._cone]
        return (mu - products) / self.dual - self.slack

    def record(self, step: Iterate, slack_step: FloatArray, dual_step: FloatArray) -> Overshoot:
        """Put these into a step, and tell how far they overshoot."""
        step.slacks[self._cone], step.duals[self._cone] = slack_step, dual_step
        return -float((slack_step / self.slack).min()), -float((dual_step / self.dual).min())


class Scaling:
    """The Nesterov-Todd scaling W of a slack s and a dual z, for which W z = s / W.

    W is `size` times a hyperbolic rotation by the unit member (`head`, `tail`). The Newton
    system needs V = 1 / W^2. With stiffness = 1 / size^2 its blocks are

        V00 = spread stiffness,   V10 = -2 head tail stiffness,
        V11 = (I + 2 tail tail') stiffness.
    """

    def __init__(self, slack: FloatArray, dual: FloatArray) -> None:
        self.dual = dual
        self._radii = radii(slack), radii(dual)
        self._units = unit_slack, unit_dual = slack / self._radii[0], dual / self._radii[1]
        factor = 1 / np.sqrt(2 + 2 * column_dots(unit_slack, unit_dual))
        self.head = (unit_slack[0] + unit_dual[0]) * factor
        self.tail = (unit_slack[1:] - unit_dual[1:]) * factor
        self.stiffness = self._radii[1] / self._radii[0]
        self._lean = 1 / (1 + self.head)

    @property
    def spread(self) -> FloatArray:
        """1 + 2 |tail|^2."""
        return 1 + 2 * column_dots(self.tail, self.tail)

    def target(self, corrector: Corrector | None) -> FloatArray:
        """The u in dz = u - V ds. A corrector's has Mehrotra's second-order term."""
        if corrector is None:
            return -self.dual
        mu, predictor = corrector
        return self._corrected(predictor.slacks[Cone.LORENTZ], predictor.duals[Cone.LORENTZ], mu)

    def record(self, step: Iterate, slack_step: FloatArray, dual_step: FloatArray) -> Overshoot:
        """Put these into a step, and tell how far they overshoot."""
        step.slacks[Cone.LORENTZ], step.duals[Cone.LORENTZ] = slack_step, dual_step
        return self._overshoot(0, slack_step), self._overshoot(1, dual_step)

    def weigh(self, vectors: FloatArray) -> FloatArray:
        """V x."""
        along = 2 * (self.head * vectors[0] - column_dots(self.tail, vectors[1:]))
        weighed = np.empty_like(vectors)
        weighed[0] = along * self.head - vectors[0]
        np.subtract(vectors[1:], along * self.tail, out=weighed[1:])
        weighed *= self.stiffness
        return weighed

    def _corrected(self, slack_step: FloatArray, dual_step: FloatArray, mu: float) -> FloatArray:
        # The sizes of W cancel between its three uses, so only the rotations are applied.
        slack_part, dual_part = self._rotate(slack_step, -1), self._rotate(dual_step, 1)
        scaled = self._rotate(self.dual, 1)
        head = mu - column_dots(slack_part, dual_part)
        tail = slack_part[0] * dual_part[1:] + dual_part[0] * slack_part[1:]
        quotient = np.empty_like(scaled)
        quotient[0] = (scaled[0] * head + column_dots(scaled[1:], tail)) / self._radii[1] ** 2
        np.divide(tail + quotient[0] * scaled[1:], -scaled[0], out=quotient[1:])
        target = self._rotate(quotient, -1)
        target *= self.stiffness
        target -= self.dual
        return target

    def _overshoot(self, side: int, step: FloatArray) -> float:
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


class _LinearScaling(Scaling):
    """The same for d = 1, at half the cost.

    Head plus tail and head minus tail are plain inequalities, and the algebra is elementwise.
    """

    def __init__(self, slack: FloatArray, dual: FloatArray) -> None:
        self.dual, self._mixed = dual, (_MIX @ slack, _MIX @ dual)
        self._ratios = self._mixed[1] / self._mixed[0]
        self.stiffness = np.sqrt(self._ratios[0] * self._ratios[1])
        turn = np.sqrt(self.stiffness / self._ratios[0])
        self.head, self.tail = (turn + 1 / turn) / 2, (turn - 1 / turn)[None] / 2

    def weigh(self, vectors: FloatArray) -> FloatArray:
        weighed: FloatArray = _MIX / 2 @ (self._ratios * (_MIX @ vectors))
        return weighed

    def _corrected(self, slack_step: FloatArray, dual_step: FloatArray, mu: float) -> FloatArray:
        (slack, dual), products = self._mixed, (_MIX @ slack_step) * (_MIX @ dual_step)
        target: FloatArray = _MIX / 2 @ ((mu - products) / slack - dual)
        return target

    def _overshoot(self, side: int, step: FloatArray) -> float:
        return -float((_MIX @ step / self._mixed[side]).min())


def scaling_of(slack: FloatArray, dual: FloatArray) -> Scaling:
    """The Nesterov-Todd scaling of these members, by the cheapest algebra that serves."""
    return (_LinearScaling if len(slack) == 2 else Scaling)(slack, dual)
