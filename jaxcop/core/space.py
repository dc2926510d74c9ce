"""Kinds of variable. Each maps its values to genes, the real numbers that solvers search."""

import abc
import math
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Shaped

from jaxcop.core import memory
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

    def fits(self, floats: np.finfo) -> bool:
        """Whether genes of this precision can span the range."""
        return True

    def typed(self, value: Any) -> Any:
        """Return what a user typed with the kind of dtype that `decode` gives."""
        return value if value.dtype.kind == "f" else value.astype(float)


Space: TypeAlias = Any
"""A `Variable`, or any pytree of them."""


class _Bounded(Variable):
    lower: Any
    upper: Any

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other bounds."""
        return type(self)(**{"lower": self.lower, "upper": self.upper} | changes)


class Real(_Bounded):
    """Real variables with `lower <= x <= upper`. Equal bounds fix a variable.

    Args:
        lower: Finite scalar or array.
        upper: Finite scalar or array that broadcasts against `lower`.
        shape: Shape to broadcast the bounds to, as in `Real(-5, 5, shape=30)`.
    """

    def __init__(self, lower: Any, upper: Any, shape: Shape | None = None) -> None:
        lower, upper = _bounds("Real", lower, upper, shape)
        self._set(lower=1.0 * lower, upper=1.0 * upper, shape=lower.shape)

    @classmethod
    def like(cls, tree: Any, lower: Any, upper: Any) -> Space:
        """Return a space laid out like `tree`, such as the parameters of a model.

        Args:
            tree: Any pytree of arrays. Only their shapes matter.
            lower: One number for all, or a pytree like `tree` or like its upper levels.
            upper: The same for the upper bounds.
        """
        lowers, uppers = (jax.tree.broadcast(bound, tree) for bound in (lower, upper))
        return jax.tree.map(lambda leaf, a, b: cls(a, b, np.shape(leaf)), tree, lowers, uppers)

    @property
    def discrete(self) -> tuple[bool, ...]:
        return (False,) * math.prod(self.shape)

    def fits(self, floats: np.finfo) -> bool:
        return _magnitude(self.lower, self.upper) <= float(floats.max) / 8  # Room for sums.

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        return jnp.asarray(self.lower, dtype), jnp.asarray(self.upper, dtype)

    def decode(self, genes: Genes) -> Genes:
        return genes

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        return jnp.asarray(value, dtype)

    def contains(self, value: np.ndarray) -> bool:
        # A float32 result on a bound must be a valid start, whichever way the bound rounded.
        precision = np.result_type(value.dtype, np.float32)
        lower, upper = np.asarray(self.lower, precision), np.asarray(self.upper, precision)
        return bool(np.all((lower <= value) & (value <= upper)))


class Integer(_Bounded):
    """Whole numbers from `lower` to `upper`, both included. Functions get an integer dtype.

    Every value owns a cell of width one in gene space, so the ends are searched as much as the
    middle.

    Args:
        lower: Whole scalar or array.
        upper: Whole scalar or array that broadcasts against `lower`.
        shape: Shape to broadcast the bounds to, as in `Integer(0, 1, shape=8)`.
    """

    def __init__(self, lower: Any, upper: Any, shape: Shape | None = None) -> None:
        lower, upper = _bounds("Integer", lower, upper, shape)
        if not is_traced((lower, upper)):
            if np.any(lower % 1) or np.any(upper % 1):
                raise ValueError(
                    f"Integer bounds must be whole numbers, but lower={lower} and upper={upper}. "
                    "Round them, or use Real or Choice."
                )
            if np.any(np.abs([lower, upper], dtype=float) > 2.0**62):
                raise ValueError("Integer bounds must lie within ±2**62. Use Real for more.")
        else:
            lower, upper = jnp.ceil(lower), jnp.floor(upper)
        self._set(lower=lower.astype(int), upper=upper.astype(int), shape=lower.shape)

    def fits(self, floats: np.finfo) -> bool:
        largest = np.iinfo(jax.dtypes.canonicalize_dtype(int)).max
        width = _magnitude(np.subtract(self.upper, self.lower, dtype=float))
        return _magnitude(self.lower, self.upper) <= largest and width < 2.0**floats.nmant

    def typed(self, value: Any) -> Any:
        return value if not is_traced(value) and np.any(value % 1) else value.astype(int)

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        return jnp.zeros(self.shape, dtype), jnp.asarray(self.upper - self.lower, dtype) + 1

    def decode(self, genes: Genes) -> Shaped[Array, "..."]:
        lower, upper = jnp.asarray(self.lower), jnp.asarray(self.upper)
        return lower + jnp.clip(genes.astype(lower.dtype), 0, upper - lower)

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        return jnp.asarray(value - self.lower, dtype) + 0.5

    def contains(self, value: np.ndarray) -> bool:
        return bool(np.all((self.lower <= value) & (value <= self.upper) & (value % 1 == 0)))


class Choice(Variable):
    """One of the listed values. Neighbours in the list are neighbours in the search.

    Args:
        values: Numbers, or arrays of one shape such as the rows of a catalogue.
        shape: Number of independent choices from the same list.
    """

    values: Any

    def __init__(self, values: Any, shape: Shape = ()) -> None:
        values = _numbers("Choice values", values)
        if values.ndim == 0 or len(values) == 0:
            raise ValueError("Choice values must be a list with at least one entry.")
        if not is_traced(values) and not np.all(np.isfinite(values)):
            raise ValueError(f"Choice values must be finite, but they are {values}.")
        self._set(values=values, shape=np.broadcast_shapes(shape))

    def typed(self, value: Any) -> Any:
        return super().typed(value) if self.values.dtype.kind == "f" else value

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.shape + self.values.shape[1:]

    def gene_bounds(self, dtype: DTypeLike) -> tuple[Genes, Genes]:
        return jnp.zeros(self.shape, dtype), jnp.full(self.shape, len(self.values), dtype)

    def decode(self, genes: Genes) -> Shaped[Array, "..."]:
        values = jnp.asarray(self.values)
        if jnp.issubdtype(values.dtype, jnp.floating):
            values = values.astype(genes.dtype)
        return jnp.take(values, genes.astype(jnp.int32), axis=0, mode="clip")

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        table = jnp.asarray(self.values, dtype).reshape(len(self.values), -1)
        distance = jnp.abs(jnp.asarray(value, dtype).reshape(*self.shape, 1, -1) - table).sum(-1)
        return jnp.argmin(distance, axis=-1).astype(dtype) + 0.5

    def contains(self, value: np.ndarray) -> bool:
        table = np.reshape(self.values, (len(self.values), -1))
        matches = np.isclose(value.reshape(*self.shape, 1, -1), table, rtol=1e-6, atol=0)
        return bool(matches.all(-1).any(-1).all())


def _magnitude(*arrays: Any) -> float:
    return float(np.max(np.abs(np.asarray(arrays, float)), initial=0))


def _numbers(what: str, value: Any) -> Any:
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


def _bounds(kind: str, lower: Any, upper: Any, shape: Shape | None) -> tuple[Any, Any]:
    if lower is None or upper is None:
        raise ValueError(f"{kind} needs a finite lower and upper bound, not None.")
    lower, upper = _numbers(f"{kind} bounds", lower), _numbers(f"{kind} bounds", upper)
    try:
        shape = np.broadcast_shapes(lower.shape, upper.shape, () if shape is None else shape)
    except ValueError:
        raise ValueError(
            f"{kind} bounds do not broadcast: lower has shape {lower.shape} and upper has shape "
            f"{upper.shape}" + ("." if shape is None else f", with shape={shape}.")
        ) from None
    size = math.prod(shape)
    if size > 1 << 20:  # Two bounds, and a few points.
        memory.check_fits(64 * size, memory.host_bytes(), f"{size:,} variables", "Use fewer.")
    if is_traced((lower, upper)):
        return jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)
    lower, upper = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
    for wrong, fault, cure in (
        (~np.isfinite(lower) | ~np.isfinite(upper), "must be finite", "Give a finite range."),
        (lower > upper, "are reversed, so the range is empty", "Make lower <= upper."),
    ):
        if wrong.any():
            at = tuple(int(i) for i in np.argwhere(wrong)[0])
            place = f" at index {list(at)}" if at else ""
            raise ValueError(
                f"{kind} bounds {fault}: lower={lower[at]} and upper={upper[at]}{place}. {cure}"
            )
    return lower, upper


def variables_of(space: Space) -> tuple[list[tuple[Any, Variable]], Any]:
    """Return the variables of a space with their key paths, and the space's structure."""
    return jax.tree.flatten_with_path(space, is_leaf=lambda node: isinstance(node, Variable))
