"""pygmo's problems."""

import functools
import re
from typing import Any

import numpy as np

from jaxcop.core.problem import Problem
from jaxcop.errors import require
from jaxcop.interop.vector import vector_space


def from_pygmo(problem: Any, *, eq_tol: float | None = None, **options: Any) -> Problem:
    """Wrap a `pygmo.problem`, or a user-defined problem that one can be made of.

    A point is feasible exactly where pygmo's `c_tol` says so. The tolerances start at zero in
    pygmo, which a search will rarely meet for an equality: set `c_tol` or pass `eq_tol`.

    Args:
        problem: Its integer variables come last.
        eq_tol: Replaces the entries of `c_tol` for the equalities.
        **options: Further keyword arguments of `Problem.from_numpy`, such as `executor`.
    """
    pygmo = require("pygmo", "bench")
    if tuple(map(int, re.findall(r"\d+", pygmo.__version__)[:3])) < (2, 19, 8):
        raise ImportError(
            f"pygmo {pygmo.__version__} returns wrong values under NumPy 2. "
            'Run: pip install "pygmo>=2.19.8"'
        )
    problem = problem if isinstance(problem, pygmo.problem) else pygmo.problem(problem)
    eq_tols, ineq_tols = np.split(problem.c_tol, [problem.get_nec()])
    if eq_tol is None:
        eq_tol = eq_tols.min() if len(eq_tols) else 0.0
    else:
        eq_tols = np.full_like(eq_tols, eq_tol)
    lower, upper = problem.get_bounds()
    integral = np.arange(problem.get_nx()) >= problem.get_ncx()
    return Problem.from_numpy(
        functools.partial(_evaluate, problem, ineq_tols, eq_tols - eq_tol),
        vector_space(lower, upper, integral),
        joint=True,
        sizes=(problem.get_nobj(), len(ineq_tols), len(eq_tols)),
        eq_tol=eq_tol,
        **{"name": problem.get_name()} | options,
    )


def _evaluate(
    problem: Any, ineq_tols: np.ndarray, eq_slack: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, ...]:
    fun, eq, ineq = np.split(problem.fitness(x), np.cumsum([problem.get_nobj(), len(eq_slack)]))
    # There is one eq_tol, so an equality with a wider tolerance moves towards zero by the rest.
    return fun, ineq - ineq_tols, eq - np.clip(eq, -eq_slack, eq_slack)
