"""Ways to bring points that have left the box back into it."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcop.errors import unknown_name
from jaxcop.kernels import random

Points = Float[Array, "*pop dim"]
Bound = Float[Array, " dim"]

REPAIRS = ("midpoint", "reflect", "redraw", "clip")


def clip(x: Points, lower: Bound, upper: Bound) -> Points:
    """Move stray coordinates onto the bound. NaN goes to the lower one."""
    x = jnp.where(x > lower, x, lower)
    return jnp.where(x < upper, x, upper)


def midpoint(x: Points, parent: Points, lower: Bound, upper: Bound) -> Points:
    """Put stray coordinates midway between the parent and the bound that they crossed."""
    inside = clip(x, lower, upper)
    return jnp.where(inside == x, x, 0.5 * (parent + inside))


def reflect(x: Points, lower: Bound, upper: Bound) -> Points:
    """Mirror stray coordinates in the bound that they crossed, and clip those still outside."""
    inside = clip(x, lower, upper)
    return clip(inside + (inside - x), lower, upper)


def redraw(key: Key[Array, ""], x: Points, lower: Bound, upper: Bound) -> Points:
    """Draw stray coordinates anew from their whole range."""
    fresh = random.uniform(key, x.shape, x.dtype, lower, upper)
    return jnp.where((x >= lower) & (x <= upper), x, fresh)


def repair(
    method: str, key: Key[Array, ""], x: Points, parent: Points, lower: Bound, upper: Bound
) -> Points:
    """Apply the repair named `method`, one of `REPAIRS`."""
    match method:
        case "midpoint":
            return midpoint(x, parent, lower, upper)
        case "reflect":
            return reflect(x, lower, upper)
        case "redraw":
            return redraw(key, x, lower, upper)
        case "clip":
            return clip(x, lower, upper)
    raise unknown_name("repair", method, REPAIRS)
