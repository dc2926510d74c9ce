"""The operators of real-coded genetic algorithms, in the bounded forms of Deb's NSGA-II."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int32, Key, Real

from jaxcop.kernels import random
from jaxcop.kernels.bounds import clip
from jaxcop.kernels.rows import take_rows
from jaxcop.kernels.selection import precedes

Points = Float[Array, "pop dim"]
Bound = Float[Array, " dim"]


def tournament(
    key: Key[Array, ""], count: int, *merit: Real[Array, " pop"], among: ArrayLike | None = None
) -> Int32[Array, " count"]:
    """Return the winners of `count` contests of two different rows. Lower merit wins.

    `among` limits the contests to that many leading rows, and may be traced.
    """
    first, second = distinct_pairs(key, (count,), len(merit[0]) if among is None else among)
    second_wins = precedes(*([take_rows(m, rows) for m in merit] for rows in (second, first)))
    return jnp.where(second_wins, second, first)


def distinct_pairs(
    key: Key[Array, ""], shape: tuple[int, ...], size: ArrayLike
) -> tuple[Int32[Array, "*shape"], Int32[Array, "*shape"]]:
    """Draw pairs of indices below `size`, different unless `size` is below two."""
    first_key, second_key = random.split(key)
    others = jnp.maximum(size, 1) - 1
    first, second = (
        random.integers(first_key, shape, size),
        random.integers(second_key, shape, others),
    )
    return first, second + ((second >= first) & (others > 0))


def sbx(
    key: Key[Array, ""],
    parents: Points,
    lower: Bound,
    upper: Bound,
    index: ArrayLike = 20.0,
    rate: ArrayLike = 1.0,
) -> Points:
    """Simulated binary crossover of the first half of the rows with the second.

    A pair is crossed with probability `rate`, and then each coordinate with probability one half.
    A greater `index` keeps children nearer to their parents. They stay in the box.
    """
    size, dim = parents.shape
    if size % 2:
        raise ValueError(f"sbx needs an even number of parents, not {size}.")
    pair_key, coin_key, spread_key = random.split(key, 3)
    pairs = (size // 2, dim)
    own = parents.reshape(2, *pairs)
    coins = random.bits(coin_key, pairs)
    crossed = random.bernoulli(pair_key, rate, (size // 2, 1)) & (coins & 1 > 0)
    swapped = coins & 2 > 0
    near, far = jnp.where(swapped, own[::-1], own), jnp.where(swapped, own, own[::-1])
    gap = near - far
    room = jnp.where(gap > 0, upper - near, near - lower)
    # The spread is a random number, for which float32 will do, and its powers vectorise.
    exponent = jnp.asarray(index, jnp.float32) + 1
    mass = 2 - _power(1 + 2 * (room / jnp.abs(gap)).astype(jnp.float32), -exponent)
    draw = random.uniform(spread_key, pairs, jnp.float32) * mass
    spread = _power(jnp.where(draw <= 1, draw, 1 / (2 - draw)), 1 / exponent)
    children = jnp.where(crossed & (gap != 0), near + 0.5 * (spread - 1) * gap, own)
    return clip(children, lower, upper).reshape(size, dim)


def polynomial_mutation(
    key: Key[Array, ""],
    x: Points,
    lower: Bound,
    upper: Bound,
    index: ArrayLike = 20.0,
    rate: ArrayLike | None = None,
) -> Points:
    """Move each coordinate within the box, with probability `rate` (by default `1 / dim`).

    A greater `index` makes smaller moves.
    """
    chosen_key, step_key = random.split(key)
    chosen = random.bernoulli(chosen_key, 1 / x.shape[1] if rate is None else rate, x.shape)
    draw = 2 * random.uniform(step_key, x.shape, jnp.float32) - 1
    width, exponent = upper - lower, jnp.asarray(index, jnp.float32) + 1
    behind = (jnp.where(draw < 0, upper - x, x - lower) / width).astype(jnp.float32)
    step = 1 - _power(1 - jnp.abs(draw) * (1 - _power(behind, exponent)), 1 / exponent)
    moved = clip(x + jnp.where(draw < 0, -step, step) * width, lower, upper)
    return jnp.where(chosen, moved, x)


def _power(base: Float[Array, "*shape"], exponent: Float[Array, "..."]) -> Float[Array, "*shape"]:
    """XLA calls the C library for each `pow`, but has vector code for these two."""
    return jnp.exp(exponent * jnp.log(base))
