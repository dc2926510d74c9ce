"""One step of a run, as every runner takes it: a request goes out and an answer comes back.

A request is a `Proposal`: genes, how many of their rows count, and whether a Jacobian is wanted.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxcop.core import values
from jaxcop.core.values import Sizes, Values
from jaxcop.lowlevel.linear import full_precision
from jaxcop.search import driver
from jaxcop.search.driver import Count, Run, Seed
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal


class Answer(NamedTuple):
    """What a request is told."""

    values: Values
    """A row for each of its rows. Those that do not count may hold anything."""
    jacobian: Float[Array, "values dim"] | None = None
    """Of all values at row 0 if the request asks for it, zero if not, `None` if none ever does."""


class Waiting(NamedTuple):
    """A run between `ask` and `tell`."""

    run: Run
    asked: Any = None
    """The solver's state after `ask` if that has another layout. `run` then has the one before."""


class Shapes(NamedTuple):
    """The shapes of all that passes between the steps of a job."""

    first: Float[Array, "first dim"]
    request: Proposal
    waiting: Waiting

    @property
    def rows(self) -> int:
        """The rows that hold any batch, the first included."""
        return max(len(self.first), len(self.request.x))


@full_precision()
def begin(job: Job, seed: Seed, x: Array, found: Values, cost: Count | None = None) -> Run:
    """Start a run from the values of its first batch."""
    return strongly_typed(driver.begin(job, seed, x, found, cost))


@full_precision()
def ask(job: Job, run: Run, wanted: Bool[Array, ""] | bool = True) -> tuple[Proposal, Waiting]:
    """Return the next request. No row counts if the run is over or none is `wanted`.

    The run then stays as it was, so that it can be saved or get a larger budget.
    """
    request, after = driver.propose(job, run)
    after, asks = strongly_typed(after), run.running & wanted
    request = request._replace(count=asks * jnp.asarray(request.count))
    if _layout(after) == _layout(run):
        return request, Waiting(jax.tree.map(functools.partial(lax.select, asks), after, run))
    return request, Waiting(
        run._replace(status=jnp.where(asks, after.status, run.status)), after.state
    )


@full_precision()
def tell(
    job: Job, waiting: Waiting, request: Proposal, answer: Answer, cost: Count | None = None
) -> Run:
    """Return the run once it knows the answer to its request."""
    run = waiting.run if waiting.asked is None else waiting.run._replace(state=waiting.asked)
    return strongly_typed(driver.absorb(job, run, request, *answer, cost=cost))


def unstarted(sizes: Sizes, job: Job, seed: Seed) -> Run:
    """Return a run that knows no values yet, in the shapes of one that does."""
    x = driver.first_points(job, seed)
    failed = jax.tree.map(jnp.asarray, values.skipped(sizes, len(x), job.dtype))
    return begin(job, seed, x, failed, jnp.zeros((), int))


def example(sizes: Sizes, job: Job) -> Shapes:
    """Return arrays in all shapes of a job whose points have these numbers of values."""
    seed = jnp.asarray(np.zeros(2, np.uint32))
    return Shapes(driver.first_points(job, seed), *ask(job, unstarted(sizes, job, seed)))


def padded(x: Float[Array, "some dim"], rows: int) -> Float[Array, "rows dim"]:
    """Return a batch with copies of its first point up to `rows`."""
    return jnp.concatenate([x, jnp.broadcast_to(x[0], (rows - len(x), x.shape[1]))])


def leading(found: Values, rows: int) -> Values:
    """Return the values of the first rows."""
    return Values(*(field[:rows] for field in found))


def strongly_typed(tree: Any) -> Any:
    """Drop weak types, so that a fresh state and a loaded one go through the same program."""
    return jax.tree.map(lambda x: x.astype(x.dtype), jax.tree.map(jnp.asarray, tree))


def _layout(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(leaf.shape, leaf.dtype) for leaf in leaves]
