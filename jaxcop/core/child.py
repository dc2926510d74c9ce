"""A process that makes one call at a time, and can be killed without harm to any other."""

import contextlib
import multiprocessing.util
import os
import runpy
import signal
import sys
from collections.abc import Callable
from multiprocessing.reduction import ForkingPickler
from typing import Any

from jaxcop.core import serving

_LOOK_SECONDS = 0.1
_GRACE_SECONDS = 1.0

Steps = list[Callable[[], Any]]
"""The user's functions, each bound to its arguments."""


class Died(Exception):
    """The process has ended. The message says how."""


class Child:
    """Starts a process in a context of `multiprocessing`, which first calls `prepare`."""

    def __init__(self, context: Any, prepare: Callable[[], Any] | None) -> None:
        self.calls = 0
        self._pipe, theirs = context.Pipe()
        script = serving.__file__, {"arguments": (theirs, prepare, sys.argv[:])}, serving.RUN_NAME
        self._process = context.Process(target=runpy.run_path, args=script, daemon=True)
        with theirs:
            self._process.start()
        # At exit, multiprocessing would wait for ever for a process that ignores SIGTERM.
        self._end = multiprocessing.util.Finalize(None, self.kill, exitpriority=20)

    def call(self, steps: Steps, on_start: Callable[[], None]) -> list[Any]:
        """Return what the steps do. `on_start` is called once the process has loaded them."""
        message = bytes(ForkingPickler.dumps(steps))  # Python 3.13 trips on a view in a cycle.
        with contextlib.suppress(OSError):  # Reading tells why.
            self._pipe.send_bytes(message)
        kind, value = self._receive()
        if kind == serving.STARTED:
            self.calls += 1
            on_start()
            kind, value = self._receive()
        if kind == serving.RAISED:
            raise value
        return value

    def kill(self) -> None:
        """End the process at once, with the programs that it has started. Any thread may."""
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):  # It has no group yet, or no longer.
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def close(self) -> None:
        """Let the process end in good order, if it still can."""
        with contextlib.suppress(OSError), self._pipe:
            self._pipe.send_bytes(b"")
        self._process.join(_GRACE_SECONDS)
        self._end()
        self._process.join()

    def _receive(self) -> tuple[int, Any]:
        try:
            # A program that it started may hold the pipe open after its death.
            while not self._pipe.poll(_LOOK_SECONDS):
                if not self._process.is_alive() and not self._pipe.poll():
                    raise EOFError
            message = self._pipe.recv_bytes()
        except (EOFError, OSError):
            self._process.join(_GRACE_SECONDS)
            raise Died(_cause(self._process.exitcode)) from None
        return ForkingPickler.loads(message)


def _cause(code: int | None) -> str:
    if code is None:
        return "cause unknown"
    return next((each.name for each in signal.Signals if each == -code), f"exit code {code}")
