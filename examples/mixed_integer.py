"""A mixed design: the lightest coil spring, from stock wire and with a whole number of coils."""

import jax
import jax.numpy as jnp

import jaxcop

jax.config.update("jax_enable_x64", True)

SHEAR_MODULUS, DENSITY, ALLOWED_STRESS = 79e3, 7.85e-3, 600.0  # In N, mm and g.
LOAD, TRAVEL = 400.0, 30.0


def spring(x):
    wire, diameter, coils = x["wire"], x["diameter"], x["coils"]
    mass = DENSITY * jnp.pi**2 / 4 * wire**2 * diameter * (coils + 2)
    index = diameter / wire
    curvature = (4 * index + 2) / (4 * index - 3)
    stress = curvature * 8 * LOAD * diameter / (jnp.pi * wire**3)
    travel = 8 * LOAD * diameter**3 * coils / (SHEAR_MODULUS * wire**4)
    limits = [stress / ALLOWED_STRESS - 1, 1 - travel / TRAVEL, 4 - index]
    return mass, limits, None


space = {
    "wire": jaxcop.Choice([2.0, 2.5, 3.2, 4.0, 5.0, 6.3]),
    "diameter": jaxcop.Real(10, 80),
    "coils": jaxcop.Integer(3, 30),
}
problem = jaxcop.Problem.from_function(spring, space)

if __name__ == "__main__":
    runs = jaxcop.minimize(problem, jaxcop.solvers.DE(pop_size=50), seed=range(20))
    print(runs)
    print(runs[jnp.argmin(jnp.where(runs.feasible, runs.fun, jnp.inf))])
