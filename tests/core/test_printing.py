import collections
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real, Status
from jaxcop.core.status import with_names


def cost(x, *args):
    raise AssertionError("Printing calls nothing.")


def test_a_problem_prints_what_was_stated():
    text = repr(jaxcop.problems.get("g06"))
    assert text.startswith("Problem(name='g06', fn=")
    assert "-> (fun, ineq, eq)" in text
    assert not any(part in text for part in ("None", "_orders", " at 0x"))
    space = {"b": Real(0, 1), "a": Real(0, 1)}
    stated = Problem(cost, space, eq=functools.partial(cost), args=(np.ones((9, 2)), 3, object()))
    assert repr(stated) == (
        f"Problem(objective=cost, eq=cost, space={space}, args=(float64[9, 2], 3, <object>), "
        "eq_tol=0.0001)"
    )
    assert "sizes=(1, 2, 0)" in repr(Problem.from_numpy(cost, space, joint=True, sizes=(1, 2, 0)))
    assert repr(jax.tree.map(lambda leaf: None, stated))


def test_a_status_prints_as_a_name():
    optimizer = jaxcop.Optimizer(Real(0, 1), jaxcop.solvers.DE(pop_size=8), max_evals=8)
    optimizer.tell(optimizer.ask())
    result = optimizer.result()
    assert f"{result.status} {result.status!r} {result.status:>7} {result.status:d}" == (
        "BUDGET BUDGET  BUDGET 1"
    )
    assert str(Status.BUDGET) == f"{Status.BUDGET}" == "BUDGET"
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(result.replace()))
    assert jax.jit(lambda result: result.status == Status.BUDGET)(result)


def test_named_codes_are_still_an_array_of_numbers():
    codes = with_names(jnp.array([1, 2, 1], jnp.int32))
    assert (str(codes), str(codes[1])) == ("[BUDGET TARGET BUDGET]", "TARGET")
    assert type(codes == Status.BUDGET) is np.ndarray
    assert (str(codes.sum()), str(codes + 1), codes.tolist()) == ("4", "[2 3 2]", [1, 2, 1])
    assert Status(codes[1]) is Status(int(codes[1])) is Status.TARGET
    assert collections.Counter(codes)[Status.BUDGET] == 2
    assert np.bincount(codes).tolist() == [0, 2, 1]
    assert jax.jit(jnp.sum)(codes) == jnp.asarray(codes).sum() == 4
    assert codes.block_until_ready().shape == pickle.loads(pickle.dumps(codes)).shape
    with pytest.raises(AttributeError):
        codes.colour  # noqa: B018
