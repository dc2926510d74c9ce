"""Tune a design with optax, through the optimum of an inner problem.

A chain of springs hangs over some posts and comes to rest where its energy is least. We look for
the springs' stiffnesses that make it rest in a wanted shape.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax
from jax import lax

import jaxcop

jax.config.update("jax_enable_x64", True)

PLACES = jnp.linspace(-1, 1, 7)
WANTED = jnp.array([-0.45, -0.5, -0.4, -0.3, -0.17])  # The heights of the five weights.
POSTS = jnp.array([-0.9, -0.8, -0.4, -0.8, -0.9])  # How low each can hang.


def energy(heights, stiffness):
    return 0.5 * jnp.sum(stiffness * jnp.diff(jnp.pad(heights, 1)) ** 2) + jnp.sum(heights)


def at_rest(log_stiffness):
    problem = jaxcop.Problem(
        energy,
        jaxcop.Real(-2, 0, shape=5),
        ineq=lambda heights, _: POSTS - heights,
        args=(jnp.exp(log_stiffness),),
    )
    solver = jaxcop.solvers.DE(pop_size=30)
    return jaxcop.minimize(problem, solver, max_evals=9000, implicit_diff=True).x


def misfit(log_stiffness):
    heights = at_rest(log_stiffness)
    return jnp.sum((heights - WANTED) ** 2), heights


# A derivative that does not exist is NaN, as when a weight just touches. Such a step is skipped.
optimizer = optax.apply_if_finite(optax.adam(0.05), max_consecutive_errors=5)


def improve(carry, _):
    design, state = carry
    (loss, heights), gradient = jax.value_and_grad(misfit, has_aux=True)(design)
    update, state = optimizer.update(gradient, state)
    return (optax.apply_updates(design, update), state), (loss, heights)


if __name__ == "__main__":
    first = jnp.ones(6)
    (design, _), (losses, shapes) = lax.scan(improve, (first, optimizer.init(first)), length=100)
    print(f"misfit from {losses[0]:.3f} to {losses[-1]:.3f}")
    print("stiffnesses:", *(f"{each:.1f}" for each in jnp.exp(design)))

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.bar(PLACES[1:-1], POSTS + 1.1, width=0.06, bottom=-1.1, color="0.8")
    left.plot(PLACES, jnp.pad(shapes[0], 1), "o--", color="0.5", label="first design")
    left.plot(PLACES, jnp.pad(shapes[-1], 1), "o-", label="tuned design")
    left.plot(PLACES[1:-1], WANTED, "C3x", markersize=10, label="wanted")
    left.set(title="The chain at rest", xlabel="place", ylabel="height", ylim=(-1.1, 0.1))
    left.locator_params("x", nbins=5)
    left.legend(loc="upper center", fontsize="small")
    right.semilogy(losses)
    right.set(title="Adam on implicit derivatives", xlabel="step", ylabel="misfit")
    figure.savefig("bilevel_design.png", dpi=110)
