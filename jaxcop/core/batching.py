"""Many runs at once: the plan that suits the back end, and the results put together."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, UInt32

from jaxcop.core import accelerator, cpu, loop
from jaxcop.core.job import Job
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result


@jax.jit
def solve_traced(problem: Problem, job: Job, seeds: UInt32[Array, "runs 2"]) -> Result:
    """Run every seed as part of the caller's own JAX program."""
    problem, job = jax.tree.map(_constant, (problem, job))
    one_run = jax.jit(lambda seed: loop.solve(problem, job, seed))
    if len(seeds) == 1:
        return jax.tree.map(lambda field: field[None], one_run(seeds[0]))
    return lax.platform_dependent(
        seeds, cpu=lambda seeds: lax.map(one_run, seeds), default=jax.vmap(one_run)
    )


def solve_now(
    problem: Problem, job: Job, seeds: UInt32[np.ndarray, "runs 2"], progress: bool | None
) -> Result:
    """Run every seed on all cores or all local devices, a chunk at a time."""
    devices = _devices()
    plan = cpu if devices[0].platform == "cpu" else accelerator
    with progress_bar(len(seeds), progress) as advance:
        collector = Collector(len(seeds), advance)
        plan.solve(problem, job, seeds, devices, collector.add)
    return collector.result


class Collector:
    """Copies finished chunks into arrays that hold all runs. Not safe across threads."""

    def __init__(self, runs: int, advance: Callable[[int], Any]) -> None:
        self.runs, self.advance = runs, advance
        self.result: Any = None

    def add(self, start: int, count: int, chunk: Result) -> None:
        """Store the first `count` rows of `chunk` as the runs from `start` on."""
        if self.result is None:
            self.result = jax.tree.map(
                lambda field: np.empty((self.runs, *field.shape[1:]), field.dtype), chunk
            )
        for whole, part in zip(jax.tree.leaves(self.result), jax.tree.leaves(chunk), strict=True):
            whole[start : start + count] = np.asarray(part)[:count]
        self.advance(count)


@contextlib.contextmanager
def progress_bar(runs: int, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """Yield a function that counts finished runs. `None` shows long work in a terminal."""
    if not (runs > 1 and sys.stderr.isatty() if progress is None else progress):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=runs, unit="run", delay=0 if progress else 2, leave=bool(progress)) as bar:
        yield bar.update


def _devices() -> list[Any]:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def _constant(leaf: Array) -> Array:
    """Make a run a constant under `jax.grad`, which cannot go back through its loop."""
    leaf = jnp.asarray(leaf)
    return lax.stop_gradient(leaf) if jnp.issubdtype(leaf.dtype, jnp.inexact) else leaf
