"""What every kind of variable must provide."""

import abc
import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Shaped

from jaxcop.core.frozen import Frozen, is_traced, static

Shape = int | tuple[int, ...]
Genes = Float[Array, "*shape"]


class Variable(Frozen, abc.ABC):
    """A scalar or an array of variables of one kind."""

    shape: tuple[int, ...] = static()

    @abc.abstractmethod
    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        """Return the box that solvers search."""

    @abc.abstractmethod
    def decode(self, genes: Genes) -> Shaped[Array, "..."]:
        """Return the values that genes inside the box stand for."""

    @abc.abstractmethod
    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        """Return genes that decode to `value`."""

    @abc.abstractmethod
    def contains(self, value: np.ndarray) -> bool:
        """Whether the variable can take `value`."""

    @property
    def value_shape(self) -> tuple[int, ...]:
        """The shape that user functions see."""
        return self.shape

    @property
    def discrete(self) -> tuple[bool, ...]:
        """For each gene, whether only its whole part matters."""
        return (True,) * math.prod(self.shape)

    @property
    def countable(self) -> tuple[bool, ...]:
        """For each gene, whether it stands for one of finitely many values."""
        return (True,) * math.prod(self.shape) if self.permuted else self.discrete

    @property
    def rarity(self) -> float:
        """How many times less often than the average value a uniform draw hits the rarest."""
        return 1.0

    @property
    def permuted(self) -> bool:
        """Whether only the order of the genes matters."""
        return False

    def for_search(self, starts: Any, dtype: DTypeLike, scale_free: bool) -> "Variable":
        """Return the variable whose genes a solver is to search.

        Args:
            starts: Starting values, a row each, or `None`.
            dtype: The precision of the run.
            scale_free: Whether the solver finds its own scale, and so needs no help at open ends.
        """
        return self

    def fits(self, floats: np.finfo) -> bool:
        """Whether genes of this precision can span the range."""
        return True

    def resolves(self, floats: np.finfo) -> bool:
        """Whether bounds or values that differ still do so in this precision."""
        return True

    def reaches(self, value: np.ndarray, dtype: DTypeLike) -> bool:
        """Whether a search in this precision goes as far as a value that the variable contains."""
        return True

    def typed(self, value: Any) -> Any:
        """Return what a user typed with the kind of dtype that `decode` gives."""
        return value if value.dtype.kind == "f" else value.astype(float)


Space: TypeAlias = Any
"""A `Variable`, or any pytree of them."""


def as_numbers(what: str, value: Any) -> Any:
    """Return `value` as an array: NumPy's unless traced, as it keeps float64 in any mode."""
    if is_traced(value):
        return jnp.asarray(value)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{what} must be numbers, not {value!r}. "
            "For other objects, let an Integer index a list of them."
        )
    return array


def as_whole(value: Any) -> Any:
    """Return `value` as integers, unless that would change it."""
    if is_traced(value):
        return value.astype(int)
    with np.errstate(invalid="ignore"):
        whole = value.astype(int)
    return whole if np.all((whole == value) & ((whole < 0) == (value < 0))) else value


def jax_holds(array: np.ndarray) -> bool:
    """Whether JAX in its present mode takes these numbers with no wrapping and no overflow."""
    with np.errstate(over="ignore"):
        held = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
    if array.dtype.kind == "f":
        return np.array_equal(np.isinf(held), np.isinf(array))
    return np.array_equal(held, array)


def rounds_integers(stated: Any, array: Any) -> bool:
    """Whether NumPy changed a large integer in a list, by making floats of all its entries."""
    if is_traced(array) or array.dtype.kind != "f" or not isinstance(stated, list | tuple):
        return False
    pairs = zip(np.array(stated, object).flat, array.ravel().tolist(), strict=True)
    return any(isinstance(old, int | np.integer) and int(old) != new for old, new in pairs)


def variables_of(space: Space) -> tuple[list[tuple[Any, Variable]], Any]:
    """Return the variables of a space with their key paths, and the space's structure."""
    return jax.tree.flatten_with_path(space, is_leaf=lambda node: isinstance(node, Variable))
