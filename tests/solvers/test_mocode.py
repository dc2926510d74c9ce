"""MOCoDE's own steps. What it shares with every solver is in test_promises.py."""

import math

import jax
import numpy as np
import pytest
from testbed import job_of

import jaxcop
from jaxcop.compiler import fusion
from jaxcop.search import loop
from jaxcop.solvers import MOCoDE, Population


def job_for(solver, space):
    return job_of(space, solver)


def points(x, fun, ineq):
    ineq = np.array(ineq, float)
    x, fun = np.array(x, float)[:, None], np.array(fun, float)
    return Population(x, fun, ineq.clip(0).sum(1), ineq, ineq[:, :0])


def test_reaches_the_papers_mean_on_g07():
    runs = jaxcop.minimize(jaxcop.problems.get("g07"), MOCoDE(), seed=range(5))
    assert np.all(runs.feasible)
    assert np.all(runs.evals == 240_000)
    np.testing.assert_allclose(runs.fun, 24.3062, atol=1e-4)


def test_mixed_variables_in_float32_under_the_default_oracle():
    problem = jaxcop.problems.get("pressure_vessel")
    runs = jaxcop.minimize(problem, MOCoDE(), seed=range(5), max_evals=90_000, dtype=np.float32)
    np.testing.assert_allclose(runs.fun, 6059.7143, rtol=1e-5)


def test_each_strategy_crosses_over_as_it_should():
    solver = MOCoDE(parameter_pool=[(0.5, 0.0)])
    task, key = job_for(solver, jaxcop.Real(-9, 9, shape=5)).task(), jax.random.key(0)
    x = np.random.default_rng(0).random((30, 5))
    batch = Population(x, x[:, 0], 0 * x[:, 0], x[:, :0], x[:, :0])
    proposal, _ = jax.jit(lambda: solver.ask(key, task, solver.init(key, task, batch)))()
    changed = (np.reshape(proposal.x, (3, 30, 5)) != x).sum(-1)
    assert np.all(changed == np.array([[1], [1], [5]]))


@pytest.mark.parametrize(("norm", "last"), [(1, 11), (2, 17), (math.inf, 23)])
def test_each_member_keeps_the_best_of_itself_and_its_three_trials(norm, last):
    solver = MOCoDE(pop_size=6, norm=norm, update_oracle=True)
    task, key = job_for(solver, jaxcop.Real(0, 99)).task(), jax.random.key(0)
    parents = points(range(6), [5, 5, 5, 5, 5, 0], [[0, 0]] * 5 + [[9, 9]])
    fun = [[6, 4, 4, 4, 5, 0], [7, 6, 3, 3, 6, 0], [8, 6, 6, 2, 6, 0]]
    ineq = np.zeros((3, 6, 2))
    ineq[:, 5] = [[3, 0], [2.4, 1], [2, 2]]  # Each is the least in one norm.
    trials = points(range(6, 24), np.ravel(fun), ineq.reshape(18, 2))

    @jax.jit
    def generation():
        first = solver.init(key, task, parents)
        return first.oracle, solver.tell(key, task, first, trials)

    first_oracle, state = generation()
    assert list(state.population.x[:, 0]) == [0, 7, 14, 21, 10, last]
    assert (first_oracle, state.oracle) == (5, 2)


def test_a_run_is_one_kernel():
    problem = jaxcop.problems.get("g05").anonymous()
    job = job_for(MOCoDE(norm=2, update_oracle=True), problem.space)
    program = jax.make_jaxpr(loop.solve)(problem, job, np.zeros(2, np.uint32))
    assert not fusion.obstacles(program.jaxpr)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pop_size": 5}, "at least 6"),
        ({"parameter_pool": (1.0, 0.1)}, "pairs"),
        ({"parameter_pool": []}, "pairs"),
        ({"parameter_pool": [(1.0, 1.5)]}, "CR in parameter_pool"),
        ({"norm": 3}, "norm must be"),
        ({"oracle": math.nan}, "oracle must be"),
        ({"repair": "reflekt"}, "reflect"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        MOCoDE(**settings)
