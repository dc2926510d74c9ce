"""`multipliers`: what each constraint costs."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcop.compiler import cache
from jaxcop.core import encoding
from jaxcop.core.frozen import is_traced
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.lowlevel.linear import full_precision
from jaxcop.search.options import usual_promotion
from jaxcop.sensitivity import implicit, kkt
from jaxcop.sensitivity.smooth import Smooth, check_stated, check_traced, is_real


class Multipliers(NamedTuple):
    """Lagrange multipliers, for the Lagrangian `f + eq · h + ineq · g`.

    Relaxing `g <= 0` to `g <= t`, or `h = 0` to `h = t`, lowers the optimal value by `t` times
    the multiplier, to first order.

    Attributes:
        ineq: One for each inequality, in the order of `Result.ineq`. Zero if it is inactive.
        eq: One for each equality, in the order of `Result.eq`.
    """

    ineq: Float[Array, " n_ineq"]
    eq: Float[Array, " n_eq"]


@usual_promotion()
def multipliers(problem: Problem, x: Any) -> Multipliers:
    """Return the Lagrange multipliers, or shadow prices, of the constraints at an optimum.

    Discrete variables stay fixed, and active bounds are taken into account. The multipliers are
    NaN if no KKT point lies next to `x`, or if they are not unique. Outside `jit` and `vmap`, a
    warning then says which.

    Args:
        problem: A problem with one objective, whose functions JAX can differentiate twice.
        x: One point of the space, such as `result.x`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jaxcop.Problem, not {problem!r}.")
    if isinstance(x, Result):
        raise TypeError("x must be a point, not a Result. Pass result.x.")
    check_stated(problem, "multipliers")
    x = encoding.as_point(problem.space, x, "x")
    encoding.check_held(x, "x")
    reals = [jax.typeof(leaf).dtype for leaf in jax.tree.leaves(x) if is_real(leaf)]
    problem = problem.anonymous(jnp.result_type(jnp.float32, *reals) if reals else None)
    check_traced(functions_of(problem), "multipliers")
    arguments = Smooth(functions_of(problem), problem.space, x), problem.eq_tol
    found, verdict = cache.jitted(_multipliers, arguments)(*arguments)
    if not is_traced(verdict) and not (verdict.stationary and verdict.independent):
        warnings.warn(f"The multipliers are NaN: {_cause(verdict)}", stacklevel=3)
    return found


@full_precision()
def _multipliers(smooth: Smooth, eq_tol: Any) -> tuple[Multipliers, kkt.Verdict]:
    at, verdict = kkt.locate(smooth, eq_tol)
    found = implicit.solution(smooth, at, verdict)[1]
    found *= jnp.where(verdict.stationary & verdict.independent, 1, jnp.nan).astype(found.dtype)
    ineq, eq = jnp.split(found, [smooth.functions.sizes[1]])
    return Multipliers(jnp.where(ineq < 0, 0, ineq), eq), verdict


def _cause(verdict: kkt.Verdict) -> str:
    if not verdict.stationary:
        return (
            "no KKT point lies next to x. Raise max_evals or lower eq_tol, and check that the "
            "functions are smooth there."
        )
    return (
        "the active constraints and bounds have linearly dependent gradients, so their "
        "multipliers are not unique. Remove those that repeat others."
    )
