"""Model-predictive control inside `scan`: park a cart at a wall, within a speed limit."""

import jax
import jax.numpy as jnp
from jax import lax

import jaxcop

jax.config.update("jax_enable_x64", True)

HORIZON, TIME_STEP, SPEED_LIMIT = 8, 0.25, 0.8


def move(state, force):
    position, speed = state
    speed += TIME_STEP * (force - 0.2 * speed * jnp.abs(speed))
    state = jnp.array([position + TIME_STEP * speed, speed])
    return state, state


def predict(forces, state):
    positions, speeds = lax.scan(move, state, forces)[1].T
    cost = jnp.sum(positions**2 + 0.1 * speeds**2 + 0.01 * forces**2)
    return cost, [positions, speeds - SPEED_LIMIT], None  # The wall is at 0.


def control(carry, seed):
    state, plan = carry
    problem = jaxcop.Problem.from_function(predict, jaxcop.Real(-1, 1, HORIZON), args=(state,))
    solver = jaxcop.solvers.DE(pop_size=30)
    plan = jaxcop.minimize(problem, solver, x0=plan, seed=seed, max_evals=6000).x
    state, _ = move(state, plan[0])
    return (state, jnp.append(plan[1:], 0)), state  # What is left of the plan starts the next.


if __name__ == "__main__":
    start = (jnp.array([-3.0, 0.0]), jnp.zeros(HORIZON))
    positions, speeds = lax.scan(control, start, jnp.arange(40))[1].T
    print(f"parked {abs(positions[-1]):.2f} m from the wall; top speed {speeds.max():.2f} m/s")
    print(f"touched the wall: {jnp.any(positions > 0)}")
