"""The constraint handlers, alone and inside DE."""

import jax
import numpy as np
import pytest
from testbed import BUDGET, Scenario, job_of

import jaxcop
from jaxcop.compiler import fusion
from jaxcop.search import loop
from jaxcop.solvers import (
    DE,
    ASFPreference,
    EpsilonLevel,
    OraclePenalty,
    Population,
    StochasticRanking,
)

INEQ = np.array([[0, 0], [0, 0], [0.6, 0.6], [1, 0], [4, 4]])
POOL = Population(INEQ, np.array([5.0, 4, 1, 2, 0]), INEQ.sum(1), INEQ, INEQ[:, :0])


def job_for(solver, space):
    return job_of(space, solver, max_evals=1000)


@pytest.mark.parametrize("name", ["epsilon", "stochastic_ranking", "oracle", "asf"])
def test_de_finds_the_optimum_in_one_kernel_despite_failures(name):
    solver = DE(pop_size=24, constraints=name)
    problem = Scenario(broken_below=-1.0, broken_ineq=np.nan).problem(solver)
    result = jaxcop.minimize(problem, solver, max_evals=BUDGET, dtype=np.float32)
    assert result.feasible
    assert result.fun == pytest.approx(0.5, abs=0.02)
    job, seed = job_for(solver, problem.space), np.zeros(2, np.uint32)
    assert not fusion.obstacles(jax.make_jaxpr(loop.solve)(problem.anonymous(), job, seed).jaxpr)


@pytest.mark.parametrize(
    ("handler", "evals", "expected"),
    [
        (EpsilonLevel(share=0.8), 0, [2, 3, 1, 0, 4]),  # The level starts at 1.2.
        (EpsilonLevel(share=0.8), 10, [3, 1, 0, 2, 4]),  # 1.2 (1 - 10 / 500)^5 is 1.08.
        (EpsilonLevel(share=0.8, power=0), 500, [1, 0, 3, 2, 4]),
        (StochasticRanking(chance=0), 0, [1, 0, 3, 2, 4]),
        (StochasticRanking(chance=1), 0, [4, 2, 3, 1, 0]),
        (OraclePenalty(), 0, [1, 0, 2, 3, 4]),
        (OraclePenalty(norm=1), 0, [1, 0, 3, 2, 4]),
        (OraclePenalty(update_oracle=True), 0, [1, 2, 0, 3, 4]),  # Row 0 now pays 0.81.
        (ASFPreference(), 0, [1, 3, 0, 2, 4]),  # Fitness 0.08, 0, 0.09, 0.075 and 0.6.
    ],
)
def test_order_of_a_small_pool(handler, evals, expected):
    task = job_for(DE(), jaxcop.Real([0, 0], 9)).task(evals)
    merit = jax.jit(
        lambda pool: handler.merit(jax.random.key(0), task, handler.init(task, pool), pool)
    )
    assert list(np.lexsort(merit(POOL)[::-1])) == expected


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DE(constraints="epsilom"), "epsilon"),
        (lambda: EpsilonLevel(share=2), "share must be between"),
        (lambda: StochasticRanking(chance=-0.1), "chance must be between"),
        (lambda: OraclePenalty(norm="max"), "norm must be"),
        (lambda: ASFPreference(first_weights=0.1), "pair"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
