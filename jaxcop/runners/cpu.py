"""Runs on a CPU: one after another in each core's thread.

A single run stays in the core's cache, takes only the branches that it needs and ends when it is
done. Every run goes through the same machine code, so its result depends on its seed alone.
"""

import functools
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, UInt32

from jaxcop.compiler import cache, executables
from jaxcop.core import container, memory
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.lowlevel import native
from jaxcop.runners.collecting import collecting
from jaxcop.runners.request import Request
from jaxcop.search import loop
from jaxcop.search.job import Job

CHUNK_RUNS = 64
CHUNK_BYTES = 1 << 20
# Calls this long make Python's share negligible, and still keep progress and Ctrl-C lively.
CHUNK_SECONDS = 0.1


def run(request: Request) -> Result:
    """Spread the seeds over the cores."""
    seeds = np.asarray(request.seeds)
    with collecting(len(seeds), request.progress) as collector:
        solve(request.problem, request.job, seeds, request.devices, collector.add)
    return collector.result


def solve(
    problem: Problem,
    job: Job,
    seeds: UInt32[np.ndarray, "runs 2"],
    devices: list[Any],
    deliver: Callable[[int, int, Result], None],
) -> None:
    """Run all `seeds`, handing each finished chunk to `deliver(start, count, chunk)`."""
    arguments = jax.device_put((problem, job), devices[0])
    program = compile_chunk(problem, job, devices[0])
    capacity, needed = len(program.out_info.evals), executables.program_bytes(program)
    available = memory.host_bytes()
    memory.check_run_fits(needed, available)
    workers = max(1, int(min(usable_cores(), len(seeds), available / (2 * needed + 1))))
    lock, position = threading.Lock(), 0
    errors: list[BaseException] = []
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work() -> None:
        nonlocal position
        wanted = 1
        while not errors:
            with lock:
                # Chunks shrink towards the end, so that the workers finish together.
                start, left = position, len(seeds) - position
                count = min(wanted, capacity, -(-left // (2 * workers)))
                position += count
            if count == 0:
                return
            began = time.perf_counter()
            padded = np.resize(seeds[start : start + count], (CHUNK_RUNS, 2))
            chunk = jax.block_until_ready(program(*arguments, padded, np.int32(count)))
            wanted = max(
                1, min(4 * count, int(count * CHUNK_SECONDS / (time.perf_counter() - began)))
            )
            with lock:
                deliver(start, count, chunk)

    def guarded() -> None:
        try:
            with jax.enable_x64(x64):  # A callback reads the mode of the thread that runs it.
                work()
        except BaseException as error:
            errors.append(error)

    threads = [threading.Thread(target=guarded) for _ in range(workers - 1)]
    for thread in threads:
        thread.start()
    guarded()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]


def usable_cores() -> int:
    """Return the number of threads to run: `JAXCOP_THREADS`, or the cores open to this process."""
    if setting := os.environ.get("JAXCOP_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"JAXCOP_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    return container.cores()


def compile_chunk(problem: Problem, job: Job, device: Any) -> jax.stages.Compiled:
    """Return the program that runs a chunk."""
    arguments = (problem, job, np.zeros((CHUNK_RUNS, 2), np.uint32), np.int32(0))
    return cache.compiled(_solve_chunk, arguments, device)


def _solve_chunk(
    problem: Problem, job: Job, seeds: UInt32[Array, "chunk 2"], count: Int32[Array, ""]
) -> Result:
    solve = jax.jit(functools.partial(loop.solve))  # Traced once, and dropped with this trace.

    def add_run(row: Int32[Array, ""], results: Result) -> Result:
        result = solve(problem, job, native.read(seeds, row))
        return jax.tree.map(lambda rows, new: native.write(rows, row, new), results, result)

    shapes = solve.eval_shape(problem, job, seeds[0])
    capacity = int(np.clip(CHUNK_BYTES // memory.tree_bytes(shapes), 1, CHUNK_RUNS))
    empty = jax.tree.map(lambda field: jnp.zeros((capacity, *field.shape), field.dtype), shapes)
    return native.repeat(count, add_run, empty)
