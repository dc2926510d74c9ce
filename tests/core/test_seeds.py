import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcop.core.seeds import count_seeds, seed_words

SEEDS = [0, 5, -1, 2**31 - 1]


@pytest.mark.parametrize(
    "form",
    [
        SEEDS,
        tuple(SEEDS),
        np.array(SEEDS),
        np.array(SEEDS, np.int32),
        np.array(SEEDS, object),
        jnp.array(SEEDS),
        [jax.random.key(seed) for seed in SEEDS],
        jax.vmap(jax.random.key)(jnp.array(SEEDS)),
        jax.vmap(jax.random.PRNGKey)(jnp.array(SEEDS)),
    ],
)
def test_every_form_of_a_seed_means_the_key_of_that_integer(form):
    expected = [jax.random.key_data(jax.random.key(seed)) for seed in SEEDS]
    np.testing.assert_array_equal(seed_words(form), expected)
    if not isinstance(form, np.ndarray):
        np.testing.assert_array_equal(jax.jit(seed_words)(form), expected)
    assert count_seeds(form) == 4


def test_huge_seeds_stay_distinct():
    seeds = [0, 1, -1, 2**32, 2**63, -(2**63), 2**64 - 1, 2**64, 2**200, -(2**200)]
    assert len({tuple(words) for words in seed_words(seeds).tolist()}) == len(seeds)
    np.testing.assert_array_equal(seed_words(range(2**64, 2**64 + 1))[0], seed_words(2**64))


def test_the_shape_of_the_seeds_is_kept():
    assert seed_words(np.arange(6).reshape(3, 2)).shape == (3, 2, 2)
    assert seed_words(jax.random.split(jax.random.key(0, impl="rbg"), 3)).shape == (3, 2)
    assert count_seeds(range(10**15)) == 10**15


@pytest.mark.parametrize("seed", [None, True, 1.0, "1", np.ones(2), [1, 2.5]])
def test_other_things_are_refused(seed):
    with pytest.raises(TypeError, match="seed must be"):
        seed_words(seed)
