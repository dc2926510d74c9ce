"""Telling whether stored work came from the present code, even under other versions.

A digest decides for as long as the versions that spell it stay. Values decide across versions.
"""

import sys
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxcop.identity import code
from jaxcop.identity.fingerprint import fingerprint

Evidence = dict[str, Any]
"""Plain data, fit for JSON."""

_SOLVER, _FUNCTIONS, _VALUES = "the solver's code", "the problem's functions", "values"


def of_solver(solver: Any) -> Evidence:
    """Return the evidence of all code that a solver runs, apart from jaxcop's own."""
    if not (parts := code.foreign(solver)):
        return {}
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return {_SOLVER: [f"{python} and jaxcop {code.edition()}", fingerprint(parts).digest]}


def of_functions(digest: str, values: Float[np.ndarray, "points outputs"]) -> Evidence:
    """Return the evidence of a trace's digest, and of its values at fixed points."""
    versions = f"JAX {jax.__version__} and jaxcop {code.edition()}"
    table = [" ".join(map(str, row)) for row in values]  # JSON has no NaN.
    return {_FUNCTIONS: [versions, digest], _VALUES: [str(values.dtype), table]}


def change(then: Evidence, now: Evidence) -> str | None:
    """Name what differs, if anything does."""
    for name in (_SOLVER, _FUNCTIONS):
        if (name in then) != (name in now):
            return name
        if name in then and then[name][0] == now[name][0] and then[name][1] != now[name][1]:
            return name
    if _VALUES in then:
        dtype = then[_VALUES][0]
        there, here = ([row.split() for row in each[_VALUES][1]] for each in (then, now))
        if differing(there, here, dtype, rounding(there, dtype)).any():
            return _FUNCTIONS
    return None


def check(path: Any, then: Evidence, now: Evidence, strict: bool) -> list[str]:
    """Raise unless a file came from this code. Return the doubts that remain.

    Unless `strict`, a change is only one of those.
    """
    if (name := change(then, now)) and not strict:
        return [
            f"Since {path} was written there is a change in {name}. The run goes on under that."
        ]
    if name:
        raise ValueError(
            f"{path} belongs to another run: there is a change in {name}, or in a value that is "
            "read there. Undo it, or use another file."
        )
    if _SOLVER in then and then[_SOLVER][0] != now[_SOLVER][0]:
        return [f"{path} is from {then[_SOLVER][0]}, so it cannot tell a change in {_SOLVER}."]
    return []


def differing(then: Any, now: Any, dtype: Any, floor: Any) -> Bool[np.ndarray, " outputs"]:
    """Return which outputs differ at any point, by more than rounding and than their `floor`."""
    then, now = np.asarray(then, float), np.asarray(now, float)
    if then.shape != now.shape:
        return np.ones(now.shape[1], bool)
    with np.errstate(invalid="ignore"):
        close = np.abs(then - now) <= np.maximum(_tolerance(dtype) * _sizes(then), floor)
    return ~(close | (then == now) | (np.isnan(then) & np.isnan(now))).all(0)


def rounding(table: Any, dtype: Any) -> Float[np.ndarray, " outputs"]:
    """Return a floor from each output's usual size, since terms that cancel leave only noise."""
    return _tolerance(dtype) * np.median(_sizes(np.asarray(table, float)), axis=0)


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), np.abs(values), 0)


def _tolerance(dtype: Any) -> float:
    return float(np.finfo(dtype).eps) ** 0.6  # 4e-10 in float64, and 7e-5 in float32.
