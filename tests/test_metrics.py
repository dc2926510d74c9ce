"""Front indicators against moocore and brute-force NumPy."""

import functools

import jax
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from jaxcop import metrics


def plain_gd(points, front):
    points = np.unique(points, axis=0)
    return np.linalg.norm(cdist(points, front).min(axis=1)) / len(points)


def plain_spread(points, front):
    points = np.unique(points, axis=0)
    gaps = np.sort(cdist(points, points), axis=1)[:, 1]
    to_extremes = cdist(front[front.argmax(axis=0)], points).min(axis=1).sum()
    scale = to_extremes + (len(points) - points.shape[1]) * gaps.mean()
    return (to_extremes + np.abs(gaps - gaps.mean()).sum()) / scale


def plain_coverage(points, other):
    return np.mean([(points <= row).all(axis=1).any() for row in np.unique(other, axis=0)])


def plain_ratio(points, front):
    low, extent, corner = front.min(axis=0), np.ptp(front, axis=0), [1.1] * front.shape[1]
    ours, best = (moocore.hypervolume((p - low) / extent, ref=corner) for p in (points, front))
    return ours / best


ORACLES = {
    metrics.igd: moocore.igd,
    metrics.igd_plus: moocore.igd_plus,
    metrics.gd: plain_gd,
    metrics.spread: plain_spread,
    metrics.coverage: plain_coverage,
    metrics.hypervolume_ratio: plain_ratio,
}


def runs(m, shape=(2, 3, 20)):
    """Rounded points, so with ties and duplicates; NaN in the masked rows; a reference."""
    rng = np.random.default_rng(m)
    mask = rng.random(shape) < 0.7
    points = np.where(mask[..., None], rng.random((*shape, m)).round(1), np.nan)
    return points, mask, rng.dirichlet(np.ones(m), 15).round(1)


def each_run(oracle, points, mask, *args):
    values = [oracle(points[run][mask[run]], *args) for run in np.ndindex(mask.shape[:-1])]
    return np.reshape(values, mask.shape[:-1])


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("indicator", ORACLES)
def test_batches_match_the_oracle(indicator, m):
    points, mask, front = runs(m)
    expected = each_run(ORACLES[indicator], points, mask, front)
    assert_allclose(indicator(points, front, mask), expected)
    assert_allclose(indicator(np.nan_to_num(points, nan=-1), front, mask), expected)
    assert_allclose(indicator(points, front), expected)


@pytest.mark.parametrize(
    ("m", "dtype", "offset"), [(2, np.float64, 2.5e8), (2, np.float32, 1e3), (3, np.float64, -1e9)]
)
@pytest.mark.parametrize("indicator", ORACLES)
def test_copies_and_offsets_cost_no_digits_in_jaxs_default_mode(indicator, m, dtype, offset):
    points, mask, front = runs(m)
    points[..., 10:, :], mask[..., 10:] = points[..., :10, :], mask[..., :10]
    points, front = ((offset + 7 * each).astype(dtype) for each in (points, front))
    with jax.enable_x64(False):
        values = indicator(points, front, mask)
    expected = each_run(
        ORACLES[indicator], points[..., :10, :].astype(float), mask[..., :10], front.astype(float)
    )
    assert values.dtype == dtype
    assert_allclose(values, expected, rtol=100 * np.finfo(dtype).eps)


def test_a_float64_reference_keeps_its_digits_beside_float32_points():
    points, reference = np.float32([[2**28, 0]]), np.array([[2**28 - 3.0, 0]])
    with jax.enable_x64(False):
        assert metrics.igd(points, reference) == 3
        assert metrics.coverage(points, reference) == 0
        assert jax.jit(lambda: metrics.igd(points, reference))() == 3


def test_the_hypervolume_ratio_has_no_unit():
    points, mask, front = runs(2)
    units = np.array([1e-200, 1e-150])
    expected = metrics.hypervolume_ratio(points, front, mask)
    assert_allclose(metrics.hypervolume_ratio(points * units, front * units, mask), expected)
    for unit in (1e-3, 1e3):
        with pytest.warns(UserWarning, match="Objective 1 is constant"):
            ratio = metrics.hypervolume_ratio([[2.5 * unit, 3.6]], [[2 * unit, 3]])
        assert ratio == pytest.approx((4.2 - 2.5) * (6.3 - 3.6) / (2.2 * 3.3))


@pytest.mark.parametrize("m", [2, 3])
def test_hypervolume_ignores_points_beyond_the_reference_point(m):
    points, mask, _ = runs(m)
    corner = np.linspace(0.7, 0.9, m)
    expected = each_run(lambda p: moocore.hypervolume(p, ref=corner), points, mask)
    assert_allclose(metrics.hypervolume(points, corner, mask), expected)


def test_gd_with_power_one_is_the_mean_distance():
    points, mask, front = runs(2)
    expected = each_run(lambda p: moocore.igd(front, np.unique(p, axis=0)), points, mask)
    assert_allclose(metrics.gd(points, front, mask, power=1), expected)


def test_empty_sets_and_single_points():
    points, mask, front = runs(2)
    mask[0] = False
    mask[0, 1, 0], points[0, 1, 0] = True, 0.5
    for indicator in ORACLES:
        worst = 0 if indicator in (metrics.coverage, metrics.hypervolume_ratio) else np.inf
        values = np.asarray(indicator(points, front, mask))
        assert values[0, 0] == worst
        assert np.isfinite(values[0, 1])
    assert np.asarray(metrics.spread(points, front, mask))[0, 1] == 1
    assert metrics.igd(np.empty((0, 2)), front) == np.inf
    assert metrics.igd(np.empty((0, 4, 2)), front).shape == (0,)
    assert metrics.hypervolume(np.empty((0, 3)), [1, 1, 1]) == 0


def test_an_even_front_has_no_spread():
    line = [[i, 4 - i] for i in range(5)]
    assert metrics.spread(line, line) == pytest.approx(0)


def test_coverage_of_all_pairs_of_runs():
    points, mask, _ = runs(2, shape=(3, 20))
    mask[2] = False
    table = np.asarray(metrics.coverage(points[:, None], points, mask[:, None], mask))
    for i, j in np.ndindex(2, 2):
        assert_allclose(table[i, j], plain_coverage(points[i][mask[i]], points[j][mask[j]]))
    assert_array_equal(table[2], 0)
    assert_array_equal(table[:2, 2], 1)


@pytest.mark.parametrize("shape", [(700, 30), (2, 900)])
def test_blocks_of_runs_and_of_rows_give_the_same_values(shape):
    points, mask, front = runs(2, shape)
    points += np.random.default_rng(0).random(points.shape) / 10
    expected = each_run(plain_spread, points, mask, front)
    assert_allclose(metrics.spread(points, front, mask), expected)


def test_working_memory_is_bounded():
    points = jax.ShapeDtypeStruct((100_000, 100, 2), np.float64)
    program = jax.jit(metrics.igd).lower(points, np.ones((500, 2))).compile()
    assert program.memory_analysis().temp_size_in_bytes < 32e6


def test_jit_and_vmap_in_float32():
    points, mask, front = runs(2, shape=(3, 20))
    ratio = jax.jit(jax.vmap(functools.partial(metrics.hypervolume_ratio, reference_front=front)))
    values = ratio(points.astype(np.float32), mask=mask)
    assert values.dtype == np.float32
    assert_allclose(values, each_run(plain_ratio, points, mask, front), rtol=1e-5)
    with pytest.raises(TypeError, match="needs two objectives"):
        jax.jit(metrics.hypervolume)(np.zeros((4, 3)), np.ones(3))


@pytest.mark.parametrize(
    ("points", "reference", "mask", "message"),
    [
        (np.ones(2), np.ones((3, 2)), None, "points must have the shape"),
        (np.ones((4, 3)), np.ones((3, 2)), None, "reference has 2 objectives"),
        (np.ones((4, 2)), np.ones((0, 2)), None, "nonempty"),
        (np.ones((4, 2)), [[0, np.nan]], None, "finite"),
        (np.ones((4, 2)), np.ones((3, 2)), np.ones(3, bool), "a boolean per row"),
        (np.ones((4, 2)), np.ones((3, 2)), np.arange(4), "a boolean per row"),
    ],
)
def test_mistakes_are_named(points, reference, mask, message):
    with pytest.raises(ValueError, match=message):
        metrics.igd(points, reference, mask)
