"""`minimize`, the way in."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxcop import solvers
from jaxcop.core import (
    batching,
    blackbox,
    encoding,
    hosted,
    loop,
    memory,
    saving,
    stepping,
    watching,
)
from jaxcop.core.frozen import is_traced
from jaxcop.core.job import Job, choose_dtype, make_job, usual_promotion
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.core.seeds import count_seeds, seed_words
from jaxcop.core.settings import whole_number
from jaxcop.core.solver import Solver
from jaxcop.core.watching import Watch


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
    history: bool | int = False,
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    goal: ArrayLike | None = None,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: saving.PathLike | None = None,
    every: int | None = None,
) -> Result:
    """Minimize a problem, once for each seed.

    This is a pure function: it works inside `jit`, `vmap` and `scan`, and is a constant under
    `grad`. Called outside them, it spreads the runs over all cores or all local devices.

    Args:
        problem: What to minimize.
        solver: A solver from `jaxcop.solvers`, or its name. The default suits most problems.
        seed: An integer, a JAX key, or a sequence or array of either. Every field of the result
            gains its shape in front.
        max_evals: The evaluations that each run may use. Without it the solver sets a budget,
            and may stop sooner by its own rule.
        x0: A point of the space to start from. The result is never worse.
        target: Stop a run once it has a feasible objective at or below this.
        patience: Stop a run after this many generations without improvement.
        history: `True` for 100 records of progress, or the number of records.
        dtype: `float32` or `float64`. The default follows JAX's 64-bit mode.
        progress: Whether to show a progress bar. The default is to do so on long work in a
            terminal.
        goal: Note in `evals_to_goal` when a run first has a feasible objective at or below
            this, without stopping it. The default is `target`.
        callback: Called with the result so far, and stops the run by returning `True`. It needs
            a single seed, outside `jit` and `vmap`.
        checkpoint: A file that keeps the state of a single run. If it exists, the run goes on
            from there, exactly as if it had never been interrupted.
        every: The generations between two calls of `callback`. The default is about a hundredth
            of the budget and at most 100, or 1 for a problem from `from_numpy`.

    Returns:
        The best point of each run, or with several objectives its front.
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a jaxcop.Problem, not {problem!r}. Write "
            "jaxcop.Problem(objective, space), or jaxcop.problems.get(name) for a built-in one."
        )
    precision, runs = choose_dtype(dtype), count_seeds(seed)
    if runs == 0:
        raise ValueError("seed is empty. Give at least one, such as seed=range(30).")
    watch = _watch(callback, checkpoint, every, runs)
    solver = solvers.get(solver) if isinstance(solver, str) else solver
    options: dict[str, Any] = {"x0": x0, "max_evals": max_evals, "target": target, "goal": goal}
    options |= {"patience": patience, "history": history, "eq_tol": problem.eq_tol}

    def job_for(n_objectives: int, **changes: Any) -> Job:
        chosen = solvers.default(n_objectives) if solver is None else solver
        settings = options | changes
        job = make_job(
            problem.space, chosen, n_objectives=n_objectives, dtype=precision, **settings
        )
        _check_results_fit(problem, job, runs)
        return job

    # Under the caller's jit, even a constant becomes a tracer when it is put on a device.
    traced = is_traced((problem, solver, options, seed, jax.device_put(0)))
    words: Any
    if problem.black_box is not None and not traced:
        job, words, known = _plan_black_box(problem, solver, job_for, seed, watch)
        results = hosted.solve(problem, job, words.reshape(-1, 2), known, watch, progress)
        return jax.device_put(_shaped(results, words))

    if problem.black_box is not None:
        problem = blackbox.sized(problem, precision)
    problem = problem.anonymous()
    found = loop.inspect(problem, precision)
    job, words = job_for(found.values.fun.size), seed_words(seed)
    debugging = jax.config.jax_disable_jit and not watch.wanted  # type: ignore[attr-defined]
    if traced or found.captures_tracers or debugging:
        if watch.wanted:
            raise ValueError("callback and checkpoint do not work inside jit, vmap, scan or grad.")
        if problem.black_box is not None:
            stepping.check_needs_no_jacobian(job)
        return _shaped(batching.solve_traced(problem, job, words.reshape(-1, 2)), words)
    seeds: Any = np.asarray(words).reshape(-1, 2)
    if watch.wanted:
        result = watching.solve(problem, job, seeds[0], watch)
        results = jax.tree.map(lambda field: np.asarray(field)[None], result)
    else:
        results = batching.solve_now(problem, job, seeds, progress)
    return jax.device_put(_shaped(results, words))


def _shaped(results: Result, words: Any) -> Result:
    """Give a flat batch of results the shape of the seeds."""
    return jax.tree.map(lambda field: field.reshape(words.shape[:-1] + field.shape[1:]), results)


def _watch(callback: Any, checkpoint: Any, every: int | None, runs: int) -> Watch:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}.")
    watch = Watch(
        callback,
        None if checkpoint is None else saving.check_folder(checkpoint),
        None if every is None else whole_number("every", every, 1),
    )
    if watch.wanted and runs > 1:
        raise ValueError(
            f"callback and checkpoint follow one run, but seed holds {runs:,}. "
            "Loop over the seeds, or use a study, which resumes by itself."
        )
    return watch


def _plan_black_box(
    problem: Problem, solver: Any, job_for: Callable[..., Job], seed: Any, watch: Watch
) -> tuple[Job, np.ndarray, hosted.Probe | None]:
    """Return the job, the seeds, and the first point if it took that to count the objectives."""
    saved, several = watch.saved(), getattr(solver, "multi_objective", False)
    sizes = (problem.black_box and problem.black_box.sizes) or (saved and saved.sizes)
    if sizes or (solver is not None and not several):
        return job_for(sizes[0] if sizes else 1), np.asarray(seed_words(seed)), None
    # Which default solver the budget must pay for is not known yet.
    guess = job_for(2) if several else job_for(1, max_evals=None)
    words: Any = np.asarray(seed_words(seed))
    known = hosted.probe(problem, guess, words.reshape(-1, 2)[0])
    return job_for(known.tables[0].shape[1]), words, known


def _check_results_fit(problem: Problem, job: Job, runs: int) -> None:
    rows = job.first_rows() if job.n_objectives > 1 else 1
    numbers = rows * (encoding.count_genes(problem.space) + job.n_objectives + 2) + 4
    numbers += job.n_records * (1 + rows * (job.n_objectives + 1))
    # Twice, since the results are gathered on the host and then handed to JAX.
    needed = 2 * runs * numbers * job.dtype.itemsize
    cure = "Use fewer seeds per call or a study, a smaller pop_size, or less history."
    memory.check_fits(needed, memory.host_bytes(), f"The results of {runs:,} runs", cure)
