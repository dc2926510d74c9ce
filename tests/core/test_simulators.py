"""What the owner of an expensive simulator relies on: exact values, and no wasted call."""

import collections
import concurrent.futures
import enum
import functools
import json
import math
import threading
import time
from multiprocessing.pool import ThreadPool

import jax
import numpy as np
import pytest
from scipy.optimize import rosen

import jaxcop
from jaxcop import Choice, Integer, Optimizer, Permutation, Problem, Real, Status
from jaxcop.core import executors
from jaxcop.solvers import DE

solve = functools.partial(jaxcop.minimize, solver=DE(pop_size=10), max_evals=305)
BOX, GRID = Real(-1, 1, shape=2), Integer(0, 4, shape=3)
AWKWARD = {"r": Real(0.7, 1.1), "n": Integer(0, 100_000), "d": Choice([0.1, 0.3])}


def exacting(x):
    assert (x["r"].dtype, x["n"].dtype) == (np.float64, np.int64)
    return math.sqrt(x["r"] - 0.7) + x["n"] ** 2 + {0.1: 3, 0.3: 1}[x["d"]]


@pytest.mark.filterwarnings("error")
def test_64_bits_in_jaxs_default_mode_which_the_functions_keep():
    def simulate(x):
        assert not jax.config.jax_enable_x64
        return exacting(x)

    problem, start = Problem.from_numpy(simulate, AWKWARD), {"r": 0.7, "n": 0, "d": 0.3}
    with jax.enable_x64(False):
        best = solve(problem, x0=start, callback=lambda so_far: simulate(so_far.x) < 0)
        assert (best.x, best.fun, problem.evaluate(best.x).fun) == (start, 1, 1)
        exacting({k: v[0] for k, v in Optimizer(AWKWARD, DE(pop_size=10)).ask().items()})
    assert solve(problem.replace(objective=exacting), x0=start).to_dict() == best.to_dict()


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:jaxcop is running in float32")
def test_64_bits_inside_jit_and_float32_on_request():
    start, kinds = {"r": 0.7, "n": 0, "d": 0.3}, set()
    with jax.enable_x64(False):
        assert jax.jit(lambda: solve(Problem.from_numpy(exacting, AWKWARD), x0=start))().fun == 1
        record = lambda x: kinds.add((x["r"].dtype.name, x["n"].dtype.name)) or 0.0  # noqa: E731
        assert solve(Problem.from_numpy(record, AWKWARD), dtype="float32").fun.dtype == np.float32
    assert kinds == {("float32", "int64")}


def test_args_arrive_untouched_and_dictionaries_in_order():
    args = ({1: 2.0, "default": 3.0}, {"b": 1, "a": np.arange(2)}, 5, None)

    def cost(x, *given):
        assert all(a is b for a, b in zip(given, args, strict=True))
        assert list(x) == ["r", "n", "d"]
        return exacting(x)

    problem, start = Problem.from_numpy(cost, AWKWARD, args=args), {"r": 0.7, "n": 0, "d": 0.3}
    assert solve(problem, x0=start).fun == 1
    assert jax.jit(lambda r: problem.evaluate(start | {"r": r}).fun)(0.7) == 1


class Finish(enum.Enum):
    MATT = "m"
    GLOSS = "g"


def test_a_choice_among_objects(tmp_path):
    layers = [(8,), (8, 8), {"wide": 1}, None]
    space = {"layers": Choice(layers), "finish": Choice(Finish, shape=2), "r": Real(0, 1)}

    def cost(x):
        assert any(x["layers"] is option for option in layers)
        return x["r"] + (x["layers"] is not layers[2]) + np.sum(x["finish"] != Finish.GLOSS)

    problem, start = Problem.from_numpy(cost, space), {"layers": None, "r": 1}
    start["finish"] = [Finish.MATT] * 2
    runs = solve(problem, seed=range(2), x0=start)
    assert runs[1].x["layers"] is runs.x["layers"][0] is layers[2]
    best = solve(problem, x0=runs[0].x, checkpoint=tmp_path / "run")
    assert problem.evaluate(best.x).fun == best.fun <= runs.fun[0] < 0.1
    assert json.loads(json.dumps(best.to_dict()))["x"]["finish"] == ["GLOSS", "GLOSS"]
    assert "{'wide': 1}" in repr(best)
    other = problem.replace(space=space | {"layers": Choice([*layers[:3], "none"])})
    with pytest.raises(ValueError, match=r"another run: the list of space\['layers'\]"):
        solve(other, x0=runs[0].x, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="'oak' lies outside its values"):
        solve(problem, x0=start | {"layers": "oak"})
    with pytest.raises(TypeError, match=r"can only trace numbers.*from_numpy"):
        solve(Problem(cost, space))
    with pytest.raises(TypeError, match="must be a list"):
        Choice("abc")


def recording(function):
    def recorded(x):
        recorded.points.append(tuple(np.hstack(jax.tree.leaves(x))))
        return function(x)

    recorded.points = []
    return recorded


def distance(x):
    return float(np.sum((x - [3, 2, 1]) ** 2))


@pytest.mark.parametrize(("budget", "status"), [(60, Status.BUDGET), (None, Status.CONVERGED)])
def test_no_discrete_point_is_evaluated_twice(budget, status):
    simulate = recording(distance)
    best = solve(Problem.from_numpy(simulate, GRID), max_evals=budget)
    assert len(set(simulate.points)) == len(simulate.points) == best.evals == (budget or 125)
    assert (best.status, best.fun) == (status, 0)


def test_nor_after_resuming_or_by_an_optimizer(tmp_path):
    simulate = recording(distance)
    for budget in (30, 70, 500, 500):
        solve(Problem.from_numpy(simulate, GRID), max_evals=budget, checkpoint=tmp_path / "run")
    # Each resumption checks the best point.
    assert len(set(simulate.points)) == len(simulate.points) - 3 == 125
    simulate, optimizer = recording(distance), Optimizer(GRID, DE(pop_size=10))
    while not optimizer.done:
        optimizer.tell([simulate(x) for x in optimizer.ask()])
    assert len(set(simulate.points)) == len(simulate.points) == optimizer.evals == 125


@pytest.mark.full
@pytest.mark.parametrize(
    ("space", "options", "calls"),
    [
        (GRID, {"noisy": True}, 305),
        ((Permutation(4), Choice([1.5, 2, 2]), Real(1, 1)), {}, 48),
        (Integer(3, 3), {}, 1),
    ],
)
def test_the_size_of_other_spaces(space, options, calls):
    simulate = recording(lambda x: 1.0)
    assert solve(Problem.from_numpy(simulate, space, **options)).evals == calls
    assert len(simulate.points) == calls


@pytest.mark.full
def test_the_default_solver_on_a_small_grid():
    simulate = recording(distance)
    assert jaxcop.minimize(Problem.from_numpy(simulate, GRID)).fun == 0
    assert len(set(simulate.points)) == len(simulate.points) <= 125


@pytest.mark.full
def test_the_whole_front_of_a_small_grid():
    simulate = recording(lambda x: [x.sum(), np.sum((4 - x) ** 2)])
    result = jaxcop.minimize(Problem.from_numpy(simulate, GRID), "nsga2")
    assert len(set(simulate.points)) == len(simulate.points) == result.evals == 125
    assert result.front().fun[:, 0].tolist() == list(range(13))


@pytest.mark.parametrize("failures", [3, 25])
def test_the_first_simulations_may_all_fail(failures):
    def flaky(x):
        return math.nan if len(simulate.points) <= failures else (x @ x, 0.5 - x[0], None)

    simulate = recording(flaky)
    best = solve(Problem.from_numpy(simulate, BOX, joint=True))
    assert len(simulate.points) == best.evals == 305
    assert best.fun == pytest.approx(0.25, abs=0.02)
    assert best.ineq.tolist() == [0.5 - best.x[0]]


@pytest.mark.full
def test_also_those_that_would_have_shown_the_number_of_objectives():
    def flaky(x):
        return math.nan if len(simulate.points) <= 150 else ([*x, x @ x], 1 - x.sum(), None)

    simulate = recording(flaky)
    result = solve(Problem.from_numpy(simulate, BOX, joint=True), solver="nsga2", max_evals=600)
    assert len(simulate.points) == result.evals == 600
    assert result.fun.shape == (100, 3)
    assert len(result.front().fun) > 5


@pytest.mark.parametrize("pool", [concurrent.futures.ThreadPoolExecutor, ThreadPool])
def test_calls_under_way_still_count_when_another_raises(pool):
    raised, delivered = threading.Event(), {}

    def work(item):
        if item == 0:
            raised.set()
            raise ZeroDivisionError
        raised.wait()
        time.sleep(0.05)
        return -item

    with pool(3) as executor, pytest.raises(ZeroDivisionError):
        executors.spread(executor, work, range(50), lambda *pair: not delivered.update([pair]))
    assert {1: -1, 2: -2}.items() <= delivered.items()
    assert len(delivered) < 49


class Rounds(concurrent.futures.ThreadPoolExecutor):
    """Counts how often its workers would have to run, side by side."""

    def __init__(self, workers):
        super().__init__(workers)
        self.sizes = collections.Counter()

    def map(self, function, items):
        self.sizes[len(items)] += 1
        return map(function, items)

    @property
    def rounds(self):
        return sum(-(-size // self._max_workers) * count for size, count in self.sizes.items())


def test_an_executors_own_map_is_used():
    executor = Rounds(4)
    solve(Problem.from_numpy(np.linalg.norm, BOX, executor=executor))
    assert executor.sizes == {10: 30, 5: 1}


@pytest.mark.full
def test_auto_keeps_eight_workers_busy_with_useful_points():
    def run(workers, budget, seed):
        executor = Rounds(workers)
        problem = Problem.from_numpy(rosen, Real(-2, 2, shape=4), executor=executor)
        return float(jaxcop.minimize(problem, max_evals=budget, seed=seed).fun), executor.rounds

    (eight, rounds), (one, _) = (
        np.transpose([run(*setting, seed) for seed in range(10)])
        for setting in ((8, 300), (1, 100))
    )
    assert rounds.max() <= 50
    assert np.median(eight) <= np.median(one)
