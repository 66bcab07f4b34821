"""Assembles the Newton system that `terms` derives, and solves it by its Schur complement."""

import numpy as np
from scipy.linalg import blas

from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import inner, largest
from fitkit_core.plugin import FloatArray, Solution
from fitkit_plugins.solvers.native.interior.inequalities import inequalities_of
from fitkit_plugins.solvers.native.interior.terms import (
    Assembly,
    Cone,
    Corrector,
    Iterate,
    NormTerm,
    Overshoot,
    Residuals,
)
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows


class BandedProgram:
    """A quadratic and constraints in one band. They serve any points in the same cells.

    An `anchor` is a quadratic that fades with mu, as a barrier does. It stands in for the
    barriers of points that are left out, and does not change the optimum.
    """

    def __init__(self, quadratic: Quadratic, rows: Rows, anchor: Quadratic | None = None) -> None:
        self.rows, self.cliques = rows, quadratic.cliques
        self.inequalities = inequalities_of(rows)
        if rows.inequalities is not None:
            self.cliques += (Clique(rows.inequalities.columns),)
        self.pattern = BandPattern.of(quadratic.linear.size, self.cliques, rows.equalities)
        self.quadratic = _BandedQuadratic(quadratic, self)
        self.anchor = anchor and _BandedQuadratic(anchor, self)
        self.is_curved = quadratic.is_curved or anchor is not None


class _BandedQuadratic:
    def __init__(self, quadratic: Quadratic, program: BandedProgram) -> None:
        self.linear, self._is_curved = np.ascontiguousarray(quadratic.linear), quadratic.is_curved
        self._pattern, absent = program.pattern, len(program.cliques) - len(quadratic.cliques)
        self.band = program.pattern.assemble([*quadratic.blocks, *[None] * absent])

    def descent(self, coefficients: FloatArray) -> FloatArray:
        if not self._is_curved:
            return self.linear.copy()
        pattern = self._pattern
        places, ordered = pattern.position[: pattern.size], np.zeros(pattern.total)
        ordered[places] = coefficients.ravel()
        product: FloatArray = blas.dsbmv(pattern.bandwidth, 1.0, self.band, ordered, lower=1)
        return self.linear - product[places].reshape(self.linear.shape)


class NewtonSystem:
    """The optimality conditions of a program plus a norm, linearised at one iterate at a time."""

    def __init__(self, program: BandedProgram, norm: NormTerm | None = None) -> None:
        self.program, self.norm = program, norm
        self._terms = [term for term in (norm, program.inequalities) if term is not None]
        self.is_curved = program.is_curved or any(term.is_curved for term in self._terms)

    def start(
        self, coefficients: FloatArray | None = None, mu: float = 1.0, unit: float = 1.0
    ) -> Iterate:
        """A first iterate, by default at 0. A norm chooses its own mu.

        The inequalities are given at least a `unit` of room, whether they have it or not.
        """
        program = self.program
        if coefficients is None:
            coefficients = np.zeros(program.quadratic.linear.shape)
        iterate = Iterate(coefficients, 0.0, np.zeros_like(program.rows.levels))
        mu = self.norm.start(iterate) if self.norm else mu
        if program.inequalities:
            program.inequalities.start(iterate, mu, unit)
        return iterate

    def measure(self, iterate: Iterate) -> Residuals:
        """Probe to an iterate, and tell how far it is from optimal."""
        program, rows, coefficients = self.program, self.program.rows, iterate.coefficients
        residuals = Residuals(descent := program.quadratic.descent(coefficients))
        self.iterate, self._descent = iterate, descent
        self._shortfall = rows.shortfall(coefficients)
        if rows.equalities is not None:
            descent -= rows.reaction(iterate.multipliers).reshape(descent.shape)
            residuals.unmet = largest(self._shortfall)
        for term in self._terms:
            term.measure(iterate, residuals)
        residuals.dual_residual += float(np.add.reduce(np.abs(descent), axis=None))
        if program.anchor:
            descent += iterate.mu * program.anchor.descent(coefficients)
        return residuals

    def factorise(self) -> None:
        """Assemble and factorise the matrix. Raises FitError if it is singular."""
        program, pattern = self.program, self.program.pattern
        band = program.quadratic.band.copy(order="F")
        if program.anchor:
            band += self.iterate.mu * program.anchor.band
        assembly = Assembly([None] * len(program.cliques), band.T, pattern.position)
        for term in self._terms:
            term.linearise(assembly)
        if any(each is not None for each in assembly.blocks):
            band += pattern.assemble(assembly.blocks)
        self._factor, self._column = pattern.factor_band(band), assembly.column
        if self._column is not None:
            self._response = self._factor.step(self._column, 0 * self._shortfall)
            self._pivot = assembly.corner - inner(self._column, self._response[0])

    def direction(self, corrector: Corrector | None) -> tuple[Iterate, Overshoot]:
        """The corrector's step, or without one the predictor's."""
        right, side, border, primal, dual = self._descent.copy(), 0.0, 0.0, 0.0, 0.0
        for term in self._terms:
            side += term.aim(corrector, right)
        change, multipliers = self._factor.step(right, self._shortfall)
        if self._column is not None:
            border = (side - inner(self._column, change)) / self._pivot
            change -= border * self._response[0]
            if len(multipliers):
                multipliers -= border * self._response[1]
        step = Iterate(change, border, multipliers)
        for term in self._terms:
            own = term.follow(step)
            primal, dual = max(own[0], primal), max(own[1], dual)
        return step, (primal, dual)

    def solution(self, iterate: Iterate) -> Solution:
        """The iterate's coefficients, with its duals as the problem's proof."""
        of_limits = iterate.duals.get(Cone.INEQUALITIES, np.zeros(0))
        multipliers = self.program.rows.multipliers(iterate.multipliers, of_limits)
        dual = None if self.norm is None else self.norm.dual(iterate).T
        return Solution(iterate.coefficients, dual, multipliers)
