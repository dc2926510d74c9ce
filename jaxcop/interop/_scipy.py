"""Problems stated with the arguments of `scipy.optimize`."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcop.core.problem import Problem
from jaxcop.core.settings import check_choice, check_switch
from jaxcop.interop.vector import vector_space


class _Range(NamedTuple):
    """The constraint `lower <= function(x, *args) <= upper`."""

    function: Callable[..., Any]
    lower: Any
    upper: Any
    args: tuple[Any, ...] = ()


def from_scipy(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    *,
    constraints: Any = (),
    integrality: Any = None,
    vectorized: bool = False,
    feasible_only: bool = True,
    **options: Any,
) -> Problem:
    """State a problem as for `scipy.optimize.differential_evolution` or `minimize`.

    Args:
        func: The objective, called as `func(x, *args)` with one vector of floats.
        bounds: A `Bounds`, or a `(min, max)` pair for each variable. `None` is an open end.
        args: Further arguments of `func` alone. Any sequence is unpacked, unless `func` can only
            take it whole.
        constraints: One or a list of `LinearConstraint`, `NonlinearConstraint`, `Bounds` and
            dictionaries, whose `"ineq"` means `fun(x) >= 0`. Where `lb == ub` the constraint is
            an equality, met within `eq_tol`.
        integrality: For each variable, whether it takes only whole values.
        vectorized: The functions take a column per point, as in `differential_evolution`.
        feasible_only: As `differential_evolution` does, call `func` only where the inequalities
            hold. Elsewhere the objective is NaN. With `False`, `func` must be defined within all
            the bounds, and `Auto` needs fewer evaluations.
        **options: Further keyword arguments of `Problem.from_numpy`, such as `eq_tol`.
    """
    from scipy.optimize import Bounds

    if not callable(func):
        raise TypeError(f"func must be a function, not {func!r}.")
    check_switch("vectorized", vectorized)
    check_switch("feasible_only", feasible_only)
    if options.get("workers", 1) != 1 and options.get("executor") is None and not vectorized:
        raise ValueError("For SciPy's workers, pass executor=, a pool of processes or threads.")
    if isinstance(bounds, Bounds):
        lower, upper = bounds.lb, bounds.ub
    elif np.ndim(bounds) == 2 and np.shape(bounds)[1] == 2:
        pairs = np.asarray(bounds, object)
        lower, upper = np.where(np.equal(pairs, None), [-np.inf, np.inf], pairs).astype(float).T  # type: ignore[call-overload]
    else:
        raise ValueError("bounds must be a Bounds, or a (min, max) pair for each variable.")
    several = constraints if isinstance(constraints, list | tuple | set) else [constraints]
    ranges = [_range(each) for each in several if each is not None]
    if any(np.isnan(np.asarray(end, float)).any() for each in ranges for end in each[1:3]):
        raise ValueError("A constraint's lb or ub is NaN or None. For no limit, write numpy.inf.")
    return Problem.from_numpy(
        functools.partial(_at_columns if vectorized else _at_point, func, ranges, feasible_only),
        vector_space(lower, upper, False if integrality is None else integrality),
        joint=True,
        vectorized=vectorized,
        args=_unpacked(args, func),
        **options,
    )


def _unpacked(args: Any, func: Callable[..., Any]) -> tuple[Any, ...]:
    """`differential_evolution` unpacks anything, `minimize` only a tuple. Ask `func` which."""
    is_text = isinstance(args, str | bytes)
    is_scalar = not isinstance(args, Iterable) or getattr(args, "ndim", None) == 0
    if type(args) is tuple or is_text or (is_scalar and args is not None):
        return args if type(args) is tuple else (args,)
    apart = () if args is None else tuple(args)
    is_data = not isinstance(args, Sequence | np.ndarray | Iterator | None)  # A table, say.
    readings = [(args,), apart] if is_data else [apart, (args,)]
    return next((each for each in readings if _takes(func, each)), readings[0])


def _takes(func: Callable[..., Any], args: tuple[Any, ...]) -> bool:
    try:
        inspect.signature(func).bind(None, *args)
    except TypeError:
        return False
    except ValueError:  # Compiled code may not tell.
        pass
    return True


def _range(constraint: Any) -> _Range:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    if isinstance(constraint, NonlinearConstraint):
        return _Range(constraint.fun, constraint.lb, constraint.ub)
    if isinstance(constraint, LinearConstraint):
        return _Range(constraint.A.dot, constraint.lb, constraint.ub)
    if isinstance(constraint, Bounds):
        return _Range(np.asarray, constraint.lb, constraint.ub)
    if not isinstance(constraint, Mapping) or not callable(constraint.get("fun")):
        raise TypeError(
            "A constraint must be a LinearConstraint, a NonlinearConstraint, a Bounds or a "
            f'dictionary with "type" and "fun", not {constraint!r}.'
        )
    kind = str(constraint.get("type")).lower()
    check_choice("constraint type", kind, ("ineq", "eq"))
    upper = np.inf if kind == "ineq" else 0.0
    return _Range(constraint["fun"], 0.0, upper, tuple(constraint.get("args", ())))


def _at_point(
    func: Callable[..., Any], ranges: list[_Range], feasible_only: bool, x: np.ndarray, *args: Any
) -> tuple[Any, Any, Any]:
    if not ranges:
        return func(x, *args), None, None
    ineq, eq = _constraints(ranges, x)
    return func(x, *args) if not feasible_only or np.all(ineq <= 0) else np.nan, ineq, eq


def _at_columns(
    func: Callable[..., Any], ranges: list[_Range], feasible_only: bool, x: np.ndarray, *args: Any
) -> tuple[Any, Any, Any]:
    ineq, eq = _constraints(ranges, x)
    allowed = np.all(ineq <= 0, axis=1) | (not feasible_only)
    fun = np.full(len(x), np.nan)
    if count := allowed.sum():
        found = np.asarray(func(x[allowed].T, *args))
        if found.size != count or found.dtype.kind not in "iuf":
            raise ValueError(
                f"With vectorized=True, func gets a column for each of {count} points and must "
                f"return as many numbers, but it returned {found.dtype} of shape {found.shape}."
            )
        fun[allowed] = found.ravel()
    return fun, ineq, eq


def _constraints(ranges: list[_Range], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inequalities and equalities of a point, or of points with a row each."""
    ineq, eq = [x[..., :0]], [x[..., :0]]
    for function, lower, upper, own_args in ranges:
        output = function(x.T.copy(), *own_args)
        if output is None:
            raise TypeError("A constraint returned None. Is its `return` missing?")
        value = _by_point(np.asarray(output), x)
        if not {np.size(lower), np.size(upper)} <= {1, value.shape[-1]}:
            raise ValueError(
                f"A constraint returned {value.shape[-1]} values for each point, but its lb has "
                f"{np.size(lower)} and its ub has {np.size(upper)}."
            )
        lower, upper = (np.broadcast_to(end, value.shape[-1:]) for end in (lower, upper))
        equal = lower == upper
        below, above = ~equal & (lower > -np.inf), ~equal & (upper < np.inf)
        ineq += [lower[below] - value[..., below], value[..., above] - upper[above]]
        eq.append(value[..., equal] - lower[equal])
    return np.concatenate(ineq, axis=-1), np.concatenate(eq, axis=-1)


def _by_point(output: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a constraint's values, with a row per point if `x` has rows."""
    if output.dtype.kind == "c":
        raise TypeError("A constraint returned complex numbers, which have no order.")
    if x.ndim > 1 and len(x) > 1 and (output.ndim > 2 or output.shape[-1:] != (len(x),)):
        raise ValueError(
            f"With vectorized=True, a constraint gets a column for each of {len(x)} points and "
            f"must return shape (values, {len(x)}), but it returned shape {output.shape}."
        )
    return output.astype(float).reshape(-1, *x.shape[:-1]).T
