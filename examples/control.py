"""Model-predictive control inside `scan`: park a cart at a wall, within a speed limit."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

import jaxcop

jax.config.update("jax_enable_x64", True)

HORIZON, TIME_STEP, SPEED_LIMIT, BUDGET = 20, 0.25, 0.8, 600


def move(state, force):
    position, speed = state
    speed += TIME_STEP * (force - 0.2 * speed * jnp.abs(speed))
    state = jnp.array([position + TIME_STEP * speed, speed])
    return state, state


def cost(positions, speeds, forces):
    return jnp.sum(positions**2 + 0.1 * speeds**2 + 0.01 * forces**2)


def predict(forces, state):
    positions, speeds = lax.scan(move, state, forces)[1].T
    limits = [positions, speeds - SPEED_LIMIT]  # The wall is at 0.
    return cost(positions, speeds, forces), limits, None


def control(warm, carry, seed):
    state, plan = carry
    problem = jaxcop.Problem.from_function(predict, jaxcop.Real(-1, 1, HORIZON), args=(state,))
    start = {"x0": plan, "radius": 0.1} if warm else {}
    solver = jaxcop.solvers.DE(pop_size=20, strategy="current-to-pbest/1")
    plan = jaxcop.minimize(problem, solver, seed=seed, max_evals=BUDGET, **start).x
    state, _ = move(state, plan[0])
    # What is left of the plan starts the next.
    return (state, jnp.append(plan[1:], 0)), (*state, plan[0])


def drive(warm, seed):
    """Return the positions, speeds and forces of the closed loop."""
    start = (jnp.array([-1.0, 0.0]), jnp.zeros(HORIZON))
    return lax.scan(partial(control, warm), start, jax.random.split(jax.random.key(seed), 60))[1]


if __name__ == "__main__":
    seeds = jnp.arange(10)
    warm, cold = (jax.vmap(partial(drive, start))(seeds) for start in (True, False))
    print(f"mean closed-loop cost of {len(seeds)} drives, at {BUDGET} evaluations a step:", end=" ")
    print(f"warm {cost(*warm) / len(seeds):.2f}, cold {cost(*cold) / len(seeds):.2f}")
    positions, speeds, _ = warm
    print(f"parked within {abs(positions[:, -1]).max():.2f} m; top speed {speeds.max():.2f} m/s")
    print(f"touched the wall: {jnp.any(positions > 0)}")
