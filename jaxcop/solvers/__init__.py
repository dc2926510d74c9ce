"""The solvers, and the protocol for writing another."""

from typing import Any

from jaxcop.core.frozen import static
from jaxcop.core.population import Population
from jaxcop.core.solver import Proposal, Solver, Task
from jaxcop.errors import unknown_name
from jaxcop.solvers._multi import *  # noqa: F403
from jaxcop.solvers._single import *  # noqa: F403
from jaxcop.solvers.auto import Auto
from jaxcop.solvers.de import DE
from jaxcop.solvers.handlers import ConstraintHandler, FeasibilityRules
from jaxcop.solvers.mdedp import MDEDP

__all__ = [
    "DE",
    "MDEDP",
    "Auto",
    "ConstraintHandler",
    "FeasibilityRules",
    "Population",
    "Proposal",
    "Solver",
    "Task",
    "default",
    "get",
    "names",
    "static",
]

_SOLVERS: dict[str, type[Solver]] = {
    name.lower(): value
    for name, value in list(globals().items())
    if isinstance(value, type) and issubclass(value, Solver) and value is not Solver
}


def names() -> list[str]:
    """Return the names that `get`, the command line and study files accept."""
    return list(_SOLVERS)


def get(name: str, /, **settings: Any) -> Solver:
    """Build a solver by name. Letter case, hyphens and underscores do not matter."""
    plain = name.strip().lower().replace("-", "").replace("_", "").replace("nsgaii", "nsga2")
    if plain not in _SOLVERS:
        raise unknown_name("solver", name, _SOLVERS)
    return _SOLVERS[plain](**settings)


def default(n_objectives: int = 1) -> Solver:
    """Return the solver that `minimize` uses when it is given none."""
    wanted = ("auto", "de") if n_objectives == 1 else ("autofront", "nsga2")
    return get(next(name for name in wanted if name in _SOLVERS))
