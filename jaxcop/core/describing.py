"""A problem as text. It calls none of the problem's functions, which may be expensive."""

import functools
from typing import Any

import jax
import numpy as np

from jaxcop.core.frozen import Opaque
from jaxcop.core.order import in_order
from jaxcop.lowlevel.unstable import is_tracer


def describe_problem(problem: Any) -> str:
    """Return what was stated, leaving out what was not."""
    box = problem.black_box
    parts = {"name": problem.name and repr(problem.name)}
    if problem.joint:
        parts["fn"] = f"{_name(problem.objective)} -> (fun, ineq, eq)"
    else:
        functions = {"objective": problem.objective, "ineq": problem.ineq, "eq": problem.eq}
        parts |= {label: _name(each) for label, each in functions.items() if each is not None}
    with np.printoptions(threshold=12, linewidth=10_000):
        parts["space"] = repr(in_order(problem.space, problem.key_order))
    if isinstance(problem.args, tuple) and problem.args:
        parts["args"] = f"({', '.join(map(_brief, problem.args))}{',' * (len(problem.args) == 1)})"
    if problem.joint or problem.eq is not None:
        parts["eq_tol"] = _brief(problem.eq_tol)
    parts["sizes"] = box and box.sizes
    parts["noisy"] = problem.noisy or None
    parts |= {"vectorized": problem.vectorized or None, "batch_size": problem.batch_size}
    parts["best_known"] = problem.best_known
    listed = ", ".join(f"{label}={text}" for label, text in parts.items() if text is not None)
    return f"{type(problem).__name__}{'.from_numpy' * (box is not None)}({listed})"


def _name(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def _brief(value: Any) -> str:
    value = value.value if isinstance(value, Opaque) else value
    if isinstance(value, np.ndarray | jax.Array):
        is_number = value.ndim == 0 and not is_tracer(value)
        return str(value) if is_number else f"{value.dtype}{list(value.shape)}"
    if isinstance(value, int | float | np.generic | None):
        return str(value)
    return repr(value) if isinstance(value, str) else f"<{_name(value)}>"
