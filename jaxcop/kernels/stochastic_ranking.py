"""Stochastic ranking (Runarsson and Yao, 2000)."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop.kernels import random
from jaxcop.kernels.native import by_platform, read, repeat, write

Values = Float[Array, " pop"]
Coins = Bool[Array, "sweeps pop"]


def stochastic_ranks(
    key: Key[Array, ""], fun: Values, violation: Values, chance: ArrayLike = 0.45
) -> Int32[Array, " pop"]:
    """Return each point's place, from 0, after as many sweeps of a bubble sort as there are points.

    Neighbours are compared by objective if both are feasible, or else with probability `chance`.
    Otherwise they are compared by violation. Time and memory are quadratic in the points.
    """
    coins = random.bernoulli(key, chance, (len(fun), len(fun)))
    return by_platform(fun, violation, coins, cpu=_ranks_by_sweeps, default=_ranks_by_wavefront)


def _out_of_order(left: tuple[Array, ...], right: tuple[Array, ...], coin: Array) -> Array:
    """Whether neighbours, each given as `(fun, violation, ...)`, must swap."""
    by_objective = coin | ((left[1] == 0) & (right[1] == 0))
    return (by_objective & (left[0] > right[0])) | (~by_objective & (left[1] > right[1]))


def _ranks_by_sweeps(fun: Values, violation: Values, coins: Coins) -> Int32[Array, " pop"]:
    size = len(fun)

    def sweep(number: Array, order: Array) -> Array:
        tosses = read(coins, number)

        def point(place: ArrayLike) -> tuple[Array, ...]:
            index = read(order, place)
            return read(fun, index), read(violation, index), index

        def compare(place: Array, carry: tuple[Array, tuple]) -> tuple[Array, tuple]:
            swept, bubble = carry
            right = point(place + 1)
            swap = _out_of_order(bubble, right, read(tosses, place))
            swept = write(swept, place, jnp.where(swap, right[2], bubble[2]))
            return swept, tuple(jnp.where(swap, *pair) for pair in zip(bubble, right, strict=True))

        swept, bubble = repeat(size - 1, compare, (jnp.zeros_like(order), point(0)))
        return write(swept, size - 1, bubble[2])

    order = repeat(len(coins), sweep, jnp.arange(size, dtype=jnp.int32))
    return repeat(size, lambda place, ranks: write(ranks, read(order, place), place), 0 * order)


def _ranks_by_wavefront(fun: Values, violation: Values, coins: Coins) -> Int32[Array, " pop"]:
    """Run all sweeps at once, each two places behind the one before. The result is the same."""
    places = jnp.arange(len(fun), dtype=jnp.int32)

    def advance(step: Array, order: Array) -> Array:
        sweep, between = jnp.divmod(step - places, 2)
        active = (between == 0) & (sweep >= 0) & (sweep < len(coins)) & (places < len(fun) - 1)
        right = jnp.roll(order, -1)
        pairs = ((fun[index], violation[index]) for index in (order, right))
        swap = active & _out_of_order(*pairs, coins[sweep, places])
        return jnp.where(swap, right, jnp.where(jnp.roll(swap, 1), jnp.roll(order, 1), order))

    order = repeat(len(fun) + 2 * len(coins), advance, places)
    return jnp.zeros_like(order).at[order].set(places)
