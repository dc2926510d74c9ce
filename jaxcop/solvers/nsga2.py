"""NSGA-II with constrained dominance."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import random
from jaxcop.kernels.genetic import distinct_pairs
from jaxcop.lowlevel.native import stored
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task


class NSGA2State(NamedTuple):
    population: Population
    crowding: Float[Array, " pop"]


class NSGA2(Solver):
    """The nondominated sorting genetic algorithm of Deb, Pratap, Agarwal and Meyarivan.

    The defaults are the paper's settings. Each of the last four is a number or a schedule.

    K. Deb, A. Pratap, S. Agarwal and T. Meyarivan. A fast and elitist multiobjective genetic
    algorithm: NSGA-II. IEEE Transactions on Evolutionary Computation 6(2), 182-197, 2002.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: The number of members, and of children in a generation.
        crossover_rate: The probability that a pair of parents is crossed.
        crossover_index: SBX's distribution index. More keeps children nearer to their parents.
        mutation_rate: The probability that a coordinate mutates. `None` means `1 / dim`.
        mutation_index: The distribution index of polynomial mutation.
    """

    pop_size: int = static(default=100)
    crossover_rate: Setting = 0.9
    crossover_index: Setting = 20.0
    mutation_rate: Setting | None = None
    mutation_index: Setting = 20.0

    multi_objective: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_size("pop_size", 2, "for crossover")
        check_range("crossover_rate", self.crossover_rate, 0, 1)
        check_range("crossover_index", self.crossover_index, 0)
        check_range("mutation_index", self.mutation_index, 0)
        if self.mutation_rate is not None:
            check_range("mutation_rate", self.mutation_rate, 0, 1)

    def default_budget(self, dim: int) -> int:
        return 250 * self.pop_size

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> NSGA2State:
        return NSGA2State(batch, kernels.rank_and_crowd(batch.fun, batch.violation)[1])

    def ask(
        self, key: Key[Array, ""], task: Task, state: NSGA2State
    ) -> tuple[Proposal, NSGA2State]:
        keys, box = random.split(key, 3), (task.lower, task.upper)
        even = self.pop_size + self.pop_size % 2
        x = take_rows(state.population.x, stored(_winners(keys[0], state, even)))
        index, rate = task.value(self.crossover_index), task.value(self.crossover_rate)
        x = kernels.sbx(keys[1], x, *box, index, rate)[: self.pop_size]
        rate = task.value(1 / task.dim if self.mutation_rate is None else self.mutation_rate)
        x = kernels.polynomial_mutation(keys[2], x, *box, task.value(self.mutation_index), rate)
        return Proposal(x), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: NSGA2State, batch: Population
    ) -> NSGA2State:
        pool = batch.join(state.population)
        ranks, crowding = kernels.rank_and_crowd(pool.fun, pool.violation)
        kept = kernels.survivors(self.pop_size, ranks, -crowding)
        return NSGA2State(pool.take(kept), take_rows(crowding, kept))

    def front(self, state: NSGA2State) -> Population:
        return state.population


def _winners(key: Key[Array, ""], state: NSGA2State, count: int) -> Int32[Array, " count"]:
    """Hold contests of two. A member that dominates the other wins, or else the less crowded."""
    first, second = distinct_pairs(key, (count,), state.population.size)
    a, b = state.population.take(first), state.population.take(second)
    wins = kernels.dominates(a.fun, b.fun, a.violation, b.violation)
    loses = kernels.dominates(b.fun, a.fun, b.violation, a.violation)
    has_more_room = take_rows(state.crowding, first) >= take_rows(state.crowding, second)
    return jnp.where(wins | (~loses & has_more_room), first, second)
