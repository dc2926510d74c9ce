"""CTP1 to CTP5 (Deb, Pratap and Meyarivan 2001), in two variables with the distance 1 + x2."""

import math

import jax.numpy as jnp
import numpy as np

from jaxcop.problems import fronts
from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()

_CTP1_FLOORS = ((0.858, 0.541), (0.728, 0.295))
_COS, _SIN = math.cos(-0.2 * math.pi), math.sin(-0.2 * math.pi)


def _ctp1_curve(f1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return f1, np.max([a * np.exp(-b * f1) for a, b in ((1, 1), *_CTP1_FLOORS)], axis=0)


@SUITE.add(0, [1, 1], front=fronts.along(_ctp1_curve, (0, 1)))
def ctp1(x: Point) -> Values:
    f1, distance = x[0], 1 + x[1]
    f2 = distance * jnp.exp(-f1 / distance)
    return [f1, f2], [a * jnp.exp(-b * f1) - f2 for a, b in _CTP1_FLOORS], []


def _add_rippled(name: str, height: float, crowding: int, sharpness: float) -> None:
    """Register a problem whose feasible region lies above ripples on a tilted line.

    `height`, `crowding` and `sharpness` are the paper's a, c and d.
    """

    def formula(x: Point) -> Values:
        f1, distance = x[0], 1 + x[1]
        f2 = distance - jnp.sqrt(f1 * distance)
        above, along = (f2 - 1) * _COS - f1 * _SIN, (f2 - 1) * _SIN + f1 * _COS
        ripple = height * jnp.abs(jnp.sin(10 * jnp.pi * along**crowding)) ** sharpness
        return [f1, f2], [ripple - above], []

    def boundary(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Rounding the phase makes the ripple vanish exactly in its cusps.
        phase = np.round(10 * along**crowding, 13) % 1
        above = height * np.sin(np.pi * phase) ** sharpness
        return along * _COS - above * _SIN, 1 + along * _SIN + above * _COS

    def front(n: int) -> np.ndarray:
        end = 1 / _COS
        troughs = (np.arange(10 * end**crowding) / 10) ** (1 / crowding)
        grid = np.union1d(np.linspace(0, end, fronts.FINE_GRID), troughs)
        spans = fronts.nondominated_spans(boundary, grid, allowed=lambda f1, f2: f1 <= 1)
        return fronts.spread_along(boundary, spans, n)

    formula.__name__ = name
    SUITE.add(0, [1, 1], front=fronts.cached(front))(formula)


_add_rippled("ctp2", height=0.2, crowding=1, sharpness=6)
_add_rippled("ctp3", height=0.1, crowding=1, sharpness=0.5)
_add_rippled("ctp4", height=0.75, crowding=1, sharpness=0.5)
_add_rippled("ctp5", height=0.1, crowding=2, sharpness=0.5)
