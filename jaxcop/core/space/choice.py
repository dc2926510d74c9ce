"""A choice among listed values."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Int, Shaped

from jaxcop.core.frozen import Opaque, is_traced, static
from jaxcop.core.settings import check_switch
from jaxcop.core.space import records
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

_MOST_CELLS = 256
_ROUNDING = 1e-6  # A result in float32 must be a valid start.


class Choice(Variable):
    """One of the listed values.

    Args:
        values: Numbers, arrays of one shape, or records: dicts of numbers with the same keys.
            For `Problem.from_numpy` and `Optimizer` also any other objects, such as names.
        shape: Number of independent choices from the same list.
        ordered: Whether neighbours in the list are neighbours in the search. With `False` the
            values are categories, and a move from one reaches every other alike.
    """

    values: Any
    """The numbers. For objects, their places in the list, which is all that JAX sees of them."""
    _objects: Opaque | None = static(default=None)
    ordered: bool = static(default=True)

    def __init__(self, values: Any, shape: Shape = (), *, ordered: bool = True) -> None:
        check_switch("ordered", ordered)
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
        self._set(values=values, shape=np.broadcast_shapes(shape), ordered=bool(ordered))

    def __repr__(self) -> str:
        ordered = "" if self.ordered else ", ordered=False"
        return f"Choice(shape={self.shape}, values={self._listed!r}{ordered})"

    def __getstate__(self) -> dict[str, Any]:
        # A study knows a space by this state, and older ones had no `ordered`.
        return {name: value for name, value in vars(self).items() if name != "ordered" or not value}

    def replace(self, **changes: Any) -> "Choice":
        """Return a copy with other values, another shape or another `ordered`."""
        stated = {"values": self._listed, "shape": self.shape, "ordered": self.ordered}
        return Choice(**stated | changes)

    @property
    def cells(self) -> int:
        """The width of each value's block of genes. Two values have no order to take away."""
        count = len(self.values)
        return 1 if self.ordered or count <= 2 else min(count, _MOST_CELLS)

    def genes_at(self, places: Int[Array, "..."], dtype: DTypeLike) -> Genes:
        """Return the genes of the values at some places in the list."""
        if self.cells == 1:
            return places.astype(dtype) + 0.5
        # At uneven distances, so that a blend of two categories seldom hits a third.
        rows = np.arange(len(self.values))
        homes = rows * self.cells + 1 + np.floor(rows**2 * np.sqrt(2) % 1 * (self.cells - 2))
        return jnp.take(jnp.asarray(homes + 0.5, dtype), places, mode="clip")

    @property
    def objects(self) -> tuple[Any, ...] | None:
        """The listed objects, or `None` for a choice among numbers."""
        return None if self._objects is None else self._objects.value

    def objects_at(self, places: Int[np.ndarray, "..."]) -> Any:
        """Return the object at one place, or an array of objects for an array of places."""
        return np.fromiter(self._listed, object)[np.asarray(places)]

    def places_of(self, chosen: Any, depth: int, label: str) -> Any:
        """Return the places of objects that lie `depth` levels deep in sequences.

        Records may also come as one record, with that many axes in front in every field.
        """
        if records.is_record(chosen) and (depth or is_traced(chosen)):
            return self._places_by_fields(chosen, depth, label)
        if depth and isinstance(chosen, Iterable) and not isinstance(chosen, str):
            return [self.places_of(each, depth - 1, label) for each in chosen]
        for same in (_identical, _equal_in_kind, _equal):
            for place, option in enumerate(self._listed):
                if same(option, chosen):
                    return place
        return self._places_by_fields(chosen, 0, label)

    def _places_by_fields(self, chosen: Any, depth: int, label: str) -> Any:
        gaps = records.distances(self._listed, chosen, depth) if records.is_record(chosen) else None
        if gaps is None or (not is_traced(gaps) and np.any(gaps.min(axis=-1) > _ROUNDING)):
            raise ValueError(f"{label} = {chosen!r} lies outside its values, {self._listed!r}.")
        return gaps.argmin(axis=-1)

    def for_search(self, starts: Any, dtype: DTypeLike, scale_free: bool) -> Variable:
        return self if self.objects is None else self.replace(values=self.values)

    def typed(self, value: Any) -> Any:
        if self.values.dtype.kind == "f":
            return super().typed(value)
        is_whole = self.values.dtype.kind != "b" and value.dtype.kind == "f"
        return as_whole(value) if is_whole and not is_traced(value) else value

    def fits(self, floats: np.finfo) -> bool:
        if len(self.values) * self.cells >= 2.0**floats.nmant:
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
        width = len(self.values) * self.cells
        return jnp.zeros(self.shape, dtype), jnp.full(self.shape, width, dtype)

    def decode(self, genes: Genes) -> Shaped[Array, "..."]:
        values = jnp.asarray(self.values)
        if jnp.issubdtype(values.dtype, jnp.floating):
            values = values.astype(genes.dtype)
        cells = genes.astype(jnp.int32)
        places = cells if self.cells == 1 else cells // self.cells
        return jnp.take(values, places, axis=0, mode="clip")

    def encode(self, value: Shaped[Array, "..."], dtype: DTypeLike) -> Genes:
        if self.values.dtype.kind != "f" and value.dtype.kind != "f":  # Floats would round them.
            listed = jnp.asarray(self.values).reshape(len(self.values), -1)
            same = jnp.reshape(value, (*self.shape, 1, -1)).astype(listed.dtype) == listed
            return self.genes_at(jnp.argmax(same.all(-1), axis=-1), dtype)
        table = jnp.asarray(self.values, dtype).reshape(len(self.values), -1)
        distance = jnp.abs(jnp.asarray(value, dtype).reshape(*self.shape, 1, -1) - table).sum(-1)
        return self.genes_at(jnp.argmin(distance, axis=-1), dtype)

    def contains(self, value: np.ndarray) -> bool:
        table = np.reshape(self.values, (len(self.values), -1))
        value = self.typed(value).reshape(*self.shape, 1, -1)
        is_real = table.dtype.kind == "f"
        matches = np.isclose(value, table, rtol=_ROUNDING, atol=0) if is_real else value == table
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
    return not records.is_record(option) and np.array_equal(option, chosen)
