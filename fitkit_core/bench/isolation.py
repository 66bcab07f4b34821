"""Runs work that may hang, crash or print, each piece in a process of its own.

A fresh interpreter, the host, imports fitkit once and forks for each request. It runs none of
the work itself, so it is always free to notice that its standard input has closed, however
that came about, and to kill the work with all that it started. Replies are marked lines of JSON
among whatever else is printed.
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
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any, NoReturn

Reply = dict[str, Any]
Work = Callable[..., Iterator[Reply]]

_MARK = b"\x1efitkit "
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

    def ask(self, request: tuple[Any, ...], seconds: float) -> Iterator[Reply]:
        """The replies to a request, each of which may take so many seconds. Take them all.

        Raises TimeoutError, or ChildProcessError if the work's process died.
        """
        process = self._process or self._start()
        assert process.stdin is not None
        with suppress(OSError):  # If the host has died, waiting for it says so.
            pickle.dump(request, process.stdin)
            process.stdin.flush()
        messages = [self._receive(process, _START_SECONDS)]
        while "exit" not in messages[-1]:
            messages.append(self._receive(process, seconds))
            if "reply" in messages[-1]:
                yield messages[-1]["reply"]
        if process.poll() is not None or sys.platform == "win32":
            self.close()
        if not any("done" in message for message in messages):
            raise ChildProcessError(_cause_of_death(messages[-1]))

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
        self._listener.join(_STOP_SECONDS)

    def _start(self) -> subprocess.Popen[bytes]:
        self._messages: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", self._module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # A signal for the harness must leave it able to clear up.
        )
        ends = self._process.stdout, self._messages
        self._listener = threading.Thread(target=_listen, args=ends, daemon=True)
        self._listener.start()
        return self._process

    def _receive(self, process: subprocess.Popen[bytes], seconds: float) -> Reply:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with suppress(queue.Empty):
                return self._messages.get(timeout=_POLL_SECONDS)
            if process.poll() is not None:
                self._listener.join(_STOP_SECONDS)
                self._messages.put({"exit": process.returncode})
        self.close()
        raise TimeoutError


def _listen(stream: IO[bytes], messages: queue.SimpleQueue[Reply]) -> None:
    """Pass on each message, with the last line that was printed since the one before."""
    printed = b""
    with stream:
        while line := stream.readline(_LINE_BYTES):
            if line.startswith(_MARK):
                message = json.loads(line.removeprefix(_MARK))
                messages.put(message | {"printed": printed.decode(errors="replace")[:100]})
                printed = b""
            else:
                printed = line.strip() or printed


def _cause_of_death(message: Reply) -> str:
    code, printed = message["exit"], message.get("printed")
    cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
    return f"the process ended ({cause})" + (f" after printing {printed!r}" if printed else "")


def serve(prepare: Callable[[], object], work: Work) -> None:
    """The host's end. The work finds standard input empty, and may redirect its output."""
    requests, channel = os.fdopen(os.dup(0), "rb"), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def send(**message: object) -> None:
        os.write(channel, b"\n%s%s\n" % (_MARK, json.dumps(message).encode()))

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
