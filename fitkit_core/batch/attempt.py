"""Runs one task so that whatever goes wrong comes back as a value."""

import re
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from fitkit_core import progress
from fitkit_core.errors import FitError, FitWarning, InputError

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Outcome(Generic[_Value]):
    """What a task returned or why it failed, and the warnings that it gave."""

    result: _Value | FitError
    warnings: tuple[tuple[type[Warning], str], ...] = ()
    seconds: float = 0.0


def attempt(task: Callable[[], _Value]) -> Outcome[_Value]:
    """Run a task."""
    began = time.perf_counter()
    result: _Value | FitError
    with _recording() as caught, progress.listening(None):
        try:
            result = task()
        except (Exception, SystemExit) as error:
            result = as_fit_error(error)
    given = dict.fromkeys((each.category, str(each.message)) for each in caught)
    return Outcome(result, tuple(given), time.perf_counter() - began)


def as_fit_error(error: BaseException) -> FitError:
    """A plain error that is sure to pickle, and whose traceback keeps no data alive."""
    if isinstance(error, FitError):
        plain = InputError(str(error)) if isinstance(error, InputError) else FitError(str(error))
        for note in getattr(error, "__notes__", ()):
            plain.add_note(note)
        return plain
    if isinstance(error, MemoryError):
        return FitError("There is not enough memory. Use fewer points, control points or workers.")
    plain = FitError(f"Unexpected {type(error).__name__}: {str(error).rstrip('.')}.")
    plain.add_note("".join(traceback.format_exception(error)))
    return plain


def mute_status_warnings(module: str) -> None:
    """Ignore the warning about a fit's status, for the fits that this module calls for.

    The status travels with the fit, and the caller warns from that. Catching the warning here
    would not be safe among threads.
    """
    pattern = re.escape(module) + r"\Z"
    if warnings.filters[:1] != [("ignore", None, FitWarning, re.compile(pattern), 0)]:
        warnings.filterwarnings("ignore", category=FitWarning, module=pattern)


@contextmanager
def _recording() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings. All threads share the filters, so only the main one may swap them."""
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield caught
