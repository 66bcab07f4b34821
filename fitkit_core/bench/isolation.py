"""Both ends of the line between the harness and a process that may hang, die or chatter.

The request goes down the child's standard input, which then stays open: when it closes, for
whatever reason, the child ends. Replies come back as lines of JSON.
"""

import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, Self

Reply = dict[str, Any]

_POLL_SECONDS = 0.05
_LINE_BYTES = 2**16


class Child:
    """A Python module run in a process group of its own, which leaving the block kills."""

    def __init__(self, module: str) -> None:
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._chatter: deque[bytes] = deque(maxlen=5)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        self._readers = [
            _in_background(_drain, self._process.stdout, self._replies.put),
            _in_background(_drain, self._process.stderr, self._chatter.append),
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def send(self, request: object) -> None:
        """Hand over the one request. If the child has died, `receive` says so."""
        assert self._process.stdin is not None
        with suppress(OSError):
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, seconds: float) -> Reply:
        """The next reply. Raises TimeoutError, or ChildProcessError if the child has died."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            # The end of the pipe is no sign of death: a process that it started may hold it.
            if self._process.poll() is not None:
                self._stop()
                if self._replies.empty():
                    raise ChildProcessError(self._cause_of_death())
            with suppress(queue.Empty, ValueError):
                if isinstance(reply := json.loads(self._replies.get(timeout=_POLL_SECONDS)), dict):
                    return reply
        raise TimeoutError

    def _stop(self) -> None:
        assert self._process.stdin is not None
        if self._process.stdin.closed:
            return
        with suppress(OSError):
            _kill_group(self._process.pid)
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        for reader in self._readers:
            reader.join(timeout=1)

    def _cause_of_death(self) -> str:
        code = self._process.returncode
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        lines = filter(None, (line.decode(errors="replace").strip() for line in [*self._chatter]))
        last = "".join(f" after printing {line[:100]!r}" for line in [*lines][-1:])
        return f"the process ended ({cause}){last}"


def connect() -> tuple[Any, Callable[[Reply], None]]:
    """In the child: the request, and a function that replies.

    From here on, what is printed goes to standard error, and standard input is empty.
    """
    lifeline, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    request = pickle.load(lifeline)
    _in_background(_end_with, lifeline)
    if sys.platform == "linux":
        import fcntl

        # A solver that is stuck in C can starve that thread, but not the kernel's SIGIO.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    return request, lambda reply: print(f"\n{json.dumps(reply)}", file=replies, flush=True)


def _end_with(lifeline: IO[bytes]) -> None:
    os.read(lifeline.fileno(), 1)
    _kill_group(os.getpid())


def _kill_group(leader: int) -> None:
    if sys.platform == "win32":
        os.kill(leader, signal.SIGTERM)
    else:
        os.killpg(leader, signal.SIGKILL)


def _drain(stream: IO[bytes], take: Callable[[bytes], None]) -> None:
    with stream:
        while line := stream.readline(_LINE_BYTES):
            take(line)


def _in_background(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
