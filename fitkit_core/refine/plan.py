"""Decides which outer loops a task needs, and runs them."""

from dataclasses import replace

import numpy as np

from fitkit_core.refine.layout import lay_out
from fitkit_core.refine.support import check_support
from fitkit_core.refine.task import Task, Trial
from fitkit_core.space import Space


def run(task: Task) -> Trial:
    """Fit the task."""
    axes = []
    for request, domain, sites in zip(task.requests, task.domains, task.sites, strict=True):
        if request.size is None and not isinstance(request.knots, np.ndarray):
            request = replace(request, size=min(len(sites), 4 + round(len(sites) ** (1 / 3))))
        axes.append(lay_out(request, domain, sites))
    space = Space(task.requests[0].basis, tuple(axes))
    if len(axes) == 1:
        check_support(space, task.sites[0], "x" if task.is_function else "t")
    return task.solve(space, task.t)
