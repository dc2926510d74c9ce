"""`ask_tell`: a solver as pure functions, for a loop that the caller writes in JAX."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxcop import solvers
from jaxcop.compiler import cache, platforms
from jaxcop.core import batches, encoding
from jaxcop.core.order import declared_order
from jaxcop.core.presenting import Presenter
from jaxcop.core.problem import check_numeric
from jaxcop.core.result import Result, Status
from jaxcop.core.seeds import count_seeds, seed_words
from jaxcop.core.settings import check_range, check_switch, whole_number
from jaxcop.core.space import Space
from jaxcop.core.values import Sizes, Values
from jaxcop.identity import code
from jaxcop.search import driver, steps
from jaxcop.search.job import Job, make_job
from jaxcop.search.options import Records, check_options, usual_promotion
from jaxcop.search.solver import Proposal, Solver
from jaxcop.search.steps import Answer, Waiting

_MISSHAPEN = (
    "{label} must have a row for each of the {rows} points that ask gave, so shape ({rows},) or "
    "({rows}, k), but it has shape {shape}."
)


class SearchState(NamedTuple):
    """The state of one run of `ask_tell`: a pytree of arrays, whose shapes never change."""

    started: Bool[Array, ""]
    request: Proposal
    waiting: Waiting

    @property
    def count(self) -> Int[Array, ""]:  # type: ignore[override]
        """How many leading rows of the batch count. The values of the others are ignored."""
        return jnp.asarray(self.request.count)

    @property
    def done(self) -> Bool[Array, ""]:
        """Whether the run is over. Further steps then change nothing."""
        return self.count == 0

    @property
    def evals(self) -> Int[Array, ""]:
        """The evaluations that have counted so far."""
        return self.waiting.run.evals

    @property
    def wants_jacobian(self) -> Bool[Array, ""]:
        """Whether the next `tell` uses its `jacobian`."""
        wanted = self.request.differentiate
        return ~self.done & (False if wanted is None else wanted)


class AskTell(NamedTuple):
    """The four functions that `ask_tell` returns.

    Attributes:
        init: `init(seed)` gives the first state, for one integer or JAX key.
        ask: `ask(state)` gives `(x, state)`, where `x` is laid out like the space with a row per
            point. Every row is a valid point.
        tell: `tell(state, fun, ineq=None, eq=None)` gives the next state. Each value is an array
            or a pytree of arrays with a row per point, and NaN marks a failed evaluation. A solver
            that takes derivatives also needs `jacobian=`: those of all values at the first point,
            with a row per value and a column per number in that point.
        result: `result(state)` gives the `Result` so far.
    """

    init: Callable[[Any], SearchState]
    ask: Callable[[SearchState], tuple[PyTree[Array], SearchState]]
    tell: Callable[..., SearchState]
    result: Callable[[SearchState], Result]


def ask_tell(
    space: Space,
    solver: Solver | str | None = None,
    *,
    n_objectives: int = 1,
    n_ineq: int = 0,
    n_eq: int = 0,
    max_evals: ArrayLike | None = None,
    eq_tol: Any = 1e-4,
    x0: Any = None,
    starts: Any = None,
    target: ArrayLike | None = None,
    goal: ArrayLike | None = None,
    patience: ArrayLike | None = None,
    history: Records = False,
    dtype: DTypeLike | None = None,
    noisy: bool = False,
    workers: int = 1,
    radius: ArrayLike | None = None,
) -> AskTell:
    """Return a solver as pure functions, which work under `jit`, `vmap`, `scan` and `while_loop`.

    A loop over them makes the same search as `minimize` with the same seed and options.

    Args:
        space: A `Real`, `Integer`, `Choice` of numbers or `Permutation`, or any pytree of them.
        solver: As for `minimize`.
        n_objectives: The number of objectives.
        n_ineq: The number of values that must not exceed zero.
        n_eq: The number of values that must be zero.
        max_evals: As for `minimize`.
        eq_tol: How far from zero an equality may be.
        x0: As for `minimize`.
        starts: As for `minimize`.
        target: As for `minimize`.
        goal: As for `minimize`.
        patience: As for `minimize`.
        history: As for `minimize`.
        dtype: As for `minimize`.
        noisy: Whether a point's values differ from one evaluation to the next.
        workers: How many points cost no more than one. `Auto` fills its batches up to that.
        radius: As for `minimize`.
    """
    encoding.check_space(space)
    check_numeric(space)
    check_range("eq_tol", eq_tol, 0)
    check_switch("noisy", noisy)
    counts = ("n_objectives", "n_ineq", "n_eq")
    sizes = tuple(map(whole_number, counts, (n_objectives, n_ineq, n_eq), (1, 0, 0)))
    solver = solvers.get(solver) if isinstance(solver, str) else solver
    solver = solvers.default(sizes[0]) if solver is None else solver
    if getattr(solver, "multi_objective", False) and sizes[0] == 1:
        raise ValueError(f"{type(solver).__name__} takes several objectives: set n_objectives.")
    limits = {"max_evals": max_evals, "target": target, "goal": goal, "patience": patience}
    start = {"x0": x0, "starts": starts, "radius": radius}
    with usual_promotion(), code.as_written(solver):
        options = check_options(**limits, **start, dtype=dtype, history=history)
        shape: dict[str, Any] = {"eq_tol": eq_tol, "noisy": bool(noisy), "n_objectives": sizes[0]}
        job = make_job(space, solver, options, **shape, workers=whole_number("workers", workers, 1))
    presenter = Presenter(space, declared_order(space), traced=True)

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        with usual_promotion(), code.as_written(solver):
            return cache.jitted(function, job, sizes)(job, *arguments)

    def init(seed: Any) -> SearchState:
        if count_seeds(seed) != 1:
            raise ValueError("init takes one seed. For several runs, map over seeds with jax.vmap.")
        return call(_init, seed_words(seed).reshape(2))

    def ask(state: SearchState) -> tuple[PyTree[Array], SearchState]:
        return presenter.points(_points(job.space, _checked(state).request.x), job.dtype), state

    def tell(
        state: SearchState, fun: Any, ineq: Any = None, eq: Any = None, *, jacobian: Any = None
    ) -> SearchState:
        return call(_tell, _checked(state), (fun, ineq, eq), jacobian)

    def result(state: SearchState) -> Result:
        return presenter.ordered(call(_result, _checked(state)))

    return AskTell(init, ask, tell, result)


_points = jax.jit(encoding.decode_rows)


def _checked(state: Any) -> SearchState:
    if not isinstance(state, SearchState):
        raise TypeError(
            f"The state must come from init, ask or tell, but this is a {type(state).__name__}. "
            "ask returns the points and then the state."
        )
    if np.ndim(state.started):
        raise ValueError("This state holds several runs. Map over them with jax.vmap.")
    return state


def _init(sizes: Sizes, job: Job, seed: driver.Seed) -> SearchState:
    shapes = cache.shapes(steps.example, (job,), sizes)
    x = driver.first_points(job, seed)
    blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), shapes)
    request = blank.request._replace(
        x=steps.padded(x, shapes.rows), count=blank.request.count + len(x)
    )
    waiting = blank.waiting._replace(run=blank.waiting.run._replace(seed=seed))
    return SearchState(jnp.asarray(False), request, waiting)


def _tell(sizes: Sizes, job: Job, state: SearchState, outputs: Any, jacobian: Any) -> SearchState:
    shapes = cache.shapes(steps.example, (job,), sizes)
    labels = zip(("fun", "ineq", "eq"), ("n_objectives", "n_ineq", "n_eq"), strict=True)
    fun, ineq, eq = (
        _table(*label, output, (shapes.rows, size), job.dtype)
        for label, output, size in zip(labels, outputs, sizes, strict=True)
    )
    answer = Answer(Values(fun[:, 0] if sizes[0] == 1 else fun, ineq, eq))
    if state.request.differentiate is not None:
        answer = answer._replace(jacobian=_by_genes(job, state, jacobian, sum(sizes)))
    step = functools.partial(_step, len(shapes.first), len(shapes.request.x))
    moved = platforms.separately(job, state, answer, cpu=step, default=step)
    return SearchState(jnp.asarray(True), *moved)


def _step(
    first: int, later: int, job: Job, state: SearchState, answer: Answer
) -> tuple[Proposal, Waiting]:
    started, told, waiting = state

    def begun() -> driver.Run:
        return steps.begin(
            job, waiting.run.seed, told.x[:first], steps.leading(answer.values, first)
        )

    def continued() -> driver.Run:
        found = answer._replace(values=steps.leading(answer.values, later))
        return steps.tell(job, waiting, told._replace(x=told.x[:later]), found)

    def moved() -> tuple[Proposal, Waiting]:
        request, after = steps.ask(job, lax.cond(started, continued, begun))
        return steps.strongly_typed(request._replace(x=steps.padded(request.x, len(told.x)))), after

    return lax.cond(state.done, lambda: (told, waiting), moved)


def _result(sizes: Sizes, job: Job, state: SearchState) -> Result:
    run = state.waiting.run
    run = lax.cond(state.started, lambda: run, lambda: steps.unstarted(sizes, job, run.seed))
    result = driver.finish(job, run)
    return result.replace(status=jnp.where(state.started, result.status, Status.RUNNING.value))


def _table(
    name: str, option: str, output: Any, shape: tuple[int, int], dtype: np.dtype
) -> Float[Array, "rows size"]:
    """Return one kind of value as a table, which must be as wide as its `option` says."""
    rows, size = shape
    table = batches.table(name, output, rows, dtype, _MISSHAPEN)
    if table.shape[1] != size:
        raise ValueError(f"{name} has {table.shape[1]} values per point, but {option}={size}.")
    return table


def _by_genes(
    job: Job, state: SearchState, jacobian: Any, n_values: int
) -> Float[Array, "values dim"]:
    """Turn derivatives by the numbers of the first point into those by its genes."""
    numbers, pull = jax.vjp(
        lambda genes: ravel_pytree(encoding.decode(job.space, genes))[0].astype(job.dtype),
        state.request.x[0],
    )
    if jacobian is None or jnp.shape(jacobian) != (n_values, len(numbers)):
        given = "none" if jacobian is None else f"shape {jnp.shape(jacobian)}"
        raise ValueError(
            f"{type(job.solver).__name__} takes derivatives, so tell needs a jacobian of shape "
            f"{n_values, len(numbers)}, for fun, ineq and eq at the first point. It got {given}."
        )
    return jnp.where(state.wants_jacobian, jax.vmap(pull)(jacobian.astype(job.dtype))[0], 0)
