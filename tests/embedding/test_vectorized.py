"""JAX functions that take a whole batch."""

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Integer, Problem, Real
from jaxcop.search import loop
from jaxcop.search.solver import Proposal
from jaxcop.solvers import DE

SPACE = {"x": Real(-2, 2, 2), "n": Integer(0, 3)}


def values(point, shift):
    x, n = point["x"], point["n"]
    return jnp.abs(x[..., 0] - shift) + jnp.abs(n - 1), {"a": 0.5 - x, "b": n - 2}, None


def test_a_run_is_that_of_single_points_and_gets_whole_generations():
    def whole(point, shift):
        fun, *others = values(point, shift)
        return fun + (len(fun) != 10), *others

    single, batched = (
        jaxcop.minimize(problem, DE(pop_size=10), max_evals=305)
        for problem in (
            Problem.from_function(values, SPACE, args=1.0),
            Problem.from_function(whole, SPACE, args=1.0, vectorized=True),
        )
    )
    assert batched.to_dict() == single.to_dict()


def test_batch_size_is_exact_and_a_batch_shares_its_key():
    def noisy(x, key):
        assert x.shape == (16, 2)
        return x[:, 0] ** 2 + jax.random.normal(key)

    problem = Problem(noisy, Real(0, 9, 2), noisy=True, vectorized=True, batch_size=16)
    x, key = np.linspace(0, 9, 40).reshape(20, 2), jax.random.key(0)
    request = Proposal(x, jnp.int32(19), jnp.asarray(True))
    functions = problem.anonymous().objective
    found = jax.jit(lambda: loop.answer(functions, problem.space, request, key, ragged=True))()
    noise = found.values.fun - x[:, 0] ** 2
    assert noise[0] != 0
    np.testing.assert_allclose(noise, noise[0])
    np.testing.assert_allclose(found.jacobian, [[2 * x[0, 0], 0]])
    assert problem.evaluate([3, 0], key).fun == pytest.approx(9 + jax.random.normal(key))


@pytest.mark.parametrize("objective", [lambda x: x[0] + x[1], jnp.sum, lambda x: x.sum(axis=0)])
def test_a_function_of_one_point_is_refused(objective):
    with pytest.raises(ValueError, match="a row for each"):
        jaxcop.minimize(Problem(objective, Real(0, 1, 2), vectorized=True), DE(pop_size=4))


def test_batch_size_needs_vectorized():
    with pytest.raises(ValueError, match="vectorized=True"):
        Problem(jnp.sum, Real(0, 1), batch_size=4)


def test_a_problem_pickled_without_these_fields_still_works():
    old = Problem(np.sum, Real(0, 1, 2))
    del vars(old)["vectorized"], vars(old)["batch_size"]
    problem = pickle.loads(pickle.dumps(old))
    assert "vectorized" not in repr(problem)
    assert problem.replace(eq_tol=0.1).evaluate([1, 1]).fun == problem.evaluate([1, 1]).fun == 2


SHARDED = """
import jax, jaxcop, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
mesh = jax.make_mesh((2,), ("i",), axis_types=(jax.sharding.AxisType.Auto,))
specs = {"mesh": mesh, "in_specs": jax.P("i"), "out_specs": jax.P("i")}
simulate = jax.shard_map(lambda x: ((x - 0.3) ** 2).sum(axis=1), **specs)
problem = jaxcop.Problem(simulate, jaxcop.Real(0, 1, 2), vectorized=True)
run = lambda: jaxcop.minimize(problem, jaxcop.solvers.DE(pop_size=11), max_evals=1000).x
np.testing.assert_allclose([run(), jax.jit(run)()], 0.3, atol=1e-3)
"""


@pytest.mark.full
def test_a_simulator_may_shard_its_batch():
    done = subprocess.run([sys.executable, "-c", SHARDED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
