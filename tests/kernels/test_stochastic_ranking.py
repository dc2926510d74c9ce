"""Stochastic ranking against a plain bubble sort."""

import jax
import numpy as np
import pytest

from jaxcop import kernels

RUNS, SIZE = 4000, 13
RNG = np.random.default_rng(0)
FUN = np.append(RNG.normal(size=SIZE - 1), np.inf)[::-1]
VIOLATION = np.append(RNG.normal(0.5, size=SIZE - 1).clip(0), np.inf)[::-1]


@jax.jit
def ranks(fun, violation, chance):
    keys = jax.random.split(jax.random.key(0), RUNS)
    return jax.vmap(lambda key: kernels.stochastic_ranks(key, fun, violation, chance))(keys)


def bubble_sort_ranks(chance):
    order = np.tile(np.arange(SIZE), (RUNS, 1))
    for _ in range(SIZE):
        for place in range(SIZE - 1):
            a, b = order[:, place].copy(), order[:, place + 1].copy()
            by_objective = (VIOLATION[a] + VIOLATION[b] == 0) | (RNG.random(RUNS) < chance)
            swap = np.where(by_objective, FUN[a] > FUN[b], VIOLATION[a] > VIOLATION[b])
            order[swap, place], order[swap, place + 1] = b[swap], a[swap]
    return order.argsort(1)


@pytest.mark.parametrize("chance", [0.0, 0.2, 0.45, 1.0])
def test_places_are_distributed_as_in_a_bubble_sort(chance):
    found, expected = np.asarray(ranks(FUN, VIOLATION, chance)), bubble_sort_ranks(chance)
    assert np.all(np.sort(found) == np.arange(SIZE))
    error = expected.std(0) * np.sqrt(2 / RUNS)
    assert np.all(np.abs(found.mean(0) - expected.mean(0)) <= 4 * error + 2e-3)
    np.testing.assert_allclose(found.std(0), expected.std(0), rtol=0.1, atol=0.05)


def test_ties_go_to_the_later_point():
    assert np.all(ranks(np.ones(SIZE), np.ones(SIZE), 0.45) == np.arange(SIZE)[::-1])
