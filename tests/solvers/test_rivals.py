"""The baselines from other papers: their names, and what each is published to reach."""

import re

import jax
import numpy as np
import pytest
import testbed

import jaxcop
from jaxcop import metrics, problems, solvers
from jaxcop.compiler import fusion
from jaxcop.search import loop

RIVALS = ["isres", "atmes", "epsilonmages", "rdex", "ccmo", "nsga3"]


@pytest.mark.parametrize(
    ("solver", "spellings"),
    [
        (solvers.EpsilonMAgES, ["εMAg-ES", "ϵMAg-ES", "ΕMAG–ES", "eMAgES", "epsMAg-ES", "MAg-ES"]),
        (solvers.EpsilonMAgES, ["epsilon_mag_es", "Epsilon MAg ES", r"$\epsilon$MAg-ES"]),
        (solvers.NSGA3, ["NSGA-III", "nsga_3"]),
        (solvers.NSGA2, ["NSGA-II"]),
        (solvers.RDEx, ["RDEx", "RDEx-CSOP"]),
        (solvers.ISRES, ["ISR", "isres"]),
    ],
)
def test_spellings(solver, spellings):
    assert {type(solvers.get(spelling)) for spelling in spellings} == {solver}


@pytest.mark.parametrize("name", ["isres", "atmes", "epsilonmages"])
def test_more_parents_than_offspring_are_refused(name):
    with pytest.raises(ValueError, match="parents must be between 1 and 10"):
        solvers.get(name, pop_size=10, parents=11)


@pytest.mark.full
@pytest.mark.parametrize("name", RIVALS)
def test_a_run_can_be_one_cpu_kernel(name):
    solver = testbed.small(name)
    problem = testbed.Scenario().problem(solver).anonymous()
    job = testbed.job_of(problem.space, solver)
    assert not fusion.obstacles(jax.make_jaxpr(loop.solve)(problem, job, np.uint32([0, 0])).jaxpr)


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "limit"),
    [("isres", 24.308), ("atmes", 24.359), ("epsilonmages", 24.3063), ("rdex", 24.3063)],
)
def test_the_defaults_solve_g07(name, limit):
    runs = jaxcop.minimize(problems.get("g07"), name, seed=range(3))
    assert runs.feasible.all()
    assert np.median(runs.fun) < limit


@pytest.mark.full
def test_rdex_is_no_straw_man_with_two_variables():
    runs = jaxcop.minimize(problems.get("g06"), "rdex", seed=range(25), max_evals=50_000)
    assert runs.feasible.all()
    assert np.median(runs.fun) < problems.get("g06").best_known + 1e-4


@pytest.mark.parametrize(
    ("dim", "budget", "size"), [(2, 40_000, 300), (50, 10**6, 500), (2, 2500, 100), (2, 10, 10)]
)
def test_rdex_starts_with_enough_members_for_its_budget(dim, budget, size):
    assert solvers.RDEx().default_size(dim, budget) == size


@pytest.mark.parametrize("name", [name for name in solvers.names() if "auto" not in name])
def test_a_published_solver_cites_its_paper(name):
    assert re.search(r"\b[A-Z]\. [A-Z]\w+.*,\s+(19|20)\d\d\.", solvers.get(name).__doc__, re.DOTALL)


@pytest.mark.full
def test_a_repair_meets_linear_equalities_long_before_selection_does():
    problem = jaxcop.Problem(
        lambda x: (x**2).sum(), jaxcop.Real(-9, 9, shape=6), eq=lambda x: x[:3] - x[3:] - 1
    )
    runs = [
        jaxcop.minimize(problem, solvers.EpsilonMAgES(repair_chance=chance), max_evals=100)
        for chance in (1.0, 0.0)
    ]
    assert [bool(run.feasible) for run in runs] == [True, False]


@pytest.mark.full
def test_nsga3_puts_a_point_on_each_direction_of_dtlz2():
    directions = jaxcop.kernels.reference_directions(3, 92)
    targets = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    runs = jaxcop.minimize(problems.get("dtlz2"), solvers.NSGA3(pop_size=92), seed=range(3))
    # Neighbouring directions lie about 0.1 apart.
    assert np.median(metrics.igd(runs.fun, targets, mask=runs.nondominated)) < 0.005


@pytest.mark.full
def test_ccmos_helper_crosses_an_infeasible_band():
    def values(x):
        distance = 10 * x[1:].mean()
        return [x[0] + distance, 1 - x[0] + distance], (distance - 0.5) * (3.5 - distance), None

    problem = jaxcop.Problem.from_function(values, jaxcop.Real(0, 1, shape=30))
    for variation in ("sbx", "de"):
        solver = solvers.CCMO(pop_size=41, variation=variation)
        _, fun = jaxcop.minimize(problem, solver).front()
        assert fun.sum(axis=1).max() < 2
