"""Workers that are made like those of a user's pool, but can be given up one by one.

A pool's own cannot be. It does not tell when a call starts or where, a thread that hangs in it
keeps Python from exiting, and a process that dies breaks it or leaves it waiting for ever.
"""

import contextlib
import ctypes
import dataclasses
import functools
import math
import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import Pool, ThreadPool
from typing import Any

from jaxcop.core import executors
from jaxcop.core.child import Child, Died, Steps
from jaxcop.core.failures import Failure

_IDLE_SECONDS = 0.2
_POOLS = (ThreadPoolExecutor, ProcessPoolExecutor, ThreadPool, Pool)
_crews: "weakref.WeakKeyDictionary[Any, Crew]" = weakref.WeakKeyDictionary()


@dataclasses.dataclass(eq=False)
class Call:
    """One call, which its worker fills in and then puts in `finished`."""

    steps: Steps
    read: Callable[[list[Any]], Any]
    """Makes the result of what the steps return, before the worker can overwrite that."""
    finished: "queue.SimpleQueue[Call]"
    given: float = dataclasses.field(default_factory=time.monotonic)
    started: float | None = None
    ended: float | None = None
    result: Any = None
    error: BaseException | None = None

    def start(self) -> None:
        """Start the clock."""
        self.started = time.monotonic()


def can_copy(executor: Any) -> bool:
    """Whether workers of ours would do just what this executor's do."""
    methods = ("map", "submit", "apply_async", "Process")
    return any(
        isinstance(executor, kind)
        and all(getattr(type(executor), m, None) is getattr(kind, m, None) for m in methods)
        for kind in _POOLS
    )


class Crew:
    """The workers that stand in for a pool until it closes, or without one for the caller."""

    def __init__(self, pool: Any = None) -> None:
        self._pool = None if pool is None else weakref.ref(pool)
        self.size = executors.count_workers(pool) or 1
        self.context = None if isinstance(pool, ThreadPool) else _first(pool, "_mp_context", "_ctx")
        self.max_calls = _first(pool, "_max_tasks_per_child", "_maxtasksperchild") or math.inf
        self.exit_is_death = isinstance(pool, Pool)  # The others hand a SystemExit on.
        self.prepare = _initializer(pool)
        self.starting = threading.Lock()  # Or forked processes would hold each other's pipes.
        self._idle: list[Worker] = []
        # Runs that share a pool share its size. Without a pool, each has a worker.
        self._places = None if pool is None else threading.Semaphore(self.size)
        if (lock := getattr(_first(pool, "_inqueue"), "_rlock", None)) is not None:
            threading.Thread(target=_unjam, args=(pool._worker_handler, lock), daemon=True).start()

    @staticmethod
    def of(pool: Any) -> "Crew":
        """Return the one crew of a pool."""
        return _ALONE if pool is None else _crews.get(pool) or _crews.setdefault(pool, Crew(pool))

    @property
    def closed(self) -> bool:
        """Whether the pool takes no more calls."""
        if self._pool is None:
            return False
        pool = self._pool()
        shut = _first(pool, "_shutdown", "_shutdown_thread")
        return pool is None or bool(shut) or getattr(pool, "_state", "RUN") != "RUN"

    def hire(self, patience: float) -> "Worker | None":
        """Return a worker, unless other runs keep all of them for so many seconds."""
        if self._places is not None and not self._places.acquire(timeout=patience):
            return None
        with contextlib.suppress(IndexError):
            while not (worker := self._idle.pop()).thread.is_alive():
                pass  # A fork leaves threads behind.
            return worker
        return Worker(self)

    def release(self, worker: "Worker", keep: bool) -> None:
        """Take a worker back, or give it up with whatever it is doing."""
        if keep:
            self._idle.append(worker)
        else:
            worker.abandon()
        if self._places is not None:
            self._places.release()


class Worker:
    """A thread that makes calls, by itself or in a process. Python exits without waiting for it."""

    def __init__(self, crew: Crew) -> None:
        self.inbox: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self._crew, self._prepared, self._abandoned = crew, False, False
        self._child: Child | None = None
        self.thread = threading.Thread(target=self._serve, name="jaxcop-worker", daemon=True)
        self.thread.start()

    def abandon(self) -> None:
        """Kill the process, or tell the thread to end when it next runs Python code."""
        self._abandoned = True
        if (child := self._child) is not None:
            child.kill()
        elif self._crew.context is None and self.thread.is_alive():
            # Left to spin, such threads would starve the healthy calls of the interpreter's lock.
            ident = ctypes.c_ulong(self.thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
        self.inbox.put(None)

    def _serve(self) -> None:
        try:
            while not self._abandoned and not self._crew.closed:
                self._take_call()
        except SystemExit:
            pass  # It was given up just as its call ended.
        finally:
            self._close_child()

    def _take_call(self) -> None:
        try:
            call = self.inbox.get(timeout=None if self._crew is _ALONE else _IDLE_SECONDS)
        except queue.Empty:
            return
        if call is None:
            return
        try:
            call.result = self._here(call) if self._crew.context is None else self._in_child(call)
        except BaseException as error:
            if isinstance(error, SystemExit) and self._crew.exit_is_death and call.started:
                call.result = Failure("lost their worker (SystemExit)")
            else:
                call.error = error
        call.ended = time.monotonic()
        call.finished.put(call)

    def _here(self, call: Call) -> Any:
        if not self._prepared and self._crew.prepare is not None:
            self._crew.prepare()
            self._prepared = True
        call.start()
        return call.read([step() for step in call.steps])

    def _in_child(self, call: Call) -> Any:
        if self._child is not None and self._child.calls >= self._crew.max_calls:
            self._close_child()
        if fresh := self._child is None:
            with self._crew.starting:
                self._child = Child(self._crew.context, self._crew.prepare)
        assert self._child is not None
        if self._abandoned:  # Before there was a process to kill.
            return self._child.kill()
        try:
            return call.read(self._child.call(call.steps, call.start))
        except Died as death:
            cause = str(death)
        self._close_child()
        if call.started is not None or self._abandoned:
            return Failure(f"lost their worker ({cause})")
        if fresh:
            raise RuntimeError(
                f"A worker process ended before its first call ({cause}). Check the pool's "
                'initializer, and that the script does its work under `if __name__ == "__main__":`.'
            )
        return self._in_child(call)  # It died while idle, which is not this point's fault.

    def _close_child(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.close()


def _unjam(handler: threading.Thread, lock: Any) -> None:
    """Let a `Pool` close although Ctrl-C has ended an idle worker that held its queue's lock."""
    handler.join()  # From now on nobody has cause to hold it for long.
    lock.acquire(timeout=_IDLE_SECONDS)
    with contextlib.suppress(ValueError):
        lock.release()


def _first(pool: Any, *names: str) -> Any:
    return next((getattr(pool, name) for name in names if hasattr(pool, name)), None)


def _initializer(pool: Any) -> Callable[[], Any] | None:
    if hasattr(pool, "_create_worker_context"):  # Threads, from Python 3.14.
        pool = pool._create_worker_context()
    function = _first(pool, "_initializer", "initializer")
    if function is None:
        return None
    return functools.partial(function, *_first(pool, "_initargs", "initargs"))


_ALONE = Crew()
