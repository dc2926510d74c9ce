"""COCO's benchmark problems."""

import functools
from typing import Any

import numpy as np

from jaxcop.core.problem import Problem
from jaxcop.interop.vector import vector_space


def from_coco(problem: Any, **options: Any) -> Problem:
    """Wrap a `cocoex` problem. An observer attached to it sees every evaluation.

    COCO counts calls of the objective and of the constraints apart, and a point costs one of each.
    The problems of `bbob-noisy` are `noisy`.

    Args:
        problem: A problem from a `cocoex.Suite`. Its integer variables come first. Pass its
            `initial_solution` to `minimize` as `x0` to start from a feasible point.
        **options: Further keyword arguments of `Problem.from_numpy`, such as `name`.
    """
    if not hasattr(problem, "number_of_integer_variables"):
        raise TypeError(f"from_coco takes one problem of a cocoex.Suite, not {problem!r}.")
    integral = np.arange(problem.dimension) < problem.number_of_integer_variables
    return Problem.from_numpy(
        functools.partial(_evaluate, problem),
        vector_space(problem.lower_bounds, problem.upper_bounds, integral),
        joint=True,
        sizes=(problem.number_of_objectives, problem.number_of_constraints, 0),
        **{"name": problem.id, "noisy": "noisy" in problem.id} | options,
    )


def _evaluate(problem: Any, x: np.ndarray) -> tuple[Any, Any, None]:
    # Constraints first, since the observer logs the counts when the objective is called.
    ineq = problem.constraint(x) if problem.number_of_constraints else None
    return problem(x), ineq, None
