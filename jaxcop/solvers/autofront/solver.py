"""AutoFront, the default for several objectives."""

from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Key

from jaxcop.core.frozen import static
from jaxcop.kernels import random
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Solver, Task
from jaxcop.solvers.autofront import breeding, projection
from jaxcop.solvers.autofront.agenda import Agenda
from jaxcop.solvers.autofront.archive import Archive
from jaxcop.solvers.autofront.descent import Descent
from jaxcop.solvers.autofront.members import Members, Rows, joined, taken, without
from jaxcop.solvers.autofront.scouts import Scouts

FULL_SIZE = 100
# The least budget for each population. They are few, since each compiles a program of its own.
SIZES = {20_000: FULL_SIZE, 1000: 32, 8: 8, 1: 1}


class AutoFrontState(NamedTuple):
    archive: Archive
    scouts: Scouts
    agenda: Agenda | None
    chains: projection.Chains | None
    gains: breeding.Gains
    parents: Rows
    """For each row of the batch its parent among the archive's members, or -1."""
    operators: Rows
    """For each row of the batch the operator that bred it, or -1."""


class AutoFront(Solver):
    """Evolution of a front and of scouts, with a local search for the front's ends and gaps.

    The front obeys the constraints and holds the result. The scouts each keep to one direction,
    and ignore the constraints at first. Both choose from all points that are evaluated.

    Attributes:
        pop_size: The evaluations in a generation. By default 100, and fewer on a small budget.
        front_size: The rows of the result. By default `pop_size` if that is given, or else 100.
    """

    pop_size: int = static(default=None)
    front_size: int | None = static(default=None)

    multi_objective: ClassVar[bool] = True
    slow_to_compile: ClassVar[bool] = True
    state_version: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if self.pop_size is not None:
            self._check_size("pop_size", 4, "for differential evolution")
        if self.front_size is not None:
            self._check_size("front_size", self.pop_size or 4, "to hold the first generation")

    def default_size(self, dim: int, max_evals: int) -> int:
        size = next((size for least, size in SIZES.items() if max_evals >= least), 1)
        return min(size, self.front_size or size)

    def with_size(self, pop_size: int | None) -> Self:
        sized, rows = super().with_size(pop_size), self.front_size or FULL_SIZE
        # However few points a generation has, the result keeps room for as many as ever.
        sized._set(front_size=None if pop_size and pop_size >= rows else rows)
        return sized

    def default_budget(self, dim: int) -> int:
        return (self.pop_size or FULL_SIZE) * min(250 + 25 * dim, 2500)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> AutoFrontState:
        chains, nobody = projection.start(task, batch), jnp.full(batch.size, -1, jnp.int32)
        first, search = Members(batch, chains and chains.models), self._descent(task).blank(batch)
        return AutoFrontState(
            archive=Archive.of(first, self.front_size or self.pop_size),
            scouts=Scouts.of(task, first),
            agenda=search and Agenda.of(task, search),
            chains=chains,
            gains=jnp.ones(len(breeding.PRIORS), task.dtype) / 3,
            parents=nobody,
            operators=nobody,
        )

    def ask(
        self, key: Key[Array, ""], task: Task, state: AutoFrontState
    ) -> tuple[Proposal, AutoFrontState]:
        keys, archive, scouts, chains = random.split(key), state.archive, state.scouts, state.chains
        operators = breeding.choose_operators(keys[0], state.gains, self.pop_size)
        rows, x = breeding.breed(keys[1], task, archive, scouts.members.points, operators)
        parents = jnp.where(rows < archive.points.size, rows, -1)
        if chains is not None:
            models = taken(joined(archive.members.models, scouts.members.models), rows)
            assert models is not None
            x, chains = projection.project(task, chains, models, x)
            parents = jnp.where(chains.steps > 0, state.parents, parents)
            operators = jnp.where(chains.steps > 0, state.operators, operators)
        if state.agenda is not None:
            descent, search = self._descent(task), state.agenda.search
            x, operators = descent.ask(search, x), jnp.where(descent.rows(search), -1, operators)
        return Proposal(x), state._replace(chains=chains, parents=parents, operators=operators)

    def tell(
        self, key: Key[Array, ""], task: Task, state: AutoFrontState, batch: Population
    ) -> AutoFrontState:
        descent, agenda, is_local = self._descent(task), state.agenda, state.operators < 0
        chains = state.chains and projection.learn(task, state.chains, batch, is_local)
        offered = without(batch, descent.near_copies(agenda.search, batch)) if agenda else batch
        children = Members(offered, chains and chains.models)
        archive, outcome = state.archive.admit(children, state.parents)
        scouts, scouting = state.scouts.challenged(task, children, archive.points)
        gains = breeding.credited(state.gains, state.operators, outcome, scouting)
        if agenda is not None:
            pushed = scouting & agenda.search.goal.relaxed & (offered.violation > 0)
            striking = agenda.striking | jnp.any((outcome.striking | pushed) & is_local)
            agenda = agenda._replace(search=descent.tell(agenda.search, batch), striking=striking)
            agenda = agenda.advanced(key, descent, archive, scouts)
        return state._replace(
            archive=archive, scouts=scouts, agenda=agenda, chains=chains, gains=gains
        )

    def front(self, state: AutoFrontState) -> Population:
        points = state.archive.points
        # Rows that nothing has filled yet repeat the first.
        return points.take(jnp.where(points.failed, 0, jnp.arange(points.size, dtype=jnp.int32)))

    def _descent(self, task: Task) -> Descent:
        return Descent(task, self.pop_size)
