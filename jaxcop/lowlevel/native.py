"""Scalar loops that run at the speed of C on a CPU.

XLA's CPU runtime dispatches every operation separately, which swamps a loop over scalars. A call
that is marked as small becomes one machine-code function instead. Accelerators are best served
by whole-array code, so a kernel comes in both forms and `by_platform` picks one.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike
from jaxtyping import Array, Int, Shaped

from jaxcop.lowlevel import unstable
from jaxcop.lowlevel.unstable import is_tracer

T = TypeVar("T")


def as_one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Have XLA compile `function`, loops and all, into a single CPU kernel.

    The function must not sort, scatter, multiply matrices or call a library, and must reduce
    with `reduce_all`, since XLA hands plain reductions of large arrays to a library.
    """

    def marked(*operands: Any) -> T:
        leaves, structure = jax.tree.flatten(operands)
        if not any(leaf.size for leaf in leaves):
            return function(*operands)
        empty = [np.zeros(leaf.shape, leaf.dtype) if leaf.size == 0 else None for leaf in leaves]

        @jax.jit
        def kernel(used: list[Array]) -> tuple[T, Array]:
            given = iter(used)
            leaves = [next(given) if blank is None else blank for blank in empty]
            witness = functools.reduce(lax.bitwise_xor, map(_corner, used))
            return function(*jax.tree.unflatten(structure, leaves)), witness

        # XLA in JAX 0.10 aborts on a kernel with a parameter that it never reads. So one output
        # depends on all, and barriers keep constants from being folded in and outputs from going.
        result, witness = kernel(lax.optimization_barrier([x for x in leaves if x.size]))
        # The mark lands on the operation that made `witness`: the call.
        mark = unstable.metadata.set_xla_metadata
        witness = mark(witness, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier((result, witness))[0]

    return marked if kernels_wanted() else function


def kernels_wanted() -> bool:
    """Whether to mark kernels at all. `JAXCOP_ONE_KERNEL=0` says no."""
    return (
        bool(unstable.metadata and unstable.jaxprs) and os.environ.get("JAXCOP_ONE_KERNEL") != "0"
    )


def _corner(array: Array) -> Array:
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    corner = lax.reshape(lax.slice(array, (0,) * array.ndim, (1,) * array.ndim), ())
    return lax.eq(corner, np.zeros((), array.dtype))


def by_platform(*operands: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """Call `cpu` as one kernel on a CPU, and `default` elsewhere. Both must give the same.

    Under `vmap`, `cpu` runs in a loop, since a batched scalar write would be a scatter. It must
    get every traced value through `operands`. No derivative flows through either.
    """
    operands = lax.stop_gradient(jax.tree.map(jnp.asarray, operands))
    return lax.platform_dependent(
        *operands, cpu=sequential_vmap(as_one_kernel(cpu)), default=default
    )


def stored(arrays: T) -> T:
    """Return `arrays`, computed once into memory on a CPU.

    XLA would otherwise repeat cheap-looking work inside each reader, or fuse it into a
    concatenation, where it is not vectorised. It ignores an optimization barrier for this.
    """
    if not any(is_tracer(leaf) for leaf in jax.tree.leaves(arrays)):
        return arrays
    return lax.platform_dependent(arrays, cpu=as_one_kernel(_same), default=_same)


def _same(value: T) -> T:
    return value


def read(array: Shaped[Array, "size ..."], index: Int[ArrayLike, ""]) -> Shaped[Array, "..."]:
    """Return `array[index]`, with the index clamped to the array."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def write(array: Shaped[Array, "size ..."], index: Int[ArrayLike, ""], value: ArrayLike) -> Array:
    """Return `array` with `value` at the clamped `index`. In a loop this happens in place."""
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def repeat(count: Int[ArrayLike, ""], body: Callable[[Int[Array, ""], T], T], carry: T) -> T:
    """Return `carry` after `carry = body(i, carry)` for the int32 `i` from 0 to `count - 1`."""
    return lax.while_loop(
        lambda loop: loop[0] < count,
        lambda loop: (loop[0] + 1, body(*loop)),
        (jnp.int32(0), carry),
    )[1]


def reduce_all(
    *reductions: tuple[Callable[[Array, Array], Array], Array, ArrayLike], axis: int = 0
) -> tuple[Array, ...]:
    """Do several reductions in one pass. Each is `(operation, array, identity)`."""
    if len(reductions) == 1:
        # XLA splits a lone reduction or hands it to a library, and drops a twin that goes unused.
        return (lax.min(*reduce_all(*reductions, *reductions, axis=axis)),)
    operations, arrays, identities = zip(*reductions, strict=True)
    return lax.reduce(
        arrays,
        tuple(jnp.asarray(i, array.dtype) for i, array in zip(identities, arrays, strict=True)),
        lambda left, right: tuple(map(functools.reduce, operations, zip(left, right, strict=True))),
        (axis % arrays[0].ndim,),
    )
