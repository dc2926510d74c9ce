"""The flat vector that other libraries search, in which some entries may be whole numbers."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Shaped

from jaxcop.core.frozen import static
from jaxcop.core.space import Integer, Real, Variable
from jaxcop.core.space.variable import Genes


def vector_space(lower: Any, upper: Any, integral: Any = False) -> Variable:
    """Return a space whose points are one vector of floats, whole where `integral` holds."""
    box = Real(np.atleast_1d(lower), np.atleast_1d(upper))
    try:
        integral = np.broadcast_to(np.asarray(integral, bool), box.shape)
    except ValueError:
        raise ValueError(
            f"integrality has shape {np.shape(integral)}, but there are {box.shape[0]} variables."
        ) from None
    if not integral.any():
        return box
    whole = Integer(
        np.where(integral, np.ceil(box.lower), 0), np.where(integral, np.floor(box.upper), 0)
    )
    return MixedVector(
        lower=np.where(integral, whole.lower, box.lower),
        upper=np.where(integral, whole.upper, box.upper),
        integral=tuple(integral.tolist()),
        shape=box.shape,
        _real=box,
    )


class MixedVector(Variable):
    """Real and whole entries side by side. The whole ones have the genes of an `Integer`."""

    lower: Any
    upper: Any
    integral: tuple[bool, ...] = static()
    _real: Variable
    """Gives the genes of the real entries."""

    def __repr__(self) -> str:
        return f"MixedVector(lower={self.lower!r}, upper={self.upper!r}, integral={self.integral})"

    @property
    def discrete(self) -> tuple[bool, ...]:
        return self.integral

    def for_search(self, starts: Any, dtype: DTypeLike, scale_free: bool) -> Variable:
        return self.replace(_real=self._real.for_search(starts, dtype, scale_free))

    def fits(self, floats: np.finfo) -> bool:
        reach = 2 * np.maximum(np.abs(self.lower), np.abs(self.upper))
        reach = np.where(reach < np.inf, reach, 0)
        limit = np.where(self.integral, 2.0**floats.nmant, floats.max / 4)
        return bool(np.all(reach < limit)) and self._real.fits(floats)

    def resolves(self, floats: np.finfo) -> bool:
        return Real(self.lower, self.upper).resolves(floats)

    def reaches(self, value: np.ndarray, dtype: DTypeLike) -> bool:
        return self._real.reaches(value, dtype)

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        lower, upper = jnp.asarray(self.lower, dtype), jnp.asarray(self.upper, dtype)
        least, most = self._real.gene_bounds(dtype)
        return self._pick(jnp.zeros_like(lower), least), self._pick(upper - lower + 1, most)

    def decode(self, genes: Genes) -> Genes:
        whole = jnp.minimum(self.lower + jnp.floor(genes), self.upper)
        return self._pick(whole.astype(genes.dtype), self._real.decode(genes))

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        return self._pick(value - self.lower + 0.5, self._real.encode(value, dtype)).astype(dtype)

    def contains(self, value: np.ndarray) -> bool:
        is_whole = not np.any(value[np.array(self.integral)] % 1)
        return is_whole and Real(self.lower, self.upper).contains(value)

    def _pick(self, whole: Array, real: Array) -> Array:
        return jnp.where(np.array(self.integral), whole, real)
