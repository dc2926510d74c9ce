"""Seven design problems from mechanical and chemical engineering, with named variables."""

import math
from collections import OrderedDict
from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array

from jaxcop.core.space import Choice, Integer, Real
from jaxcop.problems.suite import Point, Suite, Values

SUITE = Suite()


@SUITE.add(
    0.1,
    [2, 10, 10, 2],
    best_known=1.7248523085993899,
    variables=("weld_thickness", "weld_length", "bar_height", "bar_thickness"),
)
def welded_beam(x: Point) -> Values:
    """The cost of a welded cantilever, limited by stress, deflection and buckling."""
    weld, length, height, thickness = x
    load, overhang, young, rigidity = 6000.0, 14.0, 3e7, 1.2e7
    radius = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    throat_area = math.sqrt(2) * weld * length
    polar_moment = 2 * throat_area * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / throat_area
    torsional = load * (overhang + length / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + direct * torsional * length / radius + torsional**2)
    buckling_load = (4.013 * young * height * thickness**3 / (6 * overhang**2)) * (
        1 - height / (2 * overhang) * math.sqrt(young / (4 * rigidity))
    )
    bar_cost = 0.04811 * height * thickness * (overhang + length)
    ineq = [
        shear - 13600,
        6 * load * overhang / (thickness * height**2) - 30000,
        weld - thickness,
        0.10471 * weld**2 + bar_cost - 5,
        0.125 - weld,
        4 * load * overhang**3 / (young * height**3 * thickness) - 0.25,
        load - buckling_load,
    ]
    return 1.10471 * weld**2 * length + bar_cost, ineq, []


@SUITE.add(
    [0.05, 0.25, 2],
    [2, 1.3, 15],
    best_known=0.01266523278831971,
    variables=("wire_diameter", "coil_diameter", "active_coils"),
)
def spring(x: Point) -> Values:
    """The weight of a coil spring, limited by deflection, shear, surge frequency and size."""
    wire, coil, turns = x
    ineq = [
        1 - coil**3 * turns / (71785 * wire**4),
        coil * (4 * coil - wire) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return (turns + 2) * coil * wire**2, ineq, []


def _two_step_decay(p: Array, q: Array, time: Array) -> Array:
    """(exp(-pt) - exp(-qt)) / (q - p), continued through p = q."""
    gap = jnp.abs(q - p) * time
    tiny = gap < 1e-8
    safe_gap = jnp.where(tiny, 1, gap)
    mean_decay = jnp.where(tiny, 1 - gap / 2, -jnp.expm1(-safe_gap) / safe_gap)
    return time * jnp.exp(-jnp.minimum(p, q) * time) * mean_decay


_RATES_AND_ENERGIES = ((1.02, 16000), (0.93, 14000), (0.386, 15000), (3.28, 10000), (0.084, 15000))


@SUITE.add([0, 200], [10, 2000], best_known=-0.4230835212890105, variables=("time", "temperature"))
def cstr(x: Point) -> Values:
    """The negated yield of an isothermal reactor.

    This is a stand-in: the MOCoDE paper's own CSTR problem may be a different one.
    """
    time, temperature = x
    warmth = (1 / 658 - 1 / temperature) / 1.9865
    k1, k2, k3, k4, k5 = (rate * jnp.exp(energy * warmth) for rate, energy in _RATES_AND_ENERGIES)
    feed_loss = k1 + k2 + k3
    difference = _two_step_decay(k5, k4, time) - _two_step_decay(feed_loss, k4, time)
    return -k1 * k4 * difference / (feed_loss - k5), [], []


@SUITE.add(1e-5, [16, 16], best_known=-0.3888114342917279, variables=("volume1", "volume2"))
def reactor_network(x: Point) -> Values:
    """The negated product concentration after two reactors, their mass balances solved."""
    v1, v2 = x
    k1, k3 = 0.09755988, 0.0391908
    k2, k4 = 0.99 * k1, 0.9 * k3
    formed = k2 * v2 * (1 + k3 * v1) + k1 * v1 * (1 + k2 * v2)
    product = formed / ((1 + k1 * v1) * (1 + k2 * v2) * (1 + k3 * v1) * (1 + k4 * v2))
    return -product, [jnp.sqrt(v1) + jnp.sqrt(v2) - 4], []


@SUITE.add_over(
    lambda: OrderedDict(x1=Real(0.2, 1), x2=Real(-2.22554, -1), y=Integer(0, 1)),
    best_known=1.0765430833322625,
)
def flowsheeting(x: Mapping[str, Array]) -> Values:
    """A nonconvex process flowsheet with one unit to include or leave out."""
    x1, x2 = x["x1"], x["x2"]
    y = x["y"].astype(x1.dtype)
    ineq = [-jnp.exp(x1 - 0.2) - x2, x2 + 1.1 * y + 1, x1 - 1.2 * y - 0.2]
    return 5 * (x1 - 0.5) ** 2 - 0.7 * y + 0.8, ineq, []


_UNITS = ("y1", "y2", "y3", "y4")


@SUITE.add_over(
    lambda: OrderedDict(
        x1=Real(0, 1.2), x2=Real(0, 1.8), x3=Real(0, 2.5), **{y: Integer(0, 1) for y in _UNITS}
    ),
    best_known=3.557461258078537,
)
def process_synthesis(x: Mapping[str, Array]) -> Values:
    """A process with three flows and four units to include or leave out."""
    x1, x2, x3 = x["x1"], x["x2"], x["x3"]
    y1, y2, y3, y4 = (x[unit].astype(x1.dtype) for unit in _UNITS)
    flows = (x1 - 1) ** 2 + (x2 - 2) ** 2 + (x3 - 3) ** 2
    units = (y1 - 1) ** 2 + (y2 - 1) ** 2 + (y3 - 1) ** 2 - jnp.log1p(y4)
    ineq = [
        x1 + x2 + x3 + y1 + y2 + y3 - 5,
        x1**2 + x2**2 + x3**2 + y3**2 - 5.5,
        x1 + y1 - 1.2,
        x2 + y2 - 1.8,
        x3 + y3 - 2.5,
        x1 + y4 - 1.2,
        x2**2 + y2**2 - 1.64,
        x3**2 + y3**2 - 4.25,
        x3**2 + y2**2 - 4.64,
    ]
    return flows + units, ineq, []


_PLATES = [sixteenths / 16 for sixteenths in range(1, 81)]


@SUITE.add_over(
    lambda: OrderedDict(
        shell_thickness=Choice(_PLATES),
        head_thickness=Choice(_PLATES),
        radius=Real(10, 200),
        length=Real(10, 200),
    ),
    best_known=6059.714335048436,
)
def pressure_vessel(x: Mapping[str, Array]) -> Values:
    """The cost of a capped cylinder whose plates come in sixteenths of an inch."""
    shell, head = x["shell_thickness"], x["head_thickness"]
    radius, length = x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    ineq = [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240]
    return material + welding, ineq, []
