"""Differential evolution with a choice of strategy and of constraint handling."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range
from jaxcop.kernels import random
from jaxcop.kernels.bounds import REPAIRS
from jaxcop.kernels.selection import Merit
from jaxcop.lowlevel.native import stored
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task
from jaxcop.solvers.handlers import HANDLERS, ConstraintHandler, FeasibilityRules

DONORS = {"rand/1": 3, "rand/2": 5, "best/1": 2, "current-to-rand/1": 3, "current-to-pbest/1": 2}
CROSSOVERS = {"bin": kernels.binomial, "exp": kernels.exponential}
STRATEGIES = [f"{mutation}/{crossover}" for mutation in DONORS for crossover in CROSSOVERS]


class DEState(NamedTuple):
    population: Population
    handler: Any


class DE(Solver):
    """Differential evolution (Storn and Price): each trial competes with its own parent.

    R. Storn and K. Price. Differential evolution: a simple and efficient heuristic for global
    optimization over continuous spaces. Journal of Global Optimization 11(4), 341-359, 1997.

    Attributes:
        pop_size: The number of members.
        scale_factor: F, as a number, a `(low, high)` range drawn per trial, or a schedule.
        crossover_rate: CR, in the same forms.
        strategy: `rand/1`, `rand/2`, `best/1`, `current-to-rand/1` or `current-to-pbest/1`,
            followed by `/bin` or `/exp`.
        constraints: A `ConstraintHandler`, or the name of a built-in one.
        repair: `midpoint`, `reflect`, `redraw` or `clip`, for trials that leave the box.
        elite_share: The share of the population that `current-to-pbest/1` moves towards.
    """

    pop_size: int = static(default=100)
    scale_factor: Setting = 0.7
    crossover_rate: Setting = 0.9
    strategy: str = "rand/1/bin"
    constraints: Any = FeasibilityRules()
    repair: str = "midpoint"
    elite_share: float = static(default=0.1)

    def __post_init__(self) -> None:
        if self.strategy in DONORS:
            self._set(strategy=f"{self.strategy}/bin")
        check_choice("strategy", self.strategy, STRATEGIES)
        check_choice("repair", self.repair, REPAIRS)
        if not isinstance(self.constraints, ConstraintHandler):
            check_choice("constraint handler", self.constraints, HANDLERS)
            self._set(constraints=HANDLERS[self.constraints]())
        mutation = self.strategy.rpartition("/")[0]
        self._check_size("pop_size", DONORS[mutation] + 1, f"for the strategy {self.strategy}")
        self._check_setting("scale_factor", 0, 2)
        self._check_setting("crossover_rate", 0, 1)
        check_range("elite_share", self.elite_share, 0, 1)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> DEState:
        return DEState(self._stored(batch), self.constraints.init(task, batch))

    def ask(self, key: Key[Array, ""], task: Task, state: DEState) -> tuple[Proposal, DEState]:
        mutation_key, rate_key, crossover_key, repair_key = random.split(key, 4)
        x = state.population.x
        rate = task.draw(rate_key, self.crossover_rate, len(x))
        mutants = self._mutate(mutation_key, task, state)
        trials = CROSSOVERS[self.strategy[-3:]](crossover_key, x, mutants, rate)
        trials = kernels.repair(self.repair, repair_key, trials, x, task.lower, task.upper)
        return Proposal(trials), state

    def tell(self, key: Key[Array, ""], task: Task, state: DEState, batch: Population) -> DEState:
        parents, trials = state.population, self._stored(batch)
        merit = self._merit(key, task, state, parents.join(trials))
        parent_wins = kernels.precedes(
            [column[: self.pop_size] for column in merit],
            [column[self.pop_size :] for column in merit],
        )
        population = parents.replaced(stored(~parent_wins), trials)
        return DEState(population, self.constraints.update(task, state.handler, population))

    def _mutate(self, key: Key[Array, ""], task: Task, state: DEState) -> Float[Array, "pop dim"]:
        key, scale_key, merit_key = random.split(key, 3)
        x = state.population.x
        scale = task.draw(scale_key, self.scale_factor, len(x))
        match self.strategy.rpartition("/")[0]:
            case "rand/1":
                return kernels.rand_1(key, x, scale)
            case "rand/2":
                return kernels.rand_2(key, x, scale)
            case "current-to-rand/1":
                return kernels.current_to_rand_1(key, x, scale)
            case "best/1":
                merit = self._merit(merit_key, task, state, state.population)
                return kernels.best_1(key, x, scale, kernels.argbest(*merit))
            case _:
                merit = self._merit(merit_key, task, state, state.population)
                elite = kernels.survivors(max(1, round(self.elite_share * len(x))), *merit)
                return kernels.current_to_pbest_1(key, x, scale, elite)

    def _merit(self, key: Key[Array, ""], task: Task, state: DEState, pool: Population) -> Merit:
        merit = self.constraints.merit(key, task, state.handler, pool)
        # Failed points come last whatever a handler makes of them.
        return pool.failed, *(merit if isinstance(merit, tuple | list) else [merit])

    def _stored(self, batch: Population) -> Population:
        return batch if self.constraints.reads_constraints else batch.bare()
