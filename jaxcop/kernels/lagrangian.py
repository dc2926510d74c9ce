"""An augmented Lagrangian whose penalty is measured in the spread of a generation.

The merit and the multiplier update are those of Hestenes, Powell and Rockafellar. Atamna, Auger
and Hansen (2016) brought them to evolution strategies, with one update in each generation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxcop.lowlevel.linear import matvec, vecmat


class Penalty(NamedTuple):
    """Forces for each spread by which a constraint is missed, where the Lagrangian pulls with 1."""

    stiffness: Float[Array, ""]
    """That of the quadratic term."""
    rate: Float[Array, ""]
    """What a generation adds to a multiplier, for up to one spread."""


def spread(
    values: Float[Array, "pop columns"], usable: Bool[Array, " pop"]
) -> Float[Array, " columns"]:
    """Return each column's mean absolute deviation over the usable rows."""
    weights = usable.astype(values.dtype) / jnp.maximum(usable.sum(dtype=values.dtype), 1)
    values = jnp.where(usable[:, None], values, 0)
    middle = vecmat(weights, values)
    found = vecmat(weights, jnp.abs(values - middle))
    # The rounding of the sum gives even equal values some deviation.
    return jnp.where(found > 4 * jnp.finfo(values.dtype).eps * jnp.abs(middle), found, 0)


def augmented_lagrangian(
    fun: Float[Array, " pop"],
    constraints: Float[Array, "pop constraints"],
    usable: Bool[Array, " pop"],
    at_mean: Float[Array, " constraints"],
    multipliers: Float[Array, " constraints"],
    is_equality: Bool[ArrayLike, " constraints"],
    penalty: Callable[[Float[Array, ""]], Penalty],
) -> tuple[Float[Array, " pop"], Float[Array, " constraints"]]:
    """Return the merit of each usable row, up to scale and offset, and the next multipliers.

    Neither the order of the rows nor the search depends on the units of any function.

    Args:
        fun: The objective.
        constraints: Values that are to be zero, or at most zero.
        usable: Which rows have finite values.
        at_mean: The constraints at the mean of the search.
        multipliers: The present estimates.
        is_equality: Which constraints are to be zero.
        penalty: Gives the penalty for a number of active constraints, which is at least 1.
    """
    if not constraints.shape[1]:
        return fun, multipliers
    changes = jnp.where(usable[:, None], constraints - at_mean, 0)
    widths = spread(constraints, usable)
    varies = widths > 0
    widths = jnp.where(varies, widths, 1)

    # Near a solution only the Lagrangian flattens as the steps shrink, which keeps the penalty
    # bounded. Far from one, the objective's spread keeps the multipliers from feeding themselves.
    plain, tilted = spread(jnp.stack([fun, fun + matvec(changes, multipliers)], axis=1), usable)
    unit = jnp.where(tilted > 0, jnp.minimum(plain, tilted), plain)
    price = jnp.where(unit > 0, unit, 1) / widths

    def pull(force: Array) -> Array:
        return jnp.where(varies, jnp.where(is_equality, force, jnp.maximum(force, 0)), 0)

    miss, held = at_mean / widths, jnp.where(unit > 0, multipliers / price, 0)
    active = (varies & (is_equality | (held + miss > 0))).sum(dtype=fun.dtype)
    stiffness, rate = penalty(jnp.maximum(active, 1))
    force = held + stiffness * miss
    here, there = pull(force), pull(force + stiffness * changes / widths)
    # The difference of two squares, without the cancellation that a distant mean would bring.
    rise = jnp.where(here * there > 0, stiffness * changes / widths, there - here)
    added = jnp.sum(rise * (there + here), axis=1) / (2 * stiffness)

    step = rate * jnp.clip(miss, jnp.where(is_equality, -1, -jnp.inf), 1)
    updated = pull(held + step) * price
    merit = jnp.where(unit > 0, fun / unit, 0) + added
    return merit, jnp.where(varies & (unit > 0) & jnp.isfinite(updated), updated, multipliers)
