"""Making calls under a time limit, so that one which hangs or dies does not stop the rest."""

import collections
import contextvars
import datetime
import functools
import queue
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxcop.core.child import Steps
from jaxcop.core.crew import Call, Crew, Worker, can_copy
from jaxcop.core.executors import Deliver
from jaxcop.core.failures import Failure

_LOOK_SECONDS = 0.1  # Keeps Ctrl-C lively where it does not interrupt a wait.
_START_SECONDS = 300.0


def checked(timeout: Any, executor: Any) -> float | None:
    """Return a timeout in seconds, or raise if it cannot be kept."""
    if timeout is None:
        return None
    seconds = timeout.total_seconds() if isinstance(timeout, datetime.timedelta) else timeout
    if np.ndim(seconds) or np.asarray(seconds).dtype.kind not in "iuf":
        raise TypeError(f"timeout must be one number of seconds, or None, not {timeout!r}.")
    if not seconds > 0:
        raise ValueError(f"timeout must be above 0 seconds, not {timeout}. For no limit, use None.")
    if executor is not None and not can_copy(executor):
        raise TypeError(
            f"timeout cannot stop the calls of a {type(executor).__name__}. Use a plain pool of "
            "concurrent.futures or multiprocessing, or set a limit in that executor and return NaN."
        )
    return float(seconds)


def spread(
    executor: Any,
    calls: Sequence[Steps],
    read: Callable[[list[Any]], Any],
    deliver: Deliver,
    timeout: float,
) -> None:
    """Deliver what `read` makes of each call's outputs, or a `Failure` if it is late or dies."""
    calls = _as_if_here(calls) if executor is None else calls
    crew, waiting = Crew.of(executor), collections.deque(enumerate(calls))
    finished: queue.SimpleQueue[Call] = queue.SimpleQueue()
    running: dict[Call, tuple[int, Worker]] = {}
    errors: list[BaseException] = []
    try:
        while waiting or running:
            if crew.closed:
                raise RuntimeError("The problem's executor has been shut down.")
            while waiting and len(running) < crew.size:
                if (worker := crew.hire(0 if running else _LOOK_SECONDS)) is None:
                    break
                index, steps = waiting.popleft()
                running[call := Call(steps, read, finished)] = index, worker
                worker.inbox.put(call)
            if not running or (over := _next_over(running, finished, timeout)) is None:
                continue
            index, worker = running.pop(over)
            ended = over.ended
            crew.release(worker, keep=ended is not None)
            found, error = _outcome(over, ended, timeout)
            if error is not None:
                errors.append(error)
            if error is not None or not deliver(index, found):
                waiting.clear()  # Those under way are paid for, so their results still count.
    finally:
        for _, worker in running.values():
            crew.release(worker, keep=False)
    if errors:
        raise errors[0]


def _deadline(call: Call, timeout: float) -> float:
    started = call.started
    return call.given + max(timeout, _START_SECONDS) if started is None else started + timeout


def _next_over(
    running: dict[Call, Any], finished: "queue.SimpleQueue[Call]", timeout: float
) -> Call | None:
    """Wait a moment for a call that has ended, or whose time is up."""
    first = min(running, key=lambda call: _deadline(call, timeout))
    if (left := _deadline(first, timeout) - time.monotonic()) <= 0:
        return first
    try:
        call = finished.get(timeout=min(left, timeout, _LOOK_SECONDS))
    except queue.Empty:
        return None
    return call if call in running else None  # One that was given up may yet end.


def _outcome(call: Call, ended: float | None, timeout: float) -> tuple[Any, BaseException | None]:
    # By the worker's clock, so that it does not matter when this thread got to look.
    if ended is not None and (call.started is None or ended <= call.started + timeout):
        return call.result, call.error
    if call.started is not None:
        return Failure(f"ran past the timeout of {timeout:g} s"), None
    return None, TimeoutError(
        f"A worker took over {max(timeout, _START_SECONDS):g} s to start. With a timeout, the "
        "pool's initializer runs again for every new worker: does it wait for something?"
    )


def _as_if_here(calls: Sequence[Steps]) -> list[Steps]:
    """Give another thread this one's `np.errstate`, other context variables and 64-bit mode."""
    context, wide = contextvars.copy_context(), jax.dtypes.canonicalize_dtype(float) == np.float64

    def run(step: Callable[[], Any]) -> Any:
        with jax.enable_x64(wide):
            return context.copy().run(step)

    return [[functools.partial(run, step) for step in steps] for steps in calls]
