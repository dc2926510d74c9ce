"""Constrained evolutionary optimization in JAX."""

from jaxcop import kernels, problems, solvers
from jaxcop.api import minimize
from jaxcop.core.problem import Evaluation, Problem
from jaxcop.core.result import Front, History, Result, Status
from jaxcop.core.space import Choice, Integer, Real

__version__ = "0.1.0"

__all__ = [
    "Choice",
    "Evaluation",
    "Front",
    "History",
    "Integer",
    "Problem",
    "Real",
    "Result",
    "Status",
    "kernels",
    "minimize",
    "problems",
    "solvers",
]
