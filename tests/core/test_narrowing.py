"""A number in a space, a start or a point is rounded at most, or else refused."""

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop import Choice, Integer, Problem, Real
from jaxcop.core import encoding
from jaxcop.interop.vector import vector_space
from jaxcop.solvers import DE

SIZES = [2**30, 2**31, 2**32, 2**33 + 1]


@pytest.mark.parametrize(
    ("space", "x0", "message"),
    [
        (Choice(SIZES), None, "values of space are too large.*64-bit"),
        (Choice(np.array([1, 2**32], np.uint64)), None, "too large"),
        (Choice([1.0, 1e300]), None, "too large"),
        (Choice([1.0, 1 + 1e-10]), None, "too close"),
        (Choice([1e-60, 1.0]), None, "too close"),
        (Integer(2**33, 2**33 + 2), None, "too large"),
        ({"t": Real(1e9, 1e9 + 1)}, None, r"bounds of space\['t'\] are too close"),
        (Real(0, 1e-50), None, "too close"),
        (Real(1e9, 1e9 + 200, log=True), None, "too close"),
        (Real(1e20, np.inf), None, "too large"),
        (vector_space([0, 1e9], [3, 1e9 + 1], [True, False]), None, "too close"),
        (Real(0, np.inf), 1e30, "x0 is too large.*1e\\+18"),
        (vector_space([0, -np.inf], [3, 0], [True, False]), [1, -1e50], "x0 is too large"),
    ],
)
def test_what_32_bits_would_change_is_refused(space, x0, message):
    with jax.enable_x64(False), pytest.raises(ValueError, match=message):
        jaxcop.minimize(Problem(lambda x: 0.0, space), "de", x0=x0, dtype="float32")
    jaxcop.Optimizer(space, "de", x0=x0)


@pytest.mark.parametrize(
    ("space", "x"), [(Integer(0, 2**33), 2**33), (Choice(SIZES), 2.0**32), (Real(0, 1), 1e300)]
)
def test_a_point_is_not_wrapped_on_its_way_to_the_function(space, x):
    with jax.enable_x64(False):
        with pytest.raises(ValueError, match="too large for JAX's 32-bit mode"):
            Problem(lambda x: x, space).evaluate(x)
        assert Problem.from_numpy(float, space).evaluate(x).fun == x


def test_a_black_box_has_64_bit_integers_in_either_mode():
    with jax.enable_x64(False):
        problem = Problem.from_numpy(lambda size: -float(size), Choice(SIZES))
        assert (
            int(jaxcop.minimize(problem, DE(pop_size=8), x0=SIZES[-1], max_evals=8).x) == SIZES[-1]
        )


@pytest.mark.parametrize("space", [Choice([2**60, 2**60 + 1]), Integer(2**60, 2**60 + 1)])
def test_large_neighbours_are_different_starts(space):
    point = encoding.as_point(space, 2**60 + 1, "x0", inside=True)
    assert int(encoding.decode(space, encoding.encode(space, point, np.float32))) == 2**60 + 1
    for outside in (2**60 + 2, 1e30, np.uint64(2**63)):
        with pytest.raises(ValueError, match="outside"):
            encoding.as_point(space, outside, "x0", inside=True)


def test_a_list_does_not_round_its_integers():
    assert Choice([0.5, 2**53 + 1]).objects == (0.5, 2**53 + 1)
    assert Choice([0.5, 2**53]).objects is None
    with pytest.raises(ValueError, match="all as integers"):
        Integer(0, [5.0, 2**53 + 1])


@pytest.mark.full
def test_a_study_does_not_round_a_point(tmp_path):
    space = {"n": Integer(2**60 + 1, 2**60 + 2), "r": Real(0, 1)}
    problem = Problem(lambda x: x["r"], space, name="large")
    stated = jaxcop.study.Study(problems=[problem], solvers="de", seeds=1, max_evals=200)
    assert "cannot be stored" in str(jaxcop.study.sweep(stated, tmp_path).failures)
