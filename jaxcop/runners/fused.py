"""The solver and the functions as one program, which makes whole runs between two returns."""

import functools
import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from jaxcop.compiler import cache, executables
from jaxcop.core import memory
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.lowlevel import native
from jaxcop.runners import devices
from jaxcop.runners.collecting import Queue
from jaxcop.search import driver, loop, steps
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job

CHUNK_RUNS = 64
CHUNK_BYTES = 1 << 20
# Calls this long make Python's share negligible, and still keep progress and Ctrl-C lively.
CALL_SECONDS = 0.1
_MOST_STEPS = 1 << 30


class _Program:
    """What was compiled, and how many steps a call may take at the pace last seen."""

    def __init__(self, problem: Problem, job: Job, device: Any) -> None:
        sizes = functions_of(problem).sizes
        self.shapes: Run = cache.shapes(steps.unstarted, (job, _NO_SEEDS[0]), sizes)
        arguments = (problem, job, _NO_SEEDS, self.shapes, _orders(0, 0))
        if device is None:  # JAX chooses the shardings.
            jitted = jax.jit(functools.partial(_solve_chunk))

            def in_mesh(problem: Problem, *others: Any) -> Any:
                with devices.in_mesh_of(problem):
                    return jitted(problem, *others)

            self.call: Any = in_mesh
            self.capacity, self.needed = 1, 0
        else:
            self.call = cache.build(_solve_chunk, arguments, device)
            self.capacity = len(self.call.out_info[0].evals)
            self.needed = executables.program_bytes(self.call)
        self.steps, self._blank, self._device = 1, None, device

    def blank(self) -> Run:
        """Return what stands in for a paused run where there is none."""
        if (blank := self._blank) is None:
            blank = jax.device_put(jax.tree.map(_zeros, self.shapes), self._device)
            self._blank = blank if memory.tree_bytes(self.shapes) < CHUNK_BYTES else None
        return blank


class Fused:
    """Runs a job on one device, or with `device=None` wherever its arrays lie.

    A call pauses after so many steps and the next goes on, so the bits do not depend on where.
    """

    def __init__(self, problem: Problem, job: Job, device: Any) -> None:
        self.program = cache.cached(
            (Fused, device), (problem, job), lambda: _Program(problem, job, device)
        )
        self._arguments = (
            (problem, job) if device is None else jax.device_put((problem, job), device)
        )
        self.needed = self.program.needed

    def work(self, queue: Queue) -> None:
        """Make runs from the queue until it is empty."""
        program, wanted, blank = self.program, 1, self.program.blank()
        while places := queue.take(min(wanted, program.capacity, queue.fair_share())):
            began, taken, paused = time.perf_counter(), len(places), None
            while places and not queue.stopped:
                called, seeds = time.perf_counter(), np.resize(queue.seeds[places], _NO_SEEDS.shape)
                allowed = program.steps
                orders = _orders(len(places), allowed, resume=paused is not None)
                results, run, outcome = program.call(
                    *self._arguments, seeds, paused or blank, orders
                )
                ended, left, is_paused = np.asarray(outcome).tolist()
                pace = (allowed - left) / (time.perf_counter() - called)
                program.steps = int(np.clip(pace * CALL_SECONDS, 1, min(16 * allowed, _MOST_STEPS)))
                if ended:
                    queue.deliver(places[:ended], results)
                places, paused = places[ended:], run if is_paused else None
            wanted = int(
                np.clip(taken * CALL_SECONDS / (time.perf_counter() - began), 1, 4 * taken)
            )

    def advance(self, seed: Seed, run: Run | None, generations: int) -> Run:
        """Return a run after at most so many more generations. `None` starts it."""
        seeds, orders = np.resize(seed, _NO_SEEDS.shape), _orders(1, generations, run is not None)
        return self.program.call(*self._arguments, seeds, run or self.program.blank(), orders)[1]

    def result(self, run: Run) -> Result:
        """Return the result of a run, finished or not."""
        orders = _orders(1, 0, resume=True, report=True)
        results = self.program.call(*self._arguments, _NO_SEEDS, run, orders)[0]
        return jax.tree.map(lambda rows: np.asarray(rows)[0], results)


_NO_SEEDS = np.zeros((CHUNK_RUNS, 2), np.uint32)


def _orders(runs: int, steps: int, resume: bool = False, report: bool = False) -> np.ndarray:
    return np.array([runs, steps, resume, report], np.int32)


def _zeros(shape: Any) -> Any:
    library: Any = np if isinstance(shape.dtype, np.dtype) else jnp  # Only JAX has keys.
    return library.zeros(shape.shape, shape.dtype)


class _Chunk(NamedTuple):
    ended: Int32[Array, ""]
    steps_left: Int32[Array, ""]
    is_paused: Bool[Array, ""]
    run: Run
    results: Result


def _solve_chunk(
    problem: Problem, job: Job, seeds: UInt32[Array, "chunk 2"], run: Run, orders: Int32[Array, "4"]
) -> tuple[Result, Run, Int32[Array, "3"]]:
    """Work through the first seeds. Return their results, the last run, and how far it came."""
    runs, allowed, resume, report = orders
    finish = jax.jit(lambda job, run: driver.finish(job, run))  # Traced once, for its shapes too.

    def go_on(chunk: _Chunk) -> _Chunk:
        def started() -> Run:
            return steps.strongly_typed(loop.start(problem, job, native.read(seeds, chunk.ended)))

        def stored(_: Array, results: Result) -> Result:
            write = lambda rows, new: native.write(rows, chunk.ended, new)  # noqa: E731
            return jax.tree.map(write, results, finish(job, run))

        left, run = lax.while_loop(
            lambda now: (now[0] > 0) & now[1].running,
            lambda now: (now[0] - 1, loop.step(problem, job, now[1])),
            (chunk.steps_left, lax.cond(chunk.is_paused, lambda: chunk.run, started)),
        )
        # A loop of one turn or none writes in place, where a branch would copy.
        results = native.repeat(report | ~run.running, stored, chunk.results)
        return _Chunk(chunk.ended + ~run.running, left - 1, run.running, run, results)

    shapes = finish.eval_shape(job, run)
    capacity = int(np.clip(CHUNK_BYTES // memory.tree_bytes(shapes), 1, CHUNK_RUNS))
    empty = jax.tree.map(lambda field: jnp.zeros((capacity, *field.shape), field.dtype), shapes)
    chunk = lax.while_loop(
        lambda chunk: (chunk.ended < runs) & (chunk.steps_left >= 0),
        go_on,
        _Chunk(jnp.int32(0), allowed, resume > 0, run, empty),
    )
    return chunk.results, chunk.run, jnp.stack([chunk.ended, chunk.steps_left, chunk.is_paused])
