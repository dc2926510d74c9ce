"""Whole numbers in a range."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Shaped

from jaxcop.core.frozen import is_traced, static
from jaxcop.core.settings import check_switch
from jaxcop.core.space.bounded import Bounded, checked_bounds, magnitude
from jaxcop.core.space.variable import Genes, Shape, as_whole, rounds_integers


class Integer(Bounded):
    """Whole numbers from `lower` to `upper`, both included. Functions get an integer dtype.

    Without `log`, every value owns a cell of width one in gene space, so the ends are searched as
    much as the middle.

    Args:
        lower: Whole scalar or array.
        upper: Whole scalar or array that broadcasts against `lower`.
        shape: Shape to broadcast the bounds to, as in `Integer(0, 1, shape=8)`.
        log: Search evenly in the logarithm, for sizes that span decades.
    """

    log: bool = static(default=False)

    def __init__(
        self, lower: Any, upper: Any, shape: Shape | None = None, *, log: bool = False
    ) -> None:
        check_switch("log", log)
        stated = lower, upper
        lower, upper = checked_bounds("Integer", lower, upper, shape)
        if not is_traced((lower, upper)):
            if log and np.any(lower < 1):
                raise ValueError(
                    f"log=True needs a lower bound of at least 1, but it is {np.min(lower)}."
                )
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
        self._set(log=bool(log))

    def __repr__(self) -> str:
        log = ", log=True" if self.log else ""
        return f"Integer(shape={self.shape}, lower={self.lower!r}, upper={self.upper!r}{log})"

    def __getstate__(self) -> dict[str, Any]:
        # A study knows a space by this state, and older ones had no `log`.
        return {name: value for name, value in vars(self).items() if name != "log" or value}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other bounds, or another `log`."""
        return super().replace(**({"log": True} if self.log else {}) | changes)

    @property
    def discrete(self) -> tuple[bool, ...]:
        return (not self.log,) * math.prod(self.shape)

    @property
    def countable(self) -> tuple[bool, ...]:
        return (True,) * math.prod(self.shape)

    @property
    def rarity(self) -> float:
        if not self.log:
            return 1.0
        lower, upper = np.asarray(self.lower, float), np.asarray(self.upper, float)
        mean = np.log1p((upper - lower + 1) / lower) / (upper - lower + 1)
        return math.prod((mean / np.log1p(1 / upper)).ravel().tolist())

    def fits(self, floats: np.finfo) -> bool:
        largest = np.iinfo(jax.dtypes.canonicalize_dtype(int)).max
        if self.log:  # Rounding in the logarithm and back must stay within half a value.
            top = magnitude(self.upper) + 1
            ratio = np.log(np.add(self.upper, 1.0) / self.lower)
            return top <= largest and top * (magnitude(ratio) + 2) * float(floats.eps) < 0.5
        width = magnitude(np.subtract(self.upper, self.lower, dtype=float))
        return magnitude(self.lower, self.upper) <= largest and width < 2.0**floats.nmant

    def typed(self, value: Any) -> Any:
        return as_whole(value)

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        if self.log:
            return jnp.zeros(self.shape, dtype), self._logarithm(self.upper, 1, dtype)
        return jnp.zeros(self.shape, dtype), jnp.asarray(self.upper - self.lower, dtype) + 1

    def decode(self, genes: Genes) -> Shaped[Array, "..."]:
        lower, upper = jnp.asarray(self.lower), jnp.asarray(self.upper)
        if self.log:
            genes = lower.astype(genes.dtype) * jnp.expm1(genes)
        return lower + jnp.clip(genes.astype(lower.dtype), 0, upper - lower)

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        if self.log:
            return self._logarithm(value, 0.5, dtype)
        return jnp.asarray(value - self.lower, dtype) + 0.5

    def _logarithm(self, value: Any, beyond: float, dtype: DTypeLike) -> Genes:
        above = jnp.asarray(value - self.lower, dtype) + beyond
        return jnp.log1p(above / jnp.asarray(self.lower, dtype))

    def contains(self, value: np.ndarray) -> bool:
        value = as_whole(value)  # As floats, large neighbours would be equal.
        return bool(
            np.all((self.lower <= value) & (value <= self.upper) & (value.dtype.kind == "i"))
        )
