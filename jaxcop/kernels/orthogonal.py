"""Orthogonal arrays, and the two operators of DE-MOC that rest on them (Leung and Wang, 2001)."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Key

from jaxcop.kernels import random
from jaxcop.kernels.bounds import clip
from jaxcop.kernels.mutation import distinct_donors


def orthogonal_array(levels: int, columns: int) -> Int32[np.ndarray, "rows columns"]:
    """Return the array with the fewest rows, `levels ** 2` or a higher power, for `columns`.

    Entries run from 0 to `levels - 1`. If `levels` is prime, any two columns hold every pair of
    levels equally often.
    """
    if levels < 2 or columns < 1:
        raise ValueError(f"Need at least 2 levels and 1 column, not {levels} and {columns}.")
    digits = next(j for j in itertools.count(2) if (levels**j - 1) // (levels - 1) >= columns)
    found: list[np.ndarray] = []
    for digit in np.indices((levels,) * digits, np.int32).reshape(digits, -1):
        sums = ((t * column + digit) % levels for column in found for t in range(1, levels))
        found = list(itertools.islice(itertools.chain(found, [digit], sums), columns))
    return np.stack(found, axis=1)


def orthogonal_sample(
    key: Key[Array, ""], lower: Float[Array, " dim"], upper: Float[Array, " dim"], levels: int
) -> Float[Array, "levels**2 dim"]:
    """Return `levels ** 2` points of an even grid over the box, bounds included.

    The first `levels + 1` variables follow an orthogonal array. It has no further columns, so
    any other variables take random levels.
    """
    level = jnp.asarray(orthogonal_array(levels, min(len(lower), levels + 1)))
    if spare := len(lower) - level.shape[1]:
        level = jnp.hstack([level, random.integers(key, (len(level), spare), levels)])
    return _between(lower, upper, level.astype(lower.dtype) / (levels - 1))


def orthogonal_crossover(
    key: Key[Array, ""], first: Float[Array, " dim"], second: Float[Array, " dim"], levels: int = 3
) -> Float[Array, "levels**2 dim"]:
    """Return `levels ** 2` children from an even grid over the box that two parents span.

    The variables are cut at random places into up to `levels + 1` consecutive groups, and each
    group follows one column of an orthogonal array.
    """
    dim = len(first)
    shares = orthogonal_array(levels, min(dim, levels + 1)) / (levels - 1)
    columns = jnp.asarray(shares.T[:, :, None], first.dtype)
    # The donors of member 0 are distinct draws from 1 to dim - 1.
    cuts = distinct_donors(key, dim, len(columns) - 1)
    group = sum((jnp.arange(dim, dtype=jnp.int32) >= cut[0]).astype(jnp.int32) for cut in cuts)
    share = columns[0]
    for index in range(1, len(columns)):
        share = jnp.where(group == index, columns[index], share)
    return _between(jnp.minimum(first, second), jnp.maximum(first, second), share)


def next_prime(least: int) -> int:
    """Return the first prime from `least` on."""
    candidates = itertools.count(max(least, 2))
    return next(n for n in candidates if all(n % d for d in range(2, math.isqrt(n) + 1)))


def _between(lower: Array, upper: Array, share: Array) -> Array:
    return clip(lower + share * (upper - lower), lower, upper)  # The sum may round past `upper`.
