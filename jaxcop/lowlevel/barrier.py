"""Keeping an accelerator from computing an array again in each kernel that reads it."""

import jax
from jax import lax
from jaxtyping import Array

from jaxcop.lowlevel.unstable import is_tracer


def written_once(array: Array) -> Array:
    """Return `array`, which an accelerator then writes to memory. A CPU has `native.stored`."""
    return _behind_barrier(array) if is_tracer(array) else array


@jax.jit
def _behind_barrier(array: Array) -> Array:
    return lax.platform_dependent(array, cpu=lambda same: same, default=lax.optimization_barrier)
