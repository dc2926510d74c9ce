"""Constrained policy search in your own loop: steer a puck to its goal, around an obstacle."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
from jax import lax

import jaxcop

jax.config.update("jax_enable_x64", True)

OBSTACLE, RADIUS, TIME_STEP = jnp.array([-1.5, 0.0]), 0.6, 0.15
STARTS = jnp.column_stack([jnp.full(6, -3.0), jnp.linspace(-1, 1, 6)])  # The goal is at 0.


def rollout(policy, start):
    def move(position, _):
        hidden = jnp.tanh(policy["hidden"] @ position + policy["bias"])
        position += TIME_STEP * jnp.tanh(policy["output"] @ hidden - position)
        return position, position

    return lax.scan(move, start, length=50)[1]


def judge(policy):
    """Return the mean distance from the goal, and how far each path cuts into the obstacle."""
    paths = jax.vmap(rollout, (None, 0))(policy, STARTS)
    intrusion = RADIUS - jnp.linalg.norm(paths - OBSTACLE, axis=-1).min(axis=1)
    return jnp.linalg.norm(paths, axis=-1).mean(), intrusion


blank = {"hidden": jnp.zeros((4, 2)), "bias": jnp.zeros(4), "output": jnp.zeros((2, 4))}
solver = jaxcop.solvers.DE(pop_size=50, strategy="current-to-pbest/1")
space = jaxcop.Real.like(blank, -4, 4)
search = jaxcop.ask_tell(space, solver, n_ineq=len(STARTS), max_evals=20_000)


def generation(state, _):
    policies, state = search.ask(state)
    state = search.tell(state, *jax.vmap(judge)(policies))
    best = search.result(state)
    return state, (best.evals, jnp.where(best.feasible, best.fun, jnp.nan))


if __name__ == "__main__":
    state, (evals, distances) = lax.scan(generation, search.init(0), length=400)
    best = search.result(state)
    print(f"mean distance {best.fun:.3f}; every path is clear: {best.feasible}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.add_patch(plt.Circle(OBSTACLE, RADIUS, color="0.8"))
    for start, path in zip(STARTS, jax.vmap(rollout, (None, 0))(best.x, STARTS), strict=True):
        left.plot(*jnp.vstack([start, path]).T, "C0", marker="o", markevery=[0])
    left.plot(0, 0, "k*", markersize=12)
    left.set(aspect="equal", title="Paths of the best policy", xlabel="x", ylabel="y")
    right.plot(evals, distances)
    right.set(title="Best feasible policy", xlabel="evaluations", ylabel="mean distance from goal")
    right.locator_params("x", nbins=5)
    figure.savefig("policy_search.png", dpi=110)
