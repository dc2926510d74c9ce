"""A `Choice` among records of numbers. Runs know places in its list; JAX functions get fields."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PyTree

from jaxcop.core.frozen import is_traced
from jaxcop.core.order import Order, declared_order, in_order
from jaxcop.core.space.variable import Space, jax_holds, variables_of

Lists: TypeAlias = tuple[tuple[Any, ...] | None, ...]
"""For each variable its records, or `None`. It is empty if no variable has any."""


def is_record(value: Any) -> bool:
    """Whether a value has named fields that JAX knows, as a dict or a registered dataclass has."""
    return not isinstance(value, list | tuple | None) and not jax.tree_util.all_leaves([value])


def table_of(records: Sequence[Any]) -> PyTree[np.ndarray]:
    """Return one record with a row per listed record in each field, or raise `TypeError`."""
    if not all(map(is_record, records)):
        raise TypeError("they are not numbers, nor dicts of numbers")
    fields = [_fields(record) for record in records]
    for place, (own, structure) in enumerate(fields):
        if structure != fields[0][1] or not own:
            raise TypeError(f"entry {place} has no fields, or not the same as entry 0")
        for (path, value), (_, first) in zip(own, fields[0][0], strict=True):
            at = f"{jax.tree_util.keystr(path)} of entry {place}"
            if value.dtype.kind not in "biuf":
                raise TypeError(f"{at} is not a number")
            if value.shape != first.shape:
                raise TypeError(f"{at} has another shape than in entry 0")
    columns = zip(*([value for _, value in own] for own, _ in fields), strict=True)
    return fields[0][1].unflatten([np.stack(column) for column in columns])


def check_held(table: PyTree[np.ndarray], place: str) -> None:
    """Raise if JAX in its present mode would wrap a field, or make it infinite."""
    for path, column in jax.tree.leaves_with_path(table):
        if not is_traced(column) and not jax_holds(column):
            raise ValueError(
                f"The field {jax.tree_util.keystr(path)} of {place} is too large for JAX's 32-bit "
                'mode. Call jax.config.update("jax_enable_x64", True) first.'
            )


def lists_in(space: Space) -> Lists:
    """Return the records of each variable, in a space that lists no other objects."""
    lists = tuple(getattr(variable, "objects", None) for _, variable in variables_of(space)[0])
    return lists if any(lists) else ()


def filled(x: PyTree[Array], lists: Lists, dtype: DTypeLike) -> PyTree[Array]:
    """Return points with each place in a list replaced by the fields of that record."""
    if not lists:
        return x

    def fields(places: Array, records: tuple[Any, ...]) -> Any:
        def take(column: np.ndarray) -> Array:
            typed = jnp.asarray(column, dtype if column.dtype.kind == "f" else None)
            return jnp.take(typed, places, axis=0, mode="clip")

        return jax.tree.map(take, table_of(records))

    leaves, structure = jax.tree.flatten(x)
    pairs = zip(leaves, lists, strict=True)
    return jax.tree.unflatten(structure, [fields(a, b) if b else a for a, b in pairs])


def key_order(space: Space, order: Order) -> Order:
    """Return the order of a space's keys together with those inside its records."""
    if not (lists := lists_in(space)):
        return order
    point = variables_of(space)[1].unflatten([each[0] if each else 0 for each in lists])
    return declared_order(in_order(point, order))


def distances(
    records: Sequence[Any], chosen: Any, depth: int, scaled: bool = False
) -> Float[Array, "*points records"] | None:
    """Return how far points, with `depth` axes in each field, lie from each record.

    That is the largest relative difference of a field, or if `scaled` the sum of differences in
    units of each field's range. It is `None` if the points are not laid out like the records.
    """
    try:
        columns, structure = jax.tree.flatten(table_of(records))
        xp: Any = jnp if is_traced(chosen) else np
        given = [xp.asarray(each, float) for each in structure.flatten_up_to(chosen)]  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        return None
    parts, leading = [], given[0].shape[:depth]
    for column, value in zip(columns, given, strict=True):
        if len(leading) != depth or value.shape != leading + column.shape[1:]:
            return None
        listed = column.reshape(len(column), -1).astype(float)
        value = value.reshape(*leading, 1, listed.shape[1])
        with np.errstate(all="ignore"):
            finite = np.where(np.isfinite(listed), listed, 0)
            unit = np.ptp(finite, axis=0) if scaled else np.abs(finite)
            gap = xp.abs(value - listed) / np.where(unit > 0, unit, 1 if scaled else 1e-30)
        same = (value == listed) | (xp.isnan(value) & np.isnan(listed))
        parts.append(xp.where(same, 0, xp.where(xp.isnan(gap), np.inf, gap)))
    gaps = xp.concatenate(parts, axis=-1)
    return gaps.sum(-1) if scaled else gaps.max(-1)


def _fields(record: Any) -> tuple[list[tuple[Any, np.ndarray]], Any]:
    found, structure = jax.tree.flatten_with_path(record, lambda node: not is_record(node))
    try:
        return [(path, np.asarray(value)) for path, value in found], structure
    except ValueError:
        raise TypeError("a field holds lists of different lengths") from None
