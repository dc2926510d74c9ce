"""Products, scatters and sorts, spelled with operations that one CPU kernel may hold.

Each function takes the operands and parameters of JAX's primitive and gives the same values,
except that a sum may be rounded in another order.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Shaped

from jaxcop.lowlevel.native import read, repeat, stored
from jaxcop.lowlevel.ordering import ordinal

Combine = Callable[[Array, Array], Array]

_BLOCK = 8


def product(left: Array, right: Array, dimension_numbers: Any, result: Any) -> Array:
    """Return `lax.dot_general`, whose shape and dtype are those of `result`."""
    (left_summed, right_summed), (left_batch, right_batch) = dimension_numbers

    def as_matrices(array: Array, batch: Sequence[int], summed: Sequence[int]) -> Array:
        free = [axis for axis in range(array.ndim) if axis not in (*batch, *summed)]
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return lax.transpose(array.astype(result.dtype), (*batch, *free, *summed)).reshape(sizes)

    left = as_matrices(left, left_batch, left_summed)
    right = as_matrices(right, right_batch, right_summed)
    if left.shape[1] > right.shape[1]:
        return _row_products(right, left).mT.reshape(result.shape)
    return _row_products(left, right).reshape(result.shape)


def _row_products(
    few: Shaped[Array, "batch few terms"], many: Shaped[Array, "batch many terms"]
) -> Shaped[Array, "batch few many"]:
    terms = few.shape[2]
    if few.shape[1] < 4 or many.shape[1] < _BLOCK:
        return jnp.sum(few[:, :, None] * many[:, None], axis=-1, dtype=few.dtype)
    # Each number is used several times, so it pays to lay them out for vector instructions.
    few, many = stored((few, many.mT))
    if terms <= 2 * _BLOCK:
        return jnp.sum(few[..., None] * many[:, None], axis=2, dtype=few.dtype)

    def block(first: Any, size: int) -> Array:
        pick = functools.partial(lax.dynamic_index_in_dim, allow_negative_indices=False)
        parts = [pick(few, first + i, 2) * pick(many, first + i, 1) for i in range(size)]
        return functools.reduce(lax.add, parts)

    odd = terms % _BLOCK or _BLOCK
    blocks = (terms - odd) // _BLOCK
    return repeat(blocks, lambda i, total: total + block(odd + i * _BLOCK, _BLOCK), block(0, odd))


def scatter(
    operand: Array, indices: Any, updates: Array, numbers: Any, mode: Any, combine: Combine
) -> Array:
    """Return `lax.scatter` or one of its kin, which write their windows in order.

    `indices` may be a NumPy array, if they are known while compiling.
    """
    count = math.prod(indices.shape[:-1])
    if not (count and operand.size and updates.size):
        return operand
    window_axes = tuple(numbers.update_window_dims)
    sizes = iter(updates.shape[axis] for axis in window_axes)
    unit_axes = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    window = tuple(1 if axis in unit_axes else next(sizes) for axis in range(operand.ndim))
    listing_axes = [axis for axis in range(updates.ndim) if axis not in window_axes]
    updates = lax.transpose(updates, (*listing_axes, *window_axes)).reshape(count, *window)
    starts, inside = _starts(indices, numbers, np.subtract(operand.shape, window))
    clips = mode == lax.GatherScatterMode.CLIP

    if count == 1 and isinstance(indices, np.ndarray):
        corner = [int(start[0]) for start in starts]
        return _spliced(operand, updates[0], corner, combine) if clips or inside[0] else operand

    def write_window(step: Array, array: Array) -> Array:
        corner = [read(start, step) for start in starts]
        old = lax.dynamic_slice(array, corner, window, allow_negative_indices=False)
        new = combine(old, read(updates, step))
        new = new if clips else lax.select(read(inside, step), new, old)
        return lax.dynamic_update_slice(array, new, corner, allow_negative_indices=False)

    if count == 1:
        return write_window(jnp.int32(0), operand)
    return repeat(count, write_window, operand)


def _starts(indices: Any, numbers: Any, room: np.ndarray) -> tuple[list[Any], Any]:
    """Return the windows' corners by axis, moved into the operand, and which were inside it."""
    xp: Any = np if isinstance(indices, np.ndarray) else jnp
    shape = indices.shape[:-1]
    starts, inside = [xp.zeros(shape, np.int32)] * len(room), xp.ones(shape, bool)
    for column, axis in enumerate(numbers.scatter_dims_to_operand_dims):
        index = indices[..., column]
        moved = xp.clip(index, 0, min(int(room[axis]), np.iinfo(index.dtype).max))
        starts[axis], inside = moved.astype(np.int32), inside & (moved == index)
    pairs = zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)
    for axis, source in pairs:
        starts[axis] = xp.indices(shape, np.int32)[source]
    return [start.ravel() for start in starts], inside.ravel()


def _spliced(array: Array, update: Array, corner: list[int], combine: Combine) -> Array:
    """Write a window at a known place by concatenation, which XLA sees through when it is read."""
    for axis, (start, size) in enumerate(zip(corner, update.shape, strict=True)):
        if size < array.shape[axis]:
            ends = (0, start, start + size, array.shape[axis])
            before, old, after = (
                lax.slice_in_dim(array, ends[part], ends[part + 1], axis=axis) for part in range(3)
            )
            new = _spliced(old, update, [*corner[:axis], 0, *corner[axis + 1 :]], combine)
            return lax.concatenate([before, new, after], axis)
    return combine(array, update)


def sort(operands: Sequence[Array], axis: int, n_keys: int) -> list[Array]:
    """Return a stable `lax.sort`."""
    operands = [jnp.moveaxis(operand, axis, -1) for operand in operands]
    # A CPU takes subnormal numbers for zero when it compares them.
    keys = [ordinal(jnp.where(key == 0, jnp.zeros_like(key), key)) for key in operands[:n_keys]]
    order = _order(keys)
    return [jnp.moveaxis(_along_rows(operand, order), -1, axis) for operand in operands]


def top_k(operand: Array, k: int, axis: int) -> list[Array]:
    """Return `lax.top_k`, which unlike a sort tells the signs of zeros and of NaNs apart."""
    key = operand = jnp.moveaxis(operand, axis, -1)
    if jnp.issubdtype(key.dtype, jnp.floating):
        integer = jnp.iinfo(f"int{8 * key.dtype.itemsize}")
        bits = lax.bitcast_convert_type(key, integer.dtype)
        key = jnp.where(bits < 0, bits ^ integer.max, bits)
    order = _order([~key])[..., :k]
    return [jnp.moveaxis(each, -1, axis) for each in (_along_rows(operand, order), order)]


def _order(keys: list[Array]) -> Array:
    """Return the indices that sort each row. An entry's place is the count of earlier ones."""
    shape = keys[0].shape
    index = jnp.arange(shape[-1], dtype=jnp.int32)
    earlier = index < index[:, None]
    for key in reversed(keys):
        others, own = key[..., None, :], key[..., None]
        earlier = (others < own) | ((others == own) & earlier)
    places = jnp.sum(earlier, axis=-1, dtype=jnp.int32)
    entries = jnp.broadcast_to(index, shape)
    return jnp.put_along_axis(entries, places, entries, -1, inplace=False, mode="clip")


def _along_rows(array: Array, index: Array) -> Array:
    return jnp.take_along_axis(array, index, -1, mode="promise_in_bounds")


def twin_reduction(
    operands: Sequence[Array], starts: Sequence[Any], combine: Callable[..., Any], axes: Any
) -> list[Array]:
    """Return `lax.reduce` done twice over, which XLA neither splits nor hands to a library."""
    count = len(operands)

    def both(left: list[Array], right: list[Array]) -> list[Array]:
        return [*combine(*left[:count], *right[:count]), *combine(*left[count:], *right[count:])]

    twins = lax.reduce([*operands] * 2, [*starts] * 2, both, axes)
    return list(map(jnp.minimum, twins[:count], twins[count:]))
