"""Letting Python callbacks keep 64 bits in whichever thread XLA calls them.

`jax.enable_x64` holds for one thread. In any other, JAX would narrow a callback's numbers.
"""

import functools
from typing import Any

import jax
import numpy as np

from jaxcop.lowlevel import jaxprs
from jaxcop.lowlevel.jaxprs import Equation, Program


def widened(program: Program) -> Program:
    """Return a program whose callbacks are handed 64-bit numbers as words of 32."""
    if not jaxprs.may_hold(program, jaxprs.CALLBACKS, compound=False):
        return program
    return jaxprs.with_equations(program, list(map(_widened, jaxprs.body(program).eqns)))


def _widened(equation: Equation) -> Equation:
    if equation.primitive.name not in jaxprs.CALLBACKS:
        return jaxprs.with_inner(equation, widened)
    inputs, outputs = (
        [each.aval for each in variables] for variables in (equation.invars, equation.outvars)
    )
    if not any(_is_wide(each.dtype) for each in (*inputs, *outputs)):
        return equation

    def on_host(*words: Any) -> list[np.ndarray]:
        with jax.enable_x64(True):
            numbers = map(_from_words, map(np.asarray, words), inputs)
            found = equation.params["callback"](*map(jax.device_put, numbers))
            return [_to_words(np.array(each, order="C")) for each in found]

    def call(*numbers: Any) -> list[Any]:
        kinds = jax.make_jaxpr(functools.partial(jax.tree.map, _to_words))(
            list(map(jaxprs.blank, equation.outvars))
        ).out_avals
        settings = equation.params | {"callback": on_host, "result_avals": tuple(kinds)}
        words = equation.primitive.bind(*map(_to_words, numbers), **settings)
        return list(map(_from_words, words, outputs))

    with jax.enable_x64(True):
        wrapper = jaxprs.trace_like(call, equation.invars)
    return jaxprs.call(wrapper, equation, equation.invars, equation.outvars)


def _is_wide(dtype: Any) -> bool:
    return dtype in (np.float64, np.int64, np.uint64, np.complex128)


def _to_words(array: Any) -> Any:
    return array[..., None].view(np.uint32) if _is_wide(array.dtype) else array


def _from_words(words: Any, like: Any) -> Any:
    return words.view(like.dtype)[..., 0] if _is_wide(like.dtype) else words
