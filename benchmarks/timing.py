"""Times calls, and prints the rows of a table."""

import time

import numpy as np

from fitkit_core.linalg import switch


def best(call, repeats=5, budget=6.0):
    """The least time of a few calls, and the result. A call that takes seconds is made once."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def by_turns(ours, theirs, repeats=5):
    """The least time of each of two calls after a warm-up, and the last result of each.

    They take turns, so that a busy moment of the machine slows both.
    """
    times, results = np.zeros((repeats + 1, 2)), [None, None]
    for turn, column in np.ndindex(times.shape):
        start = time.perf_counter()
        results[column] = (ours, theirs)[column]()
        times[turn, column] = time.perf_counter() - start
    return *times[1:].min(axis=0), *results


def warm_up(call):
    """Switch to kernels, as a process does after many small fits, and load those of this call."""
    switch.account = switch.Account(switch.COMPILING)
    call()


def cells(*texts):
    print("|", " | ".join(texts), "|", flush=True)


def row(case, ours, peer, theirs, *more):
    share = ours / theirs
    ratio = f"{1 / share:.3g} times as fast" if share < 0.5 else f"{share:.3g} times the time"
    cells(case, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", ratio, *more)
