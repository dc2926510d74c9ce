"""A problem as smooth functions of one vector: its real variables, with the others held fixed."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxcop.core.functions import Functions
from jaxcop.core.problem import Problem
from jaxcop.core.space import Real, Space, variables_of

Vector = Float[Array, " n"]


class Smooth(NamedTuple):
    """The functions and the space, whose numbers may have derivatives, and a point `x`."""

    functions: Functions
    space: Space
    x: PyTree[Array]

    @property
    def dtype(self) -> np.dtype:
        """The precision of the values."""
        return self.functions.program.values.fun.dtype

    @property
    def is_eq(self) -> np.ndarray:
        """Which of the constraints, inequalities first, are equalities."""
        _, n_ineq, n_eq = self.functions.sizes
        return np.arange(n_ineq + n_eq) >= n_ineq

    def start(self) -> Vector:
        """Return the real variables of `x`."""
        return self._gathered(lambda _, value: value)

    def bounds(self) -> tuple[Vector, Vector]:
        """Return their lower and upper bounds."""
        return self._gathered(lambda v, _: v.lower), self._gathered(lambda v, _: v.upper)

    def scales(self) -> Vector:
        """Return the length in which a change of each is judged. A range may be far too wide."""

        def scale(real: Real, value: Array) -> Array:
            size = jnp.abs(value) if real.log else jnp.maximum(jnp.abs(value), 1)
            return jnp.minimum(size, real.upper - real.lower)

        scales = self._gathered(scale)
        return jnp.where(scales > 0, scales, 1)

    def point(self, z: Vector) -> PyTree[Array]:
        """Return `x` with these real variables."""
        parts, used = [], 0
        for variable, value in self._pairs():
            if isinstance(variable, Real):
                size = math.prod(variable.shape)
                value, used = z[used : used + size].reshape(variable.shape), used + size
            elif any(map(is_real, jax.tree.leaves(variable))):
                # A choice keeps its place in the list, and so moves with the listed value.
                value = variable.decode(lax.stop_gradient(variable.encode(value, self.dtype)))
            parts.append(value)
        return variables_of(self.space)[1].unflatten(parts)

    def values(self, z: Vector) -> Float[Array, " values"]:
        """Return the objective, the inequalities and the equalities."""
        return jnp.hstack(self.functions(self.point(z)))

    def lagrangian(self, z: Vector, multipliers: Float[Array, " m"]) -> Float[Array, ""]:
        """Return the objective plus each constraint times its multiplier."""
        values = self.values(z)
        return values[0] + jnp.sum(multipliers * jnp.where(jnp.isinf(values[1:]), 0, values[1:]))

    def _pairs(self) -> list[tuple[Any, Any]]:
        variables, structure = variables_of(self.space)
        return list(zip((v for _, v in variables), structure.flatten_up_to(self.x), strict=True))

    def _gathered(self, read: Callable[[Real, Array], Any]) -> Vector:
        parts = [jnp.ravel(read(v, value)) for v, value in self._pairs() if isinstance(v, Real)]
        # Without real variables, one that its bounds fix at zero saves a special case.
        return jnp.concatenate(parts if sum(map(len, parts)) else [jnp.zeros(1)], dtype=self.dtype)


def is_real(leaf: Any) -> bool:
    """Whether a leaf is of a type that has derivatives."""
    return jnp.issubdtype(jax.typeof(leaf).dtype, jnp.inexact)


def jacobian(function: Callable[[Array], Array], at: Array, *, reverse: bool = False) -> Array:
    """Differentiate in one mode, or else in the other: `while_loop` and `custom_vjp` allow one."""
    first, second = (jax.jacrev, jax.jacfwd) if reverse else (jax.jacfwd, jax.jacrev)
    try:
        return first(function)(at)
    except (TypeError, ValueError):
        return second(function)(at)


def check_stated(problem: Problem, subject: str) -> None:
    """Raise unless the problem is of a kind that has KKT conditions which JAX can write down."""
    if problem.black_box is not None:
        raise TypeError(
            f"{subject} needs derivatives, which a problem from from_numpy does not have. "
            "Write its functions with jax.numpy."
        )
    if problem.noisy:
        raise ValueError(
            f"{subject} needs functions without noise. Draw the random numbers once, and pass "
            "them in args."
        )


def check_traced(functions: Functions, subject: str) -> None:
    """Raise unless there is one objective, and all that it reads is among its data."""
    if functions.sizes[0] > 1:
        raise ValueError(
            f"{subject} needs a single objective, but there are {functions.sizes[0]}. "
            "Minimize a weighted sum, or turn the others into constraints."
        )
    if functions.program.captures_tracers:
        raise ValueError(
            f"{subject} cannot reach a traced value that the functions close over. Pass it in args."
        )
