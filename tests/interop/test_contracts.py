"""What the other libraries promise their problems, the adapters keep."""

import sys
import types
import warnings

import cocoex
import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice
from pymoo.problems.single.flowshop_scheduling import create_random_flowshop_problem
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem
from scipy.optimize import NonlinearConstraint

import jaxcop
from jaxcop.core import blackbox
from jaxcop.interop import from_coco, from_pygmo, from_pymoo, from_scipy


@pytest.mark.parametrize(
    ("function", "lower", "error", "message"),
    [
        (lambda x: x.T, [0.5, 0.25], ValueError, r"shape \(values, 4\).*\(4, 2\)"),
        (lambda x: x.ravel(), 0, ValueError, r"shape \(values, 4\).*\(8,\)"),
        (lambda x: x.sum(), 0, ValueError, r"shape \(values, 4\).*\(\)"),
        (lambda x: x, [0, 0, 0], ValueError, "2 values for each point, but its lb has 3"),
        (lambda x: x, [0, np.nan], ValueError, "NaN"),
        (lambda x: x * 1j, 0, TypeError, "complex"),
    ],
)
def test_scipy_constraints_are_not_scrambled_or_dropped(function, lower, error, message):
    def evaluate():
        limit = NonlinearConstraint(function, lower, np.inf)
        problem = from_scipy(lambda x: x[0], [(0, 1)] * 2, constraints=limit, vectorized=True)
        blackbox.call(problem, np.ones((4, 2)))

    with pytest.raises(error, match=message):
        evaluate()


@pytest.mark.parametrize(("suite", "noisy"), [("bbob-noisy", True), ("bbob", False)])
def test_coco_says_which_problems_are_noisy(suite, noisy):
    theirs = cocoex.Suite(suite, "", "dimensions:2").get_problem(1)
    assert from_coco(theirs).noisy is noisy
    assert from_coco(theirs, noisy=not noisy).noisy is not noisy


def test_pymoos_own_orderings_are_permutations():
    assert isinstance(from_pymoo(create_random_tsp_problem(5)).space, jaxcop.Permutation)
    theirs = create_random_flowshop_problem(n_machines=3, n_jobs=6, seed=1)
    best = jaxcop.minimize(from_pymoo(theirs), jaxcop.solvers.DE(pop_size=8), max_evals=24)
    assert sorted(best.x.tolist()) == list(range(6))
    assert best.fun == theirs.makespan(np.asarray(best.x))


def test_pymoo_integers_that_look_like_an_order_need_a_word():
    theirs = ElementwiseProblem(n_var=5, xl=0, xu=4, vtype=int)
    with pytest.warns(UserWarning, match="permutation=True"):
        assert isinstance(from_pymoo(theirs).space, jaxcop.Integer)
    with warnings.catch_warnings(action="error"):
        assert isinstance(from_pymoo(theirs, permutation=False).space, jaxcop.Integer)
        assert isinstance(from_pymoo(theirs, permutation=True).space, jaxcop.Permutation)


def test_pymoo_gets_its_own_options_back():
    class Layers(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = len(range(x["n"]))

    assert from_pymoo(Layers(vars={"n": Choice(options=[2, 2.5])})).evaluate({"n": 2}).fun == 2


def test_a_pygmo_that_returns_wrong_values_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygmo", types.SimpleNamespace(__version__="2.19.7"))
    with pytest.raises(ImportError, match="wrong values"):
        from_pygmo(object())
