"""One run that returns to the host now and then, for a callback and a checkpoint."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32

from jaxcop.core import loop, memory, saving, stepping
from jaxcop.core.driver import Run, Seed
from jaxcop.core.job import Job
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result, Status

SAVE_SECONDS = 1.0
"""A checkpoint is written at most this often, and whenever the run ends or is interrupted."""


class Watch(NamedTuple):
    """The arguments of `minimize` that look in on a run."""

    callback: Callable[[Result], Any] | None = None
    checkpoint: saving.PathLike | None = None
    every: int | None = None

    @property
    def wanted(self) -> bool:
        """Whether there is anything to do between generations."""
        return self.callback is not None or self.checkpoint is not None

    def saved(self) -> saving.Saved | None:
        """Return what the checkpoint holds, if there is one yet."""
        if self.checkpoint is None or not Path(self.checkpoint).exists():
            return None
        return saving.read(self.checkpoint)

    def follow(
        self,
        job: Job,
        run: Run,
        advance: Callable[[Run], Run],
        every: int,
        save: Callable[[Run], None],
    ) -> Result:
        """Call `advance` until the run ends or the callback stops it."""
        saved_at = -math.inf
        try:
            while True:
                running = int(run.status) == Status.RUNNING
                if self.checkpoint is not None and time.monotonic() - saved_at >= SAVE_SECONDS:
                    save(run)
                    saved_at = time.monotonic()
                due = self.callback and (not running or int(run.generation) % every == 0)
                if self.callback and due and self.callback(stepping.finish(job, run)) and running:
                    # Only the result is marked, so that a checkpoint can still go on.
                    return stepping.finish(job, run._replace(status=jnp.int32(Status.STOPPED)))
                if not running:
                    return stepping.finish(job, run)
                run = advance(run)
        finally:
            if self.checkpoint is not None:
                save(run)


def solve(problem: Problem, job: Job, seed: Seed, watch: Watch) -> Result:
    """Run a problem that JAX can trace, in compiled segments."""
    every = watch.every or int(np.clip(job.max_evals // (100 * job.first_rows()), 1, 100))
    problem, job = jax.device_put((problem, job))
    blank = _start.eval_shape(problem, job, seed)
    segment = stepping.compiled(_segment, job, problem, blank, np.int32(0))
    memory.check_run_fits(memory.program_bytes(segment), memory.largest_bytes())

    def advance(run: Run) -> Run:
        until = (int(run.generation) // every + 1) * every
        return segment(job, problem, run, np.int32(min(until, 2**31 - 1)))

    def save(run: Run) -> None:
        saving.write(watch.checkpoint or "", identity, sizes, run)

    if watch.checkpoint is not None:
        # Code cannot be compared, but what it gives at one point can.
        point = jax.tree.map(lambda leaf: leaf[0], stepping.ask_first(job, seed).points)
        first = problem.evaluate(point, jax.random.key(0))[:3]
        sizes = tuple(np.size(part) for part in first)
        sample = " ".join(f"{np.sum(part):.5g}" for part in first)
        more = {"args": problem.args, "the sum of fun, ineq and eq at the first point": sample}
        identity = saving.identify(job, seed, **more)
    if saved := watch.saved():
        saved.check(identity)
        run = saved.run(blank)
    else:
        run = _start(problem, job, seed)
    return watch.follow(job, run, advance, every, save)


@jax.jit
def _start(problem: Problem, job: Job, seed: Seed) -> Run:
    return stepping.strongly_typed(loop.start(problem, job, seed))


@jax.jit
def _segment(job: Job, problem: Problem, run: Run, until: Int32[Array, ""]) -> Run:
    return lax.while_loop(
        lambda run: run.running & (run.generation < until),
        lambda run: loop.step(problem, job, run),
        run,
    )
