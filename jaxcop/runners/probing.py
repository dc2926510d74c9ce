"""Evaluating a problem where stored work can vouch for its values."""

import copy
import warnings
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxcop.compiler import cache
from jaxcop.core import blackbox, encoding, values
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.core.space import Space
from jaxcop.identity import evidence
from jaxcop.identity.fingerprint import fingerprint
from jaxcop.search import loop
from jaxcop.search.job import Job

_POINTS = 16
# A black box may round differently on another machine, which shows in a value near zero.
_NOISE = 1e-12


def of_problem(problem: Problem, dtype: np.dtype) -> evidence.Evidence:
    """Return the evidence of an anonymous problem's functions and the arrays they close over."""
    functions = functions_of(problem)
    closed = functions.data[: functions.n_closed]
    digest = fingerprint((functions.program.trace.digest, closed)).digest
    return evidence.of_functions(
        digest, _probed(problem, encoding.for_search(problem.space, dtype), dtype)
    )


def check_best(path: Any, problem: Problem, job: Job, run: Any) -> None:
    """Raise unless the best point of a saved run still has the values that it had."""
    best = run.best
    if job.noisy or not np.isfinite(best.violation):
        return
    table = _probed(problem, job.space, job.dtype, np.asarray(best.x))
    sizes = tuple(np.size(part) for part in (best.fun, best.ineq, best.eq))
    floor = evidence.rounding(table[:-1], job.dtype)
    if _differs(
        best, values.split(table[-1], sizes), job, np.append(floor, floor[sizes[0] :].sum())
    ):
        raise _refusal(path)


def check_black_box(path: Any, problem: Problem, job: Job, result: Result) -> None:
    """Raise unless one more call at a saved run's best point gives the values that it had."""
    if result.nondominated is not None:
        row = np.lexsort((~result.nondominated, result.violation))[0]
        names = ("x", "fun", "ineq", "eq", "violation")
        result = result.replace(
            **{n: jax.tree.map(lambda a: a[row], getattr(result, n)) for n in names}
        )
    if not np.isfinite(result.violation):
        return

    def call() -> values.Values:
        tables = blackbox.call(problem, jax.tree.map(lambda leaf: np.asarray(leaf)[None], result.x))
        return values.Values(*(table[0] for table in tables))

    if _differs(result, now := call(), job, _NOISE):
        if not evidence.differing([np.hstack(now)], [np.hstack(call())], job.dtype, _NOISE).any():
            raise _refusal(path)
        warnings.warn(
            f"Two calls at one point gave different values, so {path} cannot tell whether the "
            "functions have changed. If they are random, state the problem with noisy=True.",
            stacklevel=2,
        )


def _differs(stored: Any, now: values.Values, job: Job, floor: Any) -> bool:
    excess = np.hstack([now.ineq, np.abs(now.eq) - float(job.eq_tol)])
    here = np.hstack([*now, np.maximum(excess, 0).sum()])
    there = np.hstack([stored.fun, stored.ineq, stored.eq, stored.violation])
    if here.shape == there.shape:  # An earlier format, or a front, may not have kept every value.
        there = np.where(np.isfinite(there), there, here)
    return bool(evidence.differing([there], [here], job.dtype, floor).any())


def _refusal(path: Any) -> ValueError:
    return ValueError(
        f"{path} belongs to another run: its best point has other values under these functions. "
        "Undo the change, or use another file."
    )


def _probed(
    problem: Problem, space: Space, dtype: np.dtype, genes: np.ndarray | None = None
) -> Float[np.ndarray, "points outputs"]:
    """Return the outputs at fixed points, and then at `genes`. A callback is called at only one."""
    problem, dim = copy.copy(problem), encoding.count_genes(problem.space)
    problem._set(space=space)
    count = 1 if functions_of(problem).program.trace.runs_python else _POINTS
    # A Kronecker sequence, which needs no generator that a later NumPy might change.
    shares = np.outer(np.arange(1, count + 1), np.sqrt(np.arange(dim) + np.pi)) % 1
    arguments = (
        problem,
        shares.astype(dtype),
        np.zeros((0, dim), dtype) if genes is None else genes[None],
    )
    return np.asarray(cache.jitted(loop.probe, arguments)(*arguments))
