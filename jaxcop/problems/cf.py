"""CF1, CF2, CF4 and CF6: constrained two-objective problems of the CEC2009 report.

The report counts variables from 1, so its odd ones (3, 5, ...) are `x[2::2]` and its even ones
(2, 4, ...) are `x[1::2]`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcop.problems import fronts
from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()


def _phases(x: Point) -> Point:
    return 6 * jnp.pi * x[0] + jnp.arange(1, len(x) + 1, dtype=x.dtype) * (jnp.pi / len(x))


def _squash(t: Array) -> Array:
    """t / (1 + exp(4 |t|)): keeps the sign of t, but tends to 0 far from it."""
    return t * jax.nn.sigmoid(-4 * jnp.abs(t))


def _signed_root(t: Array) -> Array:
    return jnp.sign(t) * jnp.sqrt(jnp.abs(t))


_CF1_FRONT = fronts.along(lambda f1: (f1, 1 - f1), *((i / 20, i / 20) for i in range(21)))


@SUITE.add_scalable(size=10, minimum=3, tail=(0, 1), front=_CF1_FRONT)
def cf1(x: Point) -> Values:
    y = x[1:] - x[0] ** jnp.asarray(np.linspace(0.5, 2, len(x) - 1), x.dtype)
    f1 = x[0] + 2 * jnp.mean(y[1::2] ** 2)
    f2 = 1 - x[0] + 2 * jnp.mean(y[::2] ** 2)
    return [f1, f2], [1 + jnp.abs(jnp.sin(10 * jnp.pi * (f1 - f2 + 1))) - f1 - f2], []


_CF2_FRONT = fronts.along(lambda root: (root**2, 1 - root), (0, 0), (0.25, 0.5), (0.75, 1))


@SUITE.add_scalable(size=10, minimum=3, tail=(-1, 1), front=_CF2_FRONT)
def cf2(x: Point) -> Values:
    phases = _phases(x)
    f1 = x[0] + 2 * jnp.mean((x[2::2] - jnp.sin(phases[2::2])) ** 2)
    f2 = 1 - jnp.sqrt(x[0]) + 2 * jnp.mean((x[1::2] - jnp.cos(phases[1::2])) ** 2)
    root = jnp.sqrt(f1)
    return [f1, f2], [-_squash(f2 + root - jnp.sin(2 * jnp.pi * (root - f2 + 1)) - 1)], []


_CF4_FRONT = fronts.along(
    lambda f1: (f1, np.interp(f1, [0, 0.5, 0.75, 1], [1, 0.5, 0.375, 0.125])), (0, 1)
)


@SUITE.add_scalable(size=10, minimum=3, tail=(-2, 2), front=_CF4_FRONT)
def cf4(x: Point) -> Values:
    y = x - jnp.sin(_phases(x))
    y2 = y[1]
    kinked = jnp.where(y2 < 1.5 - 0.75 * math.sqrt(2), jnp.abs(y2), 0.125 + (y2 - 1) ** 2)
    f1 = x[0] + jnp.sum(y[2::2] ** 2)
    f2 = 1 - x[0] + kinked + jnp.sum(y[3::2] ** 2)
    return [f1, f2], [-_squash(y2 - 0.5 * x[0] + 0.25)], []


def _cf6_curve(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 1 - root**2, np.max([root**4, root**2 / 2, root / 4], axis=0)


@SUITE.add_scalable(size=10, minimum=4, tail=(-2, 2), front=fronts.along(_cf6_curve, (0, 1)))
def cf6(x: Point) -> Values:
    x1, phases = x[0], _phases(x)
    odd = x[2::2] - 0.8 * x1 * jnp.cos(phases[2::2])
    even = x[1::2] - 0.8 * x1 * jnp.sin(phases[1::2])
    ineq = [
        _signed_root((x1 - 0.5) * (1 - x1)) - even[0],
        _signed_root(0.25 * jnp.sqrt(1 - x1) - 0.5 * (1 - x1)) - even[1],
    ]
    return [x1 + jnp.sum(odd**2), (1 - x1) ** 2 + jnp.sum(even**2)], ineq, []
