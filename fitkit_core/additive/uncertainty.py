"""The uncertainty of an additive model: that of its Problem, in the values of its splines."""

from dataclasses import replace

import numpy as np

from fitkit_core.additive.choosing import Choice
from fitkit_core.additive.reml import cholesky
from fitkit_core.additive.solving import Solved
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.linalg.threads import BATCH_ROWS
from fitkit_core.splines.smoother import long_run
from fitkit_core.uncertainty.bands import Scatter, Uncertainty
from fitkit_core.uncertainty.covariance import Resamples, Sandwich
from fitkit_core.uncertainty.estimate import estimate


def uncertainty_of(solved: Solved) -> Uncertainty:
    """Estimate it. Raises InputError, with the reason, if no estimate is valid."""
    linearized, choice, change = solved.linearized, solved.choice, solved.change
    known = estimate(linearized)
    if choice.rho and (noise := known.scatter):  # A new row has no place in their order.
        mean = noise.covariances.mean(axis=0, keepdims=True)
        known = replace(known, scatter=Scatter(noise.sites[:1], mean, noise.shape))
    if isinstance(known.spread, Resamples):
        return replace(known, spread=Resamples(change @ known.spread.changes))
    covariance = known.spread.covariance()
    if choice.rho:
        change = change @ _for_each_frequency(choice)
    elif linearized.working and linearized.problem.constraints is None:
        # Counts, and above all outcomes of 0 and 1, say little of how smooth a term is.
        covariance += choice.fit.from_levels(choice.layout.is_free)
    return replace(known, spread=Sandwich.in_full(change @ covariance @ change.T))


def _for_each_frequency(choice: Choice) -> FloatArray:
    """The map that turns changes of the unknowns with the usual covariance into that under AR(1).

    The usual estimate multiplies the noise by (1 + rho) / (1 - rho), which is right for a trend. A
    season, or a column in no order, meets far less of it. With the errors' correlation matrix C,
    the meat of the sandwich is B'CB.
    """
    from scipy.signal import lfilter

    layout, fit, roots = choice.layout, choice.fit, np.sqrt(choice.sums.weights)
    gram = fit.normal.gram
    earlier, state = np.zeros_like(gram), np.zeros((1, len(gram)))
    for start in range(0, len(roots), BATCH_ROWS):
        some = slice(start, start + BATCH_ROWS)
        rows = layout.rows[some] @ layout.change * roots[some, None]
        sums, state = lfilter([1], [1, -choice.rho], rows, axis=0, zi=state)
        earlier += rows.T @ sums
    meat = (earlier + earlier.T - gram) / long_run(choice.rho)
    # As a prior, each function's penalty was weighed against the noise that it meets.
    prior = fit.stiffness * (meat.diagonal() + TINY) / (gram.diagonal() + TINY)
    return np.asarray(fit.inverse @ cholesky(meat, prior) @ cholesky(gram, fit.stiffness).T)
