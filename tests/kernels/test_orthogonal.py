"""Orthogonal arrays by their defining property, and the operators made of them."""

import itertools

import jax
import numpy as np
import pytest

from jaxcop import kernels
from jaxcop.kernels.orthogonal import next_prime


def test_the_standard_array_of_nine_rows():
    rows = ["".join(map(str, row)) for row in kernels.orthogonal_array(3, 4)]
    assert " ".join(rows) == "0000 0111 0222 1012 1120 1201 2021 2102 2210"


@pytest.mark.parametrize(
    ("levels", "columns", "rows"),
    [(2, 7, 8), (2, 8, 16), (3, 13, 27), (11, 12, 121), (19, 20, 361)],
)
def test_any_two_columns_hold_all_pairs_equally_often(levels, columns, rows):
    array = kernels.orthogonal_array(levels, columns)
    assert array.shape == (rows, columns)
    for a, b in itertools.combinations(array.T, 2):
        assert np.all(np.bincount(a * levels + b, minlength=levels**2) == rows // levels**2)


def test_an_impossible_array_is_refused():
    with pytest.raises(ValueError, match="at least 2 levels"):
        kernels.orthogonal_array(1, 3)


def test_next_prime():
    assert [next_prime(n) for n in (0, 2, 4, 9, 11, 24, 49)] == [2, 2, 5, 11, 11, 29, 53]


def test_a_sample_lies_on_the_grid_also_beyond_the_last_column():
    lower, upper = -np.arange(40.0), np.full(40, 0.3)
    sample = jax.jit(kernels.orthogonal_sample, static_argnums=3)
    x = np.asarray(sample(jax.random.key(0), lower, upper, 5))
    assert np.all((lower <= x) & (x <= upper))
    level = 4 * (x - lower) / (upper - lower)
    np.testing.assert_allclose(level, level.round(), atol=1e-12)
    np.testing.assert_array_equal(level[:, :6].round(), kernels.orthogonal_array(5, 6))
    assert np.unique(level.round(), axis=1).shape == (25, 40)


@pytest.mark.parametrize(("dim", "cuttings"), [(1, 1), (3, 1), (7, 20)])
def test_crossover_gives_consecutive_groups_a_column_each(dim, cuttings):
    first, second = np.random.default_rng(dim).normal(size=(2, dim))
    cross = jax.jit(jax.vmap(lambda key: kernels.orthogonal_crossover(key, first, second)))
    children = np.asarray(cross(jax.random.split(jax.random.key(1), 300)))
    level = 2 * (children - np.minimum(first, second)) / np.abs(first - second)
    array = kernels.orthogonal_array(3, min(dim, 4))
    groups = np.abs(level[..., None] - array[:, None]).sum(1).argmin(-1)
    np.testing.assert_allclose(level, array[:, groups].swapaxes(0, 1), atol=1e-9)
    assert np.all(np.isin(np.diff(groups), [0, 1]))
    assert np.all(groups[:, [0, -1]] == [0, min(dim, 4) - 1])
    assert len(np.unique(groups, axis=0)) == cuttings
