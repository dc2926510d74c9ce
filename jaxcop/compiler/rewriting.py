"""Replacing the small products, scatters and sorts of a program by the forms in `forms`.

This happens last, when derivatives and batches are already spelled out, so it cannot alter them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcop.compiler import forms
from jaxcop.lowlevel import jaxprs
from jaxcop.lowlevel.jaxprs import Equation, Program

# Beyond these sizes, counted over a whole batch, a library is faster.
MAX_MULTIPLICATIONS = 1 << 20
MAX_SORTED = 256

Form = Callable[..., Any]
Known = Callable[[Any], np.ndarray | None]
"""Gives the value of a variable, if that is fixed while compiling."""

_COMBINE: dict[str, forms.Combine] = {
    "scatter": lambda old, new: new,
    "scatter-add": jnp.add,
    "scatter-sub": jnp.subtract,
    "scatter-mul": jnp.multiply,
    "scatter-min": jnp.minimum,
    "scatter-max": jnp.maximum,
}
_REDUCTIONS = {"reduce_sum": lax.add, "reduce_max": lax.max, "reduce_min": lax.min}
# XLA splits a reduction along more than 32 numbers, and hands one of 4,096 in all to a library.
_SPLIT_ABOVE, _LIBRARY_ABOVE = 32, 1024


def rewritten(program: Program, enters: Callable[[Equation], bool], *, twins: bool) -> Program:
    """Return `program` with every operation replaced that has a form and is small enough.

    Args:
        program: What to rewrite.
        enters: Whether to look inside an equation that holds programs of its own.
        twins: Also replace reductions, for a compiler that is free to use its libraries.
    """
    done: dict[int, tuple[Program, Program]] = {}  # Holds on to the old one, and so to its id.

    def rewrite(program: Program) -> Program:
        if id(program) not in done:
            known = jaxprs.known_indices(program)
            equations = [replace(each, known) for each in jaxprs.body(program).eqns]
            done[id(program)] = program, jaxprs.with_equations(program, equations)
        return done[id(program)][1]

    def replace(equation: Equation, known: Known) -> Equation:
        inputs, outputs = equation.invars, equation.outvars
        if form := _form(equation, known):
            return jaxprs.call(rewrite(jaxprs.trace_like(form, inputs)), equation, inputs, outputs)
        if twins and (form := _twin(equation)):
            return jaxprs.call(jaxprs.trace_like(form, inputs), equation, inputs, outputs)
        return jaxprs.with_inner(equation, rewrite) if enters(equation) else equation

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return rewrite(program)


def _form(equation: Any, known: Known) -> Form | None:
    name, settings = equation.primitive.name, equation.params
    if name not in ("dot_general", "sort", "top_k", *_COMBINE):
        return None
    first = equation.invars[0].aval
    if name in _COMBINE:
        if name == "scatter" and settings["update_jaxpr"] is not None:  # That is `.at[].apply`.
            return None
        fixed, numbers, mode = (
            known(equation.invars[1]),
            settings["dimension_numbers"],
            settings["mode"],
        )
        return lambda operand, indices, updates: forms.scatter(
            operand, indices if fixed is None else fixed, updates, numbers, mode, _COMBINE[name]
        )
    if not all(_is_ordinary(each.aval.dtype) for each in (*equation.invars, *equation.outvars)):
        return None
    if name == "dot_general":
        result, numbers = equation.outvars[0].aval, settings["dimension_numbers"]
        terms = math.prod(first.shape[axis] for axis in numbers[0][0])
        # An algorithm in place of a precision asks for a particular rounding.
        plain = settings["precision"] is None or type(settings["precision"]) is tuple
        widens = all(np.can_cast(each.aval.dtype, result.dtype) for each in equation.invars)
        if plain and widens and result.dtype != bool and terms * result.size <= MAX_MULTIPLICATIONS:
            return functools.partial(forms.product, dimension_numbers=numbers, result=result)
        return None
    axis = settings["dimension" if name == "sort" else "axis"]
    if not first.size or first.shape[axis] > MAX_SORTED:
        return None
    if name == "sort":
        return lambda *operands: forms.sort(operands, axis, settings["num_keys"])
    return functools.partial(forms.top_k, k=settings["k"], axis=axis)


def _is_ordinary(dtype: Any) -> bool:
    """Whether numbers are real, and not so short that a library would compute in longer ones."""
    if not isinstance(dtype, np.dtype):
        return False
    return dtype.kind in "biu" or dtype in (np.float32, np.float64)


def _twin(equation: Any) -> Form | None:
    name, settings, count = equation.primitive.name, equation.params, len(equation.outvars)
    if name not in ("reduce", *_REDUCTIONS):
        return None
    operand, dtypes = equation.invars[0].aval, [each.aval.dtype for each in equation.outvars]
    axes = settings["dimensions" if name == "reduce" else "axes"]
    is_split = count == 1 and any(operand.shape[axis] > _SPLIT_ABOVE for axis in axes)
    # One of several reductions may be left alone by XLA, if the others go unused.
    if not (is_split or operand.size > _LIBRARY_ABOVE) or not any(map(_has_library, dtypes)):
        return None
    if name == "reduce":
        combine = jaxprs.as_function(settings["jaxpr"])
        return lambda *each: forms.twin_reduction(each[:count], each[count:], combine, axes)
    ends = (-np.inf, np.inf) if jnp.issubdtype(dtypes[0], jnp.floating) else _ends(dtypes[0])
    start = np.array(
        {"reduce_sum": 0, "reduce_max": ends[0], "reduce_min": ends[1]}[name], dtypes[0]
    )
    return lambda x: forms.twin_reduction(
        [x], [start], lambda a, b: [_REDUCTIONS[name](a, b)], axes
    )


def _has_library(dtype: np.dtype) -> bool:
    return jnp.issubdtype(dtype, jnp.floating) or dtype in (np.int8, np.uint8)


def _ends(dtype: np.dtype) -> tuple[int, int]:
    return np.iinfo(dtype).min, np.iinfo(dtype).max
