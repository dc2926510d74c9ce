"""A choice among listed values."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Int, Shaped

from jaxcop.core.frozen import Opaque, is_traced, static
from jaxcop.core.space.bounded import magnitude
from jaxcop.core.space.variable import (
    Genes,
    Shape,
    Variable,
    as_numbers,
    as_whole,
    jax_holds,
    rounds_integers,
)


class Choice(Variable):
    """One of the listed values. Neighbours in the list are neighbours in the search.

    Args:
        values: Numbers, or arrays of one shape such as the rows of a catalogue. For
            `Problem.from_numpy` and `Optimizer` also any other objects, such as names or `None`.
        shape: Number of independent choices from the same list.
    """

    values: Any
    """The numbers. For objects, their places in the list, which is all that JAX sees of them."""
    _objects: Opaque | None = static(default=None)

    def __init__(self, values: Any, shape: Shape = ()) -> None:
        if isinstance(values, str | bytes | set | frozenset | Mapping):
            raise TypeError(f"Choice values must be a list, whose order counts, not {values!r}.")
        if isinstance(values, Iterable) and not hasattr(values, "shape"):
            values = list(values)
        try:
            values = _exact_numbers(values)
        except (TypeError, ValueError):
            if not isinstance(values, Iterable):
                raise TypeError(f"Choice values must be a list, not {values!r}.") from None
            objects = tuple(values)
            values = np.arange(len(objects))
            self._set(_objects=Opaque(objects))
        if values.ndim == 0 or len(values) == 0:
            raise ValueError("Choice values must be a list with at least one entry.")
        if not is_traced(values) and not np.all(np.isfinite(values)):
            raise ValueError(f"Choice values must be finite, but they are {values}.")
        self._set(values=values, shape=np.broadcast_shapes(shape))

    def __repr__(self) -> str:
        return f"Choice(shape={self.shape}, values={self._listed!r})"

    def replace(self, **changes: Any) -> "Choice":
        """Return a copy with other values or another shape."""
        return Choice(**{"values": self._listed, "shape": self.shape} | changes)

    @property
    def objects(self) -> tuple[Any, ...] | None:
        """The listed objects, or `None` for a choice among numbers."""
        return None if self._objects is None else self._objects.value

    def objects_at(self, places: Int[np.ndarray, "..."]) -> Any:
        """Return the object at one place, or an array of objects for an array of places."""
        return np.fromiter(self._listed, object)[np.asarray(places)]

    def places_of(self, chosen: Any, depth: int, label: str) -> Any:
        """Return the places of objects that lie `depth` levels deep in sequences."""
        if depth and isinstance(chosen, Iterable) and not isinstance(chosen, str):
            return [self.places_of(each, depth - 1, label) for each in chosen]
        for same in (_identical, _equal_in_kind, _equal):
            for place, option in enumerate(self._listed):
                if same(option, chosen):
                    return place
        raise ValueError(f"{label} = {chosen!r} lies outside its values, {self._listed!r}.")

    def for_search(self, starts: Any, dtype: DTypeLike, scale_free: bool) -> Variable:
        return self if self.objects is None else Choice(self.values, self.shape)

    def typed(self, value: Any) -> Any:
        if self.values.dtype.kind == "f":
            return super().typed(value)
        is_whole = self.values.dtype.kind != "b" and value.dtype.kind == "f"
        return as_whole(value) if is_whole and not is_traced(value) else value

    def fits(self, floats: np.finfo) -> bool:
        if len(self.values) >= 2.0**floats.nmant:
            return False
        if self.values.dtype.kind == "f":
            return magnitude(self.values) <= float(floats.max)
        return jax_holds(np.asarray(self.values))

    def resolves(self, floats: np.finfo) -> bool:
        if self.values.dtype.kind != "f":
            return True
        exact = np.asarray(self.values, float)
        rounded = np.where(np.abs(exact) < floats.tiny, 0, exact).astype(floats.dtype)
        same_zeros = np.array_equal(rounded == 0, exact == 0)
        return same_zeros and len(np.unique(rounded, axis=0)) == len(np.unique(exact, axis=0))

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
        if self.values.dtype.kind != "f" and value.dtype.kind != "f":  # Floats would round them.
            listed = jnp.asarray(self.values).reshape(len(self.values), -1)
            same = jnp.reshape(value, (*self.shape, 1, -1)).astype(listed.dtype) == listed
            return jnp.argmax(same.all(-1), axis=-1).astype(dtype) + 0.5
        table = jnp.asarray(self.values, dtype).reshape(len(self.values), -1)
        distance = jnp.abs(jnp.asarray(value, dtype).reshape(*self.shape, 1, -1) - table).sum(-1)
        return jnp.argmin(distance, axis=-1).astype(dtype) + 0.5

    def contains(self, value: np.ndarray) -> bool:
        table = np.reshape(self.values, (len(self.values), -1))
        value = self.typed(value).reshape(*self.shape, 1, -1)
        is_real = table.dtype.kind == "f"  # Then a result in float32 must be a valid start.
        matches = np.isclose(value, table, rtol=1e-6, atol=0) if is_real else value == table
        return bool(matches.all(-1).any(-1).all())

    @property
    def _listed(self) -> Any:
        return self.values if self.objects is None else list(self.objects)


def _exact_numbers(values: Any) -> Any:
    array = as_numbers("Choice values", values)
    if rounds_integers(values, array):
        raise ValueError("No array holds these numbers.")
    return array


def _identical(option: Any, chosen: Any) -> bool:
    return option is chosen


def _equal_in_kind(option: Any, chosen: Any) -> bool:
    return type(option) is type(chosen) and _equal(option, chosen)


def _equal(option: Any, chosen: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # Arrays compare entry by entry.
        return bool(option == chosen)
    return np.array_equal(option, chosen)
