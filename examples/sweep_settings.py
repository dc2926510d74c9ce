"""A sweep over solver settings with `vmap`: one compilation for the whole grid."""

import jax
import jax.numpy as jnp
from tabulate import tabulate

import jaxcop

jax.config.update("jax_enable_x64", True)

problem = jaxcop.problems.get("g09")


def median_error(scale_factor, crossover_rate):
    solver = jaxcop.solvers.DE(
        pop_size=40, scale_factor=scale_factor, crossover_rate=crossover_rate
    )
    runs = jaxcop.minimize(problem, solver, seed=range(9), max_evals=10_000)
    return jnp.median(jnp.where(runs.feasible, runs.fun - problem.best_known, jnp.inf))


if __name__ == "__main__":
    scales, rates = jnp.array([0.3, 0.5, 0.7, 0.9]), jnp.array([0.1, 0.5, 0.9])
    errors = jax.vmap(jax.vmap(median_error, (None, 0)), (0, None))(scales, rates)
    print("Median error on g09")
    rows, columns = [f"F = {scale}" for scale in scales], [f"CR = {rate}" for rate in rates]
    print(tabulate(errors.tolist(), columns, showindex=rows, floatfmt=".2g"))
