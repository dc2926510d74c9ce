"""`check_solver`: what every built-in solver promises, tried on a solver of your own."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxcop import solvers
from jaxcop.api import minimize
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.core.seeds import seed_words
from jaxcop.core.space import Choice, Integer, Permutation, Real
from jaxcop.identity import code
from jaxcop.search import driver, loop, protocol
from jaxcop.search.job import Job, make_job
from jaxcop.search.options import check_options, usual_promotion
from jaxcop.search.solver import Solver

_DIM = 8
_SEEDS = range(5)
_BUDGET = 10_007  # A prime, so that the last batch is cut.


class _Scenario(NamedTuple):
    """Minimize the distance from `centre`, with x0 + x1 <= `cap` and `slope` * (x2 - x3) = 0."""

    lower: Any = -2.0
    upper: Any = 3.0
    scale: Any = 1.0
    centre: Any = 1.0
    weight: Any = 1.0
    cap: Any = 1.0
    slope: Any = 0.0
    fun_fails_below: Any = -np.inf
    ineq_fails_below: Any = -np.inf
    undefined_above: Any = np.inf


_SCENARIOS = {
    "a constrained optimum": _Scenario(),
    "an equality": _Scenario(slope=1e-3),
    "an optimum on the bounds": _Scenario(centre=-3.0),
    "nothing feasible": _Scenario(cap=-5.0),
    "an objective that is NaN on most of the box": _Scenario(fun_fails_below=1.2, cap=9.0),
    "constraints that are NaN on most of the box": _Scenario(ineq_fails_below=1.2, cap=9.0),
    "an objective that is defined only where feasible": _Scenario(cap=-2.0, undefined_above=0.0),
    "fixed variables": _Scenario(*np.where(np.arange(_DIM) < 6, [[-2], [3]], 0.3)),
    "bounds of very different sizes": _Scenario(scale=np.logspace(-9, 9, _DIM)),
    "a constant objective": _Scenario(weight=0.0),
}
_SPACES = {
    "one variable and no constraints": Real([0], [1]),
    "a thousand variables": Real(0, 1, shape=1000),
    "a mixed space": [Integer(0, 5), Choice([1, 4]), Permutation(3), Real(1, np.inf, log=True)],
}


def check_solver(solver: Solver | str, *, max_evals: int = _BUDGET) -> list[str]:
    """Try a solver on awkward problems, and return the names of the checks. They take seconds.

    On each problem, the solver must propose no NaN, return points that have the values it says,
    and do better than random search with the same budget, in the median of five seeds.

    Args:
        solver: A solver, or a name such as `"mine.py:Solver"`.
        max_evals: The budget of each run. The problems have eight variables.

    Raises:
        AssertionError: With every check that failed, and why.
        TypeError: If the solver does not follow the protocol, so that nothing can run.
    """
    solver = solvers.get(solver) if isinstance(solver, str) else solver
    protocol.check_instance(solver)
    with jax.enable_x64(True), usual_promotion(), code.as_written(solver):
        faults = dict(_faults(solver, max_evals))
    if failed := [f"- {name}: {fault}" for name, fault in faults.items() if fault]:
        heading = f"{type(solver).__name__} fails {len(failed)} of {len(faults)} checks:"
        raise AssertionError("\n".join([heading, *failed]))
    return list(faults)


def _faults(solver: Solver, max_evals: int) -> Iterator[tuple[str, str | None]]:
    n_objectives, options = 1 + solver.multi_objective, check_options(max_evals=max_evals)

    def request(scenario: _Scenario) -> tuple[Problem, Job]:
        problem = _problem(scenario, n_objectives)
        job = make_job(problem.space, solver, options, n_objectives=n_objectives)
        return problem, job

    def traced_afresh() -> str:
        problem, job = request(_Scenario())
        with code.version(object()):
            return _watched.lower(problem.anonymous(), job, seed_words(0)).as_text()

    impure = "two traces differ. Draw from the key, not from NumPy, and keep nothing outside."
    yield "a run depends on its seed alone", None if traced_afresh() == traced_afresh() else impure
    for name, scenario in _SCENARIOS.items():
        yield name, _search_fault(*request(scenario))
    for name, space in _SPACES.items():
        yield name, _tracing_fault(solver, space, max_evals=10**6)
    box = Real(0, 1, shape=_DIM)
    extras = {"x0": np.zeros(_DIM), "history": 4, "patience": 9, "max_evals": max_evals}
    yield "float32", _tracing_fault(solver, box, dtype="float32")
    yield "a start, history and patience", _tracing_fault(solver, box, **extras)


def _search_fault(problem: Problem, job: Job) -> str | None:
    ours, chance, anonymous = [], [], problem.anonymous()
    for seed in _SEEDS:
        result, saw_nan = jax.device_get(_watched(anonymous, job, seed_words(seed)))
        if saw_nan:
            return "it proposes NaN. Mind infinite values in the batch, and divisions by zero."
        fun, violation = _evaluated(problem, np.reshape(result.x, (-1, _DIM)))
        stated = np.ravel(result.violation)
        same = np.isclose(np.reshape(result.fun, fun.shape), fun, equal_nan=True).all(1)
        if not np.all((same & np.isclose(stated, violation)) | (stated == np.inf)):
            return "its result holds points whose values are not those of their evaluation."
        ours.append(_merit(fun, violation))
        box = (problem.space.lower, problem.space.upper, (int(job.max_evals), _DIM))
        chance.append(_merit(*_evaluated(problem, np.random.default_rng(seed).uniform(*box))))
    found, to_beat = (sorted(merits)[len(_SEEDS) // 2] for merits in (ours, chance))
    if found < to_beat or found == (0, 0):
        return None
    shown = [
        f"{fun:.4g}" if off == 0 else f"a violation of {off:.4g}" for off, fun in (found, to_beat)
    ]
    return f"it reaches {shown[0]}, and random search {shown[1]}."


def _tracing_fault(solver: Solver, space: Any, **options: Any) -> str | None:
    """Return why runs on this space cannot be traced side by side. Nothing is compiled."""

    def objective(x: Any) -> list[Array]:
        total = sum(jnp.sum(leaf) for leaf in jax.tree.leaves(x))
        return [jnp.asarray(total)] * (1 + solver.multi_objective)

    def run(seed: Array) -> Result:
        return minimize(Problem(objective, space), solver, seed=seed, **options)

    try:
        jax.eval_shape(jax.vmap(run), np.arange(2))
    except Exception as error:
        return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    return None


@jax.jit
def _watched(problem: Problem, job: Job, seed: driver.Seed) -> tuple[Result, Bool[Array, ""]]:
    """Return a run's result, and whether a point held NaN before the driver clipped it."""

    def step(carry: tuple[driver.Run, Array]) -> tuple[driver.Run, Array]:
        run, saw_nan = carry
        key, task = driver.keys_at(seed, run.generation).ask, job.task(run.evals, run.generation)
        x, count, _ = job.solver.ask(key, task, run.state)[0]
        counted = jnp.arange(len(x)) < (len(x) if count is None else count)
        return loop.step(problem, job, run), saw_nan | (counted & jnp.isnan(x).any(1)).any()

    start = loop.start(problem, job, seed)
    sample = job.solver.sample(driver.keys_at(seed, -1).ask, job.task())
    run, saw_nan = lax.while_loop(
        lambda carry: carry[0].running, step, (start, jnp.isnan(sample).any())
    )
    return driver.finish(job, run), saw_nan


def _problem(scenario: _Scenario, n_objectives: int) -> Problem:
    data = _Scenario(*(np.broadcast_to(np.asarray(each, float), _DIM) for each in scenario))
    space = Real(data.lower * data.scale, data.upper * data.scale)
    return Problem.from_function(_values(n_objectives), space, args=(data,))


@functools.cache
def _values(n_objectives: int) -> Callable[..., Any]:
    def values(x: Float[Array, " dim"], data: _Scenario) -> tuple[Array, Array, Array]:
        x = x / data.scale
        distances = jnp.stack(
            [jnp.sum((x - data.centre) ** 2), jnp.sum((x - data.centre + 0.5) ** 2)]
        )
        ineq = x[0] + x[1] - data.cap[0]
        fails = (x[0] < data.fun_fails_below[0]) | (ineq > data.undefined_above[0])
        fun = jnp.where(fails, jnp.nan, data.weight[0] * distances[:n_objectives])
        ineq = jnp.where(x[0] < data.ineq_fails_below[0], jnp.nan, ineq)
        return fun, ineq, data.slope[0] * (x[2] - x[3])

    return values


def _evaluated(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = jax.vmap(problem.evaluate)(x)
    return np.reshape(np.asarray(found.fun), (len(x), -1)), np.asarray(found.violation)


def _merit(fun: np.ndarray, violation: np.ndarray) -> tuple[float, float]:
    """Return the least violation of some points, and there the least sum of the objectives."""
    total = np.where(np.isnan(fun).any(1), np.inf, fun.sum(1))
    best = np.lexsort((total, violation))[0]
    return float(violation[best]), float(total[best])
