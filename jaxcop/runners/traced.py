"""Runs under JAX's own `jit`: inside the caller's program, or where data lie on many devices."""

import functools

import jax
from jax import lax
from jaxtyping import Array, UInt32

from jaxcop.compiler import cache, platforms
from jaxcop.core import blackbox
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.runners import lanes, stepping
from jaxcop.runners.request import Request
from jaxcop.search import loop
from jaxcop.search.driver import Seed
from jaxcop.search.job import Job


def run(request: Request) -> Result:
    """Add a run for each seed to the program that is being traced, or to one of their own."""
    if request.watch.wanted:
        raise ValueError("callback and checkpoint do not work inside jit, vmap, scan or grad.")
    if request.problem.black_box is not None:
        stepping.check_needs_no_jacobian(request.job)
    arguments = request.problem, request.job, request.seeds
    return cache.jitted(_in_turn if request.sharded else _solve, arguments)(*arguments)


@blackbox.warning_at_end
def _solve(problem: Problem, job: Job, seeds: UInt32[Array, "runs 2"]) -> Result:
    def one_run(seed: Seed) -> Result:
        # Fresh functions, so that JAX keeps no trace of them once this program is dropped.
        cpu, default = functools.partial(loop.solve), functools.partial(lanes.solve)
        return platforms.separately(problem, job, seed, cpu=cpu, default=default)

    if len(seeds) == 1:
        return jax.tree.map(lambda field: field[None], one_run(seeds[0]))
    return jax.vmap(one_run)(seeds)


@blackbox.warning_at_end
def _in_turn(problem: Problem, job: Job, seeds: UInt32[Array, "runs 2"]) -> Result:
    """Each evaluation already keeps all devices busy, and no kernel can span them."""
    return lax.map(lambda seed: loop.solve(problem, job, seed), seeds)
