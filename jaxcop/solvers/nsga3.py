"""NSGA-III with constrained dominance."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import niching, random
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task


class NSGA3State(NamedTuple):
    population: Population
    frame: niching.Frame


class NSGA3(Solver):
    """The constrained NSGA-III of Jain and Deb, which spreads a front along reference directions.

    The operators' defaults are the paper's. Each is a number or a schedule.

    H. Jain and K. Deb. An evolutionary many-objective optimization algorithm using reference-point
    based nondominated sorting approach, part II: handling constraints and extending to an adaptive
    approach. IEEE Transactions on Evolutionary Computation 18(4), 602-622, 2014.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: The number of members and of children, and the most reference directions.
        crossover_rate: The probability that a pair of parents is crossed.
        crossover_index: SBX's distribution index. More keeps children nearer to their parents.
        mutation_rate: The probability that a coordinate mutates. `None` means `1 / dim`.
        mutation_index: The distribution index of polynomial mutation.
    """

    pop_size: int = static(default=100)
    crossover_rate: Setting = 1.0
    crossover_index: Setting = 30.0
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

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> NSGA3State:
        return NSGA3State(batch, niching.empty_frame(task.n_objectives, task.dtype))

    def ask(
        self, key: Key[Array, ""], task: Task, state: NSGA3State
    ) -> tuple[Proposal, NSGA3State]:
        keys, box = random.split(key, 3), (task.lower, task.upper)
        even = self.pop_size + self.pop_size % 2
        winners = kernels.tournament(keys[0], even, state.population.violation)
        index, rate = task.value(self.crossover_index), task.value(self.crossover_rate)
        x = kernels.sbx(keys[1], take_rows(state.population.x, winners), *box, index, rate)
        rate = task.value(1 / task.dim if self.mutation_rate is None else self.mutation_rate)
        index = task.value(self.mutation_index)
        x = kernels.polynomial_mutation(keys[2], x[: self.pop_size], *box, index, rate)
        return Proposal(x), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: NSGA3State, batch: Population
    ) -> NSGA3State:
        pool = batch.join(state.population)
        ranks = kernels.pareto_ranks(pool.fun, pool.violation)
        scaled, frame = niching.normalize(state.frame, pool.fun, pool.violation == 0, ranks == 0)
        lattice = kernels.reference_directions(task.n_objectives, self.pop_size)
        directions = jnp.asarray(lattice, task.dtype)
        kept = kernels.niche_survivors(key, self.pop_size, scaled, ranks, directions)
        return NSGA3State(pool.take(kept), frame)

    def front(self, state: NSGA3State) -> Population:
        return state.population
