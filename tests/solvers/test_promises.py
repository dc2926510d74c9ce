"""What every solver promises, and the awkward problems that every solver must survive."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import testbed
from testbed import BUDGET, Scenario, answer, every_solver, objectives, run, small

import jaxcop
from jaxcop import Status

pytestmark = every_solver


def test_finds_the_constrained_optimum(name):
    _, result = run(name)
    _, fun, violation = answer(result)
    assert violation == 0
    assert 0.5 - 1e-9 <= fun < (0.8 if result.nondominated is not None else 0.52)
    assert result.status == Status.BUDGET
    assert result.evals == BUDGET


def test_result_evaluates_to_itself(name):
    problem, result = run(name, Scenario(eq_weight=0.1, level=1.0))
    evaluate = problem.evaluate if result.nondominated is None else jax.vmap(problem.evaluate)
    again = evaluate(result.x)
    np.testing.assert_allclose(again.fun, result.fun, rtol=1e-12)
    np.testing.assert_allclose(again.violation, result.violation, atol=1e-12)
    assert np.any(result.feasible)
    # Judged at the problem's tolerance, whatever the solver relaxed.
    assert np.all(np.abs(again.eq[result.feasible]) <= 1e-4 + 1e-12)


@pytest.mark.parametrize(
    "broken",
    [
        {"broken_fun": np.nan},
        {"broken_fun": np.inf},
        {"broken_fun": -np.inf},
        {"broken_ineq": np.nan},
        {"broken_ineq": np.inf},
    ],
    ids=str,
)
def test_failures_on_most_of_the_box_rank_last(name, broken):
    _, result = run(name, Scenario(broken_below=1.2, cap=9.0, **broken))
    x, fun, violation = answer(result)
    assert x[0] >= 1.2
    assert violation == 0
    assert 0.04 - 1e-9 <= fun < 0.5


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_failure_everywhere_is_reported(name, value):
    _, result = run(name, Scenario(broken_below=np.inf, broken_fun=value))
    assert result.status == Status.FAILED
    assert not np.any(result.feasible)
    assert np.all((result.x >= testbed.LOWER) & (result.x <= testbed.UPPER))


def test_nothing_feasible_gives_the_least_violation(name):
    _, result = run(name, Scenario(cap=-4.0))
    assert result.status == Status.INFEASIBLE
    assert not np.any(result.feasible)
    assert answer(result)[2] == pytest.approx(1, abs=0.15)


def test_fixed_variables_stay_fixed(name):
    _, result = run(name, Scenario(lower=(-2, 0.3, 0, 0.1), upper=(2, 0.3, 1, 0.1)))
    assert np.all(result.x[..., 1] == 0.3)
    assert np.all(result.x[..., 3] == 0.1)
    assert answer(result)[1] == pytest.approx(0.09 + 0.49 + 0.81, abs=0.05)


def test_all_variables_fixed(name):
    point = (0.25, 0.5, 0.5, 1.0)
    x, fun, _ = answer(run(name, Scenario(lower=point, upper=point))[1])
    assert (tuple(x), fun) == (point, 0.75**2 + 0.25)


def test_optimum_on_the_bounds(name):
    _, result = run(name, Scenario(centre=(-3.0, -2.0, 2.0, 4.0)))
    assert 4 <= answer(result)[1] < (5.5 if result.nondominated is not None else 4.1)


def test_bounds_of_very_different_sizes(name):
    scale = np.array([1e-9, 1e9, 1.0, 1e4])
    scenario = Scenario(lower=testbed.LOWER * scale, upper=testbed.UPPER * scale, scale=scale)
    _, result = run(name, scenario)
    assert answer(result)[1] < (1.0 if result.nondominated is not None else 0.52)


def test_constant_objective(name):
    assert answer(run(name, Scenario(fun_weight=0.0, cap=-2.5))[1])[1:] == (0, 0)


def test_a_run_depends_on_its_seed_alone(name):
    seeds = [3, -1, 3, 2**80, 2**63 - 1, 0]
    _, runs = run(name, seed=seeds, max_evals=400)
    for index, seed in enumerate(seeds):
        np.testing.assert_array_equal(run(name, seed=seed, max_evals=400)[1].x, runs.x[index])
    assert len({np.asarray(x).tobytes() for x in runs.x}) == 5


def test_new_numbers_do_not_compile_again(name, caplog):
    run(name)
    solver = jax.tree.map(lambda setting: 0.99 * setting, small(name))
    problem = Scenario(cap=2.0, upper=(3, 3, 3, 3)).problem(solver)
    traced = len(testbed.traces)
    with jax.log_compiles():
        jaxcop.minimize(problem, solver, seed=range(5, 8), max_evals=500)
    assert len(testbed.traces) == traced + 1  # A new problem is always traced.
    assert not [record for record in caplog.records if "ompil" in record.getMessage()]


def test_small_budget_is_refused(name):
    with pytest.raises(ValueError, match="max_evals must be at least"):
        run(name, max_evals=3)


def test_small_population_is_refused(name):
    with pytest.raises(ValueError, match="pop_size must be at least"):
        jaxcop.solvers.get(name, pop_size=1)


def test_wrong_number_of_objectives_names_a_solver_that_fits(name):
    solver = small(name)
    wrong = (lambda x: x[0]) if solver.multi_objective else (lambda x: x)
    with pytest.raises(ValueError, match="DE or" if solver.multi_objective else "NSGA2"):
        jaxcop.minimize(jaxcop.Problem(wrong, jaxcop.Real(0, 1, shape=2)), solver)


def test_mixed_space_in_float32_with_a_start_history_and_patience(name):
    solver = small(name)
    plates = np.array([0.25, 0.5, 1.5, 4.0], np.float32)
    space = {
        "n": jaxcop.Integer(-2, 3, shape=2),
        "plate": jaxcop.Choice(plates),
        "r": jaxcop.Real(0, 1),
    }

    def cost(x, needle):
        assert (x["n"].dtype.kind, x["plate"].dtype, x["r"].dtype) == ("i", "float32", "float32")
        inside = jnp.all((x["n"] >= -2) & (x["n"] <= 3)) & jnp.any(x["plate"] == plates)
        value = jnp.sum((x["n"] - np.array([3, -2])) ** 2) + (x["plate"] - 1.5) ** 2 + x["r"]
        bonus = jnp.where(inside, 0, -1000) + jnp.where(x["r"] == needle, -100, 0)
        return objectives(solver, value + bonus, 1 - x["r"] + bonus)

    def solve(needle, patience):
        problem = jaxcop.Problem(cost, space, ineq=lambda x, _: 0.25 - x["r"], args=(needle,))
        x0 = {"n": [-2, 3], "plate": 4.0, "r": 1.0}  # On the bounds.
        options = {"history": 12, "patience": patience, "dtype": jnp.float32, "max_evals": BUDGET}
        return jaxcop.minimize(problem, solver, x0=x0, **options)

    result = solve(needle=-1.0, patience=10_000)
    x, fun, _ = answer(result)
    assert (list(x["n"]), x["plate"]) == ([3, -2], 1.5)
    assert 0.25 <= fun < 0.4
    assert {leaf.dtype.name for leaf in jax.tree.leaves(result) if leaf.dtype.kind == "f"} == {
        "float32"
    }
    assert np.all(np.diff(result.history.evals) >= 0)
    assert result.history.evals[-1] == BUDGET

    started_well = solve(needle=1.0, patience=3)
    assert answer(started_well)[1] <= 50 + 2.5**2 + 1 - 100
    assert started_well.status == Status.PATIENCE
    assert started_well.evals < BUDGET


def test_one_variable_with_integer_bounds_and_outputs_and_no_constraints(name):
    solver = small(name)

    def steps(x):
        level = jnp.floor(jnp.abs(x - 3) * 10).astype(int)  # Of shape (1,).
        return objectives(solver, level, level)

    result = jaxcop.minimize(jaxcop.Problem(steps, jaxcop.Real([0], [10])), solver, max_evals=1500)
    assert answer(result)[1:] == (0, 0)


@pytest.mark.full
def test_a_thousand_variables_and_constraints(name):
    solver = small(name)
    problem = jaxcop.Problem(
        lambda x: objectives(solver, jnp.sum(x**2), x[0]),
        jaxcop.Real(-1, 1, shape=1000),
        ineq=lambda x: x - 0.9,
    )
    first = jaxcop.minimize(problem, solver, max_evals=1200)
    longer = jaxcop.minimize(problem, solver, max_evals=4000)
    assert longer.evals == 4000
    assert answer(longer)[:0:-1] < answer(first)[:0:-1]


def test_an_undefined_objective_still_leads_to_the_feasible_set(name):
    # A corner of 0.4% of the box is feasible, and the objective is defined only there.
    _, result = run(name, Scenario(cap=-2.65, undefined_outside=True), seed=range(3))
    for seed in range(3):
        _, fun, violation = answer(result[seed])
        assert violation == 0
        assert fun < 14
    _, result = run(name, Scenario(cap=-4.0, undefined_outside=True))
    assert result.status == Status.INFEASIBLE
    assert result.violation.min() == pytest.approx(1, abs=0.15)


def test_logarithms_open_ends_a_permutation_and_starts(name):
    solver, wanted = small(name), np.array([2, 0, 3, 1])
    space = {
        "order": jaxcop.Permutation(4),
        "rate": jaxcop.Real(1e-9, 1e3, log=True),
        "free": jaxcop.Real([-np.inf, 2, 0], [np.inf, np.inf, 1]),
    }

    def cost(x, needle):
        valid = jnp.all((x["order"][:, None] == np.arange(4)).sum(0) == 1) & (x["free"][1] >= 2)
        value = jnp.sum(x["order"] != wanted) + jnp.log10(x["rate"] / 1e-6) ** 2
        value += jnp.sum((x["free"] - np.array([-30, 0, 0.5])) ** 2) - jnp.where(valid, 4, 1e6)
        value -= 1e4 * ((x["rate"] == needle) & (x["free"][0] == needle))
        return objectives(solver, value, value - x["free"][2])

    starts = {
        "order": [[0, 1, 2, 3], [3, 2, 1, 0]],
        "rate": [1.0, 0.0123],
        "free": [[-9, 3, 0], [0.0123, 7, 1]],
    }
    near = 100 if name == "cmboa" else 1  # It stalls in any wide box. The starts cost about 500.
    for needle, least, most in [(-1.0, 0, near), (0.0123, -1e4, -9000)]:
        problem = jaxcop.Problem(cost, space, args=needle)
        runs = jaxcop.minimize(problem, solver, starts=starts, max_evals=20_000, seed=range(5))
        found = [answer(runs[seed])[1] for seed in range(5)]
        assert least <= min(found)
        assert np.median(found) < most
