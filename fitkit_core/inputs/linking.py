"""What a link asks of the data and the other options, be it a likelihood's or that of `y_scale`."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import LINKS, transformed
from fitkit_core.errors import InputError
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.options import Options
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.splines.linked import on_predictor


def linked(data: Data, options: Options, is_function: bool) -> tuple[Data, Options]:
    """The data that the norm measures, and the options with constraints on the predictor."""
    norm = options.norm
    asker = f"norm={registry.name_of(norm)}" if isinstance(norm, Likelihood) else 'y_scale="log"'
    if not is_function:
        raise InputError(
            f"{asker} is for the values of a function. Use fit_function, or --function."
        )
    if options.tol or (options.tol == 0 and isinstance(norm, Likelihood)):
        raise InputError(
            f"tol= is a distance in data units, which {asker} does not measure. Leave out one."
        )
    options = replace(options, constraints=on_predictor(options.constraints, LINKS[options.link]))
    if isinstance(norm, Likelihood):
        check_likelihood(norm, data)
        if has(options.basis, Rational):
            raise InputError(f"{asker} cannot choose NURBS weights. Use basis=bspline.")
        if options.screen is not None and registry.name_of(options.screen) != "none":
            raise InputError(
                f"screen= expects an even noise, which {asker} does not have. Leave it out, and "
                "give doubtful rows a weight of 0."
            )
        return data, options
    transformed(data.select(data.points))
    bars = data.bars and data.bars.of_logarithms(data.points)
    return replace(data, points=LINKS["log"](data.points), bars=bars), options


def check_likelihood(norm: Likelihood, data: Data) -> None:
    """Raise InputError unless the used rows suit the likelihood."""
    if data.bars is not None:
        raise InputError(
            f"norm={registry.name_of(norm)} takes each variance from the mean, so it has no use "
            "for sigma=. Leave out one; trials and exposures are weights=."
        )
    norm.check(
        data.points if data.used is None else np.where(data.used[:, None], data.points, np.nan)
    )
