"""DE-MOC's own steps. What it shares with every solver is in test_promises.py."""

import jax
import numpy as np
import pytest
from testbed import job_of

import jaxcop
from jaxcop.compiler import fusion
from jaxcop.search import loop
from jaxcop.solvers import DEMOC, Population
from jaxcop.solvers.democ import DEMOCState

KEY = jax.random.key(0)


def job_for(solver, space):
    return job_of(space, solver)


def points(first_x, rows):
    """Rows of an objective and two violations, at x = first_x, first_x + 1 and so on."""
    rows = np.array(rows, float)
    x = first_x + np.arange(len(rows), dtype=float)[:, None]
    return Population(x, rows[:, 0], rows[:, 1:].sum(1), rows[:, 1:], rows[:, :0])


def state_of(population, archive, archived):
    return DEMOCState(population._replace(eq=None), archive._replace(eq=None), np.int32(archived))


def test_reaches_the_papers_mean_on_g11():
    runs = jaxcop.minimize(jaxcop.problems.get("g11"), DEMOC(), seed=range(50))
    assert np.all(runs.feasible)
    assert np.all(runs.evals == 100_000)
    assert runs.fun.mean() == pytest.approx(0.7499, abs=1e-4)


@pytest.mark.parametrize(("dim", "rows"), [(1, 121), (12, 121), (13, 144), (20, 361), (1000, 961)])
def test_size_of_the_first_batch(dim, rows):
    job = job_for(DEMOC(), jaxcop.Real(0, 1, shape=dim))
    assert jax.eval_shape(lambda: DEMOC().sample(KEY, job.task())).shape == (rows, dim)


@pytest.mark.parametrize("per_variable", [False, True])
def test_bases_come_from_the_archive_late_and_the_crossover_once_a_generation(per_variable):
    solver = DEMOC(
        pop_size=40, scale_factor=(0.0, 1e-9), archive_size=3, scale_per_variable=per_variable
    )
    job = job_for(solver, jaxcop.Real([-99], [99]))
    state = state_of(points(0, np.ones((40, 3))), points(50, np.ones((3, 3))), 2)
    ask = jax.jit(lambda *moment: solver.ask(KEY, job.task(*moment), state)[0])
    early, late = ask(35_999, 0), ask(36_000, 1)
    assert (early.count, late.count) == (20, 29)
    assert np.all(early.x < 40)
    assert set(np.round(late.x[:20, 0]).tolist()) == {50, 51}


def test_selection_truncation_and_archive():
    solver = DEMOC(pop_size=5, batches=1, archive_size=4, crossover_levels=2)
    task = job_for(solver, jaxcop.Real([0], [99])).task()
    tell = jax.jit(lambda *told: solver.tell(KEY, task, *told))
    parents = points(0, [[1, 9, 9], [9, 1, 4], [1, 8, 5], [1, 1, 5], [0, 5, 1]])
    trials = [
        [9, 8, 9],  # Dominates its parent in constraint space.
        [1, 1, 6],  # Is dominated there.
        [2, 0, 9],  # Undecided, but another member dominates it.
        [-1, 9, 0],  # Undecided and nondominated, while another member dominates its parent.
        [-2, 0, 20],  # Undecided, and its parent is nondominated.
    ]
    before = state_of(parents, parents.take(slice(1, 5)), 4)
    after = tell(before, points(10, trials + [[np.inf] * 3] * 4))
    assert list(after.population.x[:, 0]) == [10, 1, 2, 13, 4]
    assert list(after.archive.x[: after.archived, 0]) == [1, 4, 13]

    children = [[0, 1, 0], [7, 0, 0], [6, 0, 0], [8, 0, 0]]
    after = tell(before, points(10, [[9, 99, 99]] * 5 + children))
    changed = after.population.x != parents.x
    assert list(after.population.x[changed]) == [17]
    assert list(after.archive.x[: after.archived, 0]) == [17]


def test_an_undecided_trial_may_replace_any_member_that_it_dominates():
    solver = DEMOC(pop_size=5, batches=1, archive_size=4, crossover_levels=2, truncation="any")
    task = job_for(solver, jaxcop.Real([0], [99])).task()
    parents = points(0, [[1, 9, 9], [9, 1, 4], [1, 8, 5], [1, 7, 6], [0, 5, 1]])
    trials = [
        [-5, 0, 9],  # Dominates its parent.
        [0, 1, 6],  # Is dominated by its parent, so it goes although it dominates member 3.
        [9, 99, 99],
        [9, 99, 99],
        [-1, 4, 4],  # Undecided against its parent, and dominates members 2 and 3.
    ]
    told = state_of(parents, parents.take(slice(4)), 4), points(10, trials + [[np.inf] * 3] * 4)
    tell = jax.jit(lambda key: solver.tell(key, task, *told).population.x[:, 0])
    outcomes = {tuple(tell(jax.random.key(seed)).tolist()) for seed in range(20)}
    assert outcomes == {(10, 1, 14, 3, 4), (10, 1, 2, 14, 4)}


@pytest.mark.full
def test_the_fitted_settings_come_close_to_the_paper():
    solver = DEMOC(scale_factor=(0.2, 1), truncation="any")
    g01, g02 = (
        jaxcop.minimize(jaxcop.problems.get(name), solver, seed=range(50))
        for name in ("g01", "g02")
    )
    assert np.all(g01.feasible & g02.feasible)
    assert g01.fun.max() < -15 + 1e-4
    assert g02.fun.mean() <= -0.78


@pytest.mark.parametrize("truncation", ["parent", "any"])
def test_a_run_is_one_kernel(truncation):
    problem = jaxcop.problems.get("g05").anonymous()
    job = job_for(DEMOC(truncation=truncation), problem.space)
    program = jax.make_jaxpr(loop.solve)(problem, job, np.zeros(2, np.uint32))
    assert not fusion.obstacles(program.jaxpr)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start_levels": 7}, "at least 10 to fill the population"),
        ({"batches": 101}, "batches must be between 1 and 100"),
        ({"epsilon": 0.1}, "pair"),
        ({"epsilon": (0, -1)}, "epsilon must be between"),
        ({"elitist_after": 2}, "elitist_after"),
        ({"crossover_levels": 1}, "at least 2"),
        ({"truncation": "all"}, "truncation"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        DEMOC(**settings)
