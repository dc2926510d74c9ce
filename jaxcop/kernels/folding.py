"""A smooth map from all of space onto a box, so that an optimum on a bound is a smooth one too.

It is the identity inside, a parabola within `margin` of a bound, and a mirror image beyond, as in
Hansen's `BoxConstraintsLinQuadTransformation`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

Points = Float[Array, "*pop dim"]
Bound = Float[Array, " dim"]


def fold(x: Points, lower: Bound, upper: Bound, margin: Bound) -> Points:
    """Return the points of the box that `x` stands for. `margin` is at most half of the range."""
    low, high = lower - margin, upper + margin
    period = jnp.where(high > low, 2 * (high - low), 1)
    beyond = jnp.maximum(low - x, x - high)
    back = jnp.abs(beyond - period * jnp.round(beyond / period))
    x = jnp.where(x < low, low + back, jnp.where(x > high, high - back, x))
    bend = jnp.where(margin > 0, 0.25 / margin, 0)
    x = jnp.where(x < lower + margin, lower + bend * (x - low) * (x - low), x)
    return jnp.where(x > upper - margin, upper - bend * (high - x) * (high - x), x)


def unfold(x: Points, lower: Bound, upper: Bound, margin: Bound) -> Points:
    """Return the nearest points that `fold` takes to these points of the box."""
    root = 2 * jnp.sqrt(margin)
    near_lower = lower - margin + root * jnp.sqrt(jnp.maximum(x - lower, 0))
    near_upper = upper + margin - root * jnp.sqrt(jnp.maximum(upper - x, 0))
    return jnp.where(x < lower + margin, near_lower, jnp.where(x > upper - margin, near_upper, x))
