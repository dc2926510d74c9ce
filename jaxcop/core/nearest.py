"""Bringing old points into a space whose bounds or lists have changed."""

from typing import Any

import jax
import numpy as np

from jaxcop.core.encoding import check_space, entry_at
from jaxcop.core.frozen import is_traced, reveal
from jaxcop.core.order import declared_order, in_order
from jaxcop.core.space import Choice, Integer, Permutation, Space, records, variables_of


def nearest(space: Space, x: Any) -> Any:
    """Return the points of `space` that are nearest to `x`, for use as `x0` or `starts`.

    Numbers are clipped to their bounds, and rounded for an `Integer`. A value that a `Choice` no
    longer lists becomes the nearest number, row or record, or else the first object. Values that
    lie in the space stay as they are. Not for use under `jit`.

    Args:
        space: The space to bring the points into.
        x: One point, or several with a row each, such as an earlier `front().x`.
    """
    check_space(space)
    if is_traced((space, x if not isinstance(x, np.ndarray) else ())):
        raise TypeError("nearest needs known values. Call it outside jit and vmap.")
    variables, structure = variables_of(space)
    parts = []
    for path, variable in variables:
        label = "x" + jax.tree_util.keystr(path)
        entry = entry_at(x, path, "x")
        if isinstance(variable, Choice) and variable.objects is not None:
            parts.append(_nearest_objects(variable, entry))
        else:
            parts.append(_nearest_numbers(variable, entry, label))
    point = structure.unflatten(parts)
    if len(variables) < len(jax.tree.leaves(reveal(structure.unflatten([0] * len(parts))))):
        point = reveal(point)
    return in_order(point, declared_order(space))


def _nearest_numbers(variable: Any, entry: Any, label: str) -> Any:
    value, shape = np.asarray(entry), variable.value_shape
    if value.dtype.kind not in "biuf" or shape not in (value.shape, value.shape[1:]):
        raise ValueError(
            f"{label} must be numbers of shape {shape}, or a row of those per point, but it has "
            f"shape {value.shape} and dtype {value.dtype}."
        )
    if not np.isfinite(value).all():
        raise ValueError(f"{label} is not finite, so no point is nearest to it.")
    if isinstance(variable, Permutation):
        return value.argsort(axis=-1, kind="stable").argsort(axis=-1)
    if isinstance(variable, Choice):
        listed = np.asarray(variable.values)
        table = listed.reshape(len(listed), -1)
        rows = value.reshape(*value.shape[: value.ndim - listed.ndim + 1], 1, table.shape[1])
        spread = np.ptp(table.astype(float), axis=0)
        gaps = (np.abs(rows.astype(float) - table) / np.where(spread > 0, spread, 1)).sum(axis=-1)
        return listed[np.where((rows == table).all(axis=-1), -1, gaps).argmin(axis=-1)]
    lower, upper = np.asarray(variable.lower), np.asarray(variable.upper)
    if isinstance(variable, Integer):
        whole = np.rint(value.clip(-(2.0**62), 2.0**62)) if value.dtype.kind == "f" else value
        return np.clip(whole.astype(np.int64), lower, upper)
    value = np.where(getattr(variable, "integral", False), np.rint(value), value).astype(float)
    return np.clip(value, lower, upper)


def _nearest_objects(choice: Choice, entry: Any) -> Any:
    objects = choice.objects or ()
    if records.is_record(entry):
        for depth in (len(choice.shape), len(choice.shape) + 1):
            if (gaps := records.distances(objects, entry, depth, scaled=True)) is not None:
                return choice.objects_at(np.asarray(gaps).argmin(axis=-1))
    try:
        return choice.objects_at(choice.places_of(entry, 0, "x"))
    except ValueError:
        if not isinstance(entry, list | np.ndarray) and not (choice.shape and type(entry) is tuple):
            return objects[0]
    single = choice.replace(shape=choice.shape[1:])
    return [_nearest_objects(single, each) for each in entry]
