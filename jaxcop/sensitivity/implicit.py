"""Derivatives of an optimum, by the implicit function theorem on its KKT conditions."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from jaxcop.compiler import cache
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result, variables_in
from jaxcop.lowlevel.linear import full_precision
from jaxcop.search.options import usual_promotion
from jaxcop.sensitivity import kkt
from jaxcop.sensitivity.kkt import Flag, Iterate, Verdict
from jaxcop.sensitivity.smooth import Smooth, Vector, is_real, jacobian

Solution = tuple[Vector, Float[Array, " m"]]


def with_derivatives(problem: Problem, results: Result) -> Result:
    """Return the same runs of an anonymous problem, with the derivatives of an optimum."""
    values = (results.fun, results.ineq, results.eq)
    arguments = functions_of(problem), problem.space, problem.eq_tol, variables_in(results), values
    x, (fun, ineq, eq) = cache.jitted(_each_run, arguments)(*arguments)
    return results.replace(x=x, fun=fun, ineq=ineq, eq=eq)


def _each_run(functions: Any, space: Any, eq_tol: Any, x: Any, values: Any) -> Any:
    def one(run: Any) -> Any:
        return _answer(Smooth(functions, space, run[0]), eq_tol, run[1])

    if len(values[0]) > 1:
        return jax.vmap(one)((x, values))
    # Batching would take as long again to trace.
    found = one(jax.tree.map(lambda field: field[0], (x, values)))
    return jax.tree.map(lambda field: field[None], found)


@jax.custom_jvp
def _answer(smooth: Smooth, eq_tol: Any, values: Any) -> Any:
    return smooth.x, values


@functools.partial(_answer.defjvp, symbolic_zeros=True)
@usual_promotion()
@full_precision()
def _answer_jvp(primals: Any, tangents: Any) -> Any:
    (smooth, eq_tol, _), change = primals, tangents[0]
    at, verdict = kkt.locate(smooth, eq_tol)
    z, multipliers = solution(smooth, at, verdict)
    n_ineq, is_known = smooth.functions.sizes[1], _has_value_slope(smooth, change, at, verdict)

    def lagrangian(smooth: Smooth) -> Float[Array, ""]:
        return smooth.lagrangian(_placed(smooth, at, z), multipliers)

    def optimum(smooth: Smooth) -> Any:
        z = _placed(smooth, at, solution(smooth, at, verdict)[0])
        return smooth.point(z), *jnp.split(smooth.values(z)[1:], [n_ineq])

    # By the envelope theorem, the value has a derivative even where the point has a kink.
    fun = _jvp(lagrangian, smooth, change, is_known)
    x, ineq, eq = _jvp(optimum, smooth, change, is_known & verdict.strict)
    return _answer(*primals), (x, (fun, ineq, eq))


@jax.custom_jvp
def solution(smooth: Smooth, at: Iterate, verdict: Verdict) -> Solution:
    """Return the variables and multipliers of a KKT point, with derivatives of any order."""
    return at.z, at.multipliers


@functools.partial(solution.defjvp, symbolic_zeros=True)
@usual_promotion()
@full_precision()
def _solution_jvp(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    (smooth, at, verdict), change = primals, tangents[0]
    found, n = solution(*primals), len(at.z)
    unknowns, solved = jnp.concatenate(found), jnp.concatenate([at.side == 0, at.active])

    def residual(smooth: Smooth, unknowns: Float[Array, " n+m"]) -> Float[Array, " n+m"]:
        z, multipliers = _placed(smooth, at, unknowns[:n]), unknowns[n:]
        slope = jacobian(lambda z: smooth.lagrangian(z, multipliers), z, reverse=True)
        return jnp.where(solved, jnp.concatenate([slope, smooth.values(z)[1:]]), 0)

    matrix = jacobian(functools.partial(residual, smooth), unknowns)
    matrix = jnp.where(solved & solved[:, None], matrix, jnp.eye(len(solved), dtype=matrix.dtype))
    is_known = _has_value_slope(smooth, change, at, verdict) & verdict.strict
    moved = _jvp(lambda smooth: residual(smooth, unknowns), smooth, change, is_known)
    # Pivoting needs rows of one size, whatever the units of the functions and the variables.
    units = jnp.append(lax.stop_gradient(smooth.scales()), jnp.ones_like(at.multipliers))
    sizes = lax.stop_gradient(jnp.abs(matrix * units).max(axis=1))
    step = jnp.linalg.solve(matrix / sizes[:, None], -moved / sizes)
    return found, (step[:n], step[n:])


def _placed(smooth: Smooth, at: Iterate, z: Vector) -> Vector:
    return kkt.on_bounds(z, at.side, *smooth.bounds())


def _has_value_slope(smooth: Smooth, change: Smooth, at: Iterate, verdict: Verdict) -> Flag:
    regular = verdict.stationary & verdict.independent & verdict.isolated
    if not len(verdict.stuck):
        return regular
    return regular & ~jnp.any(verdict.stuck & _is_moved(lax.stop_gradient(smooth), change, at))


def _is_moved(smooth: Smooth, change: Smooth, at: Iterate) -> Bool[Array, " m"]:
    """Which constraints depend on what is being varied. If one is stuck, the optimum jumps."""
    varied, _, rebuilt = _varied(smooth, change)
    near = kkt.Tolerances.of(smooth.dtype).near
    shifted = [
        leaf + near * (1 + jnp.abs(leaf)) * kkt.irregular(leaf.size, 97 * i).reshape(leaf.shape)
        for i, leaf in enumerate(varied)
    ]
    other = rebuilt([new.astype(old.dtype) for new, old in zip(shifted, varied, strict=True)])
    return other.values(_placed(other, at, at.z))[1:] != smooth.values(at.z)[1:]


def _varied(smooth: Smooth, change: Smooth) -> tuple[list[Any], list[Any], Callable[..., Smooth]]:
    """Return the leaves that have tangents, those tangents, and a way to replace the leaves."""
    leaves, structure = jax.tree.flatten(smooth)
    tangents = {
        place: tangent
        for place, tangent in enumerate(jax.tree.leaves(change))
        if not isinstance(tangent, SymbolicZero) and is_real(tangent)
    }

    def rebuilt(varied: list[Any]) -> Smooth:
        new = dict(zip(tangents, varied, strict=True))
        return jax.tree.unflatten(structure, [new.get(i, leaf) for i, leaf in enumerate(leaves)])

    return [jnp.asarray(leaves[place]) for place in tangents], list(tangents.values()), rebuilt


def _jvp(function: Callable[[Smooth], Any], smooth: Smooth, change: Smooth, is_known: Flag) -> Any:
    """Return the tangent of `function`, or NaN unless it `is_known`."""
    varied, tangents, rebuilt = _varied(smooth, change)

    def marked(tangent: Any) -> Any:
        if not is_real(tangent):
            return tangent
        return tangent * jnp.where(is_known, 1, jnp.nan).astype(tangent.dtype)

    # At both ends, since a `where` in between would stop the NaN in either mode.
    arguments = (lambda varied: function(rebuilt(varied))), varied, list(map(marked, tangents))
    backward = smooth.functions.program.has_rules and _refuses_forward(*arguments)
    return jax.tree.map(marked, (_backward if backward else _forward)(*arguments))


def _forward(function: Callable[..., Any], inputs: list[Array], tangents: list[Array]) -> Any:
    return jax.jvp(function, (inputs,), (tangents,))[1]


def _refuses_forward(function: Callable[..., Any], inputs: list[Array], _: Any) -> bool:
    """Whether a `custom_vjp` is in the way. JAX says so only once the tangent is batched."""
    batch = [leaf[None] for leaf in inputs]
    try:
        jax.eval_shape(jax.vmap(functools.partial(_forward, function, inputs)), batch)
    except TypeError:
        return True
    return False


def _backward(function: Callable[..., Any], inputs: list[Array], tangents: list[Array]) -> Any:
    """Return the same tangent from a whole Jacobian, taken in reverse mode."""

    def tangent(place: int, like: Any) -> Any:
        if not is_real(like):
            return np.zeros(like.shape, jax.dtypes.float0)
        slopes = jax.jacrev(lambda inputs: jax.tree.leaves(function(inputs))[place])(inputs)
        parts = (jnp.tensordot(a, b, b.ndim) for a, b in zip(slopes, tangents, strict=True))
        return sum(parts, jnp.zeros(like.shape, like.dtype)).astype(like.dtype)

    shapes, structure = jax.tree.flatten(jax.eval_shape(function, inputs))
    return jax.tree.unflatten(structure, [tangent(*each) for each in enumerate(shapes)])
