"""The steps of `system.Steps` by compiled kernels, for programs without a bound for each point.

Each family of cones keeps its arrays from one iteration to the next, and adds its share straight
to the band and to the right side of the KKT system. Importing this module loads numba.
"""

import numpy as np
from scipy.linalg import blas

from fitkit_core.linalg.arrays import inner
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.short_runs import ShortRuns, add_to_band, subtract_adjoint, subtract_product
from fitkit_core.plugin import FitError, FloatArray
from fitkit_plugins.solvers.native import cone_kernels, mehrotra_kernel
from fitkit_plugins.solvers.native.mehrotra_kernel import Settings
from fitkit_plugins.solvers.native.program import Bounds, Defects, Family, Iterate, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rules import PREDICTOR, TO_BOUNDARY, centring, step_lengths

# Empirical: up to this bandwidth at least, a kernel factorises faster than LAPACK.
_NARROW = 60


class CompiledSteps:
    """See `Steps`."""

    def __init__(self, program: Program) -> None:
        self._program, self._equalities = program, program.rows.equalities
        self._quadratic = _Banded(program, program.quadratic)
        self._anchor = program.anchor and _Banded(program, program.anchor)
        self._families: dict[Family, _Points | _Inequalities] = {}
        self._is_bordered = program.kind is Bounds.MAX
        self._alone: _Points | None = None
        if program.kind is not Bounds.NONE:
            self._families[Family.POINTS] = points = _Points(program)
            is_free = self._equalities is None and program.rows.inequalities is None
            self._alone = points if is_free and program.pattern.bandwidth <= _NARROW else None
        if program.rows.inequalities is not None:
            self._families[Family.INEQUALITIES] = _Inequalities(program)

    def defects(self, iterate: Iterate) -> Defects:
        """See `Program.defects`."""
        coefficients, mu = iterate.coefficients.ravel(), iterate.mu
        descent = self._quadratic.descent(coefficients)
        slacks = {
            name: family.defect(coefficients, iterate, descent)
            for name, family in self._families.items()
        }
        if self._equalities is not None:
            descent -= iterate.multipliers @ self._equalities
        bounds = np.zeros(1)
        if self._is_bordered:
            bounds[0] = 1 - np.add.reduce(iterate.duals[Family.POINTS][0])
        dual_residual = float(np.add.reduce(np.abs(descent)) + abs(bounds[0]))
        if self._anchor:
            descent += mu * self._anchor.descent(coefficients)
        shortfall = self._program.rows.shortfall(coefficients)
        return Defects(slacks, shortfall, descent, bounds, dual_residual, mu)

    def advance(self, iterate: Iterate, defects: Defects, least_mu: float = 0.0) -> Iterate:
        """See `Steps`."""
        program, band = self._program, self._quadratic.band
        band = band + defects.mu * self._anchor.band if self._anchor else band.copy()
        if self._alone:
            given = (iterate.gap, float(least_mu), float(defects.bounds[0]))
            settings = (*given, self._is_bordered, program.is_tied)
            return self._alone.advance(iterate, band, defects.descent, settings)
        # The shared bound b satisfies  H dc + column b = ...,  column . dc + corner b = ...
        self._column = np.zeros(program.pattern.size if self._is_bordered else 0)
        corner = sum(family.linearise(band, self._column) for family in self._families.values())
        self._factor = program.pattern.factor_band(band.T)
        if self._is_bordered:
            self._response = self._factor.step(self._column, 0 * defects.equalities)
            self._pivot = corner - inner(self._column, self._response[0])
        step, crowding = self._step(iterate, defects, PREDICTOR)
        mu = centring(iterate, step, *step_lengths(crowding, 1.0, program.is_tied))
        step, crowding = self._step(iterate, defects, max(mu, least_mu))
        return iterate.moved(step, *step_lengths(crowding, TO_BOUNDARY, program.is_tied))

    def _step(
        self, iterate: Iterate, defects: Defects, mu: float
    ) -> tuple[Iterate, list[tuple[float, float]]]:
        """The step that aims at `mu`, which lives in the families' arrays, and its crowding."""
        right, families = defects.descent.copy(), self._families
        heads = sum(family.aim(mu, right) for family in families.values())
        change, multipliers = self._factor.step(right, defects.equalities)
        border = 0.0
        if self._is_bordered:
            border = float(heads - defects.bounds[0] - inner(self._column, change)) / self._pivot
            change -= border * self._response[0]
            if len(multipliers):
                multipliers = multipliers - border * self._response[1]
        crowding = [family.follow(change, border) for family in families.values()]
        slacks = {name: family.slack_step for name, family in families.items()}
        duals = {name: family.dual_step for name, family in families.items()}
        change = change.reshape(iterate.coefficients.shape)
        return Iterate(change, np.array([border]), multipliers, slacks, duals), crowding


class _Banded:
    """A quadratic, with the transpose of its matrix's lower band in a program's pattern."""

    def __init__(self, program: Program, quadratic: Quadratic) -> None:
        self._pattern, self._linear = program.pattern, quadratic.linear.ravel()
        self._is_linear = not quadratic.blocks
        self.band = program.band_of(quadratic).T

    def descent(self, coefficients: FloatArray) -> FloatArray:
        if self._is_linear:
            return self._linear.copy()
        pattern = self._pattern
        places, ordered = pattern.position[: pattern.size], np.zeros(pattern.total)
        ordered[places] = coefficients
        product: FloatArray = blas.dsbmv(pattern.bandwidth, 1.0, self.band.T, ordered, lower=1)
        return self._linear - product[places]


class _Points:
    """The cones |w r| <= t. The other methods act on the iterate that `defect` was last given."""

    def __init__(self, program: Program) -> None:
        (count, dimension), frames = program.problem.points.shape, program.problem.frames
        self._position, self._points = program.pattern.position, transposed(program.points)
        self._metrics = np.empty((2, len(program.identity), count))
        self._metrics[0] = program.identity
        steps = np.empty((3, dimension + 1, count))
        self.slack_step, self.dual_step = steps[0], steps[1]
        self._cones = (
            ShortRuns.of(program.design, dimension),
            np.zeros((0, 0, 0)) if frames is None else transposed(frames),
            np.empty((cone_kernels.HEAD + 1 + dimension, count)),
            np.empty((4, count)),
            steps,
        )

    def defect(self, flat: FloatArray, iterate: Iterate, descent: FloatArray) -> FloatArray:
        self._members = iterate.slacks[Family.POINTS], iterate.duals[Family.POINTS]
        self._defect = defect = np.empty(self.slack_step.shape)
        variables = float(iterate.bounds[0]), flat
        cone_kernels.measure(self._cones, self._points, variables, self._members, defect, descent)
        return defect

    def advance(
        self, iterate: Iterate, band: FloatArray, descent: FloatArray, settings: Settings
    ) -> Iterate:
        """The whole step, if there are no other cones and no equalities."""
        work, moved = np.zeros((4, len(band))), np.empty((2, *self._defect.shape))
        given = (self._cones, self._members, self._metrics, self._position, band, self._defect)
        is_regular, border = mehrotra_kernel.advance(
            *given, descent, settings, np.empty(band.shape), work, moved
        )
        if not is_regular:
            raise FitError("The system of the interior-point step is singular.")
        return Iterate(
            iterate.coefficients + work[0].reshape(iterate.coefficients.shape),
            iterate.bounds + border,
            iterate.multipliers,
            {Family.POINTS: moved[0]},
            {Family.POINTS: moved[1]},
        )

    def linearise(self, band: FloatArray, column: FloatArray) -> float:
        return cone_kernels.linearise(
            self._cones, self._members, self._metrics, self._position, band, column
        )

    def aim(self, mu: float, right: FloatArray) -> float:
        return cone_kernels.aim(self._cones, self._members[1], self._defect, mu, right)

    def follow(self, change: FloatArray, border: float) -> tuple[float, float]:
        return cone_kernels.follow(self._cones, self._members, (border, change), self._defect)


class _Inequalities:
    """The rows A c <= limits, as cones with no tail and no share in the bound. See `_Points`."""

    def __init__(self, program: Program) -> None:
        assert program.rows.inequalities is not None
        self._rows = ShortRuns.of(program.rows.inequalities, 1)
        self._position, self._limits = program.pattern.position, program.rows.limits[None]
        self.slack_step = self.dual_step = self._limits

    def defect(self, flat: FloatArray, iterate: Iterate, descent: FloatArray) -> FloatArray:
        self._slack = iterate.slacks[Family.INEQUALITIES]
        self._dual = iterate.duals[Family.INEQUALITIES]
        self._defect = self._limits - self._slack
        subtract_product(self._rows, flat, self._defect)
        subtract_adjoint(self._rows, self._dual, descent)
        return self._defect

    def linearise(self, band: FloatArray, column: FloatArray) -> float:
        self._stiffness = self._dual / self._slack
        add_to_band(self._rows, self._stiffness, 1, self._position, band)
        return 0.0

    def aim(self, mu: float, right: FloatArray) -> float:
        target = 0.0 if mu < 0 else (mu - self.slack_step * self.dual_step) / self._slack
        self.dual_step = target - self._dual - self._stiffness * self._defect
        subtract_adjoint(self._rows, self.dual_step, right)
        return 0.0

    def follow(self, change: FloatArray, border: float) -> tuple[float, float]:
        self.slack_step = np.zeros(self._slack.shape)
        subtract_product(self._rows, change, self.slack_step)
        self.dual_step -= self._stiffness * self.slack_step
        self.slack_step += self._defect
        primal, dual = self.slack_step / self._slack, self.dual_step / self._dual
        return -float(primal.min()), -float(dual.min())
