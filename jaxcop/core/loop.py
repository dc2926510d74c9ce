"""One run of a problem that JAX can trace: ask, decode, evaluate, tell, record."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Key

from jaxcop.core import driver, encoding
from jaxcop.core.driver import Run, Seed
from jaxcop.core.frozen import is_traced
from jaxcop.core.job import Job
from jaxcop.core.problem import Problem, Values, values_at
from jaxcop.core.result import Result
from jaxcop.kernels import random


def solve(problem: Problem, job: Job, seed: Seed) -> Result:
    """Run from the first batch to the end."""
    run = start(problem, job, seed)
    run = lax.while_loop(lambda run: run.running, lambda run: step(problem, job, run), run)
    return driver.finish(job, run)


def start(problem: Problem, job: Job, seed: Seed) -> Run:
    """Evaluate the first batch."""
    x = driver.first_points(job, seed)
    return driver.begin(job, seed, x, _evaluate(problem, x, driver.keys_at(seed, -1).noise))


def step(problem: Problem, job: Job, run: Run) -> Run:
    """Advance by one generation."""
    proposal, run = driver.propose(job, run)
    key = driver.keys_at(run.seed, run.generation).noise
    values = _evaluate(problem, proposal.x, key)
    jacobian = None
    if proposal.differentiate is not None:
        shape = (1 + values.ineq.shape[1] + values.eq.shape[1], proposal.x.shape[1])
        jacobian = lax.cond(
            proposal.differentiate,
            lambda: _jacobian(problem, proposal.x[0], random.fold_in(key, 0), shape),
            lambda: jnp.zeros(shape, job.dtype),
        )
    return driver.absorb(job, run, proposal, values, jacobian)


class Inspection(NamedTuple):
    """What tracing a problem's functions shows."""

    dim: int
    values: Values
    """The shapes of one point's values."""
    captures_tracers: bool
    """Whether the functions close over values that the caller is tracing."""


def inspect(problem: Problem, dtype: np.dtype) -> Inspection:
    """Trace the functions of an anonymous problem, which raises for mistakes in them."""
    dim = len(encoding.discrete_genes(problem.space))
    trace = jax.make_jaxpr(_probe, return_shape=True)
    program, values = trace(problem, jax.ShapeDtypeStruct((dim,), dtype))
    return Inspection(dim, values, is_traced(program.consts))


def _probe(problem: Problem, genes: Float[Array, " dim"]) -> Values:
    return _values_of_genes(problem, genes, random.as_key(np.zeros(2, np.uint32)))


def _values_of_genes(problem: Problem, genes: Float[Array, " dim"], key: Key[Array, ""]) -> Values:
    """Decode and evaluate one point."""
    x = encoding.decode(problem.space, genes)
    return values_at(problem, x, key if problem.noisy else None, genes.dtype)


def _evaluate(problem: Problem, x: Float[Array, "batch dim"], key: Key[Array, ""]) -> Values:
    def evaluate_row(genes: Float[Array, " dim"], row: Array) -> Values:
        return _values_of_genes(problem, genes, random.fold_in(key, row) if problem.noisy else key)

    return jax.vmap(evaluate_row)(x, jnp.arange(len(x)))


def _jacobian(
    problem: Problem, genes: Float[Array, " dim"], key: Key[Array, ""], shape: tuple[int, int]
) -> Float[Array, "values dim"]:
    def stacked(genes: Float[Array, " dim"]) -> Float[Array, " values"]:
        return jnp.hstack(_values_of_genes(problem, genes, key))

    # Forward mode passes through while_loop and keeps a NaN within its own row. Reverse mode
    # serves custom_vjp functions, and is far cheaper when there are few outputs.
    first, second = (
        (jax.jacfwd, jax.jacrev) if 8 * shape[0] > shape[1] else (jax.jacrev, jax.jacfwd)
    )
    try:
        return first(stacked)(genes)
    except (TypeError, ValueError):
        return second(stacked)(genes)
