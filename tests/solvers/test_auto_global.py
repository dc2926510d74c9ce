"""The default solver where the answer takes a global search: orders, subsets, rugged landscapes."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxcop
from jaxcop import Integer, Permutation, Problem, Real, Status


@pytest.mark.full
def test_an_assignment():
    costs = np.random.default_rng(2).integers(1, 100, (10, 10))
    problem = Problem(lambda task: jnp.asarray(costs)[jnp.arange(10), task].sum(), Permutation(10))
    runs = jaxcop.minimize(problem, seed=range(5))
    assert np.all(runs.fun == costs[optimize.linear_sum_assignment(costs)].sum())
    assert np.all(np.sort(runs.x) == np.arange(10))


@pytest.mark.full
def test_the_best_five_assets_of_twenty():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(20, 3)) * 0.1 + [0.1, 0, 0]
    risk, least = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.3, 20) ** 2), np.inf
    for size in range(1, 6):
        sets = np.array(list(itertools.combinations(range(20), size)))
        blocks = risk[sets[:, :, None], sets[:, None, :]]
        weights = np.linalg.solve(blocks, np.ones((len(sets), size, 1)))[..., 0]
        least = min(least, (1 / weights.sum(1))[(weights >= 0).all(1)].min())
    problem = Problem(
        lambda x: x["w"] @ risk @ x["w"],
        {"w": Real(0, 1, shape=20), "held": Integer(0, 1, shape=20)},
        eq=lambda x: x["w"].sum() - 1,
        ineq=lambda x: [x["w"] - x["held"], jnp.sum(x["held"]) - 5],
    )
    runs = jaxcop.minimize(problem, seed=range(5), target=least)
    assert np.mean(runs.status == Status.TARGET) >= 0.8


@pytest.mark.full
def test_a_rotated_rastrigin_function():
    rng = np.random.default_rng(1)
    rotation, centre = np.linalg.qr(rng.normal(size=(10, 10)))[0], rng.uniform(-2, 2, 10)

    def rastrigin(x):
        z = rotation @ (x - centre)
        return jnp.sum(z**2 + 10 - 10 * jnp.cos(2 * jnp.pi * z))

    runs = jaxcop.minimize(Problem(rastrigin, Real(-5, 5, shape=10)), seed=range(10), target=1e-6)
    assert np.mean(runs.status == Status.TARGET) >= 0.6
