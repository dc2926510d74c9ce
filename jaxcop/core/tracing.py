"""From a `Problem` to its traced functions, and the traces that each problem has had."""

import copy
import weakref
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PyTree

from jaxcop.core import batches, encoding, functions
from jaxcop.core.space import Space, records
from jaxcop.kernels import random
from jaxcop.lowlevel import forks

# Held apart from a problem, so that its copies and pickles start without any.
_traces: weakref.WeakKeyDictionary[Any, functions.Traces] = weakref.WeakKeyDictionary()


def with_traced_functions(problem: Any, dtype: DTypeLike, rows: int | None = None) -> Any:
    """Return a copy whose one function is a `Functions`, for the points of a run in `dtype`."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    genes = jax.ShapeDtypeStruct((encoding.count_genes(problem.space),), dtype)
    x, key = _point_and_key.eval_shape(problem.space, genes)
    now = functions_now(problem, x, key, dtype, rows)
    problem = copy.copy(problem)
    problem._set(objective=now, ineq=None, eq=None, args=(), joint=True)
    return problem


def functions_now(
    problem: Any, x: PyTree[Any], key: Any, dtype: Any, rows: int | None = None
) -> functions.Functions:
    """Return a problem's functions as they are now, for a point and a key like these."""
    forks.check()
    stated = (problem.objective, problem.ineq, problem.eq)
    rows = (problem.batch_size or batches.size_for(x, rows)) if problem.vectorized else None
    source = functions.Source(stated, problem.joint, problem.key_order, rows)
    if not isinstance(problem.objective, functions.Functions):  # Those look records up already.
        order = records.key_order(problem.space, problem.key_order)
        source = source._replace(key_order=order, lists=records.lists_in(problem.space))
    like, known = (x, key if problem.noisy else None), _traces.setdefault(problem, {})
    return functions.traced(source, problem.args, like, np.dtype(dtype), known)


def share_traces(problem: Any, other: Any) -> None:
    """Let another problem with the same functions use this one's traces."""
    _traces[other] = _traces.setdefault(problem, {})


@jax.jit
def _point_and_key(space: Space, genes: Float[Array, " dim"]) -> tuple[PyTree[Array], Array]:
    return encoding.decode(space, genes), random.as_key(np.zeros(2, np.uint32))
