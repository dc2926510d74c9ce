"""Runs on a CPU, spread over a thread for each core.

A run takes only the branches that it needs and ends when it is done. Every run goes through the
same machine code, so its result depends on its seed alone.
"""

import os
import threading

import jax
import numpy as np

from jaxcop.core import container, memory
from jaxcop.core.result import Result
from jaxcop.runners import engines
from jaxcop.runners.collecting import Queue, collecting
from jaxcop.runners.request import Request


def run(request: Request) -> Result:
    """Spread the seeds over the cores."""
    seeds, available = np.asarray(request.seeds), memory.host_bytes()
    with (
        engines.engine_for(request) as engine,
        collecting(len(seeds), request.progress) as collector,
    ):
        memory.check_run_fits(engine.needed, available)
        # Work on several devices keeps them all busy, and its collectives must not overlap.
        cores = 1 if request.sharded else usable_cores()
        workers = max(1, int(min(cores, len(seeds), available / (2 * engine.needed + 1))))
        _in_threads(engine, Queue(seeds, workers, collector), workers)
    return collector.result


def usable_cores() -> int:
    """Return the number of threads to run: `JAXCOP_THREADS`, or the cores open to this process."""
    if setting := os.environ.get("JAXCOP_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"JAXCOP_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    return container.cores()


def _in_threads(engine: engines.Engine, queue: Queue, workers: int) -> None:
    errors: list[BaseException] = []
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work() -> None:
        try:
            with jax.enable_x64(x64):  # A `with` block of the caller's holds for one thread.
                engine.work(queue)
        except BaseException as error:
            errors.append(error)
            queue.stopped = True

    threads = [threading.Thread(target=work) for _ in range(workers - 1)]
    try:
        for thread in threads:
            thread.start()
        work()
        for thread in threads:
            thread.join()
    finally:
        queue.stopped = True  # Ctrl-C may have come while waiting.
    if errors:
        raise errors[0]
