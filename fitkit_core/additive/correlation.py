"""Corrects a covariance under AR(1) errors for the terms that vary quickly along the rows.

The usual estimate multiplies the noise by (1 + rho) / (1 - rho), which is right for a trend. A
season, or a column in no order, meets far less of it. With the errors' correlation matrix C, the
meat of the sandwich is B'CB.
"""

import numpy as np

from fitkit_core.additive.choosing import Choice
from fitkit_core.additive.reml import cholesky
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.linalg.threads import BATCH_ROWS
from fitkit_core.splines.smoother import long_run


def for_each_frequency(choice: Choice) -> FloatArray:
    """The map that turns changes of the unknowns with the usual covariance into the exact one."""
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
