"""The kernels of the evolution strategies, against NumPy and SciPy."""

import jax
import numpy as np
import pytest
import scipy.special
import scipy.stats

from jaxcop import kernels
from jaxcop.kernels.gradient_repair import newton_step
from jaxcop.kernels.matrix_adaptation import Shape, adapt_shape, recombination_weights
from jaxcop.lowlevel.elimination import solve
from jaxcop.lowlevel.gaussian import erf_inv

KEY = jax.random.key(0)


def test_erf_inv_has_four_digits():
    values = np.append(np.linspace(-0.999, 0.999, 1000), 1 - 2.0 ** -np.arange(10, 25))
    values = values.astype(np.float32)
    found = jax.jit(erf_inv)(np.append(values, np.float32(1)))
    np.testing.assert_allclose(found[:-1], scipy.special.erfinv(values.astype(float)), rtol=2e-4)
    assert np.isfinite(found[-1])


def test_gaussian_mutation_is_a_truncated_normal():
    x, lower, upper = (
        np.tile([0.1, 0.5, 2.0], (4000, 1)),
        np.array([0, 0, 2.0]),
        np.array([1, 1, 2.0]),
    )
    found = np.asarray(
        jax.jit(kernels.gaussian_mutation)(KEY, x, np.array([0.5, 1e-9, 0]), lower, upper)
    )
    truncated = scipy.stats.truncnorm(-0.2, 1.8, 0.1, 0.5)
    assert scipy.stats.kstest(found[:, 0], truncated.cdf).pvalue > 0.01
    assert scipy.stats.kstest(found[:, 1], scipy.stats.norm(0.5, 1e-9).cdf).pvalue > 0.01
    assert np.all(found[:, 2] == 2)


def test_lognormal_steps_have_a_shared_and_an_own_factor():
    exponents = np.log(jax.jit(kernels.lognormal_steps)(KEY, np.ones((8000, 4))))
    np.testing.assert_allclose(np.cov(exponents.T), 1 / 8 + np.eye(4) / 4, atol=0.02)


def test_solve_pivots():
    rng, jitted = np.random.default_rng(0), jax.jit(solve)
    for _ in range(5):
        matrix, right = rng.normal(size=(7, 7)) * (1 - np.eye(7)), rng.normal(size=(7, 3))
        np.testing.assert_allclose(jitted(matrix, right), np.linalg.solve(matrix, right), atol=1e-9)


@pytest.mark.parametrize("shape", [(3, 5), (5, 3)])
def test_newton_step_is_the_pseudo_inverse(shape):
    rng = np.random.default_rng(1)
    jacobian, residual = rng.normal(size=shape), rng.normal(size=shape[0])
    jacobian /= np.linalg.norm(jacobian, axis=1, keepdims=True)
    jacobian[1], residual[1] = -jacobian[0], -residual[0]
    expected = -np.linalg.pinv(jacobian) @ residual
    scale = 10.0 ** np.arange(shape[0])
    found = jax.jit(newton_step)(jacobian * scale[:, None], residual * scale)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_matrix_adaptation_follows_its_formulas():
    rng, n, w = np.random.default_rng(2), 5, recombination_weights(4)
    m, p, z = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(4, n))
    mass = 1 / np.sum(w**2)
    cs, c1 = (mass + 2) / (n + mass + 5), 2 / ((n + 1.3) ** 2 + mass)
    cmu = 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass)
    adapt, shape = jax.jit(adapt_shape), Shape(m.T, p, np.float64(0.1))
    found = adapt(shape, z, z @ m.T, 9.0)
    p = (1 - cs) * p + np.sqrt(mass * cs * (2 - cs)) * w @ z
    change = c1 / 2 * (np.outer(p, p) - np.eye(n)) + cmu / 2 * (w * z.T @ z - np.eye(n))
    np.testing.assert_allclose(found.transform.T, m + m @ change)
    assert found.step == pytest.approx(0.1 * np.exp(cs / 2 * (p @ p / n - 1)))

    broken = adapt(shape, z * np.nan, z, 9.0)
    np.testing.assert_array_equal(broken.transform, np.eye(n))
    assert broken.step == 9


def halves_of_fronts(count, fun, violation):
    left, taken = sorted(range(len(fun)), key=lambda i: violation[i]), []
    while len(taken) < count:
        front = [
            i for i in left if not any((fun[left] < fun[i]) & (violation[left] < violation[i]))
        ]
        taken += front[: (len(front) + 1) // 2]
        left = [i for i in left if i not in taken]
    return taken[:count]


def least_tradeoff(count, fun, violation, share):
    ok = violation == 0
    raised = np.where(ok, fun, np.maximum(fun, share * fun[ok].min() + (1 - share) * fun[ok].max()))
    scaled = np.where(ok, 0, (violation - violation[~ok].min()) / np.ptp(violation[~ok]))
    return np.argsort((raised - raised.min()) / np.ptp(raised) + scaled)[:count]


def test_tradeoff_survivors_in_each_phase():
    rng, select = np.random.default_rng(3), jax.jit(kernels.tradeoff_survivors, static_argnums=0)
    for share in np.linspace(0, 1, 8):
        fun, violation = rng.random((2, 40))
        some = np.maximum(violation - 0.3, 0)
        assert set(select(9, fun, violation, share).tolist()) == set(
            halves_of_fronts(9, fun, violation)
        )
        assert set(select(9, fun, some, share).tolist()) == set(least_tradeoff(9, fun, some, share))
        assert set(select(9, fun, 0 * some, share).tolist()) == set(np.argsort(fun)[:9])
