"""A constrained front: the volume of a two-bar truss against its stress. Needs matplotlib."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxcop

jax.config.update("jax_enable_x64", True)


def truss(x):
    """A load of 100 kN hangs between supports that are 4 m and 1 m to its sides."""
    lengths = jnp.hypot(jnp.array([4.0, 1.0]), x["height"])
    forces = jnp.array([20.0, 80.0]) * lengths / x["height"]
    volume = 1000 * jnp.sum(x["areas"] * lengths)  # In litres.
    stress = jnp.max(forces / x["areas"]) / 1000  # In MPa.
    return [volume, stress], stress - 100, None


space = {"areas": jaxcop.Real(1e-5, 0.01, shape=2), "height": jaxcop.Real(1, 3)}
problem = jaxcop.Problem.from_function(truss, space)

if __name__ == "__main__":
    result = jaxcop.minimize(problem, jaxcop.solvers.NSGA2(), max_evals=20_000)
    print(result)
    plt.plot(*result.front().fun.T, "o", markersize=4, label="front")
    plt.axhline(100, color="grey", linestyle="--", label="stress limit")
    plt.xlabel("volume (litres)")
    plt.ylabel("stress (MPa)")
    plt.legend(loc="center right")
    plt.savefig("front.png", dpi=150)
