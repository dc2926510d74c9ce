"""Points and their values as named columns, for tables, plots and printing."""

import collections
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from jaxcop.core import names
from jaxcop.core.names import FIELDS, Names


class Column(NamedTuple):
    """One number or object for each point."""

    kind: str
    """`"x"`, `"fun"`, `"ineq"` or `"eq"`."""
    values: Shaped[np.ndarray, " points"]


def columns_of(x: Any, values: tuple[Any, Any, Any], known: Names) -> dict[str, Column]:
    """Return the variables, objectives and constraints of some points, each as it was written.

    A name that two kinds share gets the kind in front, as in `fun.stress` and `ineq.stress`.
    """
    found = [(names.label("x", path), Column("x", each)) for path, each in _entries(x, ())]
    if known.variables is not None and len(known.variables) == len(found):
        found = [(name, column) for name, (_, column) in zip(known.variables, found, strict=True)]
    for kind, flat in enumerate(values):
        if flat is not None:
            labels = known.labels(kind, flat.shape[1]).items()
            found += [(name, Column(FIELDS[kind], np.asarray(flat[:, at]))) for at, name in labels]
    counts = collections.Counter(name for name, _ in found)
    table: dict[str, Column] = {}
    for name, column in found:
        name = f"{column.kind}.{name}" if counts[name] > 1 else name
        while name in table:  # Such as the key "a.b" beside the key "b" inside "a".
            name += "'"
        table[name] = column
    return table


def _entries(node: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    if (found := names.children(node)) is None:
        array = np.asarray(node)
        for index in np.ndindex(*array.shape[1:]):
            yield from _fields(array[:, *index], path + (index,) * bool(index))
        return
    for key, child in names.as_written(node, found[1]):
        yield from _entries(child, (*path, (key,) if found[0] in ("list", "tuple") else str(key)))


def _fields(column: np.ndarray, path: tuple[Any, ...]) -> Iterator[tuple[Any, np.ndarray]]:
    """Give each field a column where a black box chose among dicts, as for a JAX function."""
    first = column[0] if len(column) and column.dtype == object else None
    if not isinstance(first, dict) or not all(
        isinstance(each, dict) and each.keys() == first.keys() for each in column
    ):
        yield path, column
        return
    for key in first:
        values = [each[key] for each in column]
        is_number = all(isinstance(each, numbers.Real) for each in values)
        field = np.array(values) if is_number else np.fromiter(values, object)
        yield from _fields(field, (*path, str(key)))
