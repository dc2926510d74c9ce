"""Compiled runs that return to the host now and then, to be watched."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Int32

from jaxcop.compiler import cache, executables
from jaxcop.core import memory
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result, Status
from jaxcop.runners import probing, saved, stepping
from jaxcop.runners.request import Request
from jaxcop.search import driver, loop
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job

# Segments this long make Python's share negligible, and keep the clock and Ctrl-C lively.
SEGMENT_SECONDS = 0.02


def run(request: Request) -> Result:
    """Advance the seeds one after another, a segment at a time."""
    return request.watch.follow(
        functools.partial(_Course, request), request.seeds, request.progress
    )


class _Course:
    def __init__(self, request: Request, seed: Seed) -> None:
        watch, job, run = request.watch, request.job, None
        self._device = None if request.sharded else request.devices[0]
        self._problem = problem = self._placed(request.problem)
        if watch.checkpoint is not None:
            self._sizes = tuple(each.size for each in loop.inspect(problem, job.dtype).values)
            self.data = saved.Data(job.solver, problem.space, request.args)
            self.data.evidence |= probing.of_problem(problem, job.dtype)
            if watch.stored is not None:
                blank_for = lambda job: jax.eval_shape(lambda: _start(problem, job, seed))  # noqa: E731
                job, run, _ = saved.restore(watch.stored, job, seed, self.data, blank_for)
                probing.check_best(watch.checkpoint, problem, job, run)
            self._identity = saved.identify(job, seed)
        self.job, self._job = job, self._placed(job)
        self.every = watch.every or int(np.clip(job.max_evals // (100 * job.first_rows()), 1, 100))
        self._pauses, self._length = watch.callback is not None, 1
        run = run or self._program(_start, problem, self._job, seed)(problem, self._job, seed)
        self._segment = self._program(_segment, problem, self._job, run, np.int32(0))
        if self._device is not None:
            memory.check_run_fits(executables.program_bytes(self._segment), memory.largest_bytes())
        self._reach(run)

    def advance(self, go_on: Callable[[], bool]) -> None:
        began, now = time.perf_counter(), self.report.generation
        until = min(now + self._length, 2**31 - 1)
        until = min(until, (now // self.every + 1) * self.every) if self._pauses else until
        self._reach(self._segment(self._problem, self._job, self._run, np.int32(until)))
        fitting = int((until - now) * SEGMENT_SECONDS / (time.perf_counter() - began))
        self._length = max(1, min(4 * self._length, fitting))

    def result(self, status: Status = Status.RUNNING) -> Result:
        # Only the result is marked, so that a checkpoint can still go on.
        run = self._run if self.done else self._run._replace(status=np.int32(status))  # type: ignore[arg-type]
        return self._program(driver.finish, self._job, run)(self._job, run)

    def save(self, path: saved.PathLike) -> None:
        saved.write(path, self.job, self._identity, self.data, self._sizes, self._run)

    def _placed(self, tree: Any) -> Any:
        return tree if self._device is None else jax.device_put(tree, self._device)

    def _program(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._device is None:  # JAX chooses the shardings.
            return cache.jitted(function, arguments)
        return cache.compiled(function, arguments, self._device)

    def _reach(self, run: Run) -> None:
        self._run, self.report = run, stepping.report(run)
        self.done = int(run.status) != Status.RUNNING


def _start(problem: Problem, job: Job, seed: Seed) -> Run:
    return stepping.strongly_typed(loop.start(problem, job, seed))


def _segment(problem: Problem, job: Job, run: Run, until: Int32[Array, ""]) -> Run:
    return lax.while_loop(
        lambda run: run.running & (run.generation < until),
        lambda run: loop.step(problem, job, run),
        run,
    )
