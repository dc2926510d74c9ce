"""Donors, mutation, crossover and bound repair, each under jit and vmap."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxcop import kernels

KEYS = jax.random.split(jax.random.key(1), 3000)


def many(function):
    return np.asarray(jax.jit(jax.vmap(function))(KEYS))


@pytest.mark.parametrize(("size", "count"), [(4, 3), (6, 5), (9, 2)])
def test_donors_are_distinct_and_every_choice_is_as_likely(size, count):
    donors = many(lambda key: jnp.stack(kernels.distinct_donors(key, size, count), axis=1))
    for member in range(size):
        choices, seen = np.unique(donors[:, member], axis=0, return_counts=True)
        others = [other for other in range(size) if other != member]
        assert list(map(tuple, choices)) == list(itertools.permutations(others, count))
        assert stats.chisquare(seen).pvalue > 1e-4


def test_too_few_members_for_the_donors():
    with pytest.raises(ValueError, match="at least 4 members"):
        kernels.distinct_donors(KEYS[0], 3, 3)


# With unit vectors as members, a mutant lists the weight that it gives each of them.
UNIT = jnp.eye(8)


@pytest.mark.parametrize(
    ("mutate", "weights"),
    [
        (lambda key: kernels.rand_1(key, UNIT, 0.25), [-0.25, 0.25, 1]),
        (lambda key: kernels.rand_2(key, UNIT, 0.25), [-0.25, -0.25, 0.25, 0.25, 1]),
        (lambda key: kernels.rand_2(key, UNIT, 0.25, 0.5), [-0.5, -0.25, 0.25, 0.5, 1]),
        (lambda key: kernels.best_1(key, UNIT, 0.25, jnp.int32(5)) - UNIT[5], [-0.25, 0.25]),
        (
            lambda key: (
                kernels.current_to_pbest_1(key, UNIT, 0.25, jnp.array([2]))
                - 0.75 * UNIT
                - 0.25 * UNIT[2]
            ),
            [-0.25, 0.25],
        ),
    ],
)
def test_mutants_weigh_other_members_by_their_formula(mutate, weights):
    mutants = many(mutate)
    assert not np.einsum("kii->ki", mutants).any()
    expected = np.sort(weights + [0] * (8 - len(weights)))
    np.testing.assert_array_equal(np.sort(mutants), np.broadcast_to(expected, mutants.shape))


def test_current_to_rand_pulls_by_a_uniform_share():
    mutants = many(lambda key: kernels.current_to_rand_1(key, UNIT, 2.0))
    pull = 1 - np.einsum("kii->ki", mutants)
    assert stats.kstest(pull.ravel(), "uniform").pvalue > 1e-4
    assert np.all(np.isclose(mutants, pull[..., None]).any(-1))
    assert np.all((mutants.min(-1) == -2) & (mutants.max(-1) == 2))


def crossed(crossover, rate):
    return many(lambda key: crossover(key, jnp.zeros((4, 6)), jnp.ones((4, 6)), rate)).reshape(
        -1, 6
    )


@pytest.mark.parametrize("crossover", [kernels.binomial, kernels.exponential])
def test_crossover_at_the_extreme_rates(crossover):
    single = crossed(crossover, 0.0)
    assert np.all(single.sum(-1) == 1)
    assert stats.chisquare(single.sum(0)).pvalue > 1e-4
    assert crossed(crossover, 1.0).all()


def test_binomial_takes_a_binomial_number_of_further_coordinates():
    seen = np.bincount(crossed(kernels.binomial, 0.4).sum(-1).astype(int) - 1)
    assert stats.chisquare(seen, stats.binom.pmf(range(6), 5, 0.4) * seen.sum()).pvalue > 1e-4


def test_exponential_takes_one_cyclic_stretch_of_geometric_length():
    taken = crossed(kernels.exponential, 0.6)
    assert np.all((taken != np.roll(taken, 1, axis=1)).sum(-1) <= 2)
    seen = np.bincount(taken.sum(-1).astype(int) - 1)
    chances = np.append(0.4 * 0.6 ** np.arange(5), 0.6**5)
    assert stats.chisquare(seen, chances * seen.sum()).pvalue > 1e-4


def test_simplex_is_uniform_in_the_expanded_simplex():
    points = many(lambda key: kernels.simplex(key, jnp.eye(3), 2, 3.0)).reshape(-1, 3)
    shares = (points - 1 / 3) / 4 + 1 / 3
    np.testing.assert_allclose(shares.sum(-1), 1)
    for share in shares.T:
        assert stats.kstest(share, stats.beta(1, 2).cdf).pvalue > 1e-4


STRAY, PARENT = jnp.array([[-1.0, 1.5, 5.0, -9.0, 0.0]]), jnp.full((1, 5), 1.0)
LOWER, UPPER = jnp.zeros(5), jnp.full(5, 4.0)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("clip", [0, 1.5, 4, 0, 0]),
        ("midpoint", [0.5, 1.5, 2.5, 0.5, 0]),
        ("reflect", [1, 1.5, 3, 4, 0]),
    ],
)
def test_repair(method, expected):
    repaired = many(lambda key: kernels.repair(method, key, STRAY, PARENT, LOWER, UPPER))
    np.testing.assert_array_equal(repaired[0, 0], expected)


def test_redraw_replaces_only_strays():
    repaired = many(lambda key: kernels.repair("redraw", key, STRAY, PARENT, LOWER, UPPER))[:, 0]
    assert np.all(repaired[:, [1, 4]] == [1.5, 0])
    assert stats.kstest(repaired[:, [0, 2, 3]].ravel() / 4, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("method", kernels.bounds.REPAIRS)
def test_repair_brings_nan_and_infinity_inside(method):
    wild = jnp.array([[jnp.nan, jnp.inf, -jnp.inf, 1e300, -1e300]])
    repaired = kernels.repair(method, KEYS[0], wild, PARENT, LOWER, UPPER)
    assert np.all((repaired >= 0) & (repaired <= 4))
