"""The augmented Lagrangian and the fold onto a box, against their definitions."""

import jax
import numpy as np
import pytest

from jaxcop.kernels.folding import fold, unfold
from jaxcop.kernels.lagrangian import Penalty, augmented_lagrangian

IS_EQUALITY = np.array([False, False, False, True])
STIFFNESS, RATE = 0.7, 0.1


@jax.jit
def judged(fun, values, usable, at_mean, multipliers):
    return augmented_lagrangian(
        fun, values, usable, at_mean, multipliers, IS_EQUALITY, lambda _: Penalty(STIFFNESS, RATE)
    )


def generation():
    rng, at_mean = np.random.default_rng(0), np.array([0.3, -0.5, -9.0, -0.2])
    values = at_mean + rng.normal(size=(20, 4))
    return rng.normal(size=20), values, np.ones(20, bool), at_mean, np.array([0.5, 0.1, 0, -0.3])


def test_the_merit_is_rockafellars_and_the_multipliers_follow_the_mean():
    fun, values, _, at_mean, multipliers = arguments = generation()
    merit, updated = judged(*arguments)

    def spread(x):
        return np.abs(x - x.mean(0)).mean(0)

    unit = min(spread(fun), spread(fun + values @ multipliers))
    mu = STIFFNESS * unit / spread(values) ** 2
    quadratic = IS_EQUALITY | (multipliers + mu * values > 0)
    terms = np.where(
        quadratic, multipliers * values + mu / 2 * values**2, -(multipliers**2) / (2 * mu)
    )
    np.testing.assert_allclose(np.diff(merit) * unit, np.diff(fun + terms.sum(1)), atol=1e-12)
    expected = multipliers + RATE / STIFFNESS * mu * at_mean
    np.testing.assert_allclose(updated, np.where(IS_EQUALITY, expected, expected.clip(0)))


def test_units_and_unusable_rows_do_not_matter():
    fun, values, usable, at_mean, multipliers = generation()
    usable[3] = False
    merit, updated = judged(fun, values, usable, at_mean, multipliers)
    fun[3], values[3], units = np.inf, np.nan, np.array([1e-9, 1, 5, 1e12])
    scaled = judged(1e6 * fun, units * values, usable, units * at_mean, 1e6 * multipliers / units)
    np.testing.assert_allclose(scaled[0][usable], merit[usable], atol=1e-9)
    np.testing.assert_allclose(scaled[1] * units / 1e6, updated)


def test_a_flat_objective_leaves_the_multipliers_alone():
    fun, *rest = generation()
    np.testing.assert_array_equal(judged(0 * fun + 0.1, *rest)[1], rest[-1])


def test_the_fold_is_smooth_stays_in_the_box_and_can_be_undone():
    x, box = np.linspace(-30, 30, 6001), (-1.0, 3.0, 0.2)
    folded = np.asarray(jax.jit(fold)(x, *box))
    assert (folded.min(), folded.max()) == pytest.approx((-1, 3))
    assert np.abs(np.diff(folded, 2)).max() < 1.01 * 0.01**2 / (2 * 0.2)
    inner = (x > -0.8) & (x < 2.8)
    np.testing.assert_array_equal(folded[inner], x[inner])
    again = jax.jit(lambda x: fold(unfold(x, *box), *box))(folded)
    np.testing.assert_allclose(again, folded, atol=1e-12)
