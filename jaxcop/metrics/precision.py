"""Keeping the digits of float64 input, which JAX drops unless its 64-bit mode is on."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.core.frozen import is_traced
from jaxcop.lowlevel import unstable

Indicator = TypeVar("Indicator", bound=Callable[..., Any])


def in_full_precision(indicator: Indicator) -> Indicator:
    """Have an indicator work in the wider type of its first two arguments, unless it is traced.

    The answer has the type of the first. It is a NumPy array if JAX's mode has no such type.
    """
    signature = inspect.signature(indicator)
    names = list(signature.parameters)[:2]

    @functools.wraps(indicator)
    def widened(*args: Any, **kwargs: Any) -> Any:
        given = signature.bind(*args, **kwargs).arguments
        if is_traced(given):
            return indicator(**given)
        arrays = [
            given[name] if isinstance(given[name], jax.Array) else np.asarray(given[name])
            for name in names
        ]
        own, other = (_float_type(array.dtype) for array in arrays)
        wide = np.promote_types(own, other)
        at_once = unstable.eager.eval_context if unstable.eager else jax.ensure_compile_time_eval
        with at_once(), jax.enable_x64(True):
            given |= {name: jnp.asarray(a, wide) for name, a in zip(names, arrays, strict=True)}
            values = indicator(**given).astype(own)
        return values if jax.dtypes.canonicalize_dtype(own) == own else np.asarray(values)[()]

    return cast(Indicator, widened)


def _float_type(dtype: np.dtype) -> np.dtype:
    narrow = jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize <= 4
    return np.dtype(np.float32 if narrow else np.float64)
