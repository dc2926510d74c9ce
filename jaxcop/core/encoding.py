"""Between points, which have a space's structure, and the flat gene vectors that solvers see."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PyTree

from jaxcop.core.frozen import is_traced
from jaxcop.core.space import Choice, Space, Variable, variables_of
from jaxcop.core.space.variable import jax_holds
from jaxcop.core.space.warped import reach


def check_space(space: Space) -> None:
    """Raise unless `space` is a pytree of at least one variable."""
    for path, variable in variables_of(space)[0]:
        if not isinstance(variable, Variable):
            raise TypeError(
                f"space{jax.tree_util.keystr(path)} is {variable!r}, but a space is made of Real, "
                "Integer, Choice and Permutation. For a box, write jaxcop.Real(lower, upper)."
            )
    if not count_genes(space):
        raise ValueError("space has no variables. Give at least one Real, Integer or Choice.")


def check_precision(space: Space, dtype: DTypeLike) -> None:
    """Raise if a run in `dtype` would change a variable's values by more than rounding."""
    floats = np.finfo(dtype)
    for path, variable in variables_of(space)[0]:
        if is_traced(variable):
            continue
        what = "values" if isinstance(variable, Choice) else "bounds"
        subject = f"The {what} of space{jax.tree_util.keystr(path)}"
        if not variable.fits(floats):
            raise ValueError(
                f"{subject} are too large for {floats.dtype}. Narrow them{_or_wider(dtype)}"
            )
        if not variable.resolves(floats):
            raise ValueError(
                f"{subject} are too close to each other or to zero for {floats.dtype} to tell "
                f"them apart. Shift or scale the variable{_or_wider(dtype)}"
            )


def check_reached(space: Space, points: PyTree[Array], name: str, dtype: DTypeLike) -> None:
    """Raise if a start lies further out at an open end than a search in `dtype` goes."""
    for (path, variable), value in zip(
        variables_of(space)[0], jax.tree.leaves(points), strict=True
    ):
        if not is_traced((variable, value)) and not variable.reaches(value, dtype):
            raise ValueError(
                f"{name}{jax.tree_util.keystr(path)} is too large: in {np.dtype(dtype)}, an open "
                f"end is searched up to {reach(dtype):g}. Scale the variable{_or_wider(dtype)}"
            )


def check_held(point: PyTree[Array], name: str) -> None:
    """Raise if JAX in its present mode would wrap a number of the point, or make it infinite."""
    for path, value in jax.tree.leaves_with_path(point):
        if isinstance(value, np.ndarray) and not jax_holds(value):
            raise ValueError(
                f"{name}{jax.tree_util.keystr(path)} = {value} is too large for JAX's 32-bit "
                'mode. Call jax.config.update("jax_enable_x64", True) first.'
            )


def _or_wider(dtype: DTypeLike) -> str:
    return ", or use float64 in JAX's 64-bit mode." if np.dtype(dtype).itemsize < 8 else "."


def count_genes(space: Space) -> int:
    """Return the number of genes."""
    return sum(math.prod(variable.shape) for _, variable in variables_of(space)[0])


def count_numbers(space: Space) -> int:
    """Return the size of a point. A row of a catalogue is one gene, but many numbers."""
    return sum(math.prod(variable.value_shape) for _, variable in variables_of(space)[0])


def is_one_point(space: Space) -> bool:
    """Whether equal bounds fix every variable."""
    variables: list[Any] = [variable for _, variable in variables_of(space)[0]]
    return all(hasattr(v, "lower") and np.array_equal(v.lower, v.upper) for v in variables)


def discrete_genes(space: Space) -> tuple[bool, ...]:
    """Return for each gene whether it stands for a discrete value."""
    return tuple(itertools.chain(*(variable.discrete for _, variable in variables_of(space)[0])))


def countable_genes(space: Space) -> tuple[bool, ...]:
    """Return for each gene whether it stands for one of finitely many values."""
    return tuple(itertools.chain(*(variable.countable for _, variable in variables_of(space)[0])))


def rarity(space: Space) -> float:
    """Return how many times less often than the average point a uniform draw hits the rarest."""
    return math.prod(variable.rarity for _, variable in variables_of(space)[0])


def permutation_genes(space: Space) -> tuple[tuple[int, int], ...]:
    """Return the first gene of each permutation, and the one after its last."""
    variables = [variable for _, variable in variables_of(space)[0]]
    ends = itertools.accumulate((math.prod(each.shape) for each in variables), initial=0)
    spans = zip(variables, itertools.pairwise(ends), strict=True)
    return tuple(span for variable, span in spans if variable.permuted)


def for_search(
    space: Space, dtype: DTypeLike, starts: PyTree[Array] | None = None, scale_free: bool = False
) -> Space:
    """Return the space whose genes a solver is to search. See `Variable.for_search`."""
    variables, structure = variables_of(space)
    rows = [None] * len(variables) if starts is None else jax.tree.leaves(starts)
    pairs = zip(variables, rows, strict=True)
    return structure.unflatten(
        [each.for_search(own, dtype, scale_free) for (_, each), own in pairs]
    )


def gene_bounds(space: Space, dtype: DTypeLike) -> tuple[Float[Array, " dim"], ...]:
    """Return the lower and the upper corner of the box of genes."""
    boxes = [variable.gene_bounds(dtype) for _, variable in variables_of(space)[0]]
    return tuple(_join(side) for side in zip(*boxes, strict=True))


def decode(space: Space, genes: Float[Array, " dim"]) -> PyTree[Array]:
    """Return the point that `genes` stand for."""
    variables, structure = variables_of(space)
    values, start = [], 0
    for _, variable in variables:
        stop = start + math.prod(variable.shape)
        values.append(variable.decode(genes[start:stop].reshape(variable.shape)))
        start = stop
    return structure.unflatten(values)


def decode_rows(space: Space, x: Float[Array, "batch dim"]) -> PyTree[Array]:
    """Return the points that the rows of `x` stand for, with the batch axis in front."""
    return jax.vmap(lambda genes: decode(space, genes))(x)


def encode(space: Space, point: PyTree[Array], dtype: DTypeLike) -> Float[Array, " dim"]:
    """Return the genes of a point that `as_point` has put in shape."""
    pairs = zip(variables_of(space)[0], jax.tree.leaves(point), strict=True)
    return _join([variable.encode(value, dtype) for (_, variable), value in pairs])


def as_point(
    space: Space, value: Any, name: str, *, inside: bool = False, rows: bool = False
) -> PyTree[Array]:
    """Return what a user typed as arrays in the structure of `space`.

    Args:
        space: The space that gives the structure.
        value: The point. Lists stand for arrays, and any mapping for any other.
        name: What to call the point in an error.
        inside: Whether to insist that the point lies in the space.
        rows: Whether `value` holds several points, with a leading axis in every array.
    """
    variables, structure = variables_of(space)
    arrays: list[Any] = []
    for path, variable in variables:
        label = name + jax.tree_util.keystr(path)
        entry = entry_at(value, path, name)
        if isinstance(variable, Choice) and variable.objects and not isinstance(entry, jax.Array):
            entry = variable.places_of(entry, rows + len(variable.shape), label)
        try:
            array = jnp.asarray(entry) if is_traced(entry) else np.asarray(entry)
        except (TypeError, ValueError):
            raise _missing(path, name) from None
        leading = (arrays[0] if arrays else array).shape[:1] if rows else ()
        shape = (*(leading or (1,) * rows), *variable.value_shape)
        if array.shape != shape or array.dtype.kind not in "biuf":
            each_row = " with a row per point" * rows
            raise ValueError(
                f"{label} must be numbers of shape {shape}, like the space{each_row}, "
                f"but it has shape {array.shape} and dtype {array.dtype}."
            )
        if inside and not is_traced((array, variable)):
            for row, each in enumerate(array if rows else [array]):
                if not variable.contains(np.asarray(each)):
                    at = f"{label}[{row}]" if rows else label
                    raise ValueError(
                        f"{at} = {each} lies outside its bounds or values, {variable}. "
                        f"jaxcop.nearest(space, {name}) brings it in."
                    )
        arrays.append(variable.typed(array))
    return structure.unflatten(arrays)


def entry_at(value: Any, path: tuple[Any, ...], name: str) -> Any:
    """Return what a user typed for the variable at `path`."""
    try:
        return _follow(value, path)
    except (LookupError, TypeError, AttributeError, ValueError):
        raise _missing(path, name) from None


def _missing(path: tuple[Any, ...], name: str) -> ValueError:
    label = name + jax.tree_util.keystr(path)
    return ValueError(f"{label} is missing: {name} must be laid out like the space.")


def _follow(value: Any, path: tuple[Any, ...]) -> Any:
    for step in path:
        if isinstance(step, jax.tree_util.GetAttrKey):
            value = value[step.name] if isinstance(value, Mapping) else _attribute(value, step)
        elif isinstance(step, jax.tree_util.FlattenedIndexKey):
            value = _children(value)[step.key]
        else:
            value = value[step.idx if isinstance(step, jax.tree_util.SequenceKey) else step.key]
    return value


def _attribute(node: Any, step: Any) -> Any:
    """Ask JAX first, since a class may name a child in one way and offer it in another."""
    children = dict(jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node))
    return children[(step,)] if (step,) in children else getattr(node, step.name)


def _children(node: Any) -> list[Any]:
    return jax.tree.leaves(node, is_leaf=lambda child: child is not node)


def _join(parts: Any) -> Float[Array, " dim"]:
    return jnp.concatenate([part.ravel() for part in parts])
