"""Unordered moves among categories, for any solver.

A category owns a block of cells, one of which is its home. A gene that a solver inherits or
swaps stays at home. Any step or blend leaves it, and the driver then draws the category anew.
"""

import math
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Key

from jaxcop.core.space import Choice, Space, variables_of
from jaxcop.kernels import random

Points = Float[Array, "rows dim"]


def are_in(space: Space) -> bool:
    """Whether a space has categories."""
    return any(_spans(space))


def at_home(space: Space, x: Points) -> Points:
    """Return the same points, with the gene of every category in its home cell."""
    for choice, genes in _spans(space):
        x = x.at[:, genes].set(choice.genes_at(_places(choice, x[:, genes]), x.dtype))
    return x


def redrawn(space: Space, key: Key[Array, ""], x: Points, repeatable: bool) -> Points:
    """Give each gene that has left home one of the other categories, all equally likely.

    If `repeatable`, equal rows get equal draws from one key, so that a solver can measure a noisy
    point again.
    """
    luck = _mixed(random.bits(key, (1 if repeatable else len(x), 1)).astype(jnp.uint32))
    if repeatable:
        words = lax.bitcast_convert_type(x.astype(jnp.float32), jnp.uint32)
        salted = _mixed(words + _mixed(jnp.arange(x.shape[1], dtype=jnp.uint32)))
        luck += salted.sum(axis=1, keepdims=True, dtype=jnp.uint32)
    for choice, genes in _spans(space):
        own, count = x[:, genes], len(choice.values)
        places = _places(choice, own)
        draws = _mixed(luck + _mixed(jnp.arange(genes.start, genes.stop, dtype=jnp.uint32)))
        others = (places + 1 + (draws % np.uint32(count - 1)).astype(jnp.int32)) % count
        stays = jnp.floor(own) == jnp.floor(choice.genes_at(places, x.dtype))
        x = x.at[:, genes].set(choice.genes_at(jnp.where(stays, places, others), x.dtype))
    return x


def _spans(space: Space) -> Iterator[tuple[Choice, slice]]:
    start = 0
    for _, variable in variables_of(space)[0]:
        stop = start + math.prod(variable.shape)
        if isinstance(variable, Choice) and variable.cells > 1:
            yield variable, slice(start, stop)
        start = stop


def _places(choice: Choice, genes: Float[Array, "rows genes"]) -> Int[Array, "rows genes"]:
    return jnp.clip(genes.astype(jnp.int32) // choice.cells, 0, len(choice.values) - 1)


def _mixed(words: Array) -> Array:
    """Scramble 32-bit words, by the last steps of MurmurHash3."""
    words = (words ^ (words >> 16)) * np.uint32(0x85EBCA6B)
    words = (words ^ (words >> 13)) * np.uint32(0xC2B2AE35)
    return words ^ (words >> 16)
