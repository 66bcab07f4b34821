"""Runs work that may hang, die or chatter, each piece in a process of its own.

A fresh interpreter, the host, imports fitkit once and forks for each request. It runs none of
the work itself, so it is always free to notice that its standard input has closed, however
that came about, and to kill the work with all that it started. Replies are lines of JSON.
"""

import json
import os
import pickle
import queue
import select
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any, NoReturn

Reply = dict[str, Any]
Work = Callable[..., Iterator[Reply]]

_POLL_SECONDS = 0.02
_STOP_SECONDS = 2.0
_LINE_BYTES = 2**16
# For starting Python and loading the plugins, which is not the work's doing.
_START_SECONDS = 120.0


class Host:
    """The harness's end. `module` must call `serve`; it is started when needed."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: tuple[Any, ...], seconds: float) -> list[Reply]:
        """All the replies to a request, each of which may take so many seconds.

        Raises TimeoutError, or ChildProcessError if the work's process died.
        """
        process = self._process or self._start()
        assert process.stdin is not None
        self._chatter.clear()
        with suppress(OSError):  # If the host has died, waiting for it says so.
            pickle.dump(request, process.stdin)
            process.stdin.flush()
        messages = [self._receive(process, _START_SECONDS)]
        while "exit" not in messages[-1]:
            messages.append(self._receive(process, seconds))
        is_done = any("done" in message for message in messages)
        if not is_done or sys.platform == "win32":
            self.close()
        if not is_done:
            raise ChildProcessError(self._cause_of_death(messages[-1]["exit"]))
        return [message["reply"] for message in messages if "reply" in message]

    def close(self) -> None:
        """End the host and its work."""
        process, self._process = self._process, None
        if process is None or process.stdin is None:
            return
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)
        process.kill()
        process.wait()
        for reader in self._readers:
            reader.join(_STOP_SECONDS)

    def _start(self) -> subprocess.Popen[bytes]:
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._chatter: deque[bytes] = deque(maxlen=5)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", self._module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # A signal for the harness must leave it able to clear up.
        )
        self._readers = [
            _draining(self._process.stdout, self._lines.put),
            _draining(self._process.stderr, self._chatter.append),
        ]
        return self._process

    def _receive(self, process: subprocess.Popen[bytes], seconds: float) -> Reply:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            has_ended = process.poll() is not None
            try:
                message: Reply = json.loads(self._lines.get(timeout=_POLL_SECONDS))
                return message
            except (queue.Empty, ValueError):
                if has_ended and self._lines.empty():
                    return {"exit": process.returncode}
        self.close()
        raise TimeoutError

    def _cause_of_death(self, code: int) -> str:
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        lines = filter(None, (line.decode(errors="replace").strip() for line in [*self._chatter]))
        last = "".join(f" after printing {line[:100]!r}" for line in [*lines][-1:])
        return f"the process ended ({cause}){last}"


def serve(prepare: Callable[[], object], work: Work) -> None:
    """The host's end. What is printed goes to standard error, and standard input is empty."""
    requests, channel = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(**message: object) -> None:
        print(f"\n{json.dumps(message)}", file=channel, flush=True)

    def perform(request: tuple[Any, ...]) -> NoReturn:
        try:
            send(started=True)
            for reply in work(*request):
                send(reply=reply)
            send(done=True)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)

    prepare()
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        while True:
            request = pickle.load(requests)
            if sys.platform == "win32":  # With no fork, a host serves once.
                perform(request)
            if (child := os.fork()) == 0:
                os.setpgid(0, 0)
                perform(request)
            send(exit=_supervise(child, requests))


def _supervise(child: int, requests: IO[bytes]) -> int:
    """Wait for the child or the harness to end, and leave nothing of the child's group."""
    with suppress(OSError):
        os.setpgid(child, child)  # In case that it has to be killed before it does so itself.
    ended = status = 0
    while not ended and not select.select([requests], [], [], _POLL_SECONDS)[0]:
        ended, status = os.waitpid(child, os.WNOHANG)
    with suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    return os.waitstatus_to_exitcode(status if ended else os.waitpid(child, 0)[1])


def _draining(stream: Any, take: Callable[[bytes], None]) -> threading.Thread:
    def drain() -> None:
        with stream:
            while line := stream.readline(_LINE_BYTES):
                take(line)

    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    return thread
