"""Whole numbers in a range."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Shaped

from jaxcop.core.frozen import is_traced
from jaxcop.core.space.bounded import Bounded, checked_bounds, magnitude
from jaxcop.core.space.variable import Genes, Shape, as_whole, rounds_integers


class Integer(Bounded):
    """Whole numbers from `lower` to `upper`, both included. Functions get an integer dtype.

    Every value owns a cell of width one in gene space, so the ends are searched as much as the
    middle.

    Args:
        lower: Whole scalar or array.
        upper: Whole scalar or array that broadcasts against `lower`.
        shape: Shape to broadcast the bounds to, as in `Integer(0, 1, shape=8)`.
    """

    def __init__(self, lower: Any, upper: Any, shape: Shape | None = None) -> None:
        stated = lower, upper
        lower, upper = checked_bounds("Integer", lower, upper, shape)
        if not is_traced((lower, upper)):
            if np.any(lower % 1) or np.any(upper % 1):
                raise ValueError(
                    f"Integer bounds must be whole numbers, but lower={lower} and upper={upper}. "
                    "Round them, or use Real or Choice."
                )
            if np.any(np.abs([lower, upper], dtype=float) > 2.0**62):
                raise ValueError("Integer bounds must lie within ±2**62. Use Real for more.")
            if any(rounds_integers(each, np.asarray(each)) for each in stated):
                raise ValueError(
                    "Integer bounds mix floats with integers that a float cannot hold. "
                    "Write them all as integers."
                )
        else:
            lower, upper = jnp.ceil(lower), jnp.floor(upper)
        self._set(lower=lower.astype(int), upper=upper.astype(int), shape=lower.shape)

    def fits(self, floats: np.finfo) -> bool:
        largest = np.iinfo(jax.dtypes.canonicalize_dtype(int)).max
        width = magnitude(np.subtract(self.upper, self.lower, dtype=float))
        return magnitude(self.lower, self.upper) <= largest and width < 2.0**floats.nmant

    def typed(self, value: Any) -> Any:
        return as_whole(value)

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        return jnp.zeros(self.shape, dtype), jnp.asarray(self.upper - self.lower, dtype) + 1

    def decode(self, genes: Genes) -> Shaped[Array, "..."]:
        lower, upper = jnp.asarray(self.lower), jnp.asarray(self.upper)
        return lower + jnp.clip(genes.astype(lower.dtype), 0, upper - lower)

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        return jnp.asarray(value - self.lower, dtype) + 0.5

    def contains(self, value: np.ndarray) -> bool:
        value = as_whole(value)  # As floats, large neighbours would be equal.
        return bool(
            np.all((self.lower <= value) & (value <= self.upper) & (value.dtype.kind == "i"))
        )
