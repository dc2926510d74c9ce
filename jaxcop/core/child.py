"""A process that makes one call at a time, and can be killed without harm to any other."""

import contextlib
import multiprocessing
import multiprocessing.pool
import multiprocessing.util
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from typing import Any

_LOOK_SECONDS = 0.1
_GRACE_SECONDS = 1.0
_STARTED, _RETURNED, _RAISED = range(3)


class Died(Exception):
    """The process has ended. The message says how."""


class Child:
    """Starts a process in a context of `multiprocessing`, which first calls `prepare`."""

    def __init__(self, context: Any, prepare: Callable[[], Any]) -> None:
        self.calls = 0
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, prepare), daemon=True)
        with theirs:
            self._process.start()
        # At exit, multiprocessing would wait for ever for a process that ignores SIGTERM.
        self._end = multiprocessing.util.Finalize(None, self.kill, exitpriority=20)

    def call(self, function: Callable[[Any], Any], item: Any, on_start: Callable[[], None]) -> Any:
        """Return `function(item)`. `on_start` is called once the process has loaded the two."""
        message = ForkingPickler.dumps((function, item))
        with contextlib.suppress(OSError):  # Reading tells why.
            self._pipe.send_bytes(message)
        kind, value = self._receive()
        if kind == _STARTED:
            self.calls += 1
            on_start()
            kind, value = self._receive()
        if kind == _RAISED:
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


def _serve(pipe: Connection, prepare: Callable[[], Any] | None) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # A group of its own, which the programs that it starts will join.
    multiprocessing.current_process().daemon = False  # So that it may start processes.
    threading.Thread(target=_follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while message := pipe.recv_bytes():
            try:
                if prepare is not None:
                    prepare()
                    prepare = None
                function, item = ForkingPickler.loads(message)
                pipe.send((_STARTED, None))
                answer = ForkingPickler.dumps((_RETURNED, function(item)))
            except BaseException as error:
                answer = _packed(error)
            for stream in (sys.stdout, sys.stderr):  # A later kill would lose what was printed.
                with contextlib.suppress(AttributeError, OSError, ValueError):
                    stream.flush()
            pipe.send_bytes(answer)


def _packed(error: BaseException) -> Any:
    whole = multiprocessing.pool.ExceptionWithTraceback(error, error.__traceback__)  # type: ignore[attr-defined]
    try:
        ForkingPickler.loads(answer := ForkingPickler.dumps((_RAISED, whole)))
    except Exception:
        text = "".join(traceback.format_exception(error))
        plain = RuntimeError(f"A worker raised an exception that cannot be pickled:\n{text}")
        return ForkingPickler.dumps((_RAISED, plain))
    return answer


def _follow_parent() -> None:
    """End with the parent, since what kills the parent's group does not reach this one."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
