"""`minimize`, the way in."""

from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from jaxcop import solvers
from jaxcop.core import batching, encoding, loop, memory
from jaxcop.core.frozen import is_traced
from jaxcop.core.job import Job, choose_dtype, make_job
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.core.seeds import count_seeds, seed_words
from jaxcop.core.solver import Solver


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

    Returns:
        The best point of each run, or with several objectives its front.
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a jaxcop.Problem, not {problem!r}. Write "
            "jaxcop.Problem(objective, space), or jaxcop.problems.get(name) for a built-in one."
        )
    problem, precision = problem.anonymous(), choose_dtype(dtype)
    found = loop.inspect(problem, precision)
    n_objectives = found.values.fun.size
    if solver is None:
        solver = solvers.default(n_objectives)
    job = make_job(
        problem.space,
        solvers.get(solver) if isinstance(solver, str) else solver,
        n_objectives=n_objectives,
        dtype=precision,
        eq_tol=problem.eq_tol,
        x0=x0,
        max_evals=max_evals,
        target=target,
        goal=goal,
        patience=patience,
        history=history,
    )
    _check_results_fit(problem, job, count_seeds(seed))
    words = seed_words(seed)
    shape = words.shape[:-1]
    # Under the caller's jit, even a constant becomes a tracer when it is put on a device.
    if found.captures_tracers or is_traced((problem, job, words, jax.device_put(0))):
        runs = batching.solve_traced(problem, job, words.reshape(-1, 2))
        return jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), runs)
    runs = batching.solve_now(problem, job, np.reshape(np.asarray(words), (-1, 2)), progress)
    return jax.device_put(jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), runs))


def _check_results_fit(problem: Problem, job: Job, runs: int) -> None:
    if runs == 0:
        raise ValueError("seed is empty. Give at least one, such as seed=range(30).")
    rows = job.solver.pop_size if job.n_objectives > 1 else 1
    numbers = rows * (len(encoding.discrete_genes(problem.space)) + job.n_objectives + 2) + 4
    numbers += job.n_records * (1 + rows * (job.n_objectives + 1))
    # Twice, since the results are gathered on the host and then handed to JAX.
    needed = 2 * runs * numbers * job.dtype.itemsize
    cure = "Use fewer seeds per call or a study, a smaller pop_size, or less history."
    memory.check_fits(needed, memory.host_bytes(), f"The results of {runs:,} runs", cure)
