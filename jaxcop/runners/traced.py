"""Runs inside the caller's own JAX program, under `jit`, `vmap`, `scan` or `grad`."""

import functools

import jax
from jaxtyping import Array, UInt32

from jaxcop.compiler import cache, platforms
from jaxcop.core import blackbox
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.runners import devices, lanes, stepping
from jaxcop.runners.request import Request
from jaxcop.search import loop
from jaxcop.search.driver import Seed
from jaxcop.search.job import Job


def run(request: Request) -> Result:
    """Add a run for each seed to the program that is being traced."""
    if request.watch.wanted:
        raise ValueError("callback and checkpoint do not work inside jit, vmap, scan or grad.")
    if request.problem.black_box is not None:
        stepping.check_needs_no_jacobian(request.job)
    arguments = request.problem, request.job, request.seeds
    with devices.in_mesh_of(request.problem):
        return cache.jitted(_solve, arguments)(*arguments)


@blackbox.warning_at_end
def _solve(problem: Problem, job: Job, seeds: UInt32[Array, "runs 2"]) -> Result:
    program = None if problem.black_box else functions_of(problem).program

    def one_run(seed: Seed) -> Result:
        if program and (program.spreads or program.mesh is not None):
            # Sharded work cannot be lowered for one platform alone.
            return loop.solve(*jax.lax.stop_gradient((problem, job)), seed)
        # Fresh functions, so that JAX keeps no trace of them once this program is dropped.
        cpu, default = functools.partial(loop.solve), functools.partial(lanes.solve)
        return platforms.separately(problem, job, seed, cpu=cpu, default=default)

    if len(seeds) == 1:
        return jax.tree.map(lambda field: field[None], one_run(seeds[0]))
    return jax.vmap(one_run)(seeds)
