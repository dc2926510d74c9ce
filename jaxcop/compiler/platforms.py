"""Work inside a caller's program that takes one form on a CPU and another elsewhere.

Unlike `lax.platform_dependent`, this leaves the batching of each form until the platform is
known, which spares seconds of tracing for the form that is not used.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcop.compiler import callbacks, fusion
from jaxcop.lowlevel import jaxprs, unstable

T = TypeVar("T")
Form = Callable[..., Sequence[Array]]


def separately(*operands: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """Call `cpu` in as few kernels as possible on a CPU, and `default` elsewhere.

    Under `vmap`, `cpu` runs in a loop, so each call takes only its own branches and ends when it
    is done. Both may close over traced values. No derivative flows through either.
    """
    operands = jax.tree.map(_constant, operands)
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return cpu(*operands)
    if not (unstable.jaxprs and unstable.primitives):
        return default(*operands)
    program, shapes = jax.make_jaxpr(cpu, return_shape=True)(*operands)
    leaves = jax.tree.leaves(operands)
    if program.effects:  # Printing, checks and named axes need JAX's own rules.
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxprs.as_function(program)(*leaves))
    other = jax.make_jaxpr(default)(*operands)
    captured = jax.tree.map(_constant, [list(program.consts), list(other.consts)])
    inputs, structure = jax.tree.flatten((captured, leaves))

    def form(which: int, program: Any, *inputs: Array) -> Sequence[Array]:
        captured, leaves = jax.tree.unflatten(structure, inputs)
        return jaxprs.as_function(program, captured[which])(*leaves)

    results = _separately().bind(
        *inputs,
        cpu=functools.partial(form, 0, program),
        default=functools.partial(form, 1, other),
        types=tuple(program.out_avals),
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _constant(leaf: Any) -> Array:
    leaf = jnp.asarray(leaf)
    return lax.stop_gradient(leaf) if jnp.issubdtype(leaf.dtype, jnp.inexact) else leaf


def _batched(
    inputs: Sequence[Array], axes: Sequence[int | None], *, cpu: Form, default: Form, types: Any
) -> tuple[Sequence[Array], list[int]]:
    mapped = [place for place, axis in enumerate(axes) if axis is not None]
    inputs = [x if a is None else jnp.moveaxis(x, a, 0) for x, a in zip(inputs, axes, strict=True)]

    def in_turn(*inputs: Array) -> Sequence[Array]:
        def one(rows: dict[int, Array]) -> Sequence[Array]:
            return cpu(*(rows.get(place, whole) for place, whole in enumerate(inputs)))

        return lax.map(one, {place: inputs[place] for place in mapped})

    size = inputs[mapped[0]].shape[0]
    results = _separately().bind(
        *inputs,
        cpu=in_turn,
        default=jax.vmap(default, tuple(None if axis is None else 0 for axis in axes)),
        types=tuple(unstable.primitives.unmapped_aval(size, 0, each) for each in types),
    )
    return results, [0] * len(results)


def _on_cpu(*inputs: Array, cpu: Form, **_: Any) -> Sequence[Array]:
    program = callbacks.widened(jaxprs.trace(cpu, *inputs)[0])
    return jaxprs.as_function(fusion.in_kernels(program))(*inputs)


def _elsewhere(*inputs: Array, default: Form, **_: Any) -> Sequence[Array]:
    return default(*inputs)


@functools.cache
def _separately() -> Any:
    tools = unstable.primitives
    primitive = tools.Primitive("separately")
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *_, types, **forms: types)
    primitive.def_impl(
        lambda *inputs, **forms: jax.jit(functools.partial(primitive.bind, **forms))(*inputs)
    )
    tools.primitive_batchers[primitive] = _batched
    tools.register_lowering(primitive, tools.lower_fun(_on_cpu), platform="cpu")
    tools.register_lowering(primitive, tools.lower_fun(_elsewhere))
    return primitive
