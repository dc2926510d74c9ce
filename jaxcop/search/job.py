"""A checked request: everything about a run but its seed and the user's functions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from jaxcop.core import encoding, memory
from jaxcop.core.frozen import Frozen, child, is_traced, static
from jaxcop.core.settings import whole_number
from jaxcop.core.space import Space
from jaxcop.kernels import random
from jaxcop.search import protocol
from jaxcop.search.options import Options, as_count, cast
from jaxcop.search.solver import Solver, Task

_MOST_RANKED = 500_000
_MANY_GENES = 10_000


class Job(Frozen):
    """The arguments of `minimize` in fixed dtypes, so that new values do not compile again."""

    space: Space = child()
    solver: Solver
    eq_tol: Any
    x0: PyTree[Array] | None = child()
    max_evals: Any
    may_converge: Any
    target: Any
    goal: Any
    patience: Any
    n_records: int = static()
    n_objectives: int = static()
    dtype: np.dtype = static()
    starts: PyTree[Array] | None = child(default=None)
    record_at: tuple[int, ...] = static(default=())
    noisy: bool = static(default=False)
    workers: int = static(default=1)
    free_size: bool = static(default=False)
    """Whether the solver chose its own `pop_size`, so that a saved run's may replace it."""
    radius: Any = None

    def start_rows(self) -> PyTree[Array] | None:
        """Return `x0` and then `starts`, a row each, or `None` if there are neither."""
        return _joined(self.x0, self.starts)

    def first_rows(self) -> int:
        """Return the size of the first batch, which is about that of the population."""
        return len(_first_batch.eval_shape(self))

    def task(self, evals: ArrayLike = 0, generation: ArrayLike = 0) -> Task:
        """Return the solver's view of the job at one moment."""
        lower, upper = encoding.gene_bounds(self.space, self.dtype)
        return Task(
            lower=lower,
            upper=upper,
            discrete=encoding.discrete_genes(self.space),
            permutations=encoding.permutation_genes(self.space),
            n_starts=_count_starts(self.x0, self.starts),
            noisy=self.noisy,
            workers=self.workers,
            radius=None if self.radius is None else jnp.asarray(self.radius),
            n_objectives=self.n_objectives,
            eq_tol=jnp.asarray(self.eq_tol),
            max_evals=jnp.asarray(self.max_evals),
            evals=jnp.asarray(evals, int),
            generation=jnp.asarray(generation, jnp.int32),
        )


def make_job(
    space: Space,
    solver: Solver,
    options: Options,
    *,
    n_objectives: int,
    eq_tol: Any = 1e-4,
    noisy: bool = False,
    workers: int = 1,
) -> Job:
    """Check that a space, a solver and options suit each other, and join them."""
    dtype, dim = options.dtype, encoding.count_genes(space)
    check_solver_fits(solver, n_objectives)
    encoding.check_precision(space, dtype)
    goal = options.target if options.goal is None else options.goal
    if n_objectives > 1 and goal is not None:
        raise ValueError("target and goal need a single objective. Use max_evals or patience.")
    x0, starts = options.x0, options.starts
    if x0 is not None:
        x0 = encoding.as_point(space, x0, "x0", inside=True)
        encoding.check_reached(space, x0, "x0", dtype)
    if starts is not None:
        starts = encoding.as_point(space, starts, "starts", inside=True, rows=True)
        encoding.check_reached(space, starts, "starts", dtype)
        starts = starts if _count_starts(None, starts) else None
    n_starts = _count_starts(x0, starts)
    if options.radius is not None and not n_starts:
        raise ValueError("radius needs a point to start around. Give x0 or starts.")
    budget = options.max_evals
    budget = as_count("max_evals", solver.default_budget(dim)) if budget is None else budget
    if free_size := solver.pop_size is None:
        known = solver.default_budget(dim) if is_traced(budget) else int(budget)
        size = solver.default_size(dim, known)
        solver = solver.with_size(size and max(size, n_starts))
    # A floor that needs no tracing: the members, their offspring, and one copy.
    _check_rows_fit(solver.pop_size or 1, dim + n_objectives + 1, dtype)
    if n_objectives > 1 and protocol.is_built_in(solver):
        _check_can_be_ranked(solver)
    job = Job(
        space=encoding.for_search(space, dtype, _joined(x0, starts), solver.scale_free),
        solver=jax.tree.map(lambda setting: cast(setting, dtype), solver),
        eq_tol=cast(eq_tol, dtype),
        x0=x0,
        max_evals=budget,
        may_converge=np.asarray(options.max_evals is None),
        target=cast(-math.inf if options.target is None else options.target, dtype),
        goal=cast(-math.inf if goal is None else goal, dtype),
        patience=options.patience,
        n_records=options.n_records,
        record_at=options.record_at,
        n_objectives=n_objectives,
        dtype=dtype,
        starts=starts,
        noisy=noisy,
        workers=workers,
        free_size=free_size,
        radius=options.radius,
    )
    if dim > _MANY_GENES:  # Worth a trace, since a first batch can be many populations.
        _check_rows_fit(job.first_rows(), dim, dtype)
    if job.n_records:
        check_results_fit(job, 1, 0)
    if n_starts > 1 and n_starts > job.first_rows():
        raise ValueError(
            f"There are {n_starts} starting points, but the first generation of "
            f"{type(solver).__name__} has {job.first_rows()}. Raise pop_size, or give fewer."
        )
    # Finding the size takes a trace, and a built-in solver's own size fits its own budget.
    all_its_own = free_size and options.max_evals is None and n_starts <= 1
    if not is_traced(job.max_evals) and not (all_its_own and protocol.is_built_in(solver)):
        why = f"to pay for the first generation of {type(solver).__name__}"
        whole_number("max_evals", job.max_evals, job.first_rows(), why)
    return job


def check_results_fit(job: Job, runs: int, n_constraints: int) -> None:
    """Raise `MemoryError` if the results of so many runs, or one run's values, cannot be held."""
    rows = job.first_rows() if job.n_objectives > 1 else 1
    numbers = rows * (encoding.count_numbers(job.space) + job.n_objectives + n_constraints + 2)
    numbers += 4 + job.n_records * (1 + rows * (job.n_objectives + 1))
    # Twice, since the results are gathered on the host and then handed to JAX.
    needed = 2 * runs * numbers * job.dtype.itemsize
    what = f"The results of {runs:,} runs" if runs > 1 else "The result"
    cure = "Use fewer seeds per call or a study, a smaller pop_size, or less history."
    memory.check_fits(needed, memory.host_bytes(), what, cure)
    batch = (job.solver.pop_size or 1) * n_constraints * job.dtype.itemsize
    memory.check_run_fits(batch, memory.largest_bytes())


def _check_rows_fit(rows: int, numbers: int, dtype: np.dtype) -> None:
    memory.check_run_fits(3 * rows * numbers * dtype.itemsize, memory.largest_bytes())


def _check_can_be_ranked(solver: Solver) -> None:
    """Refuse a population whose ranking would look like a hang: nothing can interrupt it."""
    if (size := solver.pop_size or 0) > _MOST_RANKED:
        raise ValueError(
            f"{type(solver).__name__} compares all pairs of members and children, which with "
            f"pop_size={size:,} is about {(2 * size) ** 2:.0e} comparisons in every generation. "
            f"Use at most {_MOST_RANKED:,} members, and more generations or seeds."
        )


def _joined(x0: PyTree[Array] | None, starts: PyTree[Array] | None) -> PyTree[Array] | None:
    if x0 is None:
        return starts
    first = jax.tree.map(lambda value: value[None], x0)
    return (
        first
        if starts is None
        else jax.tree.map(lambda *each: jnp.concatenate(each), first, starts)
    )


def _count_starts(x0: PyTree[Array] | None, starts: PyTree[Array] | None) -> int:
    return (x0 is not None) + (0 if starts is None else len(jax.tree.leaves(starts)[0]))


@jax.jit
def _first_batch(job: Job) -> Array:
    return protocol.sample(job.solver, random.as_key(np.zeros(2, np.uint32)), job.task())


def check_solver_fits(solver: Solver, n_objectives: int) -> None:
    """Raise unless `solver` is a solver for this many objectives."""
    protocol.check_instance(solver)
    name = type(solver).__name__
    if n_objectives > 1 and not solver.multi_objective:
        raise ValueError(
            f"The objective returns {n_objectives} values, but the solver {name} takes one. "
            "Return a scalar, or use a multi-objective solver such as NSGA2 or MODESA."
        )
    if n_objectives == 1 and solver.multi_objective:
        raise ValueError(
            f"The objective returns one value, but the solver {name} takes several. "
            "Use a single-objective solver such as DE or MDEDP, or leave solver out."
        )
