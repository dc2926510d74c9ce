"""A first problem: the can that holds a litre with the least metal."""

import jax
import jax.numpy as jnp

import jaxcop

jax.config.update("jax_enable_x64", True)

problem = jaxcop.Problem(
    lambda can: 2 * jnp.pi * can["radius"] * (can["radius"] + can["height"]),
    {"radius": jaxcop.Real(1, 10), "height": jaxcop.Real(1, 30)},  # In centimetres.
    ineq=lambda can: 1000 - jnp.pi * can["radius"] ** 2 * can["height"],
)

if __name__ == "__main__":
    best = jaxcop.minimize(problem)
    print(best)
    print(f"height / radius = {best.x['height'] / best.x['radius']:.2f}")
