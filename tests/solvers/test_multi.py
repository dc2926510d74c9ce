"""The multi-objective solvers: the steps that define each, and the fronts that they reach."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import testbed

import jaxcop
from jaxcop.compiler import fusion
from jaxcop.search import fronts, loop
from jaxcop.solvers import CMBOA, MODEA, MODESA, NSGA2, AutoFront, Population
from jaxcop.solvers.modesa import MODEState

KEY = jax.random.key(0)


def name(value):
    return type(value).__name__


def job_of(solver, space):
    return testbed.job_of(space, solver)


def task_of(solver, **moment):
    return job_of(solver, jaxcop.Real(-100, 100, shape=2)).task(**moment)


def points(fun, ineq=None):
    """Return a population whose genes are its objectives."""
    fun = np.array(fun, float)
    ineq = np.zeros((len(fun), 0)) if ineq is None else np.array(ineq, float)
    return Population(fun, fun, np.maximum(ineq, 0).sum(1), ineq, ineq[:, :0])


def median_igd(runs, reference):
    return np.median([moocore.igd(front.fun, reference) for front in runs.front()])


@pytest.mark.parametrize(("solver", "limit"), [(NSGA2(), 0.0056), (MODESA(), 0.0045)], ids=name)
def test_the_papers_settings_solve_zdt1(solver, limit):
    problem = jaxcop.problems.get("zdt1")
    runs = jaxcop.minimize(problem, solver, seed=range(5))
    assert np.all(runs.evals == 25_000)
    assert median_igd(runs, problem.pareto_front(500)) < limit


@pytest.mark.parametrize(
    "solver",
    [NSGA2(pop_size=7), MODESA(pop_size=7), CMBOA(pop_size=7), AutoFront(pop_size=7)],
    ids=name,
)
def test_a_run_can_be_one_cpu_kernel(solver):
    problem = jaxcop.problems.get("tnk").anonymous()
    program = jax.make_jaxpr(loop.solve)(problem, job_of(solver, problem.space), np.uint32([0, 0]))
    assert not fusion.obstacles(program.jaxpr)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NSGA2(mutation_rate=2), "mutation_rate must be between"),
        (lambda: MODEA(diversity="crowded"), "crowding"),
        (lambda: MODESA(cooling_rate=1.5), "cooling_rate must be between"),
        (lambda: MODESA(life_cycle=0.5), "life_cycle must be a whole number"),
        (lambda: CMBOA(infeasible_size=3), "infeasible_size must be at least 4"),
        (lambda: CMBOA(migration="original", disturbance=0.4), "has no disturbance"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_modesa_gives_accepted_trials_a_life_while_it_is_warm():
    solver = MODESA(pop_size=4, diversity="crowding", life_cycle=2)
    parents = points([[0, 3], [1, 2], [2, 1], [3, 0]])
    # The first trial and its parent are incomparable. Two members dominate it.
    trials = points([[2.999, 3 - 1e-9], [9, 9], [9, 9], [9, 9]])
    state = MODEState(parents, np.zeros(4, np.int32), np.zeros(4, np.int32))

    @jax.jit
    def tell(key, evals, generation):
        task = job.task(evals, generation)
        return solver.tell(key, task, state, trials), solver.acceptance(task, parents, trials)[0]

    def share_kept(evals, generation):
        states = [tell(jax.random.key(seed), evals, generation)[0] for seed in range(100)]
        kept = [state.population.fun[0, 0] == 2.999 for state in states]
        assert [state.life.sum() for state in states] == kept
        return np.mean(kept)

    job = job_of(solver, jaxcop.Real(-100, 100, shape=2))
    amount = (1.999 * 1 + 0.999 * 2) / 9 / 2
    assert tell(KEY, 8, 10)[1] == pytest.approx(1 / (1 + np.exp(amount / (100 * 0.6**10))))
    assert share_kept(8, 0) == pytest.approx(0.5, abs=0.15)
    assert share_kept(8, 41) == 0
    assert share_kept(996, 0) == 0  # The last generation.


def test_modesa_drops_a_beaten_parent_that_modea_keeps():
    parents = points([[1, 1], [5, 5], [6, 6], [7, 7]])
    trials = points([[0, 0], [9, 9], [9, 9], [9, 9]])
    state = MODEState(parents, np.arange(4, dtype=np.int32), np.zeros(4, np.int32))
    for solver, kept in (
        (MODEA(pop_size=4), [0, 1, 5, 6]),
        (MODESA(pop_size=4, diversity="crowding"), [0, 5, 6, 7]),
    ):
        after = jax.jit(solver.tell)(KEY, task_of(solver), state, trials)
        assert sorted(after.population.fun[:, 0]) == kept


def test_cmboa_archives_and_offspring():
    solver = CMBOA(pop_size=8, infeasible_size=4, migration="original")
    task, init, ask = task_of(solver), jax.jit(solver.init), jax.jit(solver.ask)
    x = [[0, 1], [1, 0], [0, 2], [0, 3], [2, 0], [3, 0], [50, 50], [-60, 0]]
    ineq = np.array([[0, 0], [0, 0], [2, 0], [1.2, 1.2], [3, 0], [4, 0], [0.1, 0], [0.2, 0]])

    # With nothing feasible, Q goes by squared violation and DE makes one trial for each member.
    state = init(KEY, task, points(x, ineq + np.array([[5, 0]] * 2 + [[0, 0]] * 6)))
    np.testing.assert_array_equal(state.infeasible, [x[6], x[7], x[3], x[2]])
    assert ask(KEY, task, state)[0].count == 4

    # Otherwise points far from the front lose, though they violate least.
    state = init(KEY, task, points(x, ineq))
    np.testing.assert_array_equal(state.infeasible, [x[3], x[2], x[4], x[5]])
    proposal = ask(KEY, task, state)[0]
    assert proposal.count == 12
    assert set(np.ravel(proposal.x[:8])) == {0, 1}  # The original migration only copies.
    blends = np.asarray(proposal.x[8:])  # Each lies on the axis of its nearest feasible point.
    assert np.all((blends.min(1) == 0) & (blends.max(1) > 1) & (blends.max(1) < 3))


def test_cmboa_disturbance_follows_equation_19():
    for generation in (0, 50, 70):
        omega = CMBOA().disturbance_at(task_of(CMBOA(), evals=120 * generation))
        assert omega == pytest.approx(0.8 * (1 - 1 / (1 + np.exp(-0.1 * (generation - 50)))))
    assert CMBOA(disturbance=0.4).disturbance_at(task_of(CMBOA())) == 0.4


def test_autofront_meets_a_curved_equality_on_a_front_in_two_pieces():
    problem = jaxcop.Problem(
        lambda x: x[:2],
        jaxcop.Real(-2, 2, shape=6),
        ineq=lambda x: 0.4 - jnp.abs(x[0] - x[1]),
        eq=lambda x: jnp.sum(x**2) - 1,
    )
    angles = np.linspace(0, np.pi / 2, 500)
    arc = -np.stack([np.cos(angles), np.sin(angles)], axis=1)
    runs = jaxcop.minimize(problem, seed=range(5), max_evals=20_000)
    assert median_igd(runs, arc[np.abs(arc[:, 0] - arc[:, 1]) >= 0.4]) < 0.005


def test_autofront_finds_the_whole_front_of_an_integer_problem_with_four_objectives():
    corners = np.array([[2, 2, 2, 7, 0], [5, 2, 2, 7, 0], [2, 5, 2, 7, 0], [2, 2, 5, 7, 0]])
    problem = jaxcop.Problem(
        lambda x: ((x - corners) ** 2).sum(1), jaxcop.Integer(0, [30, 30, 30, 30, 1])
    )
    grid = np.array([[*head, 7, 0] for head in itertools.product(range(8), repeat=3)])
    fun = ((grid[:, None] - corners) ** 2).sum(-1)
    expected = sorted(map(tuple, fun[moocore.is_nondominated(fun)]))
    for front in jaxcop.minimize(problem, seed=range(3), max_evals=8000).front():
        assert sorted(map(tuple, front.fun)) == expected


def test_the_result_counts_copies_once_and_regains_a_lost_start():
    front = points([[0, 2], [0, 2], [2, 0], [3, 3], [-1, -1]], [[0], [0], [0], [0], [1]]).bare()
    start = Population(np.ones(2), np.ones(2), np.float64(0))
    rows, on_front = jax.jit(fronts.final)(front, front.take(jnp.int32(0)), start)
    np.testing.assert_array_equal(rows.fun[on_front], [[0, 2], [2, 0], [1, 1]])
