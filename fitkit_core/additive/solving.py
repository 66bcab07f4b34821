"""From the rows and the plans to one checked `Problem`, with each term's smoothness settled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.additive.blocks import MAX_COEFFICIENTS, Block
from fitkit_core.additive.choosing import Choice, Chooser
from fitkit_core.additive.columns import Columns
from fitkit_core.additive.constraints import OnTerm, check_pins, pin_of
from fitkit_core.additive.layout import Layout, Placed
from fitkit_core.additive.plans import Plan
from fitkit_core.convex.constraining import Conditions, solve_constrained
from fitkit_core.convex.forms import Total
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.losses import floored
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.problem import LinearConstraints, Penalty, Problem, with_norm
from fitkit_core.convex.solving import Outcome
from fitkit_core.convex.status import Status
from fitkit_core.convex.working import Working, reweighted
from fitkit_core.errors import InputError
from fitkit_core.events import warning
from fitkit_core.inputs.options import Options
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, inner, rounding_error
from fitkit_core.noise import Noise
from fitkit_core.optimize.smoothing import exchange_rate, smooth_unit
from fitkit_core.parts.protocols import Calibrated, Errors, Norm, has, suits
from fitkit_core.pipeline.honouring import check_penalty
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.panels import is_declared
from fitkit_core.splines.space import Space
from fitkit_core.uncertainty.linearization import Linearization

# Huber's limit, in standard deviations, at which his estimate keeps 95% of the efficiency.
_HUBER = 1.345
# Empirical: the most rounds of pseudo-data, and the move in standard deviations that ends them.
_ROUNDS, _STILL = 12, 0.05
# Empirical: detail that leaves less than this share of the variance is not warned of.
_SLIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that take part: their columns, values, weights and any standard errors."""

    table: Columns
    y: FloatArray
    weights: FloatArray
    sigma: FloatArray | None

    @property
    def unit(self) -> float:
        """The typical standard error, or else 1."""
        return 1.0 if self.sigma is None else float(np.median(self.sigma))


@dataclass(frozen=True, eq=False)
class Solved:
    """The `outcome` of the problem, whose points are the values less `centre`."""

    choice: Choice
    centre: float
    outcome: Outcome
    linearized: Linearization
    notes: tuple[str, ...]

    @property
    def change(self) -> FloatArray:
        """The map from the unknowns to the intercept and the values of the terms that stayed."""
        layout = self.choice.layout
        return np.vstack([layout.change[:1], *(layout.change[p.values] for p in layout.placed)])

    def values(self) -> FloatArray:
        """The intercept, and then the values of each block's spline."""
        layout = self.choice.layout
        values: FloatArray = layout.change @ self.outcome.coefficients[:, 0]
        values[0] += self.centre
        for placed in layout.placed:
            values[placed.values] += (level := _pinned_level(placed)) * placed.block.one
            values[0] -= level
        return values


def solved(rows: Rows, plans: Sequence[Plan], options: Options) -> Solved:
    """Choose by least squares, and then solve in the norm that was asked for."""
    choice, notes = _chosen(rows, plans, options)
    layout, centre = (
        choice.layout,
        0.0 if isinstance(options.norm, Likelihood) else choice.sums.centre,
    )
    parts = tuple(
        _on_term(layout, p, centre) for p in layout.placed if p.block.plan.options.constraints
    )
    conditions = Conditions(parts, parts[0].block.space, None) if parts else None  # type: ignore[arg-type]
    notes += [note for placed in layout.placed for note in _on_penalty(placed.block)]
    problem = _posed(rows, choice, centre, options.norm, parts)
    outcome = solve_constrained(problem, conditions, options.solver)
    broken = [each for part in parts for each in part.broken(outcome.coefficients, np.ptp(rows.y))]
    if broken and outcome.verdict.status.good:
        notes += broken
        outcome = replace(outcome, verdict=replace(outcome.verdict, status=Status.INACCURATE))
    linearized = Linearization(
        replace(problem, norm=outcome.norm),
        outcome.coefficients,
        # The noise may vary with the mean. If it is correlated, the rows' order matters more.
        np.arange(len(rows.y), dtype=float) if choice.rho else choice.fitted,
        choice.rho,
        conditions,
        # A band's allowance for the correlation covers the choice of the sizes too.
        is_given=bool(choice.rho) or all(plan.is_sized for plan in plans),
        size=MAX_COEFFICIENTS,  # The terms were free to grow, so none lacks functions.
    )
    return Solved(choice, centre, outcome, linearized, tuple(notes))


def _chosen(rows: Rows, plans: Sequence[Plan], options: Options) -> tuple[Choice, list[str]]:
    """The choice is made in the units of the data, so that `smooth` means the same with `sigma`."""
    norm, y, weights, variance = options.norm, rows.y, rows.weights, None
    if rows.sigma is not None:
        weights, variance = weights * (rows.unit / rows.sigma) ** 2, rows.unit**2
    copies = None if isinstance(norm, Likelihood) or options.correlation else _copies(rows)
    chooser = Chooser(plans, rows.table, weights, copies, options.correlation)

    def settled(start: Choice | None) -> Choice:
        if isinstance(norm, Likelihood):
            return _by_likelihood(chooser, norm, y, weights)
        if suits(norm) is Errors.OUTLIERS:
            return _by_pseudo_data(chooser, y, weights, start)
        return start or chooser.choose(y, weights, variance)

    choice = settled(None)
    while larger := chooser.grown(choice):
        choice = settled(larger)
    choice = chooser.evened(choice)
    notes = list(choice.layout.notes)
    for block in choice.layout.blocks:
        if not (block.has_constant or block.plan.part.is_multiplied):
            name = block.plan.part.name
            notes.append(f"The term {name!r} is not centred, as its basis lacks the constants.")
    if options.correlation == "auto":
        notes.append(f"Estimated noise=ar1:rho={choice.rho:g} along the order of the rows.")
    if chooser.outgrown and choice.fit.misfit > _SLIGHT * choice.fit.normal.squares:
        sentence = (
            f"The residuals still have a pattern along the term {chooser.outgrown[0]!r}, which "
            "has the largest size that is tried. Give it a larger size=, or add a term."
        )
        notes.append(warning(sentence))
    return choice, notes


def _posed(
    rows: Rows, choice: Choice, centre: float, norm: Norm, parts: Sequence[OnTerm]
) -> Problem:
    start = choice.fit.coefficients[:, None].copy()
    start[0] += choice.sums.centre - centre
    frames = None if rows.sigma is None else 1 / rows.sigma[:, None, None]
    points = (rows.y - centre)[:, None]
    problem = Problem(choice.layout.design, points, rows.weights, norm, frames=frames)
    problem = replace(
        problem,
        penalty=_penalty(choice, problem, start, rows.unit),
        constraints=LinearConstraints.stack(part.rows() for part in parts),
        start=start if isinstance(norm, Likelihood) else None,
    )
    if frames is not None or not has(norm, Calibrated):
        return problem
    noise = Noise(points, rows.weights, choice.fitted)  # Rounding must not give a scale of 0.
    scaled = floored(problem.norm, norm.calibrated(problem), lambda: noise.least_level)
    return with_norm(problem, scaled)


def _copies(rows: Rows) -> FloatArray | None:
    """How often each row was logged, if any was more than once."""
    if np.diff(np.sort(rows.y)).all():
        return None
    sites = np.zeros(len(rows.y))
    for number, column in enumerate(rows.table.values()):
        sites += (column - column.min()) / ((np.ptp(column) or 1.0) * (number + np.pi))
    copies = Noise(rows.y[:, None], rows.weights, sites).copies
    return copies if copies.max() > 1 else None


def _by_likelihood(
    chooser: Chooser, norm: Likelihood, y: FloatArray, weights: FloatArray
) -> Choice:
    last: list[Choice] = []

    def smooth(data: Working) -> tuple[FloatArray, float]:
        last[:] = [chooser.choose(data.points[:, 0], data.weights, data.dispersion)]
        return last[0].fitted, float(last[0].fit.edf.sum())

    reweighted(norm, y, weights, smooth)
    return last[0]


def _by_pseudo_data(
    chooser: Chooser, y: FloatArray, weights: FloatArray, start: Choice | None
) -> Choice:
    """Smooths the fit plus the clipped residuals, which is Newton's step for Huber's loss.

    The method is from Oh, Nychka and Lee (2007). Unlike weights, it lets a sharp feature back in.
    """
    fitted, roots = start.fitted if start else np.full(len(y), np.median(y)), np.sqrt(weights)
    least = max(Noise(y[:, None], weights).floor * float(roots.mean()), rounding_error(y))
    for _ in range(_ROUNDS):
        errors = (y - fitted) * roots
        sizes = np.abs(errors)
        limit = _HUBER * (max(noise_level(sizes[sizes > 0], 1), least) if sizes.any() else 1.0)
        steps = errors.clip(-limit, limit) / np.mean(sizes <= limit)
        choice = chooser.choose(fitted + steps / roots, weights)
        move, fitted = choice.fitted - fitted, choice.fitted
        if inner(weights, move**2) <= len(y) * (_STILL * limit) ** 2:
            break
    return choice


def _penalty(choice: Choice, problem: Problem, start: FloatArray, unit: float) -> Penalty | None:
    """The chosen one, converted to the problem's norm, in which a residual of `unit` is 1."""
    stiffness = choice.fit.stiffness / unit**2
    if not len(held := np.flatnonzero(stiffness)):
        return None
    form = None if isinstance(problem.norm, Likelihood) else problem.form
    if not (isinstance(problem.norm, Likelihood) or (form and form.total is Total.SQUARES)):
        scaled = replace(problem, points=problem.points / unit)
        rate = exchange_rate(scaled, problem.residuals(start), problem.weights)
        for placed in choice.layout.placed:
            is_given = isinstance(placed.block.plan.options.smooth, float)
            stiffness[placed.unknowns] *= smooth_unit(scaled) if is_given else rate
    rows = Design.banded(np.sqrt(stiffness[held, None]), held, len(stiffness))
    return Penalty(rows, np.zeros((len(held), 1)))


def _on_penalty(block: Block) -> list[str]:
    """A term has a penalty along each column, unless its basis is scattered."""
    space = unlogged(block.space)
    if block.plan.is_levels or is_declared(space):
        return []
    lines = [space] if space.centres is not None else [Space(space.basis, (a,)) for a in space.axes]
    return [note for line in lines for note in check_penalty(block.plan.options, line)]


def _on_term(layout: Layout, placed: Placed, centre: float) -> OnTerm:
    check_pins(placed.block)
    block, change = placed.block, layout.change[placed.values].copy()
    if not block.plan.is_whole:
        return OnTerm(block, change, _pinned_level(placed) * block.one)
    if not block.has_constant:
        raise InputError("In three variables, constraints need a basis that holds the constants.")
    change[:, 0] = block.one
    return OnTerm(block, change, centre * block.one)


def _pinned_level(placed: Placed) -> float:
    return pin[1] if (pin := pin_of(placed.block)) else 0.0
