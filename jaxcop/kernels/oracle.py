"""The oracle penalty of Schlüter and Gerdts, as MOCoDE uses it."""

import math

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxcop.kernels.selection import argbest

Values = Float[Array, "*pop"]


def oracle_penalty(fun: Values, residual: Values, oracle: ArrayLike) -> Values:
    """Return the penalty of MOCoDE's Eqs. 7 and 8. To compare points, use `oracle_merit`."""
    missed, value = oracle_merit(fun, residual, oracle)
    return jnp.where(missed, value, value - oracle)


def oracle_merit(
    fun: Values, residual: Values, oracle: ArrayLike
) -> tuple[Bool[Array, "*pop"], Values]:
    """Return a merit in the order of the penalty, which a distant oracle cannot blur.

    Feasible points at or below the oracle come first and compare by `fun` itself, because
    `fun - 1e9` moves in steps of 64 in float32. The others compare by their penalty.
    """
    fun, residual = jnp.asarray(fun), jnp.asarray(residual)
    # With these two floors, the four cases of Eq. 8 are one symmetric formula.
    gap = jnp.maximum(fun - jnp.asarray(oracle, fun.dtype), 0)
    floored = jnp.maximum(residual, gap / 3)
    small, large = jnp.minimum(gap, floored), jnp.maximum(gap, floored)
    penalty = large - (large - small) * jnp.sqrt(small / large) / 2
    missed = large != 0
    return missed, jnp.where(missed, jnp.where(large < jnp.inf, penalty, jnp.inf), fun)


def updated_oracle(
    fun: Float[Array, " pop"], residual: Float[Array, " pop"], oracle: ArrayLike
) -> Float[Array, ""]:
    """Return the least feasible objective if that is below the oracle, else the oracle (Eq. 10)."""
    fun, residual = jnp.asarray(fun), jnp.asarray(residual)
    best = argbest(residual, fun)
    return jnp.where((residual[best] == 0) & (fun[best] < oracle), fun[best], oracle)


def check_norm(norm: float) -> None:
    """Raise unless `norm` names a residual."""
    if norm not in (1, 2, math.inf):
        raise ValueError(f"norm must be 1, 2 or math.inf, not {norm!r}.")
