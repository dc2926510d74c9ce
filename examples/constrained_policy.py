"""Train a neural policy that parks a cart in gusts of wind, within a budget of energy."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from jax import lax

import jaxcop

jax.config.update("jax_enable_x64", True)

STEPS, TIME_STEP, HIDDEN, ENERGY_LIMIT, ROLLOUTS = 40, 0.1, 16, 0.1, 40_000


def force(params, state):
    hidden = jnp.tanh(state @ params["w1"] + params["b1"])
    return jnp.tanh(jnp.tanh(hidden @ params["w2"] + params["b2"]) @ params["w3"])


def rollout(params, key):
    """Return one episode's mean squared distance from the goal, and its excess of energy."""

    def move(state, gust):
        push = force(params, state)
        speed = state[1] + TIME_STEP * (2 * push + gust - 0.1 * state[1])
        return jnp.array([state[0] + TIME_STEP * speed, speed]), (state[0] ** 2, push**2)

    start_key, wind_key = jax.random.split(key)
    start = jnp.array([jax.random.uniform(start_key, minval=-2.5, maxval=-1.5), 0.0])
    distances, energies = lax.scan(move, start, 0.3 * jax.random.normal(wind_key, (STEPS,)))[1]
    return distances.mean(), energies.mean() - ENERGY_LIMIT, None


@jax.jit
def judge(params):
    """Return the distance and the energy over episodes that the training has not seen."""
    keys = jax.random.split(jax.random.key(1), 2000)
    distance, excess, _ = jax.vmap(rollout, (None, 0))(params, keys)
    return distance.mean(), excess.mean() + ENERGY_LIMIT


rng = np.random.default_rng(0)
shapes = {"w1": (2, HIDDEN), "b1": HIDDEN, "w2": (HIDDEN, HIDDEN), "b2": HIDDEN, "w3": HIDDEN}
params = {name: 0.1 * rng.normal(size=shape) for name, shape in shapes.items()}
problem = jaxcop.Problem.from_function(rollout, jaxcop.Real.like(params, -3, 3), noisy=True)

rates = optax.cosine_decay_schedule(0.01, decay_steps=ROLLOUTS // 72)  # 72 rollouts a generation.
solver = jaxcop.solvers.OpenES(pop_size=64, sigma=0.03, optimizer=optax.adam(rates, b1=0.7))

curve = [(0, *judge(params))]
result = jaxcop.minimize(
    problem,
    solver,
    x0=params,
    max_evals=ROLLOUTS,
    callback=lambda now: curve.append((now.evals, *judge(now.x))),
)
distance, energy = judge(result.x)
print(f"squared distance {distance:.2f}, from {curve[0][1]:.2f}")
print(f"energy {energy:.3f}, within the limit: {energy <= ENERGY_LIMIT}")

rollouts, distances, energies = np.array(curve).T
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(rollouts, distances)
top.set(ylabel="mean squared distance", title="The policy on 2,000 unseen episodes")
bottom.plot(rollouts, energies)
bottom.axhline(ENERGY_LIMIT, color="gray", linestyle="--", label="limit")
bottom.set(xlabel="rollouts", ylabel="energy")
bottom.legend()
figure.savefig("constrained_policy.png")
