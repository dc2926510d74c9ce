"""`minimize`, the way in."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxcop import runners, solvers
from jaxcop.core.blackbox import BlackBox
from jaxcop.core.frozen import is_traced
from jaxcop.core.presenting import Presenter
from jaxcop.core.problem import Problem, functions_of, sized
from jaxcop.core.result import Result, Status
from jaxcop.core.seeds import count_seeds, seed_shape, seed_words
from jaxcop.core.settings import check_switch
from jaxcop.identity import code
from jaxcop.runners import devices, hosted
from jaxcop.runners.request import Request, is_fused
from jaxcop.runners.saved import PathLike
from jaxcop.runners.watch import Watch, check_watch
from jaxcop.search import loop, protocol
from jaxcop.search.job import Job, check_results_fit, make_job
from jaxcop.search.options import Records, check_options, usual_promotion
from jaxcop.search.solver import Solver
from jaxcop.sensitivity import implicit, smooth


@usual_promotion()
def minimize(
    problem: Problem,
    solver: Solver | str | None = None,
    *,
    seed: Any = 0,
    max_evals: ArrayLike | None = None,
    x0: Any = None,
    target: ArrayLike | None = None,
    patience: ArrayLike | None = None,
    history: Records = False,
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    goal: ArrayLike | None = None,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: PathLike | None = None,
    every: int | None = None,
    starts: Any = None,
    device: Any = None,
    max_time: float | None = None,
    fused: bool | None = None,
    radius: ArrayLike | None = None,
    implicit_diff: bool = False,
) -> Result:
    """Minimize a problem, once for each seed.

    This is a pure function: it works inside `jit`, `vmap` and `scan`, and is a constant under
    `grad` unless `implicit_diff` is set. Called outside them, it spreads the runs over all cores
    or all local devices.

    Args:
        problem: What to minimize.
        solver: A solver from `jaxcop.solvers`, its name, or `"mine.py:Solver"`. The default
            suits most problems.
        seed: An integer, a JAX key, or a sequence or array of either. Every field of the result
            gains its shape in front.
        max_evals: The evaluations that each run may use. Without it the solver sets a budget,
            and may stop sooner by its own rule.
        x0: A point of the space to start from. The result is never worse.
        target: Stop a run once it has a feasible objective at or below this.
        patience: Stop a run after this many generations without improvement.
        history: `True` for 100 records of progress, the number of records, or a list of the
            evaluation counts to record at.
        dtype: `float32` or `float64`. The default follows JAX's 64-bit mode. For a problem from
            `from_numpy` it is `float64` in either mode.
        progress: Whether to show a progress bar. The default is to do so on long work in a
            terminal. A single run of a traceable problem needs `True`, unless it has a
            `callback`, a `checkpoint` or a `max_time`.
        goal: Note in `evals_to_goal` when a run first has a feasible objective at or below
            this, without stopping it. The default is `target`.
        callback: Called with the result so far, and stops the run by returning `True`. It needs
            a single seed, outside `jit` and `vmap`.
        checkpoint: A file that keeps the state of a single run. If it exists, the run goes on
            from there, exactly as if it had never been interrupted. `max_evals` may be larger.
        every: The generations between two calls of `callback`. The default is about a hundredth
            of the budget and at most 100, or 1 for a problem from `from_numpy`.
        starts: Several starting points, a row each, such as an earlier `front().x`. The result
            is never worse than any.
        device: Where to run: a JAX device, or `"cpu"` or `"gpu"` for all of that kind. The
            default is JAX's.
        max_time: The seconds of wall time that the call may take, apart from compiling. Several
            seeds run one after another and share them. Not inside `jit` or `vmap`.
        fused: Whether solver and functions become one program, which runs fastest, or stay two,
            so that a new function compiles in a moment. The default keeps them apart for `Auto`
            and `AutoFront` on a CPU, unless the run is very large or long. Inside `jit` or `vmap`
            they are always one.
        radius: Start the search within this share of each variable's range around `x0` or
            `starts`, instead of all over the space. It may still leave that region.
        implicit_diff: Give `x`, `fun`, `ineq` and `eq` the derivatives of the optimum with
            respect to `args`, closed-over values and bounds, by the KKT conditions. Discrete
            variables stay fixed. A derivative is NaN if the run has not reached a regular
            local minimum.

    Returns:
        The best point of each run, or with several objectives its front.
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a jaxcop.Problem, not {problem!r}. Write "
            "jaxcop.Problem(objective, space), or jaxcop.problems.get(name) for a built-in one."
        )
    limits = {"max_evals": max_evals, "target": target, "goal": goal, "patience": patience}
    stated = limits | {"dtype": dtype, "x0": x0, "starts": starts, "history": history}
    stated["radius"] = radius
    check_switch("implicit_diff", implicit_diff)
    if implicit_diff:
        smooth.check_stated(problem, "implicit_diff")
    watch = check_watch(callback, checkpoint, every, max_time, count_seeds(seed))
    presenter = Presenter.of(problem)
    if callback is not None:
        watch = watch._replace(callback=lambda so_far: callback(presenter.result(so_far)))
    solver = solvers.get(solver) if isinstance(solver, str) else solver
    if solver is not None:
        protocol.check_instance(solver)
    with devices.using(device), code.as_written(solver):
        request = _check_request(problem, solver, stated, seed, watch, presenter.note)
        if implicit_diff:
            smooth.check_traced(functions_of(request.problem), "implicit_diff")
        fused = request.traced or is_fused(fused, request.job, request.devices[0], request.sharded)
        request = request._replace(progress=progress, fused=fused)
        results = runners.choose(request)(request)
        if implicit_diff and request.traced:
            # One point of vectorized functions costs a whole batch, so that should be small.
            lean = problem.anonymous(request.job.dtype) if problem.vectorized else request.problem
            results = implicit.with_derivatives(lean, results)
        if not request.traced:
            blank = np.asarray(results.status) == Status.NAN_PROPOSAL
            protocol.warn_of_blanks(request.job.solver, blank)
        shape = seed_shape(seed)
        results = jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), results)
        return presenter.ordered(results) if request.traced else presenter.result(results)


def _check_request(
    problem: Problem,
    given: Solver | None,
    stated: dict[str, Any],
    seed: Any,
    watch: Watch,
    note: Any,
) -> Request:
    """Count the problem's objectives, settle on a solver, and check that they suit each other."""
    if (runs := count_seeds(seed)) == 0:
        raise ValueError("seed is empty. Give at least one, such as seed=range(30).")
    if (box := problem.black_box) is not None and stated["dtype"] is not None:
        problem = problem.replace(black_box=box._replace(widen=False))
    # Under the caller's jit, even a constant becomes a tracer when it is put on a device.
    arguments = (problem if box is None else problem.anonymous(), given, stated, seed)
    traced = is_traced((arguments, jax.device_put(0)))
    on_host = box is not None and not traced

    def job_for(n_objectives: int, n_constraints: int = 0) -> Job:
        chosen = solvers.default(n_objectives) if given is None else given
        shape = {"n_objectives": n_objectives, "eq_tol": problem.eq_tol, "noisy": problem.noisy}
        job = make_job(problem.space, chosen, options, **shape, workers=box.workers if box else 1)
        check_results_fit(job, runs, n_constraints)
        return job

    replan, sharded, args = None, False, problem.args
    with hosted.precision(stated["dtype"], watch.stored) if on_host else contextlib.nullcontext():
        options = check_options(**stated)
        if box is not None and on_host:
            job = job_for(_likely_objectives(box, given, watch), sum((box.sizes or ())[1:]))
            replan = job_for if given is None or given.multi_objective else None
        else:
            whole, problem = problem, sized(problem, options.dtype, note).anonymous(options.dtype)
            fun, ineq, eq = loop.inspect(problem, options.dtype).values
            job = job_for(fun.size, ineq.size + eq.size)
            problem = loop.for_job(whole, job) if whole.vectorized else problem
            debugging = jax.config.jax_disable_jit and not watch.wanted  # type: ignore[attr-defined]
            if box is None:
                program = functions_of(problem).program
                note(program.forms)
                traced = traced or is_traced(problem) or program.captures_tracers or debugging
                sharded = program.spreads or devices.is_sharded((problem, job))
    if traced and watch.max_time is not None:
        raise ValueError("max_time does not work inside jit, vmap, scan or grad. Use max_evals.")
    seeds = (seed_words(seed) if traced else np.asarray(seed_words(seed))).reshape(-1, 2)
    form: dict[str, Any] = {"traced": traced, "sharded": sharded, "replan": replan, "args": args}
    return Request(problem, job, seeds, devices.chosen(), watch, **form)


def _likely_objectives(box: BlackBox, solver: Solver | None, watch: Watch) -> int:
    """Return the number of a black box's objectives, or the best guess that costs no call."""
    if box.sizes is not None:
        return box.sizes[0]
    if watch.stored is not None:
        return int(watch.stored.identity["n_objectives"])
    return 2 if solver is not None and solver.multi_objective else 1
