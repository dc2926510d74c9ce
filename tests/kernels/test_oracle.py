"""The oracle penalty against the paper's Eqs. 7 and 8, case by case."""

import math

import jax
import numpy as np
import pytest

from jaxcop import kernels


def penalty_as_printed(fun, residual, oracle):
    gap = abs(fun - oracle)
    if fun <= oracle and residual == 0:
        return -gap
    if fun <= oracle:
        alpha = 0
    elif residual < gap / 3:
        alpha = (gap * (6 * math.sqrt(3) - 2) / (6 * math.sqrt(3)) - residual) / (gap - residual)
    elif residual <= gap:
        alpha = 1 - 1 / (2 * math.sqrt(gap / residual))
    else:
        alpha = math.sqrt(gap / residual) / 2
    return alpha * gap + (1 - alpha) * residual


def test_penalty_and_merit_follow_every_case():
    rng = np.random.default_rng(0)
    fun = np.append(rng.normal(2, 3, 400), [2, 2])
    residual = np.append(rng.exponential(2, 400) * (rng.random(400) < 0.7), [0, 1])
    expected = [penalty_as_printed(f, r, 2.0) for f, r in zip(fun, residual, strict=True)]
    np.testing.assert_allclose(jax.jit(kernels.oracle_penalty)(fun, residual, 2.0), expected)
    missed, value = jax.jit(kernels.oracle_merit)(fun, residual, 2.0)
    np.testing.assert_array_equal(np.lexsort((value, missed)), np.argsort(expected))


def test_a_distant_oracle_ranks_correctly_in_float32():
    fun = np.array([-1e-3, 0, 1e-6, 1, 1.0000001, 5, -7, -9, 2e9, np.inf], np.float32)
    residual = np.array([0, 0, 0, 0, 0, 1e-30, 1e-6, 3, 0, np.inf], np.float32)
    missed, value = jax.jit(kernels.oracle_merit)(fun, residual, 1e9)
    assert value.dtype == np.float32
    assert value[-1] == np.inf
    assert np.all(kernels.precedes((missed[:-1], value[:-1]), (missed[1:], value[1:])))


@pytest.mark.parametrize(
    ("residual", "oracle", "expected"),
    [([1, 0, 0], 9, 2), ([1, 0, 0], 1.5, 1.5), ([1, 2, 3], 9, 9)],
)
def test_only_a_better_feasible_point_lowers_the_oracle(residual, oracle, expected):
    fun = np.array([1.0, 3.0, 2.0])
    assert jax.jit(kernels.updated_oracle)(fun, np.array(residual, float), oracle) == expected
