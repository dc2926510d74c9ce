"""Constraint handling for `DE`: ways to weigh the objective against the constraints."""

import abc
from typing import Any, ClassVar

from jaxtyping import Array, Key

from jaxcop.core.frozen import Frozen
from jaxcop.core.population import Population
from jaxcop.core.solver import Task
from jaxcop.kernels.selection import Merit


class ConstraintHandler(Frozen, abc.ABC):
    """Orders a pool of points. A new handler needs only `merit`."""

    reads_constraints: ClassVar[bool] = True
    """Whether pools must carry `ineq` and `eq`. Without them a run is faster."""

    def init(self, task: Task, population: Population) -> Any:
        """Return the handler's state, given the first population."""
        return None

    @abc.abstractmethod
    def merit(self, key: Key[Array, ""], task: Task, state: Any, pool: Population) -> Merit:
        """Return one or more arrays with an entry per row, compared in order. Lower is better."""

    def update(self, task: Task, state: Any, population: Population) -> Any:
        """Return the handler's state after a generation."""
        return state


class FeasibilityRules(ConstraintHandler):
    """Deb's rules: feasible before infeasible, then lower objective or lower violation."""

    reads_constraints: ClassVar[bool] = False

    def merit(self, key: Key[Array, ""], task: Task, state: None, pool: Population) -> Merit:
        return pool.violation, pool.fun


HANDLERS: dict[str, type[ConstraintHandler]] = {"feasibility": FeasibilityRules}
