"""One run of a problem that JAX can trace: ask, decode, evaluate, tell, record."""

import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Key

from jaxcop.core import blackbox, encoding
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.core.values import Values
from jaxcop.kernels import random
from jaxcop.lowlevel import native
from jaxcop.lowlevel.linear import full_precision
from jaxcop.search import driver
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job

BLOCK_ROWS = 8


def solve(problem: Problem, job: Job, seed: Seed) -> Result:
    """Run from the first batch to the end."""
    run = start(problem, job, seed)
    run = lax.while_loop(lambda run: run.running, lambda run: step(problem, job, run), run)
    return driver.finish(job, run)


@full_precision()
def start(problem: Problem, job: Job, seed: Seed) -> Run:
    """Evaluate the first batch."""
    problem, x = _as_searched(problem, job), driver.first_points(job, seed)
    if problem.black_box is not None:
        return driver.begin(job, seed, x, _call_back(problem, x, len(x)))
    return driver.begin(job, seed, x, _evaluate(problem, x, driver.keys_at(seed, -1).noise))


@full_precision()
def step(problem: Problem, job: Job, run: Run) -> Run:
    """Advance by one generation."""
    problem = _as_searched(problem, job)
    proposal, run = driver.propose(job, run)
    key = driver.keys_at(run.seed, run.generation).noise
    if problem.black_box is not None:
        values = _call_back(problem, proposal.x, proposal.count)
    elif job.solver.ragged and len(proposal.x) > BLOCK_ROWS:
        values = lax.platform_dependent(
            cpu=lambda: _evaluate_leading(problem, proposal.x, key, proposal.count),
            default=lambda: _evaluate(problem, proposal.x, key),
        )
    else:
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
    """The sizes of a problem."""

    dim: int
    values: Values
    """The shapes of one point's values."""


def inspect(problem: Problem, dtype: np.dtype) -> Inspection:
    """Return the sizes of an anonymous problem."""
    dim = encoding.count_genes(problem.space)
    if problem.black_box is not None:
        return Inspection(dim, blackbox.shapes(problem, dtype))
    return Inspection(dim, functions_of(problem).program.values)


@full_precision()
def probe(
    problem: Problem, shares: Float[Array, "points dim"], more: Float[Array, "others dim"]
) -> Float[Array, "points+others values"]:
    """Return every output at these shares of each gene's range, and then at `more` genes."""
    lower, upper = encoding.gene_bounds(problem.space, more.dtype)
    x = jnp.concatenate([lower + shares * (upper - lower), more])
    return jnp.column_stack(_evaluate(problem, x, random.as_key(np.zeros(2, np.uint32))))


def _as_searched(problem: Problem, job: Job) -> Problem:
    """Return the problem with the space that decodes the job's genes."""
    problem = copy.copy(problem)
    problem._set(space=job.space)
    return problem


def _values_of_genes(problem: Problem, genes: Float[Array, " dim"], key: Key[Array, ""]) -> Values:
    """Decode and evaluate one point."""
    x = encoding.decode(problem.space, genes)
    return problem.objective(x, key if problem.noisy else None)


def _evaluate(
    problem: Problem, x: Float[Array, "batch dim"], key: Key[Array, ""], first_row: Any = 0
) -> Values:
    def evaluate_row(genes: Float[Array, " dim"], row: Array) -> Values:
        return _values_of_genes(problem, genes, random.fold_in(key, row) if problem.noisy else key)

    # The caller's grad must not enter the loop through a value that the functions close over.
    return lax.stop_gradient(jax.vmap(evaluate_row)(x, first_row + jnp.arange(len(x))))


def _call_back(problem: Problem, x: Float[Array, "batch dim"], count: Any) -> Values:
    return blackbox.call_back(problem, encoding.decode_rows(problem.space, x), count, x.dtype)


def _evaluate_leading(
    problem: Problem, x: Float[Array, "batch dim"], key: Key[Array, ""], count: Any
) -> Values:
    """Evaluate only the blocks that hold the first `count` rows."""

    def add_block(block: Array, values: Values) -> Values:
        row = jnp.minimum(block * BLOCK_ROWS, len(x) - BLOCK_ROWS)
        new = _evaluate(problem, lax.dynamic_slice_in_dim(x, row, BLOCK_ROWS), key, row)
        return jax.tree.map(
            lambda old, new: lax.dynamic_update_slice_in_dim(old, new, row, 0), values, new
        )

    shapes = functions_of(problem).program.values
    blank = jax.tree.map(lambda field: jnp.zeros((len(x), *field.shape), field.dtype), shapes)
    return native.repeat(-(-count // BLOCK_ROWS), add_block, blank)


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
        return lax.stop_gradient(first(stacked)(genes))
    except (TypeError, ValueError):
        return lax.stop_gradient(second(stacked)(genes))
