"""Pareto dominance."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def nondominated(
    fun: Float[Array, "pop objectives"], mask: Bool[Array, " pop"] | None = None
) -> Bool[Array, " pop"]:
    """Return which rows of `mask` no other such row dominates."""
    mask = ~jnp.isnan(fun).any(-1) & (True if mask is None else mask)
    beats = jnp.all(fun[:, None] <= fun, -1) & jnp.any(fun[:, None] < fun, -1)
    return mask & ~jnp.any(beats & mask[:, None], axis=0)
