"""The driver's care for the front of a multi-objective run."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from jaxcop.kernels.dominance import nondominated
from jaxcop.kernels.selection import argbest
from jaxcop.lowlevel.rows import where_rows
from jaxcop.search.population import Population


def final(
    front: Population, best: Population, start: Population | None
) -> tuple[Population, Bool[Array, " pop"]]:
    """Return the rows of a result, and which of them form the feasible front.

    A solver's pruning may have dropped the least violating point or a start. They come back where
    the result would otherwise be worse than they are. Of rows with equal objectives, one counts.
    """
    wanted = best.violation < front.violation.min()
    front = front.replaced(wanted & _least_missed(front, best, False), best)
    if start is not None:
        front = _with_starts(front, start)
    on_front = nondominated(front.fun, front.violation == 0, distinct=True)
    return front._replace(
        fun=where_rows(front.defined & ~front.failed, front.fun, jnp.nan)
    ), on_front


def _with_starts(front: Population, starts: Population) -> Population:
    """Give each start a row that is at least as good, which no later start may take."""

    def admit(
        carry: tuple[Population, Array], start: Population
    ) -> tuple[tuple[Population, Array], None]:
        front, kept = carry
        matching = _matching(front, start)
        match = jnp.arange(front.size) == argbest(~matching, ~kept)
        row = jnp.where(matching.any(), match, _least_missed(front, start, kept))
        return (front.replaced(row & ~matching, start), kept | row), None

    if starts.violation.ndim == 0:
        starts = jax.tree.map(lambda field: field[None], starts)
    return jax.lax.scan(admit, (front, jnp.zeros(front.size, bool)), starts)[0][0]


def _matching(front: Population, points: Population) -> Bool[Array, "*points pop"]:
    """Which members of the front are at least as good as each of `points`."""
    violation = points.violation[..., None]
    no_worse = jnp.all(front.fun <= points.fun[..., None, :], axis=-1) & (front.violation == 0)
    return jnp.where(violation > 0, front.violation <= violation, no_worse)


def _least_missed(front: Population, point: Population, kept: ArrayLike) -> Bool[Array, " pop"]:
    """Mark the row to give up for `point`: the most violating, or else the nearest to it."""
    distance = jnp.abs(front.fun - point.fun).sum(-1)
    kept = jnp.broadcast_to(kept, distance.shape)
    return jnp.arange(front.size) == argbest(kept, -front.violation, distance)
