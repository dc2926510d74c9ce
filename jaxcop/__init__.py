"""Constrained evolutionary optimization in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcop import kernels, problems, solvers
from jaxcop.api import minimize
from jaxcop.asktell import ask_tell
from jaxcop.core.nearest import nearest
from jaxcop.core.problem import Evaluation, Problem
from jaxcop.core.result import Design, Front, History, Result, Status
from jaxcop.core.space import Choice, Integer, Permutation, Real
from jaxcop.identity import code as _code
from jaxcop.optimizer import Optimizer
from jaxcop.runners.paths import explain
from jaxcop.sensitivity.lagrange import multipliers

if TYPE_CHECKING:
    from jaxcop.checking import check_solver

__version__ = "0.1.0"

_code.note_imported()

__all__ = [
    "Choice",
    "Design",
    "Evaluation",
    "Front",
    "History",
    "Integer",
    "Optimizer",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "Status",
    "ask_tell",
    "check_solver",
    "explain",
    "kernels",
    "minimize",
    "multipliers",
    "nearest",
    "problems",
    "solvers",
]

# Loaded on first use, which keeps `import jaxcop` quick.
_LAZY = ("interop", "metrics", "study")


def __getattr__(name: str) -> Any:
    if name == "check_solver":
        return importlib.import_module("jaxcop.checking").check_solver
    if name in _LAZY:
        return importlib.import_module(f"jaxcop.{name}")
    raise AttributeError(f"module 'jaxcop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY, "__version__"])
