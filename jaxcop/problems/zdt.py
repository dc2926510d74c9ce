"""The real-valued two-objective problems of Zitzler, Deb and Thiele (2000)."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcop.problems import fronts
from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()

_CONVEX_FRONT = fronts.along(lambda root: (root**2, 1 - root), (0, 1))
# ZDT6's first objective is least where tan(6 pi x1) = 9 pi.
_ZDT6_ANGLE = math.atan(9 * math.pi)
_ZDT6_LEAST_F1 = 1 - math.exp(-4 * _ZDT6_ANGLE / (6 * math.pi)) * math.sin(_ZDT6_ANGLE) ** 6


def _concave_front(least_f1: float) -> fronts.Front:
    return fronts.along(lambda f1: (f1, 1 - f1**2), (least_f1, 1))


@fronts.cached
def _zdt3_front(n: int) -> np.ndarray:
    def curve(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return root**2, 1 - root - root**2 * np.sin(10 * np.pi * root**2)

    spans = fronts.nondominated_spans(curve, np.linspace(0, 1, fronts.FINE_GRID))
    return fronts.spread_along(curve, spans, n)


def _linear_distance(x: Point) -> Array:
    return 1 + 9 * jnp.mean(x[1:])


@SUITE.add_scalable(size=30, minimum=2, tail=(0, 1), front=_CONVEX_FRONT)
def zdt1(x: Point) -> Values:
    f1, g = x[0], _linear_distance(x)
    return [f1, g - jnp.sqrt(f1 * g)], [], []


@SUITE.add_scalable(size=30, minimum=2, tail=(0, 1), front=_concave_front(0))
def zdt2(x: Point) -> Values:
    f1, g = x[0], _linear_distance(x)
    return [f1, g - f1**2 / g], [], []


@SUITE.add_scalable(size=30, minimum=2, tail=(0, 1), front=_zdt3_front)
def zdt3(x: Point) -> Values:
    f1, g = x[0], _linear_distance(x)
    return [f1, g - jnp.sqrt(f1 * g) - f1 * jnp.sin(10 * jnp.pi * f1)], [], []


@SUITE.add_scalable(size=10, minimum=2, tail=(-5, 5), front=_CONVEX_FRONT)
def zdt4(x: Point) -> Values:
    f1, tail = x[0], x[1:]
    g = 1 + jnp.sum(tail**2 + 10 * (1 - jnp.cos(4 * jnp.pi * tail)))
    return [f1, g - jnp.sqrt(f1 * g)], [], []


@SUITE.add_scalable(size=10, minimum=2, tail=(0, 1), front=_concave_front(_ZDT6_LEAST_F1))
def zdt6(x: Point) -> Values:
    f1 = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * jnp.pi * x[0]) ** 6
    g = 1 + 9 * jnp.sqrt(jnp.sqrt(jnp.mean(x[1:])))
    return [f1, g - f1**2 / g], [], []
