"""Real variables."""

import math
import numbers
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Shaped

from jaxcop.core.frozen import Opaque, is_traced, static
from jaxcop.core.settings import check_switch
from jaxcop.core.space.bounded import Bounded, checked_bounds, magnitude
from jaxcop.core.space.variable import Genes, Shape, Space, Variable
from jaxcop.core.space.warped import Compressed, Logarithmic, closed, reach


class Real(Bounded):
    """Real variables with `lower <= x <= upper`. Equal bounds fix a variable.

    Args:
        lower: Scalar or array. `-inf` leaves the end open, and `x0` then tells the scale.
        upper: Scalar or array that broadcasts against `lower`. `inf` leaves the end open.
        shape: Shape to broadcast the bounds to, as in `Real(-5, 5, shape=30)`.
        log: Search evenly in the logarithm. Functions and results still see the values.
    """

    log: bool = static(default=False)
    open: bool = static(default=False)

    def __init__(
        self, lower: Any, upper: Any, shape: Shape | None = None, *, log: bool = False
    ) -> None:
        check_switch("log", log)
        known = [leaf for leaf in jax.tree.leaves((lower, upper)) if not is_traced(leaf)]
        lower, upper = checked_bounds("Real", lower, upper, shape, open_ends=True)
        if log and not is_traced(lower) and np.any(lower <= 0):
            raise ValueError(
                f"log=True needs a lower bound above zero, but it is {np.min(lower)}. Give the "
                "least size that matters, such as 1e-12."
            )
        self._set(lower=1.0 * lower, upper=1.0 * upper, shape=lower.shape, log=bool(log))
        self._set(open=any(np.isinf(leaf).any() for leaf in known))

    def __repr__(self) -> str:
        log = ", log=True" if self.log else ""
        return f"Real(shape={self.shape}, lower={self.lower!r}, upper={self.upper!r}{log})"

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other bounds, or another `log`."""
        return super().replace(**{"log": self.log} | changes)

    @classmethod
    def like(cls, tree: Any, lower: Any, upper: Any, *, log: bool = False) -> Space:
        """Return a space laid out like `tree`, such as a model or its parameters.

        What is not a number, such as an activation function, stays as it is in every point. In
        a model, which is a pytree that can be called and holds arrays of floats, so does all but
        those arrays: a dropout rate, a counter or a key.

        Args:
            tree: Any pytree. Of the leaves that become variables, only the shapes matter.
            lower: One number for all, or a pytree like `tree` or like its upper levels.
            upper: The same for the upper bounds.
            log: As for `Real`.
        """
        structure: Any
        leaves, structure = jax.tree.flatten(tree)
        lowers, uppers = (
            structure.flatten_up_to(jax.tree.broadcast(bound, tree, lambda node: node is None))
            for bound in (lower, upper)
        )
        return structure.unflatten(
            cls(a, b, np.shape(leaf), log=log) if varies else Opaque(leaf)
            for leaf, a, b, varies in zip(leaves, lowers, uppers, _varying(tree), strict=True)
        )

    @property
    def discrete(self) -> tuple[bool, ...]:
        return (False,) * math.prod(self.shape)

    def for_search(self, starts: Any, dtype: DTypeLike, scale_free: bool) -> Variable:
        if self.log:
            return Logarithmic.of(self, starts, dtype)
        return Compressed.of(self, starts, dtype) if self.open and not scale_free else self

    def fits(self, floats: np.finfo) -> bool:
        if self.log and np.any(self.lower < floats.tiny):
            return False
        far = reach(floats.dtype)
        lower, upper = np.asarray(self.lower, float), np.asarray(self.upper, float)
        if np.any((lower >= far) & np.isinf(upper) | (upper <= -far) & np.isinf(lower)):
            return False
        return magnitude(lower, upper) <= float(floats.max) / 8  # Room for sums.

    def resolves(self, floats: np.finfo) -> bool:
        ends = np.array([self.lower, self.upper], float)
        genes = (np.log(ends) if self.log else ends).astype(floats.dtype)
        # XLA takes numbers below the smallest normal one for zero.
        return bool(np.all((ends[0] == ends[1]) | (genes[1] - genes[0] >= floats.tiny)))

    def reaches(self, value: np.ndarray, dtype: DTypeLike) -> bool:
        with np.errstate(over="ignore"):
            value, far = value.astype(dtype), np.asarray(reach(dtype), dtype)
        beyond = (value > far) & np.isinf(self.upper) | (value < -far) & np.isinf(self.lower)
        return not beyond.any()

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        return closed(self.lower, dtype), closed(self.upper, dtype)

    def decode(self, genes: Genes) -> Genes:
        return genes

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        return jnp.asarray(value, dtype)

    def contains(self, value: np.ndarray) -> bool:
        # A float32 result on a bound must be a valid start, whichever way the bound rounded.
        precision = np.result_type(value.dtype, np.float32)
        lower, upper = np.asarray(self.lower, precision), np.asarray(self.upper, precision)
        return bool(np.all((lower <= value) & (value <= upper) & np.isfinite(value)))


def _varying(tree: Any) -> list[bool]:
    """Return for each leaf whether `Real.like` makes a variable of it."""
    parts = jax.tree.leaves(tree, callable)
    leaves = [(leaf, callable(part)) for part in parts for leaf in jax.tree.leaves(part)]
    has_model = any(inside and _is_array_of(leaf, jnp.floating) for leaf, inside in leaves)
    return [
        _is_array_of(leaf, jnp.floating)
        if inside and has_model
        else isinstance(leaf, numbers.Number) or _is_array_of(leaf, jnp.number, jnp.bool_)
        for leaf, inside in leaves
    ]


def _is_array_of(leaf: Any, *kinds: Any) -> bool:
    if isinstance(leaf, type) or not hasattr(leaf, "shape"):
        return False
    dtype = getattr(leaf, "dtype", float)  # A table has a shape, but a dtype for each column.
    return any(jnp.issubdtype(dtype, kind) for kind in kinds)
