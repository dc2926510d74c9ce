"""Work that is too large is refused at once, and a space of one point costs one call."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Choice, Problem, Real
from jaxcop.core import memory
from jaxcop.solvers import DE, NSGA2

BOX = Real(0, 1, shape=2)


def two(x):
    return [x[0], 1 - x[0]]


@pytest.fixture
def small_machine(monkeypatch):
    """Have 100 MB, so that nothing is harmed if a refusal is missing."""
    for name in ("host_bytes", "largest_bytes"):
        monkeypatch.setattr(memory, name, lambda: 1e8)


@pytest.mark.usefixtures("small_machine")
@pytest.mark.parametrize(
    ("problem", "solver", "runs"),
    [
        (Problem(two, BOX, ineq=lambda x: x[1] - jnp.ones(1000)), NSGA2(), 200),
        (Problem(two, BOX, eq=lambda x: x[1] - jnp.ones(1000)), NSGA2(), 200),
        (Problem.from_numpy(two, BOX, ineq=np.sum, sizes=(2, 1000, 0)), NSGA2(), 200),
        (Problem(two, Choice(np.eye(2, 1000))), NSGA2(), 200),
        (Problem.from_numpy(np.sum, BOX, ineq=np.sum, sizes=(1, 10**6, 0)), DE(pop_size=100), 1),
        (Problem.from_numpy(np.sum, Real(0, 1, shape=20_000)), "democ", 1),
    ],
    ids=["ineq", "eq", "black box", "catalogue", "values of a batch", "first batch"],
)
def test_estimates_count_all_that_grows(problem, solver, runs):
    with pytest.raises(MemoryError, match="would need about"):
        jaxcop.minimize(problem, solver, seed=range(runs), max_evals=1000)


@pytest.mark.usefixtures("small_machine")
def test_an_optimizers_history_is_counted():
    with pytest.raises(MemoryError, match="less history"):
        jaxcop.Optimizer(BOX, "de", history=10**7)


def test_a_limit_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**6, resource.RLIM_INFINITY))
    assert memory.host_bytes() == 10**6


def test_a_million_members_are_too_many_to_rank():
    with pytest.raises(ValueError, match=r"NSGA2 compares all pairs.*4e\+12"):
        jaxcop.Optimizer(BOX, NSGA2(pop_size=10**6), n_objectives=2)


@pytest.mark.full
def test_nsga3_takes_30_objectives():
    problem = Problem(jnp.square, Real(-1, 1, shape=30))
    assert jaxcop.minimize(problem, "nsga3", max_evals=300).front().fun.shape[1] == 30


@pytest.mark.parametrize(
    ("solver", "log"), [(DE(pop_size=8), False), pytest.param("auto", True, marks=pytest.mark.full)]
)
def test_a_space_of_fixed_variables_is_simulated_once(solver, log):
    calls = []

    def simulate(x):
        calls.append(x)
        return x["size"].sum()

    problem = Problem.from_numpy(simulate, {"size": Real([1, 2], [1, 2], log=log)})
    best = jaxcop.minimize(problem, solver, max_evals=2000)
    assert (len(calls), best.evals, best.fun, best.status) == (1, 1, 3, jaxcop.Status.CONVERGED)
