"""The values at the mean of a search, and the answer of a noisy run."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcop import kernels
from jaxcop.lowlevel.linear import vecmat
from jaxcop.search.population import Population
from jaxcop.search.solver import Task
from jaxcop.solvers.gaussian.frame import either

MEASURED = 0.04
"""The share of a noisy run's budget that evaluates the finalists, half for each."""
AVERAGED = 0.05
"""The share of the budget over which the means are averaged, since noise makes them wander."""


class Estimate(NamedTuple):
    """A point with the averages of some evaluations."""

    x: Float[Array, " dim"]
    fun: Float[Array, ""]
    ineq: Float[Array, " n_ineq"]
    eq: Float[Array, " n_eq"]
    evals: Float[Array, ""]


class Finalists(NamedTuple):
    """The average of the latest means, and the mean that looked best, in case that is better."""

    average: Float[Array, " dim"]
    last: Estimate
    """The latest mean, until `average` is measured in its place."""
    best: Estimate
    measured: Bool[Array, ""]
    """Whether their values are fresh ones, in which the luck of `best` has no part."""


def average(batch: Population, rows: Bool[np.ndarray, " pop"]) -> Estimate:
    """Return the first of `rows`, with the averages over those that have values."""
    x, counts = batch.x[int(rows.argmax())], rows & batch.defined
    evals = counts.sum(dtype=x.dtype)
    values = jnp.where(counts[:, None], jnp.column_stack([batch.fun, batch.constraints]), 0)
    means = vecmat(counts.astype(x.dtype) / jnp.maximum(evals, 1), values)
    split = 1 + batch.ineq.shape[1]  # type: ignore[union-attr]
    return Estimate(x, means[0], means[1:split], means[split:], evals)


def is_due(task: Task, rows: int) -> Bool[Array, ""]:
    """Whether a batch of so many rows is to measure the finalists. A whole one always does."""
    left = (task.max_evals - task.evals).astype(task.dtype)
    due = (left < 2 * rows) | (left <= MEASURED * task.max_evals.astype(task.dtype))
    return due & (task.generation > 0)


def followed(task: Task, finalists: Finalists, mean: Estimate, rows: int) -> Finalists:
    """Return the finalists after a generation of the search with so many rows."""
    best = either(_beats(task, mean, finalists.best), mean, finalists.best)
    weight = jnp.minimum(rows / (AVERAGED * task.max_evals.astype(task.dtype)), 1)
    moved = finalists.average + weight * (mean.x - finalists.average)
    return Finalists(moved, mean, best, jnp.asarray(False))


def to_measure(finalists: Finalists, rows: int) -> Float[Array, "rows dim"]:
    """Return the finalists in alternate rows."""
    return jnp.where(_even(rows)[:, None], finalists.average, finalists.best.x)


def measured(finalists: Finalists, batch: Population) -> Finalists:
    """Return the finalists with the values of the batch from `to_measure` averaged in."""

    def pooled(old: Estimate, new: Estimate) -> Estimate:
        evals = new.evals + jnp.where(finalists.measured, old.evals, 0)
        share = new.evals / jnp.maximum(evals, 1)
        fun, ineq, eq = (
            (1 - share) * a + share * b for a, b in zip(old[1:4], new[1:4], strict=True)
        )
        return Estimate(new.x, fun, ineq, eq, evals)

    last, best = average(batch, _even(batch.size)), average(batch, ~_even(batch.size))
    last, best = pooled(finalists.last, last), pooled(finalists.best, best)
    return Finalists(finalists.average, last, best, jnp.asarray(True))


def winner(task: Task, finalists: Finalists) -> Population:
    """Return the answer, which has failed if no evaluation gave values."""
    _, last, best, is_measured = finalists
    return _as_row(task, either(is_measured & _beats(task, best, last), best, last))


def _even(rows: int) -> Bool[np.ndarray, " rows"]:
    return np.arange(rows) % 2 == 0


def _beats(task: Task, first: Estimate, second: Estimate) -> Bool[Array, ""]:
    one, other = _as_row(task, first), _as_row(task, second)
    return kernels.precedes((one.violation, one.fun), (other.violation, other.fun))


def _as_row(task: Task, estimate: Estimate) -> Population:
    violation = kernels.total_violation(estimate.ineq, estimate.eq, task.eq_tol)
    violation = jnp.where(estimate.evals > 0, violation, jnp.inf)
    return Population(estimate.x, estimate.fun, violation, estimate.ineq, estimate.eq)
