"""pymoo's problems."""

import functools
from typing import Any

import numpy as np

from jaxcop.core.problem import Problem
from jaxcop.core.space import Choice, Integer, Real, Variable
from jaxcop.errors import require


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """Wrap a pymoo problem, with its `G <= 0`, and its `H` within pymoo's tolerance of 1e-4.

    Points are vectors of the problem's `vtype`, or dictionaries if it declares `vars`. For a
    pymoo `Choice` among anything but numbers, `x0` and `result.x` hold the option's index.

    Args:
        problem: A `pymoo.core.problem.Problem`, vectorised or elementwise.
        **options: Further keyword arguments of `Problem.from_numpy`, such as `eq_tol`.
    """
    if not isinstance(problem, require("pymoo.core.problem", "bench").Problem):
        raise TypeError(f"from_pymoo takes an instance of a pymoo Problem, not {problem!r}.")
    space: Any
    if variables := getattr(problem, "vars", None):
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


def _evaluate(problem: Any, x: Any) -> tuple[Any, Any, Any]:
    if isinstance(x, dict):
        columns = [
            [variable.options[i] for i in x[name]] if _indexed(variable) else x[name].tolist()
            for name, variable in problem.vars.items()
        ]
        x = np.array(
            [dict(zip(problem.vars, row, strict=True)) for row in zip(*columns, strict=True)]
        )
    found = problem.evaluate(x, return_as_dictionary=True)
    return found["F"], found.get("G"), found.get("H")
