"""Vectorized JAX functions: they are traced for one number of rows, and every call has as many."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxcop.core.settings import check_switch, whole_number
from jaxcop.core.values import Values, check_real
from jaxcop.lowlevel import jaxprs


def checked(vectorized: Any, batch_size: Any) -> int | None:
    """Return a problem's `batch_size`."""
    check_switch("vectorized", vectorized)
    if batch_size is not None and not vectorized:
        raise ValueError("batch_size is for JAX functions, in Problem(..., vectorized=True).")
    return None if batch_size is None else whole_number("batch_size", batch_size, 1)


def size_for(x: PyTree[Any], generation: int | None) -> int:
    """Return the rows for a generation, or else a few. They divide evenly among the devices."""
    unit = jax.device_count()
    rows = -(-(generation or 2) // unit) * unit
    # With as many points as variables, a function that mixes up the two axes would pass.
    while generation is None and any(rows in np.shape(leaf) for leaf in jax.tree.leaves(x)):
        rows += unit
    return rows


def like_rows(x: PyTree[Any], rows: int) -> PyTree[jax.ShapeDtypeStruct]:
    """Return the types of a batch of such points."""
    kinds = jax.tree.map(jax.typeof, x)
    return jax.tree.map(lambda kind: jax.ShapeDtypeStruct((rows, *kind.shape), kind.dtype), kinds)


def first_row(found: Values) -> Values:
    """Return the values of a batch's first point."""
    return Values(*(field[0] for field in found))


def in_batches(call: Callable[[Any], Values], x: PyTree[Array], rows: int) -> Values:
    """Evaluate points in calls of exactly `rows`. Copies of the first point fill the last call."""
    count = len(jax.tree.leaves(x)[0])
    calls = -(-count // rows)

    def filled(leaf: Array) -> Array:
        spare = jnp.broadcast_to(leaf[0], (calls * rows - count, *leaf.shape[1:]))
        return jnp.concatenate([leaf, spare]).reshape(calls, rows, *leaf.shape[1:])

    x = jax.tree.map(filled, x)
    if calls == 1:
        return Values(*(field[:count] for field in call(jax.tree.map(lambda leaf: leaf[0], x))))
    found = lax.map(call, x)
    return Values(*(field.reshape(calls * rows, *field.shape[2:])[:count] for field in found))


def mesh_of(program: jaxprs.Program) -> Any:
    """Return the mesh of devices over which functions spread their work, or `None`."""
    body = jaxprs.body(program)
    found = [getattr(each.aval, "sharding", None) for each in body.invars]
    for equation in jaxprs.walk(body.eqns):
        found += [equation.params.get(name) for name in ("mesh", "sharding", "dst_sharding")]
    meshes = (getattr(each, "mesh", each) for each in found)
    kinds = jax.sharding.Mesh | jax.sharding.AbstractMesh
    return next((mesh for mesh in meshes if isinstance(mesh, kinds) and mesh.size > 1), None)


def replicated(mesh: Any, arrays: Any) -> Any:
    """Keep a batch's sharding from spreading into the solver, whose kernels cannot be split."""
    if mesh is None:
        return arrays
    whole = jax.NamedSharding(mesh, jax.P())
    if jax.sharding.AxisType.Explicit in mesh.axis_types:
        return jax.sharding.reshard(arrays, whole)
    # Without barriers, XLA would merge this constraint with one of the functions' own.
    arrays = lax.with_sharding_constraint(lax.optimization_barrier(arrays), whole)
    return lax.optimization_barrier(arrays)


_MISSHAPEN = (
    "With vectorized=True, {label} must have a row for each of the {rows} points, so shape "
    "({rows},) or ({rows}, k), but it has shape {shape}. Write x[:, 0] for a variable, and sum "
    "with axis=-1."
)


def table(
    label: str, output: Any, rows: int, dtype: np.dtype, refusal: str = _MISSHAPEN
) -> Float[Array, "rows size"]:
    """Join an array or a pytree of arrays, each with a row per point, or raise the `refusal`."""
    columns = []
    for part in map(jnp.asarray, jax.tree.leaves(output)):
        check_real(part.dtype)
        if part.shape[:1] != (rows,):
            raise ValueError(refusal.format(label=label, rows=rows, shape=part.shape))
        if any(jax.typeof(part).sharding.spec):  # Only arrays that are sharded alike can be joined.
            part = replicated(jax.typeof(part).sharding.mesh, part)
        columns.append(part.reshape(rows, math.prod(part.shape[1:])).astype(dtype))
    return jnp.concatenate(columns, axis=1) if columns else jnp.zeros((rows, 0), dtype)


@contextlib.contextmanager
def explained(rows: int | None) -> Iterator[None]:
    """Tell the batch's size along with an error in vectorized functions."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if rows:
            error.add_note(
                f"The vectorized functions were traced with {rows} points. If they need a "
                "certain number, state it in Problem(..., batch_size=...)."
            )
        raise
