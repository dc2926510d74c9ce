"""What a problem's functions return, and how to read it from arrays made on the host."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcop.core.names import Form, Forms, form_of, form_of_numbers
from jaxcop.kernels.violation import total_violation

Table = Float[np.ndarray, "rows columns"]
Tables = tuple[Table, Table, Table]
"""The objectives, inequalities and equalities of some points, a row each."""
Row = tuple[list[float], list[float], list[float]]
"""Those of one point."""
Sizes = tuple[int, ...]
"""How many of each a point has."""

KINDS = ("objective", "ineq", "eq")


class Values(NamedTuple):
    """What a problem's functions return, flattened. A batch has one more axis in front."""

    fun: Float[Array, "*objectives"]
    ineq: Float[Array, " n_ineq"]
    eq: Float[Array, " n_eq"]

    @property
    def defined(self) -> Bool[Array, "*batch"]:
        """Whether every objective is finite."""
        return jnp.isfinite(self.fun).reshape(*self.ineq.shape[:-1], -1).all(-1)

    def violation(self, eq_tol: Float[Array, ""]) -> Float[Array, "*batch"]:
        """Return the summed violation. It is infinite where the evaluation tells nothing.

        Violated constraints still show the way to the feasible set where the objective is
        undefined, but such a point must never pass for feasible.
        """
        total = total_violation(self.ineq, self.eq, eq_tol)
        return jnp.where(self.defined | (total > 0), total, jnp.inf)


class _Read(list):
    """A `Row` or `Tables` that remembers how the outputs were laid out."""

    __slots__ = ("forms",)
    forms: Any


def forms_of(found: Row | Tables) -> Forms | None:
    """Return the layout of the outputs that `as_rows` or `as_tables` read."""
    return getattr(found, "forms", None)


def with_forms(found: Any, forms: Any) -> Any:
    """Return a `Row` or `Tables` with the layout of its outputs."""
    read = _Read(found)
    read.forms = forms
    return read


def check_real(dtype: np.dtype) -> None:
    """Raise for outputs such as booleans, which would pass for numbers and mean the opposite."""
    if dtype.kind in "bcOSU":
        raise TypeError(
            f"A function returned {dtype} values, but they must be real numbers. "
            "Write the constraint a <= b as a - b, and mark a failure with NaN."
        )


def check_triple(outputs: Any) -> None:
    """Raise unless a joint function returned all three kinds."""
    if not isinstance(outputs, tuple | list) or len(outputs) != 3:
        raise TypeError("fn must return (fun, ineq, eq), with None for a kind that is absent.")


def _as_row(output: Any) -> tuple[list[float], Form]:
    """Flatten one point's scalar, array or pytree."""
    if output is None:
        return [], None
    if isinstance(output, float):
        return [output], ("array", 0, ())
    if (kind := type(output)) is np.ndarray and output.dtype == float:
        return output.ravel().tolist(), ("array", 0, output.shape)
    if kind in (list, tuple) and all(isinstance(each, float) for each in output):
        return list(output), form_of_numbers(kind.__name__, len(output))
    row = [value for leaf in _leaves(output) for value in _reals(leaf).ravel().tolist()]
    return row, form_of(output)


def as_rows(outputs: Sequence[Any]) -> Row:
    """Flatten the objectives, inequalities and equalities of one point."""
    fun, ineq, eq = _as_row(outputs[0]), _as_row(outputs[1]), _as_row(outputs[2])
    return with_forms((fun[0], ineq[0], eq[0]), (fun[1], ineq[1], eq[1]))


def as_single_tables(outputs: Sequence[Any]) -> Tables:
    """Flatten the outputs of one point to tables of one row."""
    rows = as_rows(outputs)
    return with_forms([np.array([row], float) for row in rows], forms_of(rows))


def as_tables(labels: Sequence[str], outputs: Sequence[Any], rows: int) -> Tables:
    """Flatten the objectives, inequalities and equalities of several points."""
    outputs = [_as_columns(output) for output in outputs]
    tables = [_as_table(*each, rows) for each in zip(labels, outputs, strict=True)]
    return with_forms(tables, tuple(map(_form_of_rows, outputs)))


def _as_columns(output: Any) -> Any:
    """Turn a dict of lists, or a list with a dict of numbers for each point, into one of arrays."""
    if type(output) is dict:
        return {
            key: np.asarray(each) if _spells_array(each) else _as_columns(each)
            for key, each in output.items()
        }
    if type(output) is not list or not output or any(type(each) is not dict for each in output):
        return output
    if any(np.ndim(leaf) for leaf in _leaves(output)):
        return output
    if any(each.keys() != output[0].keys() for each in output):
        raise ValueError("The dicts of all points must have the same keys. Mark a failure by NaN.")
    return _as_columns({key: [each[key] for each in output] for key in output[0]})


def _form_of_rows(output: Any) -> Any:
    if isinstance(output, list | tuple) and _spells_array(output):
        return None
    return form_of(output, axes=1)


def _spells_array(output: Any) -> bool:
    """Whether lists hold plain numbers, which spell one array."""
    first = output
    while isinstance(first, list | tuple) and first:
        first = first[0]
    return np.isscalar(first) or getattr(first, "ndim", None) == 0


def _as_table(label: str, output: Any, rows: int) -> Table:
    """Flatten an array with a row per point, or a pytree of such arrays."""
    if output is None:
        return np.empty((rows, 0))
    if type(output) is np.ndarray and output.shape[:1] == (rows,) and output.dtype == float:
        return output.reshape(rows, output.size // rows)
    parts = [_reals(leaf) for leaf in _leaves(output)]
    if parts and isinstance(output, list | tuple) and not any(part.ndim for part in parts):
        try:
            parts = [_reals(output)]  # Plain lists of numbers spell one array.
        except ValueError:
            raise ValueError(f"The rows of {label} differ in length.") from None
    for part in parts:
        if part.shape[:1] != (rows,):
            raise ValueError(
                f"{label} must have a row for each of the {rows} points, so shape ({rows},) or "
                f"({rows}, k), but it has shape {part.shape}."
            )
    return np.hstack([np.zeros((rows, 0)), *(part.reshape(rows, -1) for part in parts)])


def check_sizes(found: Sizes, expected: Sizes) -> None:
    """Raise unless each kind has as many values per point as `expected`."""
    for label, size, wanted in zip(KINDS, found, expected, strict=True):
        if size != wanted:
            raise ValueError(
                f"{label} has {size} values per point, but {wanted} were expected. The number "
                "must never change, and must match `sizes` if that is given. Inside jit, give "
                "`sizes` if the evaluation at the centre of the space may fail."
            )


def split(table: Any, sizes: Sizes) -> Values:
    """Return the values that lie side by side in the last axis of a NumPy or JAX array."""
    first, second = sizes[0], sizes[0] + sizes[1]
    fun = table[..., 0] if first == 1 else table[..., :first]
    return Values(fun, table[..., first:second], table[..., second:])


def narrowed(table: Table, dtype: np.dtype) -> Table:
    """Return values in the precision of a run."""
    if table.dtype == dtype:
        return table
    with np.errstate(over="ignore"):  # Too large for float32 is rightly infinite.
        return table.astype(dtype)


def skipped(sizes: Sizes, rows: int, dtype: np.dtype) -> Values:
    """Return the values of a batch in which nothing was evaluated."""
    return split(np.full((rows, sum(sizes)), np.nan, dtype), sizes)


def _leaves(output: Any) -> list[Any]:
    if isinstance(output, np.ndarray | float):
        return [output]
    # A None inside a list is a mistake, which JAX would skip and so shift the other values.
    return jax.tree.leaves(output, is_leaf=lambda node: node is None)


def _reals(value: Any) -> np.ndarray:
    array = np.asarray(value)
    check_real(array.dtype)
    return array.astype(float)
