import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Choice, Integer, Problem, Real
from jaxcop.solvers import DE

BOX = Real(-1, 1, shape=2)
SPHERE = Problem(lambda x: jnp.sum(x**2), BOX)


@pytest.mark.parametrize("state", [Problem, Problem.from_numpy])
def test_constraints_of_any_form_are_flattened_and_summed(state):
    problem = state(
        lambda x, a: [x[0], a],
        BOX,
        ineq=lambda x, a: {"b": x[:, None], "a": (a, -1)},
        eq=lambda x, a: x[0] - 0.4,
        args=3,
        eq_tol=0.25,
    )
    found = problem.evaluate([1, -1])
    assert (found.fun.tolist(), found.ineq.tolist()) == ([1, 3], [3, -1, 1, -1])
    assert found.violation == pytest.approx(3 + 1 + 0.35)
    assert not found.feasible
    assert problem.replace(args=(-1,)).evaluate([0, 0]).violation == pytest.approx(0.15)


def test_one_function_may_give_everything():
    problem = Problem.from_function(lambda x: (x[:1], None, x), BOX).replace(eq_tol=0.5)
    found = problem.evaluate([0.5, -0.5])
    assert (found.fun.shape, found.ineq.shape, found.eq.shape) == ((), (0,), (2,))
    assert found.feasible


@pytest.mark.parametrize(("fun", "ineq"), [(np.nan, 0), (-np.inf, 0), (0, np.nan)])
def test_a_failed_evaluation_is_infinitely_infeasible(fun, ineq):
    problem = Problem(lambda x, a, b: a, BOX, ineq=lambda x, a, b: b, args=(fun, ineq))
    assert problem.evaluate([0, 0]).violation == np.inf


def test_args_may_hold_objects_beside_numbers():
    problem = Problem(lambda x, f, mode, a: f(x[0]) * len(mode) + a, BOX, args=(jnp.exp, "abc", 1))
    assert problem.evaluate([0, 0]).fun == 4


def test_a_typed_point_gets_the_dtypes_of_a_run():
    space = {"n": Integer(0, 2), "r": Real(0, 5), "c": Choice([1.0, 2.0])}
    problem = Problem(lambda x: jnp.arange(3.0)[x["n"]] + x["r"] ** -1 + x["c"] ** -1, space)
    assert problem.evaluate({"n": 2.0, "r": 4, "c": 2}).fun == 2.75


def test_the_driver_never_sees_a_name_or_an_optimum():
    hidden = jaxcop.problems.get("g06").anonymous()
    assert (hidden.name, hidden.best_known) == (None, None)


def solve(objective=SPHERE.objective, solver=None, problem=None, **options):
    problem = Problem(objective, BOX, **(problem or {}))
    return jaxcop.minimize(problem, solver or DE(), **options)


MISTAKES = {
    "max_evals must be at least 100 to pay for the first generation": lambda: solve(max_evals=99),
    "max_evals must be a whole number": lambda: solve(max_evals=1000.5),
    "pop_size must be at least 6 for the strategy": lambda: DE(pop_size=5, strategy="rand/2"),
    "returns 2 values.*NSGA2": lambda: solve(lambda x: x),
    "cannot trace objective(.|\n)*from_numpy": lambda: solve(lambda x: np.sin(x).sum()),
    "cannot trace ineq(.|\n)*from_numpy": lambda: solve(problem={"ineq": lambda x: max(x[0], 0)}),
    "cannot trace eq(.|\n)*from_numpy": lambda: solve(problem={"eq": lambda x: x[x > 0]}),
    "Unknown solver 'mdep'. Did you mean mdedp": lambda: solve(solver="mdep"),
    "Unknown problem 'g6'. Did you mean .*g06": lambda: jaxcop.problems.get("g6"),
    "'popsize'. Did you mean pop_size": lambda: DE(popsize=10),
    "Did you mean rand/1/bin": lambda: DE(strategy="rand1bin"),
    "crossover_rate must be between 0 and 1": lambda: DE(crossover_rate=2),
    "must be one number. To try several": lambda: solve(solver=DE(scale_factor=np.ones(3))),
    "solver must be a solver": lambda: solve(solver=DE),
    "problem must be a jaxcop.Problem": lambda: jaxcop.minimize(sum),
    "ineq must be one function": lambda: solve(problem={"ineq": [sum, sum]}),
    "objective returned None": lambda: solve(lambda x: None),
    "objective returned no value": lambda: solve(lambda x: []),
    "returned bool values.*a - b": lambda: solve(problem={"ineq": lambda x: x[0] <= 1}),
    "eq_tol must be between": lambda: solve(problem={"eq_tol": -1}),
    "eq_tol must be one number": lambda: solve(problem={"eq_tol": [1, 2]}),
    "fn must return .fun, ineq, eq.": lambda: Problem.from_function(sum, BOX).evaluate([0, 0]),
    "takes no ineq or eq": lambda: Problem.from_function(sum, BOX, ineq=sum),
    "returns its constraints": lambda: Problem.from_function(sum, BOX).replace(ineq=sum),
    "noisy: pass key": lambda: Problem(sum, BOX, noisy=True).evaluate([0, 0]),
    "x0 = .* lies outside": lambda: solve(x0=[0, 2]),
    "x0 = .*nan.* lies outside": lambda: solve(x0=[0, np.nan]),
    r"x0 must be numbers of shape \(2,\)": lambda: solve(x0=[0, 0, 0]),
    r"x\['a'\] is missing": lambda: Problem(sum, {"a": BOX}).evaluate({"b": [0, 0]}),
    "seed is empty": lambda: solve(seed=[]),
    "seed must be an integer": lambda: solve(seed=0.5),
    "target must be between": lambda: solve(target=np.nan),
    "patience must be at least 1": lambda: solve(patience=0),
    "history must be at least 2": lambda: solve(history=1),
    "dtype must be float32 or float64": lambda: solve(dtype=jnp.float16),
    "history sets the size": lambda: jax.jit(lambda n: solve(history=n))(5),
    "target must be one number": lambda: solve(target=[1, 2]),
    "no known Pareto front": SPHERE.pareto_front,
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_before_the_run(message):
    with pytest.raises((TypeError, ValueError), match=message):
        MISTAKES[message]()


def assign(x):
    x[0] = 0
    return x.sum()


@pytest.mark.parametrize("objective", [assign, lambda x: x[0].item(), lambda x: x.tolist()[0]])
def test_other_numpy_habits_name_from_numpy(objective):
    with pytest.raises(TypeError, match="from_numpy"):
        solve(objective)


@pytest.mark.parametrize(
    "ask_too_much",
    [
        lambda: solve(seed=range(10**13)),
        lambda: solve(history=10**13),
        lambda: solve(solver=DE(pop_size=10**13)),
        lambda: Real(0, 1, shape=10**13),
        lambda: jaxcop.Optimizer(BOX, DE(pop_size=10**13)),
        lambda: solve(problem={"ineq": lambda x: x[0] * jnp.ones(10**12)}),
    ],
)
def test_what_cannot_fit_is_refused_with_its_size(ask_too_much):
    with pytest.raises(MemoryError, match=r"would need about [\d,.]+ GB"):
        ask_too_much()
