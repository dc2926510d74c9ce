"""A checked request: everything about a run but its seed and the user's functions."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, PyTree

from jaxcop.core import encoding, memory
from jaxcop.core.frozen import Frozen, is_traced, static
from jaxcop.core.settings import check_range, whole_number
from jaxcop.core.solver import Solver, Task
from jaxcop.core.space import Space
from jaxcop.kernels import random

DEFAULT_RECORDS = 100


class Job(Frozen):
    """The arguments of `minimize` in fixed dtypes, so that new values do not compile again."""

    space: Space
    solver: Solver
    eq_tol: Any
    x0: PyTree[Array] | None
    max_evals: Any
    may_converge: Any
    target: Any
    goal: Any
    patience: Any
    n_records: int = static()
    n_objectives: int = static()
    dtype: np.dtype = static()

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
            n_objectives=self.n_objectives,
            eq_tol=jnp.asarray(self.eq_tol),
            max_evals=jnp.asarray(self.max_evals),
            evals=jnp.asarray(evals, int),
            generation=jnp.asarray(generation, jnp.int32),
        )


def make_job(
    space: Space,
    solver: Solver,
    *,
    n_objectives: int,
    dtype: np.dtype,
    eq_tol: Any = 1e-4,
    x0: Any = None,
    max_evals: Any = None,
    target: Any = None,
    goal: Any = None,
    patience: Any = None,
    history: bool | int = False,
) -> Job:
    """Check the arguments of a run and put them in the form that the driver takes."""
    check_solver_fits(solver, n_objectives)
    encoding.check_precision(space, dtype)
    goal = target if goal is None else goal
    if n_objectives > 1 and goal is not None:
        raise ValueError("target and goal need a single objective. Use max_evals or patience.")
    if not isinstance(history, bool):
        whole_number("history", history, 2, "records (or True or False)")
    dim = encoding.count_genes(space)
    # A floor that needs no tracing: the members, their offspring, and one copy.
    least = 3 * (solver.pop_size or 1) * (dim + 2) * dtype.itemsize
    memory.check_run_fits(least, memory.largest_bytes())
    budget = solver.default_budget(dim)
    job = Job(
        space=space,
        solver=jax.tree.map(lambda setting: _cast(setting, dtype), solver),
        eq_tol=_cast(eq_tol, dtype),
        x0=None if x0 is None else encoding.as_point(space, x0, "x0", inside=True),
        max_evals=_count("max_evals", budget if max_evals is None else max_evals),
        may_converge=np.asarray(max_evals is None),
        target=_level("target", target, dtype),
        goal=_level("goal", goal, dtype),
        patience=None if patience is None else _count("patience", patience),
        n_records=DEFAULT_RECORDS if history is True else int(history),
        n_objectives=n_objectives,
        dtype=dtype,
    )
    if not is_traced(job.max_evals):
        why = f"to pay for the first generation of {type(solver).__name__}"
        whole_number("max_evals", job.max_evals, job.first_rows(), why)
    return job


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """Suspend the caller's strict promotion settings, since the kernels rely on NumPy's rules."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def choose_dtype(dtype: DTypeLike | None) -> np.dtype:
    """Return the precision of a run, warning if it is float32 only by JAX's default."""
    widest = np.dtype(jax.dtypes.canonicalize_dtype(float))
    cure = 'Call jax.config.update("jax_enable_x64", True) first'
    if dtype is None:
        if widest != np.float64:
            warnings.warn_explicit(  # A fixed place, so that Python shows it once.
                "jaxcop is running in float32, whose 7 digits are often too few to meet equality "
                f"constraints or pin down an optimum. {cure}, or pass dtype=jnp.float32 to stay.",
                UserWarning,
                "jaxcop",
                0,
                "jaxcop",
                _warnings_shown,
            )
        return widest
    chosen = np.dtype(dtype)
    if chosen not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {chosen}.")
    if chosen.itemsize > widest.itemsize:
        raise ValueError(f"dtype=float64 needs JAX's 64-bit mode. {cure}.")
    return chosen


_warnings_shown: dict[Any, Any] = {}


@jax.jit
def _first_batch(job: Job) -> Array:
    return job.solver.sample(random.as_key(np.zeros(2, np.uint32)), job.task())


def check_solver_fits(solver: Solver, n_objectives: int) -> None:
    """Raise unless `solver` is a solver for this many objectives."""
    if not isinstance(solver, Solver):
        raise TypeError(
            f"solver must be a solver such as jaxcop.solvers.MDEDP(), or its name, not {solver!r}."
        )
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


def _cast(value: Any, dtype: DTypeLike) -> Any:
    return jnp.asarray(value, dtype) if is_traced(value) else np.asarray(value, dtype)


def _level(name: str, value: Any, dtype: np.dtype) -> Any:
    value = -math.inf if value is None else value
    check_range(name, value)
    if np.ndim(value):
        raise ValueError(f"{name} must be one number, but it has shape {np.shape(value)}.")
    return _cast(value, dtype)


def _count(name: str, value: Any) -> Any:
    counter = np.dtype(jax.dtypes.canonicalize_dtype(int))
    if not is_traced(value):
        value = whole_number(name, value, 1)
        check_range(name, value, 1, np.iinfo(counter).max)
    elif np.ndim(value):
        raise ValueError(f"{name} must be one number, but it has shape {np.shape(value)}.")
    return _cast(value, counter)
