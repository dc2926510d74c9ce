"""Mistakes in a problem's functions and data that JAX lets pass in silence."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxcop.lowlevel import jaxprs


def check_args_fit(numbers: Iterable[Any]) -> None:
    """Raise for whole numbers that would wrap around in 32 bits."""
    for array in numbers:
        if isinstance(array, np.ndarray | np.integer) and array.dtype.kind in "iu" and array.size:
            kind = np.dtype(jax.dtypes.canonicalize_dtype(array.dtype))
            limits = np.iinfo(kind)
            if kind != array.dtype and not limits.min <= array.min() <= array.max() <= limits.max:
                raise OverflowError(
                    f"args holds whole numbers from {array.min()} to {array.max()}, which JAX "
                    f"would wrap around to fit {kind}. Pass them as floats, or turn on 64-bit "
                    'mode with jax.config.update("jax_enable_x64", True).'
                )


def check_indices(program: jaxprs.Program, inputs: Sequence[Any] = ()) -> None:
    """Raise for a fixed index past the end of an array, for which JAX reads the last entry."""
    known = jaxprs.known_indices(program, inputs)
    for equation in jaxprs.body(program).eqns:
        name = equation.primitive.name
        if name in ("jit", "scan") and not _is_jaxs_own(inner := equation.params["jaxpr"]):
            # Of a loop's inputs, only the leading ones stay as they are.
            fixed = equation.invars[
                : equation.params.get("num_consts", 0) if name == "scan" else None
            ]
            check_indices(inner, list(map(known, fixed)))
        for index, size in _indices(equation, known):
            if len(outside := index[(index < 0) | (index >= size)]):
                shown = outside[0] - size * (outside[0] < 0)
                line = jaxprs.line_of(equation)
                slip = f"Index {shown} is out of range for an axis of size {size}"
                slip += f", at {line}. Indices start at 0." if line else ". Indices start at 0."
                if name.startswith("scatter"):
                    warnings.warn(f"{slip} JAX skips that update.", stacklevel=2)
                elif index.size > 1:  # A mask may hide the overhang on purpose.
                    warnings.warn(f"{slip} JAX reads the nearest entry.", stacklevel=2)
                else:
                    raise IndexError(slip)


def _indices(equation: jaxprs.Equation, known: Any) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the fixed indices by which an equation picks single entries, with their axes' sizes."""
    name, settings = equation.primitive.name, equation.params
    if name == "dynamic_slice":
        axes = zip(equation.invars[0].aval.shape, settings["slice_sizes"], strict=True)
        for atom, (size, width) in zip(equation.invars[1:], axes, strict=False):
            if width == 1 and (index := known(atom)) is not None:
                yield index.ravel(), size
    elif name == "gather" or name.startswith("scatter"):
        # Any other mode is the user's own choice for such indices.
        usual = ("PROMISE_IN_BOUNDS", "FILL_OR_DROP")[name != "gather"]
        numbers = settings["dimension_numbers"]
        is_plain = settings["mode"] == lax.GatherScatterMode[usual]
        if is_plain and (index := known(equation.invars[1])) is not None:
            for column, axis in enumerate(numbers[2]):
                yield index[..., column].ravel(), equation.invars[0].aval.shape[axis]


def _is_jaxs_own(program: jaxprs.Program) -> bool:
    source = getattr(jaxprs.body(program).debug_info, "func_filename", None) or ""
    return source.startswith(jax.__path__[0])
