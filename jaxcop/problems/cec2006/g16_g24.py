"""CEC2006 problems g16 to g24."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()


def _dot(weights: Sequence[float], values: Sequence[Array]) -> Array:
    """A weighted sum written out term by term, which XLA fuses where it would not a product."""
    first, *rest = (w * value for w, value in zip(weights, values, strict=True) if w)
    return sum(rest, first)


_G16_RANGES = (
    (213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463),
    (0.961, 265.916), (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105),
    (926.832, 1444.046), (18.766, 537.141), (1072.163, 3247.039), (8961.448, 26844.086),
    (0.063, 0.386), (71084.33, 140000.0), (2802713.0, 12146108.0),
)  # fmt: skip


@SUITE.add(
    [704.4148, 68.6, 0, 193, 25],
    [906.3855, 288.88, 134.75, 287.0966, 84.1988],
    best_known=-1.90515525853479,
)
def g16(x: Point) -> Values:
    x1, x2, x3, x4, x5 = x
    y1 = x2 + x3 + 41.6
    y2 = 12.5 / (0.024 * x4 - 4.62) + 12
    c2 = 0.0003535 * x1**2 + 0.5311 * x1 + 0.08705 * y2 * x1
    y3 = c2 / (0.052 * x1 + 78 + 0.002377 * y2 * x1)
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    y5 = (x1 - y3 - y4) * (0.95 - c4 / (100 * x2))
    y6 = x1 - y5 - y4 - y3
    c8 = 0.995 * (y5 + y4)
    y7 = c8 / y1
    y8 = c8 / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * x1 - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12 = 12.3 / 752.3 * x1 + 1.75 * y2 * 0.995 * x1 / c12
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    fun = (
        0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12
        + 0.004324 * y5 + 0.0001 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15)
        + 37.48 * y2 / c12 - 0.0000005843 * y17
    )  # fmt: skip
    ineq = [
        0.28 / 0.72 * y5 - y4,
        x3 - 1.5 * x2,
        3496 * y2 / c12 - 21,
        110.6 + y1 - 62212 / (y9 + x5),
    ]
    ys = (y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17)
    for y, (low, high) in zip(ys, _G16_RANGES, strict=True):
        ineq += [low - y, y - high]
    return fun, ineq, []


@SUITE.add(
    [0, 0, 340, 340, -1000, 0], [400, 1000, 420, 420, 1000, 0.5236], best_known=8853.5338748065
)
def g17(x: Point) -> Values:
    """The objective is the one printed in the report, which differs from its organizers' code."""
    x1, x2, x3, x4, x5, x6 = x
    cost1 = jnp.where(x1 < 300, 30 * x1, 31 * x1)
    cost2 = jnp.where(x2 < 100, 28 * x2, jnp.where(x2 < 200, 29 * x2, 30 * x2))
    mutual = x3 * x4 / 131.078
    own3, own4 = 0.90798 / 131.078 * x3**2, 0.90798 / 131.078 * x4**2
    eq = [
        300 - x1 - mutual * jnp.cos(1.48477 - x6) + own3 * math.cos(1.47588),
        -x2 - mutual * jnp.cos(1.48477 + x6) + own4 * math.cos(1.47588),
        -x5 - mutual * jnp.sin(1.48477 + x6) + own4 * math.sin(1.47588),
        200 - mutual * jnp.sin(1.48477 - x6) + own3 * math.sin(1.47588),
    ]
    return cost1 + cost2, [], eq


@SUITE.add([-10] * 8 + [0], [10] * 8 + [20], best_known=-0.866025403784439)
def g18(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    ineq = [
        x3**2 + x4**2 - 1,
        x9**2 - 1,
        x5**2 + x6**2 - 1,
        x1**2 + (x2 - x9) ** 2 - 1,
        (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
        (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
        (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
        (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
        x7**2 + (x8 - x9) ** 2 - 1,
        x2 * x3 - x1 * x4,
        -x3 * x9,
        x5 * x9,
        x6 * x7 - x5 * x8,
    ]
    return -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7), ineq, []


_G19_A = (  # A row per constraint: the transpose of the report's table.
    (-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1),
    (2, -2, 0, -2, -9, 0, -1, -2, 2, 1),
    (0, 0, 2, 0, -2, -4, -1, -3, 3, 1),
    (1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1),
    (0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1),
)
_G19_B = (-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1)
_G19_C = (
    (30, -20, -10, 32, -10),
    (-20, 39, -6, -31, 32),
    (-10, -6, 10, -6, -10),
    (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)
_G19_D = (4, 8, 10, 6, 2)
_G19_E = (-15, -27, -36, -18, -12)


@SUITE.add(0, [10] * 15, best_known=32.6555929502463)
def g19(x: Point) -> Values:
    u, v = list(x[:10]), list(x[10:])
    cv = [_dot(row, v) for row in _G19_C]
    fun = sum((v[j] * cv[j] + 2 * _G19_D[j] * v[j] ** 3 for j in range(5)), -_dot(_G19_B, u))
    ineq = [
        _dot(_G19_A[j], u) - 2 * cv[j] - 3 * _G19_D[j] * v[j] ** 2 - _G19_E[j] for j in range(5)
    ]
    return fun, ineq, []


_G20_ABCD = (
    (0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09),
    (44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097),
    (123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64),
    (31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1),
)
_G20_E = {0: 0.1, 1: 0.3, 2: 0.4, 6: 0.3, 7: 0.6, 8: 0.3}


@SUITE.add(0, [10] * 24, best_known=0.2049794002)
def g20(x: Point) -> Values:
    """No feasible point is known. The best known value is that of the report's infeasible one."""
    a, b, c, d = (jnp.asarray(row, x.dtype) for row in _G20_ABCD)
    u, v = x[:12], x[12:]
    total, u_moles, v_moles = jnp.sum(x), jnp.sum(u / b), jnp.sum(v / b)
    ineq = [(u[i] + v[i]) / (total + e) for i, e in _G20_E.items()]
    eq = [
        v / (b * v_moles) - c * u / (40 * b * u_moles),
        total - 1,
        jnp.sum(u / d) + 0.7302 * 530 * 14.7 / 40 * v_moles - 1.671,
    ]
    return jnp.sum(a * (u + v)), ineq, eq


@SUITE.add(
    [0, 0, 0, 100, 6.3, 5.9, 4.5], [1000, 40, 40, 300, 6.7, 6.4, 6.25], best_known=193.724510070035
)
def g21(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7 = x
    eq = [
        (x4 - 300) * (x3 - 25 * (x5 - x6)),
        (x4 - 100) * (155.365 - x2 - 25 * x7),
        jnp.log(900 - x4) - x5,
        jnp.log(x4 + 300) - x6,
        jnp.log(700 - 2 * x4) - x7,
    ]
    return x1, [35 * (x2**0.6 + x3**0.6) - x1], eq


@SUITE.add(
    [0] * 7 + [100, 100, 100.01, 100, 100, 0, 0, 0, 0.01, 0.01] + [-4.7] * 5,
    [2e4, 1e6, 1e6, 1e6, 4e7, 4e7, 4e7, 299.99, 399.99, 300, 400, 600, 500, 500, 500, 300, 400]
    + [6.25] * 5,
    best_known=236.31313280819012,
)
def g22(x: Point) -> Values:
    """The best known value lies below the report's 236.4309755."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17 = x[:17]
    x18, x19, x20, x21, x22 = x[17:]
    eq = [
        x5 - 1e5 * x8 + 1e7,
        x6 + 1e5 * x8 - 1e5 * x9,
        x7 + 1e5 * x9 - 5e7,
        x5 + 1e5 * x10 - 3.3e7,
        x6 + 1e5 * x11 - 4.4e7,
        x7 + 1e5 * x12 - 6.6e7,
        x5 - 120 * x2 * x13,
        x6 - 80 * x3 * x14,
        x7 - 40 * x4 * x15,
        x8 - x11 + x16,
        x9 - x12 + x17,
        jnp.log(x10 - 100) - x18,
        jnp.log(300 - x8) - x19,
        jnp.log(x16) - x20,
        jnp.log(400 - x9) - x21,
        jnp.log(x17) - x22,
        x13 * (x18 - x19) - x8 - x10 + 400,
        x14 * (x20 - x21) + x8 - x9 - x11 + 400,
        x15 * (x22 - 4.60517) + x9 - x12 + 100,
    ]
    return x1, [x2**0.6 + x3**0.6 + x4**0.6 - x1], eq


@SUITE.add([0] * 8 + [0.01], [300, 300, 100, 200, 100, 300, 100, 200, 0.03], best_known=-400.0551)
def g23(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    ineq = [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    eq = [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    return 6 * x1 + 16 * x2 - 9 * x5 + 10 * (x6 + x7) - 15 * x8, ineq, eq


@SUITE.add(0, [3, 4], best_known=-5.50801327159536)
def g24(x: Point) -> Values:
    x1, x2 = x
    ineq = [x2 - 2 * (x1 * (x1 - 2)) ** 2 - 2, x2 - 4 * ((x1 - 1) * (x1 - 3)) ** 2]
    return -x1 - x2, ineq, []
