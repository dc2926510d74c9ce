"""The values at the mean of a search, from the rows that evaluate it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcop import kernels
from jaxcop.lowlevel.linear import vecmat
from jaxcop.search.population import Population
from jaxcop.search.solver import Task


class Estimate(NamedTuple):
    """A point with the averages of `count` evaluations."""

    x: Float[Array, " dim"]
    fun: Float[Array, ""]
    ineq: Float[Array, " n_ineq"]
    eq: Float[Array, " n_eq"]
    count: Float[Array, ""]  # type: ignore[assignment]


def average(batch: Population, rows: Bool[Array, " pop"]) -> Estimate:
    """Return the averages over those of `rows` that have values. Row 0 holds their point."""
    rows &= batch.defined
    count = rows.sum(dtype=batch.x.dtype)
    weights = rows.astype(count.dtype) / jnp.maximum(count, 1)
    values = jnp.column_stack([batch.fun, batch.constraints])
    means = vecmat(weights, jnp.where(rows[:, None], values, 0))
    split = 1 + batch.ineq.shape[1]  # type: ignore[union-attr]
    return Estimate(batch.x[0], means[0], means[1:split], means[split:], count)


def pooled(old: Estimate, new: Estimate) -> Estimate:
    """Return `new`, joined with `old` if that is of the same point."""
    count = new.count + jnp.where((old.x == new.x).all(), old.count, 0)
    share = new.count / jnp.maximum(count, 1)
    fun, ineq, eq = ((1 - share) * a + share * b for a, b in zip(old[1:4], new[1:4], strict=True))
    return Estimate(new.x, fun, ineq, eq, count)


def as_answer(task: Task, estimate: Estimate) -> Population:
    """Return the point as a row, which has failed if no evaluation gave values."""
    violation = kernels.total_violation(estimate.ineq, estimate.eq, task.eq_tol)
    violation = jnp.where(estimate.count > 0, violation, jnp.inf)
    return Population(estimate.x, estimate.fun, violation, estimate.ineq, estimate.eq)
