"""One run of a problem that JAX can trace: ask, decode, evaluate, tell, record."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Key

from jaxcop.compiler import cache
from jaxcop.core import blackbox, encoding
from jaxcop.core.functions import Functions
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.core.space import Space
from jaxcop.core.values import Values
from jaxcop.kernels import random
from jaxcop.lowlevel import native
from jaxcop.lowlevel.linear import full_precision
from jaxcop.search import driver, steps
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal
from jaxcop.search.steps import Answer

BLOCK_ROWS = 8

At = Callable[[Float[Array, " dim"], Key[Array, ""], Any], Values]
"""Evaluates some genes, given their generation's key and their row."""


def solve(problem: Problem, job: Job, seed: Seed) -> Result:
    """Run from the first batch to the end."""
    run = start(problem, job, seed)
    run = lax.while_loop(lambda run: run.running, lambda run: step(problem, job, run), run)
    return driver.finish(job, run)


@full_precision()
def start(problem: Problem, job: Job, seed: Seed) -> Run:
    """Evaluate the first batch."""
    x = driver.first_points(job, seed)
    return driver.begin(job, seed, x, _answer(problem, job, Proposal(x), seed, -1).values)


@full_precision()
def step(problem: Problem, job: Job, run: Run) -> Run:
    """Advance by one generation."""
    request, run = driver.propose(job, run)
    return driver.absorb(
        job, run, request, *_answer(problem, job, request, run.seed, run.generation)
    )


def _answer(problem: Problem, job: Job, request: Proposal, seed: Seed, generation: Any) -> Answer:
    if problem.black_box is None:
        key = driver.keys_at(seed, generation).noise
        return answer(functions_of(problem), job.space, request, key, job.solver.ragged)
    problem, x = copy.copy(problem), request.x
    problem._set(space=job.space)  # Which decodes the job's genes.
    count = len(x) if request.count is None else request.count
    return Answer(blackbox.call_back(problem, encoding.decode_rows(job.space, x), count, x.dtype))


@full_precision()
def answer(
    functions: Functions, space: Space, request: Proposal, key: Key[Array, ""], ragged: bool
) -> Answer:
    """Evaluate a request. If it is `ragged`, a CPU skips most of the rows that do not count."""
    x, at = request.x, functools.partial(_values_of_genes, functions, space)
    if functions.program.rows:
        values = _evaluate_whole(functions, space, x, key)
    elif ragged and request.count is not None and len(x) > BLOCK_ROWS:
        values = lax.platform_dependent(
            cpu=lambda: _evaluate_leading(at, x, key, request.count, functions.program.values),
            default=lambda: _evaluate(at, x, key),
        )
    else:
        values = _evaluate(at, x, key)
    if request.differentiate is None:
        return Answer(values)
    shape = (1 + values.ineq.shape[1] + values.eq.shape[1], x.shape[1])
    jacobian = lax.cond(
        request.differentiate,
        lambda: _jacobian(at, x[0], key, shape),
        lambda: jnp.zeros(shape, x.dtype),
    )
    return Answer(values, jacobian)


def for_job(problem: Problem, job: Job) -> Problem:
    """Return a problem as `anonymous` does, with vectorized functions sized for a generation."""
    trial = problem.anonymous(job.dtype)
    if not problem.vectorized or problem.batch_size:
        return trial
    sizes = functions_of(trial).sizes
    rows = len(cache.shapes(steps.example, (job,), sizes).request.x)
    whole = problem.anonymous(job.dtype, rows)
    if functions_of(whole).sizes != sizes:
        raise ValueError(
            "With vectorized=True, the number of values per point must not depend on the size of "
            f"the batch, but objectives, inequalities and equalities number {sizes} in one batch "
            f"and {functions_of(whole).sizes} in another."
        )
    return whole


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
    functions, key = functions_of(problem), random.as_key(np.zeros(2, np.uint32))
    if functions.program.rows:
        return jnp.column_stack(_evaluate_whole(functions, problem.space, x, key))
    at = functools.partial(_values_of_genes, functions, problem.space)
    return jnp.column_stack(_evaluate(at, x, key))


def _values_of_genes(
    functions: Functions, space: Space, genes: Float[Array, " dim"], key: Key[Array, ""], row: Any
) -> Values:
    noise = random.fold_in(key, row) if functions.noisy else None
    return functions(encoding.decode(space, genes), noise)


def _evaluate(
    at: At, x: Float[Array, "batch dim"], key: Key[Array, ""], first_row: Any = 0
) -> Values:
    # The caller's grad must not enter the loop through a value that the functions close over.
    return lax.stop_gradient(jax.vmap(at, (0, None, 0))(x, key, first_row + jnp.arange(len(x))))


def _evaluate_whole(
    functions: Functions, space: Space, x: Float[Array, "batch dim"], key: Key[Array, ""]
) -> Values:
    """Evaluate vectorized functions. All rows get the key of row 0, and so does its Jacobian."""
    noise = random.fold_in(key, 0) if functions.noisy else None
    points = encoding.decode_rows(space, x)
    return lax.stop_gradient(functions.program.evaluate_rows(functions.data, points, noise))


def _evaluate_leading(
    at: At, x: Float[Array, "batch dim"], key: Key[Array, ""], count: Any, shapes: Values
) -> Values:
    """Evaluate only the blocks that hold the first `count` rows."""

    def add_block(block: Array, values: Values) -> Values:
        row = jnp.minimum(block * BLOCK_ROWS, len(x) - BLOCK_ROWS)
        new = _evaluate(at, lax.dynamic_slice_in_dim(x, row, BLOCK_ROWS), key, row)
        return jax.tree.map(
            lambda old, new: lax.dynamic_update_slice_in_dim(old, new, row, 0), values, new
        )

    blank = jax.tree.map(lambda field: jnp.zeros((len(x), *field.shape), field.dtype), shapes)
    return native.repeat(-(-count // BLOCK_ROWS), add_block, blank)


def _jacobian(
    at: At, genes: Float[Array, " dim"], key: Key[Array, ""], shape: tuple[int, int]
) -> Float[Array, "values dim"]:
    def stacked(genes: Float[Array, " dim"]) -> Float[Array, " values"]:
        return jnp.hstack(at(genes, key, 0))

    # Forward mode passes through while_loop and keeps a NaN within its own row. Reverse mode
    # serves custom_vjp functions, and is far cheaper when there are few outputs.
    first, second = (
        (jax.jacfwd, jax.jacrev) if 8 * shape[0] > shape[1] else (jax.jacrev, jax.jacfwd)
    )
    try:
        return lax.stop_gradient(first(stacked)(genes))
    except (TypeError, ValueError):
        return lax.stop_gradient(second(stacked)(genes))
