"""How the functions laid out their values, so that flat arrays can be read by name again."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

Form: TypeAlias = tuple[Any, ...] | None
"""The structure of an output, in plain tuples that need none of the user's classes to pickle.

It is `("array", first column, shape)`, or `(kind, ((key, form), ...))` for a `"dict"`, `"list"`,
`"tuple"` or `"record"` in the order as written. `None` stands for no values, or an unknown form.
"""
Forms: TypeAlias = tuple[Form, Form, Form]
"""Those of the objectives, the inequalities and the equalities."""

UNKNOWN: Forms = (None, None, None)
FIELDS = ("fun", "ineq", "eq")
_SCALAR = ("array", 0, ())


class Named(NamedTuple):
    """`fun`, `ineq` and `eq` in the structure and key order that the functions returned.

    Every array has the axes of seeds and points in front. A kind that is absent is `None`.
    """

    fun: PyTree[Array]
    ineq: PyTree[Array]
    eq: PyTree[Array]


@dataclasses.dataclass(frozen=True, eq=False)
class Names:
    """What a result knows of its columns.

    It is part of a result's tree structure. A list of numbers equals a vector here, so that the
    results of problems that differ only in that can be stacked.
    """

    forms: Forms = UNKNOWN
    variables: tuple[str, ...] | None = None
    """Those of the entries of a space that is one array."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Names) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        return *(None if _is_vector(form) else form for form in self.forms), self.variables

    def named(self, fun: Float[Array, "*points objectives"], ineq: Any, eq: Any) -> Named:
        """Return flat values, with a last axis even for one objective, in their own structure."""
        forms = self.forms
        if forms[0] is None and fun.shape[-1] == 1:
            forms = (_SCALAR, *forms[1:])
        return Named(*map(_restored, forms, (fun, ineq, eq)))

    def labels(self, kind: int, size: int) -> dict[int, str]:
        """Return a label for each column of one kind of value, in the order as written."""
        if (form := self.forms[kind]) is None:
            form = _SCALAR if size == 1 else ("array", 0, (size,))
        return {column: label(FIELDS[kind], path) for column, path in paths(form)}


def form_of(output: Any, axes: int = 0) -> Form:
    """Return the structure of an output whose arrays have so many `axes` of points in front."""
    if output is None:
        return None
    if isinstance(output, float):
        return _SCALAR
    if type(output) is np.ndarray:
        return "array", 0, output.shape[axes:]
    if type(output) in (list, tuple) and all(isinstance(each, float) for each in output):
        return form_of_numbers(type(output).__name__, len(output))
    return _form(output, axes, 0)[0]


def has_names(form: Form) -> bool:
    """Whether any value has a key or a field, rather than just a position."""
    if form is None or form[0] == "array":
        return False
    return form[0] in ("dict", "record") or any(has_names(inner) for _, inner in form[1])


def paths(form: Form) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield each column with its path, of texts for keys and tuples for indices."""
    if form is not None and form[0] == "array":
        for offset, index in enumerate(np.ndindex(*form[2])):
            yield form[1] + offset, (index,) * bool(index)
    elif form is not None:
        for key, inner in form[1]:
            step = (key,) if form[0] in ("list", "tuple") else str(key)
            yield from ((column, (step, *rest)) for column, rest in paths(inner))


def label(root: str, path: tuple[Any, ...]) -> str:
    """Return a path as in `stress.shaft[2]`. It starts with `root` unless it starts with a name."""
    text = "".join(f".{step}" if isinstance(step, str) else str(list(step)) for step in path)
    return text[1:] if path and isinstance(path[0], str) else root + text


def children(node: Any) -> tuple[str, list[tuple[Any, Any]]] | None:
    """Return a container's kind, and its keys and children in JAX's order. A leaf has none."""
    found = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
    if found and not found[0][0]:
        return None
    steps, inner = [path[0] for path, _ in found], [child for _, child in found]
    if isinstance(node, Mapping) or (steps and isinstance(steps[0], jax.tree_util.DictKey)):
        keys = [getattr(step, "key", place) for place, step in enumerate(steps)]
        return "dict", list(zip(keys, inner, strict=True))
    if steps and all(isinstance(step, jax.tree_util.GetAttrKey) for step in steps):
        return "record", [(step.name, child) for step, child in zip(steps, inner, strict=True)]
    return "list" if isinstance(node, list) else "tuple", list(enumerate(inner))


def as_written(node: Any, entries: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Return entries in the order of a mapping's keys, which JAX may have sorted."""
    table = dict(entries)
    is_same = isinstance(node, Mapping) and table.keys() == set(node)
    return [(key, table[key]) for key in node] if is_same else entries


def _form(node: Any, axes: int, start: int) -> tuple[Form, int]:
    if node is None:
        return None, start
    if isinstance(node, float | np.ndarray) or (found := children(node)) is None:
        shape = tuple(np.shape(node))[axes:]
        return ("array", start, shape), start + math.prod(shape)
    entries = []
    for key, child in found[1]:
        inner, start = _form(child, axes, start)
        entries.append((key, inner))
    return (found[0], tuple(as_written(node, entries))), start


@functools.lru_cache(maxsize=64)
def form_of_numbers(kind: str, size: int) -> Form:
    """Return the form of a `"list"` or a `"tuple"` of numbers."""
    return kind, tuple((place, ("array", place, ())) for place in range(size))


def _is_vector(form: Form) -> bool:
    if form is None or form[0] == "array":
        return form is None or len(form[2]) <= 1
    return form[0] in ("list", "tuple") and form == form_of_numbers(form[0], len(form[1]))


def _restored(form: Form, flat: Any) -> Any:
    if flat is None or flat.shape[-1] == 0:
        return None
    return flat if form is None else _rebuilt(form, flat)


def _rebuilt(form: Form, flat: Any) -> Any:
    if form is None:
        return None
    if form[0] == "array":
        _, start, shape = form
        return flat[..., start : start + math.prod(shape)].reshape(flat.shape[:-1] + shape)[()]
    parts = {key: _rebuilt(inner, flat) for key, inner in form[1]}
    if form[0] == "record":
        return _record(tuple(parts))(*parts.values())
    return parts if form[0] == "dict" else {"list": list, "tuple": tuple}[form[0]](parts.values())


@functools.cache
def _record(fields: tuple[str, ...]) -> Any:
    make: Any = collections.namedtuple
    kind = make("Record", fields, rename=True)
    kind.__reduce__ = lambda self: (_filled, (fields, tuple(self)))  # No module holds the class.
    return kind


def _filled(fields: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return _record(fields)(*values)
