from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from fitkit_core import FitError
from fitkit_core.batch.dispatch import Dispatcher


class Flaky(Executor):
    """Loses, at random, chunks that hold a task which it has not seen, and all with a -1."""

    def __init__(self, seed, rate):
        self.random, self.rate = np.random.default_rng(seed), rate
        self.seen, self.sizes = set(), []

    def submit(self, function, parcel):
        numbers = {task.args[0] for task in parcel.open()}
        future = Future()
        if -1 in numbers or (numbers - self.seen and self.random.random() < self.rate):
            future.cancel() if self.random.random() < 0.5 else future.set_exception(OSError("gone"))
        else:
            future.set_result(function(parcel))
        self.seen |= numbers
        self.sizes.append(len(numbers))
        return future


def tasks(numbers):
    return ((number, partial(abs, number)) for number in numbers)


@pytest.mark.parametrize("seed", range(10))
def test_each_task_is_answered_once_whatever_is_lost(seed):
    numbers = np.random.default_rng(seed).permutation(np.arange(-1, 200)).tolist()
    with Dispatcher(Flaky(seed, rate=0.3), 2) as dispatcher:
        answers = sorted((key, each.result) for key, each in dispatcher.run(tasks(numbers)))
    assert isinstance(answers[0][1], FitError)
    assert answers[1:] == [(number, number) for number in range(200)]


def test_quick_tasks_go_in_chunks():
    executor = Flaky(0, rate=0)
    with Dispatcher(executor, 2) as dispatcher:
        assert len(list(dispatcher.run(tasks(range(1000))))) == 1000
    assert executor.sizes[0] == 1
    assert max(executor.sizes) == 16


def test_tasks_are_drawn_only_a_little_ahead():
    drawn = []
    with ThreadPoolExecutor(2) as threads, Dispatcher(threads, 2) as dispatcher:
        outcomes = dispatcher.run(tasks(drawn.append(n) or n for n in range(5000)))
        ahead = [len(drawn) - done for done, _ in enumerate(outcomes)]
    assert len(ahead) == 5000
    assert max(ahead) <= 2 * 2 * 16


def test_leaving_cancels_what_is_waiting():
    futures = []

    class Idle(Executor):
        def submit(self, *_):
            futures.append(Future())
            return futures[-1]

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Dispatcher(Idle(), 1) as dispatcher:
        list(dispatcher.run(tasks(range(9)), interrupt))
    assert [future.cancelled() for future in futures] == [True, True]
