"""Compiled runs that return to the host now and then, to be watched."""

import functools
import time
from collections.abc import Callable

import numpy as np

from jaxcop.core import memory
from jaxcop.core.problem import functions_of
from jaxcop.core.result import Result, Status
from jaxcop.runners import engines, probing, saved, stepping
from jaxcop.runners.request import Request
from jaxcop.search.driver import Run, Seed

# Segments this long make Python's share negligible, and keep the clock and Ctrl-C lively.
SEGMENT_SECONDS = 0.02


def run(request: Request) -> Result:
    """Advance the seeds one after another, a segment at a time."""
    return request.watch.follow(
        functools.partial(_Course, request), request.seeds, request.progress
    )


class _Course:
    def __init__(self, request: Request, seed: Seed) -> None:
        watch, problem, job, run = request.watch, request.problem, request.job, None
        if watch.checkpoint is not None:
            self._sizes = functions_of(problem).sizes
            self.data = saved.Data(job.solver, problem.space, request.args)
            self.data.evidence |= probing.of_problem(problem, job.dtype)
            if watch.stored is not None:
                job, run, _ = saved.restore(watch.stored, job, seed, self.data)
                probing.check_best(watch.checkpoint, problem, job, run)
            self._identity = saved.identify(job, seed)
        self.job, self._seed = job, seed
        self.every = watch.every or int(np.clip(job.max_evals // (100 * job.first_rows()), 1, 100))
        self._pauses, self._length = watch.callback is not None, 1
        self._engine = engines.engine(request._replace(job=job))
        memory.check_run_fits(self._engine.needed, memory.largest_bytes())
        self._reach(run or self._engine.advance(seed, None, 0))

    def advance(self, go_on: Callable[[], bool]) -> None:
        began, to_pause = time.perf_counter(), self.every - self.report.generation % self.every
        length = min(self._length, to_pause) if self._pauses else self._length
        self._reach(self._engine.advance(self._seed, self._run, length))
        fitting = length * SEGMENT_SECONDS / (time.perf_counter() - began)
        self._length = int(np.clip(fitting, 1, min(4 * self._length, 1 << 30)))

    def result(self, status: Status = Status.RUNNING) -> Result:
        # Only the result is marked, so that a checkpoint can still go on.
        run = self._run if self.done else self._run._replace(status=np.int32(status))  # type: ignore[arg-type]
        return self._engine.result(run)

    def save(self, path: saved.PathLike) -> None:
        saved.write(path, self.job, self._identity, self.data, self._sizes, self._run)

    def _reach(self, run: Run) -> None:
        self._run, self.report = run, stepping.report(run)
        self.done = int(run.status) != Status.RUNNING
