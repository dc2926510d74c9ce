"""CEC2006 problems g01 to g15."""

import jax.numpy as jnp

from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()


@SUITE.add(0, [1] * 9 + [100] * 3 + [1], best_known=-15.0)
def g01(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13 = x
    concave = 5 * (x1 + x2 + x3 + x4) - 5 * (x1**2 + x2**2 + x3**2 + x4**2)
    ineq = [
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        x10 - 8 * x1,
        x11 - 8 * x2,
        x12 - 8 * x3,
        x10 - 2 * x4 - x5,
        x11 - 2 * x6 - x7,
        x12 - 2 * x8 - x9,
    ]
    return concave - (x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12 + x13), ineq, []


@SUITE.add(0, [10] * 20, best_known=-0.80361910412559)
def g02(x: Point) -> Values:
    cos2 = jnp.cos(x) ** 2
    weighted_norm = jnp.sqrt(jnp.sum(jnp.arange(1, 21, dtype=x.dtype) * x**2))
    fun = -jnp.abs(jnp.sum(cos2**2) - 2 * jnp.prod(cos2)) / weighted_norm
    return fun, [0.75 - jnp.prod(x), jnp.sum(x) - 150], []


@SUITE.add(0, [1] * 10, best_known=-1.00050010001)
def g03(x: Point) -> Values:
    return -1e5 * jnp.prod(x), [], [jnp.sum(x**2) - 1]


@SUITE.add([78, 33, 27, 27, 27], [102, 45, 45, 45, 45], best_known=-30665.5386717833)
def g04(x: Point) -> Values:
    x1, x2, x3, x4, x5 = x
    fun = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return fun, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], []


@SUITE.add([0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55], best_known=5126.4967140071)
def g05(x: Point) -> Values:
    x1, x2, x3, x4 = x
    fun = 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3
    eq = [
        1000 * (jnp.sin(-x3 - 0.25) + jnp.sin(-x4 - 0.25)) + 894.8 - x1,
        1000 * (jnp.sin(x3 - 0.25) + jnp.sin(x3 - x4 - 0.25)) + 894.8 - x2,
        1000 * (jnp.sin(x4 - 0.25) + jnp.sin(x4 - x3 - 0.25)) + 1294.8,
    ]
    return fun, [x3 - x4 - 0.55, x4 - x3 - 0.55], eq


@SUITE.add([13, 0], 100, best_known=-6961.81387558015)
def g06(x: Point) -> Values:
    x1, x2 = x
    ineq = [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, ineq, []


@SUITE.add(-10, [10] * 10, best_known=24.3062090681799)
def g07(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    fun = (
        x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2
        + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2
        + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    )  # fmt: skip
    ineq = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return fun, ineq, []


@SUITE.add(0, [10, 10], best_known=-0.0958250414180359)
def g08(x: Point) -> Values:
    x1, x2 = x
    fun = -(jnp.sin(2 * jnp.pi * x1) ** 3) * jnp.sin(2 * jnp.pi * x2) / (x1**3 * (x1 + x2))
    return fun, [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2], []


@SUITE.add(-10, [10] * 7, best_known=680.630057374402)
def g09(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7 = x
    fun = (
        (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
        + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    )  # fmt: skip
    ineq = [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return fun, ineq, []


@SUITE.add([100, 1000, 1000] + [10] * 5, [10_000] * 3 + [1000] * 5, best_known=7049.24802052867)
def g10(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    ineq = [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        x1 * (100 - x6) + 833.33252 * x4 - 83333.333,
        x2 * (x4 - x7) + 1250 * (x5 - x4),
        x3 * (x5 - x8) - 2500 * x5 + 1_250_000,
    ]
    return x1 + x2 + x3, ineq, []


@SUITE.add(-1, [1, 1], best_known=0.7499)
def g11(x: Point) -> Values:
    x1, x2 = x
    return x1**2 + (x2 - 1) ** 2, [], [x2 - x1**2]


@SUITE.add(0, [10] * 3, best_known=-1.0)
def g12(x: Point) -> Values:
    # The 729 spheres stand on a grid, so the nearest centre is found coordinate by coordinate.
    nearest_centre = jnp.clip(jnp.round(x), 1, 9)
    return jnp.sum((x - 5) ** 2) / 100 - 1, [jnp.sum((x - nearest_centre) ** 2) - 0.0625], []


@SUITE.add([-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3, best_known=0.053941514041898)
def g13(x: Point) -> Values:
    x1, x2, x3, x4, x5 = x
    eq = [x1**2 + x2**2 + x3**2 + x4**2 + x5**2 - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]
    return jnp.exp(x1 * x2 * x3 * x4 * x5), [], eq


_G14_C = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179)


@SUITE.add(0, [10] * 10, best_known=-47.7648884594915)
def g14(x: Point) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    # A term x log x takes its limit, 0, on the lower bound.
    share = jnp.where(x == 0, 1, x / jnp.sum(x))
    fun = jnp.sum(x * (jnp.asarray(_G14_C, x.dtype) + jnp.log(share)))
    eq = [
        x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2,
        x4 + 2 * x5 + x6 + x7 - 1,
        x3 + x7 + x8 + 2 * x9 + x10 - 1,
    ]
    return fun, [], eq


@SUITE.add(0, [10] * 3, best_known=961.715022289961)
def g15(x: Point) -> Values:
    x1, x2, x3 = x
    fun = 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3
    return fun, [], [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]
