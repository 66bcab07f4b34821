"""Lets long work say how far it is, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]

_listener: ContextVar[Listener | None] = ContextVar("fitkit_progress", default=None)


def report(stage: str) -> None:
    """Tell the listener, if there is one, what is running now."""
    listener = _listener.get()
    if listener is not None:
        listener(stage)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports of this thread to `listener`, on this same thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
