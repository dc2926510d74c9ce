"""An ordering of items."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Int

from jaxcop.core.settings import whole_number
from jaxcop.core.space.variable import Genes, Variable, as_whole
from jaxcop.kernels.permutation import inverse, keys_of, places


class Permutation(Variable):
    """An integer array that holds 0 to `n - 1` once each, such as a tour or an assignment.

    Each item has a gene between 0 and 1, and the array lists the items in the order of their
    genes (Bean's random keys). So whatever a solver proposes is a permutation.

    Args:
        n: The number of items.
    """

    def __init__(self, n: int) -> None:
        self._set(shape=(whole_number("The size of a Permutation", n, 1),))

    def __repr__(self) -> str:
        return f"Permutation({self.shape[0]})"

    def replace(self, **changes: Any) -> "Permutation":
        """Return a copy with another `n`."""
        return Permutation(**{"n": self.shape[0]} | changes)

    @property
    def discrete(self) -> tuple[bool, ...]:
        return (False,) * self.shape[0]

    @property
    def permuted(self) -> bool:
        return True

    def typed(self, value: Any) -> Any:
        return as_whole(value)

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        return jnp.zeros(self.shape, dtype), jnp.ones(self.shape, dtype)

    def decode(self, genes: Genes) -> Int[Array, " n"]:
        return inverse(places(genes)).astype(int)

    def encode(self, value: Int[Array, " n"], dtype: DTypeLike) -> Genes:
        return keys_of(inverse(jnp.asarray(value, jnp.int32)), dtype)

    def contains(self, value: np.ndarray) -> bool:
        return np.array_equal(np.sort(value), np.arange(self.shape[0]))
