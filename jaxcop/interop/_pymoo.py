"""pymoo's problems."""

import functools
import warnings
from typing import Any

import numpy as np

from jaxcop.core.problem import Problem
from jaxcop.core.settings import check_switch
from jaxcop.core.space import Choice, Integer, Permutation, Real, Variable
from jaxcop.errors import require

_ORDERINGS = ("FlowshopScheduling", "TravelingSalesman")


def from_pymoo(problem: Any, *, permutation: bool | None = None, **options: Any) -> Problem:
    """Wrap a pymoo problem, with its `G <= 0`, and its `H` within pymoo's tolerance of 1e-4.

    Points are vectors of the problem's `vtype`, or dictionaries if it declares `vars`. For a
    pymoo `Choice` among anything but numbers, `x0` and `result.x` hold the option's index.

    Args:
        problem: A `pymoo.core.problem.Problem`, vectorised or elementwise.
        permutation: Whether a point is an order of `n_var` items. pymoo says so only through
            its operators, so the default knows just pymoo's own flow shop and salesman.
        **options: Further keyword arguments of `Problem.from_numpy`, such as `eq_tol`.
    """
    if not isinstance(problem, require("pymoo.core.problem", "bench").Problem):
        raise TypeError(f"from_pymoo takes an instance of a pymoo Problem, not {problem!r}.")
    space: Any
    if permutation is None:
        permutation = _is_ordering(problem)
    check_switch("permutation", permutation)
    if permutation:
        if getattr(problem, "vars", None):
            raise ValueError("permutation=True needs a problem of one vector, not one with vars.")
        space = Permutation(problem.n_var)
    elif variables := getattr(problem, "vars", None):
        space = {name: _variable(name, variable) for name, variable in variables.items()}
    elif problem.vtype is not None and np.dtype(problem.vtype).kind == "b":
        space = Choice([False, True], shape=problem.n_var)
    elif problem.vtype is not None and np.dtype(problem.vtype).kind in "iu":
        space = Integer(problem.xl, problem.xu)
    else:
        space = Real(problem.xl, problem.xu)
    return Problem.from_numpy(
        functools.partial(_evaluate, problem),
        space,
        vectorized=True,
        joint=True,
        sizes=(problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr),
        **{"name": problem.name()} | options,
    )


def _is_ordering(problem: Any) -> bool:
    kinds = type(problem).__mro__
    if any(kind.__module__.startswith("pymoo.") and kind.__name__ in _ORDERINGS for kind in kinds):
        return True
    n, is_whole = problem.n_var, problem.vtype is not None and np.dtype(problem.vtype).kind in "iu"
    if is_whole and n > 3 and np.all(problem.xl == 0) and np.isin(problem.xu, [n - 1, n]).all():
        warnings.warn(
            f"{problem.name()} has the bounds of an order of {n} items, but is taken for integers "
            "that may repeat. Pass permutation=True or permutation=False to from_pymoo.",
            stacklevel=3,
        )
    return False


def _variable(name: str, variable: Any) -> Variable:
    kinds = require("pymoo.core.variable", "bench")
    if isinstance(variable, kinds.Binary):
        return Choice([False, True])
    if isinstance(variable, kinds.Integer):
        return Integer(*variable.bounds)
    if isinstance(variable, kinds.Real):
        return Real(*variable.bounds)
    if not isinstance(variable, kinds.Choice):
        raise TypeError(f"The variable {name!r} is no pymoo Real, Integer, Binary or Choice.")
    return Integer(0, len(variable.options) - 1) if _indexed(variable) else Choice(variable.options)


def _indexed(variable: Any) -> bool:
    options = getattr(variable, "options", ())
    return not all(isinstance(option, int | float | np.number) for option in options)


def _as_declared(variable: Any, column: np.ndarray) -> list[Any]:
    """Return the very options, since an array makes 2.0 of the 2 in `[2, 2.5]`."""
    options = getattr(variable, "options", ())
    if _indexed(variable):
        return [options[place] for place in column]
    own = {option: option for option in options}
    return [own.get(value, value) for value in column.tolist()]


def _evaluate(problem: Any, x: Any) -> tuple[Any, Any, Any]:
    if isinstance(x, dict):
        columns = [_as_declared(variable, x[name]) for name, variable in problem.vars.items()]
        x = np.array(
            [dict(zip(problem.vars, row, strict=True)) for row in zip(*columns, strict=True)]
        )
    found = problem.evaluate(x, return_as_dictionary=True)
    return found["F"], found.get("G"), found.get("H")
