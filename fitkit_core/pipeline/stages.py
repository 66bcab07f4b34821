"""The way from clean data to a Fit. Each stage runs once, on what the earlier ones decided."""

from collections.abc import Callable

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.problem import Problem
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.options import Options
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.optimize.task import Trial
from fitkit_core.pipeline.certify import certify
from fitkit_core.pipeline.degrees import with_df
from fitkit_core.pipeline.finish import finish
from fitkit_core.pipeline.honouring import check_slopes
from fitkit_core.pipeline.linked import select_for_likelihood
from fitkit_core.pipeline.optimise import optimise
from fitkit_core.pipeline.parameterize import parameterize
from fitkit_core.pipeline.screen import screen
from fitkit_core.pipeline.select import Plan, select
from fitkit_core.pipeline.start import Start, start
from fitkit_core.pipeline.tolerance.interpolation import check_interpolable
from fitkit_core.pipeline.weigh import for_choosing, in_standard_errors
from fitkit_core.result import Fit


def run(data: Data, options: Options, is_function: bool, is_scalar: bool, began: float) -> Fit:
    """The fit."""
    return run_from(start(data, options, is_function), is_scalar, began)


def run_from(
    beginning: Start, is_scalar: bool, began: float, pose: Callable[[Plan], Problem] | None = None
) -> Fit:
    """The same after the first stage. `pose` gives a plan's problem, if it can do so cheaply."""

    def solved(plan: Plan) -> tuple[Plan, Trial]:
        trial = optimise(plan, pose(plan) if pose else None)
        if beginning.data.bars is None:
            return plan, trial
        return in_standard_errors(beginning, plan, trial)

    def stages() -> Fit:
        choosing = for_choosing(beginning)
        screening = screen(choosing)
        placement = parameterize(choosing, screening)
        check_interpolable(beginning, placement)
        bars = beginning.data.bars
        check_slopes(placement.task, bars is not None and bars.sites is not None)
        norm = placement.task.norm
        plan = (
            select_for_likelihood(placement, norm)
            if isinstance(norm, Likelihood)
            else select(placement)
        )
        plan, trial = with_df(plan, solved)
        return finish(beginning, plan, certify(plan, trial), is_scalar, began)

    return as_one_fit(len(beginning.weights), stages)
