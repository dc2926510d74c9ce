"""OSY, TNK and CONSTR: constrained two-objective problems, with unscaled constraints."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcop.problems import fronts
from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()


def _osy_objectives(x: Any) -> tuple[Any, Any]:
    """Plain arithmetic, so that it serves both JAX (the problem) and NumPy (its front)."""
    x1, x2, x3, x4, x5, x6 = x
    f1 = -(25 * (x1 - 2) ** 2 + (x2 - 2) ** 2 + (x3 - 1) ** 2 + (x4 - 4) ** 2 + (x5 - 1) ** 2)
    return f1, x1**2 + x2**2 + x3**2 + x4**2 + x5**2 + x6**2


@fronts.cached
def _osy_front(n: int) -> np.ndarray:
    """The Pareto set is five line segments, whose images join into one curve."""
    from scipy.optimize import fsolve

    def third(x1: float) -> list[float]:
        return [x1, (x1 - 2) / 3, 1, 0, 1, 0]

    def fourth(x3: float) -> list[float]:
        return [0, 2, x3, 0, 1, 0]

    x1, x3 = fsolve(
        lambda x: np.subtract(_osy_objectives(third(x[0])), _osy_objectives(fourth(x[1]))), [4, 4]
    )
    segments = np.array(
        [
            ([5, 1, 5, 0, 5, 0], [5, 1, 1, 0, 5, 0]),
            ([5, 1, 5, 0, 1, 0], third(5)),
            (third(5), third(x1)),
            (fourth(x3), fourth(1)),
            (fourth(1), [1, 1, 1, 0, 1, 0]),
        ]
    )

    def curve(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = np.minimum(t.astype(int), len(segments) - 1)
        start, stop = segments[index, 0].T, segments[index, 1].T
        return _osy_objectives(start + (t - index) * (stop - start))

    return fronts.spread_along(curve, [(0, len(segments))], n)


@SUITE.add([0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10], front=_osy_front)
def osy(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6 = x
    ineq = [
        2 - x1 - x2,
        x1 + x2 - 6,
        x2 - x1 - 2,
        x1 - 3 * x2 - 2,
        (x3 - 3) ** 2 + x4 - 4,
        4 - (x5 - 3) ** 2 - x6,
    ]
    return list(_osy_objectives(x)), ineq, []


@fronts.cached
def _tnk_front(n: int) -> np.ndarray:
    def wavy_circle(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        radius = np.sqrt(1 + 0.1 * np.cos(16 * angle))
        return radius * np.sin(angle), radius * np.cos(angle)

    spans = fronts.nondominated_spans(
        wavy_circle,
        np.linspace(0, np.pi / 2, fronts.FINE_GRID),
        allowed=lambda f1, f2: (f1 - 0.5) ** 2 + (f2 - 0.5) ** 2 <= 0.5,
    )
    return fronts.spread_along(wavy_circle, spans, n)


@SUITE.add(0, [np.pi, np.pi], front=_tnk_front)
def tnk(x: Point) -> Values:
    x1, x2 = x
    ineq = [
        1 + 0.1 * jnp.cos(16 * jnp.arctan2(x1, x2)) - x1**2 - x2**2,
        (x1 - 0.5) ** 2 + (x2 - 0.5) ** 2 - 0.5,
    ]
    return [x1, x2], ineq, []


@SUITE.add(
    [0.1, 0],
    [1, 5],
    front=fronts.along(lambda f1: (f1, np.maximum(7 / f1 - 9, 1 / f1)), (7 / 18, 1)),
)
def constr(x: Point) -> Values:
    x1, x2 = x
    return [x1, (1 + x2) / x1], [6 - 9 * x1 - x2, 1 - 9 * x1 + x2], []
