"""What runs in the process of a `Child`.

This file is run by its path and imports nothing of jaxcop, so that a new worker need not load JAX.
"""

import contextlib
import multiprocessing
import multiprocessing.pool
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from typing import Any

STARTED, RETURNED, RAISED = range(3)
RUN_NAME = "__jaxcop_worker__"


def _serve(pipe: Connection, prepare: Callable[[], Any] | None, argv: list[str]) -> None:
    sys.argv[:] = argv  # Running a path puts that there.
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
                steps = ForkingPickler.loads(message)
                pipe.send((STARTED, None))
                answer = ForkingPickler.dumps((RETURNED, [step() for step in steps]))
            except BaseException as error:
                answer = _packed(error)
            for stream in (sys.stdout, sys.stderr):  # A later kill would lose what was printed.
                with contextlib.suppress(AttributeError, OSError, ValueError):
                    stream.flush()
            pipe.send_bytes(answer)


def _packed(error: BaseException) -> Any:
    whole = multiprocessing.pool.ExceptionWithTraceback(error, error.__traceback__)  # type: ignore[attr-defined]
    try:
        ForkingPickler.loads(answer := ForkingPickler.dumps((RAISED, whole)))
    except Exception:
        text = "".join(traceback.format_exception(error))
        plain = RuntimeError(f"A worker raised an exception that cannot be pickled:\n{text}")
        return ForkingPickler.dumps((RAISED, plain))
    return answer


def _follow_parent() -> None:
    """End with the parent, since what kills the parent's group does not reach this one."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == RUN_NAME:
    _serve(*globals()["arguments"])
