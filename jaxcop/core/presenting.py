"""From the arrays that JAX decodes to the points that users see on the host."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxcop.core.frozen import Opaque, reveal
from jaxcop.core.names import Forms, Names
from jaxcop.core.order import Order, in_order
from jaxcop.core.result import Result, Status
from jaxcop.core.space import Choice, Space, Variable, records, variables_of

Leaves = Sequence[np.ndarray]
"""Points as an array for each variable, with a row per point."""


def listed_objects(space: Space) -> dict[str, tuple[Any, ...]]:
    """Return the objects of each `Choice` that is not among numbers, by its place in the space."""
    return {
        "space" + jax.tree_util.keystr(path): variable.objects
        for path, variable in variables_of(space)[0]
        if isinstance(variable, Choice) and variable.objects is not None
    }


class Presenter:
    """Gives points their objects, 64-bit numbers, and dictionaries in the declared order.

    Args:
        space: The space as the user stated it.
        order: The order of its keys.
        widen: Whether float32 is only JAX's limit, rather than the user's wish.
        traced: Whether the points are for JAX functions, which get a record as arrays by name.
    """

    def __init__(
        self, space: Space, order: Order, widen: bool = True, traced: bool = False
    ) -> None:
        variables, self._structure = variables_of(space)
        self._variables: list[Any] = [variable for _, variable in variables]
        self._has_objects = [getattr(each, "objects", None) is not None for each in self._variables]
        self._lists = records.lists_in(space) if traced else ()
        if self._lists:
            self._has_objects, order = [False] * len(variables), records.key_order(space, order)
        self._order, self._widen = order, widen
        self._is_array = isinstance(space, Variable)
        parts = jax.tree.leaves(space, lambda node: isinstance(node, Variable | Opaque))
        self._has_constants = len(parts) > len(variables)
        self._forms: Forms | None = None
        self._labels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, problem: Any) -> Self:
        """Return the presenter of a problem's results."""
        presenter = cls(problem.space, problem.key_order, traced=problem.black_box is None)
        presenter._labels = problem.variables
        return presenter

    def note(self, forms: Forms) -> None:
        """Name the values of results by these forms, which a compiled run does not know."""
        self._forms = forms

    def batch(self, points: Leaves) -> Any:
        """Return a new copy of the points, with a row per point in every array."""
        return self._joined(self._copies(points))

    def each(self, points: Leaves) -> list[Any]:
        """Return a new copy of each point."""
        copies = self._copies(points)
        if self._is_array:
            return list(copies[0])
        return [self._joined(parts) for parts in zip(*copies, strict=True)]

    def result(self, result: Result) -> Result:
        """Return a result in JAX's arrays, or in NumPy's where JAX could not hold it."""
        _warn_if_lucky(result)
        dtype = result.fun.dtype
        if not any(self._has_objects) and dtype == jax.dtypes.canonicalize_dtype(dtype):
            return self.ordered(jax.device_put(result))
        result = jax.tree.map(lambda field: np.asarray(field)[()], result)
        parts = zip(self._variables, self._has_objects, jax.tree.leaves(result.x), strict=True)
        x = [variable.objects_at(leaf) if objects else leaf for variable, objects, leaf in parts]
        return self.ordered(result.replace(x=self._structure.unflatten(x)))

    def points(self, x: Any, dtype: np.dtype) -> Any:
        """Return JAX's points with the fields of their records, and keys in the declared order."""
        return in_order(records.filled(x, self._lists, dtype), self._order)

    def ordered(self, result: Result) -> Result:
        """Return a result whose `x` has its keys in the declared order, and its models whole."""
        x = self.points(result.x, result.fun.dtype)
        names = Names(self._forms or result._names.forms, self._labels)
        shown = {"_order": self._order, "_has_constants": self._has_constants, "_names": names}
        return result.replace(x=x, **shown)

    def _copies(self, points: Leaves) -> list[np.ndarray]:
        copies = []
        for variable, objects, leaf in zip(self._variables, self._has_objects, points, strict=True):
            if objects:
                copies.append(variable.objects_at(leaf))
            elif leaf.dtype == np.float32 and self._widen:
                copies.append(_as_stated(variable, leaf))
            else:
                copies.append(leaf.astype(np.int64) if leaf.dtype == np.int32 else leaf.copy())
        return copies

    def _joined(self, parts: Sequence[Any]) -> Any:
        if self._is_array:
            return parts[0]
        point = self._structure.unflatten(parts)
        return in_order(reveal(point) if self._has_constants else point, self._order)


def _warn_if_lucky(result: Result) -> None:
    if result.lucky is None:
        return
    ended = np.asarray(result.status) != Status.RUNNING
    if np.any(np.asarray(result.lucky) & ended):
        warnings.warn(
            "This problem is noisy, and the result holds the luckiest single evaluations, so its "
            "objectives and its feasibility look better than they are. Evaluate its points again. "
            "With one objective, Auto does so in the last fifth of its budget.",
            stacklevel=5,
        )


def _as_stated(variable: Any, rounded: np.ndarray) -> np.ndarray:
    """Return float32 values in float64, with the very bounds or choices that they stand for."""
    exact = rounded.astype(float)
    if isinstance(variable, Choice):
        marks = np.asarray(variable.values, float)
        entry_axes = tuple(range(1 - marks.ndim, 0))
    else:
        marks, entry_axes = [getattr(variable, end, np.nan) for end in ("lower", "upper")], ()  # type: ignore[assignment]
    for mark in marks:
        meant = np.all(rounded == np.asarray(mark, np.float32), axis=entry_axes, keepdims=True)
        exact = np.where(meant, mark, exact)
    return exact
