"""CMBOA: constrained multi-objective biogeography-based optimization."""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range
from jaxcop.kernels import random
from jaxcop.kernels.neighbours import nearest
from jaxcop.lowlevel.ordering import count_true
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task

Points = Float[Array, "rows dim"]


class Archives(NamedTuple):
    """P and Q. In each the members come first, and the other rows only fill the array."""

    feasible: Population
    n_feasible: Int32[Array, ""]
    fitness: Float[Array, " pop"]
    """Eq. 17, where more is better."""
    infeasible: Points
    squared_violation: Float[Array, " infeasible"]
    """Eq. 3, and infinite in rows that are not members."""


class CMBOA(Solver):
    """Migration among feasible points, which infeasible ones are drawn towards (Mo et al.).

    The defaults are the paper's settings.

    H. Mo, Z. Xu, L. Xu, Z. Wu and H. Ma. Constrained multiobjective biogeography optimization
    algorithm. The Scientific World Journal, 232714, 2014. doi:10.1155/2014/232714
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: N and N1: the first population, the feasible archive and its offspring.
        infeasible_size: N2, the infeasible archive and its offspring.
        migration: `disturbed`, or BBO's `original` operator.
        disturbance: ω as a number or a schedule. `None` means the paper's Eq. 19.
        max_immigration: I, the immigration rate of the worst member.
        scale_factor: F of the DE that runs while nothing is feasible: a number, a `(low, high)`
            range drawn per trial, or a schedule.
        crossover_rate: Its CR, in the same forms.
        max_fronts: How many fronts may fill P. With 1 it holds only nondominated points, which
            is Step 2.2 to the letter.
    """

    pop_size: int = static(default=100)
    infeasible_size: int = static(default=20)
    migration: str = "disturbed"
    disturbance: Setting | None = None
    max_immigration: Setting = 1.0
    scale_factor: Setting = (0.2, 0.8)
    crossover_rate: Setting = 0.5
    max_fronts: ArrayLike = math.inf

    multi_objective: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_size("pop_size", 4, "for DE/rand/1")
        self._check_size("infeasible_size", 4, "for DE/rand/1")
        check_choice("migration", self.migration, ("disturbed", "original"))
        if self.disturbance is not None:
            if self.migration == "original":
                raise ValueError('migration="original" has no disturbance. Leave one of them out.')
            check_range("disturbance", self.disturbance, 0, 2)
        check_range("max_immigration", self.max_immigration, 0, 1)
        self._check_setting("scale_factor", 0, 2)
        self._check_setting("crossover_rate", 0, 1)
        check_range("max_fronts", self.max_fronts, 1)

    def default_budget(self, dim: int) -> int:
        return 100 * (self.pop_size + self.infeasible_size)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> Archives:
        # Q starts empty. Its rows are points of the box, in case DE finds it short of members.
        x = task.uniform(key, self.infeasible_size)
        return self._update(task, batch, batch, x, jnp.full(len(x), jnp.inf, task.dtype))

    def ask(self, key: Key[Array, ""], task: Task, state: Archives) -> tuple[Proposal, Archives]:
        x, count = jax.lax.cond(state.n_feasible > 0, self._breed, self._seek, key, task, state)
        return Proposal(x, count), state

    def tell(self, key: Key[Array, ""], task: Task, state: Archives, batch: Population) -> Archives:
        pool = state.feasible.join(batch)
        return self._update(task, batch, pool, state.infeasible, state.squared_violation)

    def front(self, state: Archives) -> Population:
        return state.feasible

    def disturbance_at(self, task: Task) -> Float[Array, ""] | None:
        """Return ω. Eq. 19 counts generations, which here are full batches of the budget."""
        if self.migration == "original":
            return None
        if self.disturbance is not None:
            return task.value(self.disturbance)
        generations = task.max_evals.astype(task.dtype) / (self.pop_size + self.infeasible_size)
        return 0.8 * jax.nn.sigmoid(-0.1 * generations * (task.progress - 0.5))

    def _seek(self, key: Key[Array, ""], task: Task, state: Archives) -> tuple[Points, Array]:
        """Step 3.1: DE on Q."""
        keys, x = random.split(key, 4), state.infeasible
        mutants = kernels.rand_1(keys[0], x, task.draw(keys[1], self.scale_factor, len(x)))
        rate = task.draw(keys[2], self.crossover_rate, len(x))
        trials = kernels.binomial(keys[3], x, mutants, rate)
        trials = kernels.midpoint(trials, x, task.lower, task.upper)
        return jnp.concatenate([trials, state.feasible.x]), jnp.int32(len(x))

    def _breed(self, key: Key[Array, ""], task: Task, state: Archives) -> tuple[Points, Array]:
        """Steps 3.2 to 3.5: migration in a breeding pool from P, and Q drawn towards that pool."""
        keys, merit = random.split(key, 4), -state.fitness
        winners = kernels.tournament(keys[0], self.pop_size, merit, among=state.n_feasible)
        best_first = take_rows(winners, kernels.in_order(take_rows(merit, winners)))
        pool = take_rows(state.feasible.x, best_first)
        immigration = task.value(self.max_immigration)
        migrants = kernels.migrate(keys[1], pool, self.disturbance_at(task), immigration)

        size, members = self.infeasible_size, count_true(state.squared_violation < jnp.inf)

        def recombine() -> Points:
            strays = take_rows(state.infeasible, random.integers(keys[2], (size,), members))
            mates = take_rows(pool, nearest(strays, pool, jnp.ones(len(pool), bool))[0])
            return mates + random.uniform(keys[3], (size, 1), task.dtype) * (strays - mates)

        blends = jax.lax.cond(members > 0, recombine, lambda: state.infeasible)
        return jnp.concatenate([migrants, blends]), self.pop_size + members

    def _update(
        self, task: Task, batch: Population, pool: Population, old_x: Points, old_squared: Array
    ) -> Archives:
        """Step 2: renew P from `pool`, and Q from `batch` and its old members."""
        ranks, crowding = kernels.rank_and_crowd(pool.fun, pool.violation, distinct=True)
        kept = kernels.in_order(ranks, -crowding)[: self.pop_size]
        feasible, on_front = pool.take(kept), (ranks == 0) & (pool.violation == 0)

        squared = jnp.where(batch.violation > 0, batch.violation_at(task.eq_tol, 2) ** 2, jnp.inf)
        x, squared = jnp.concatenate([batch.x, old_x]), jnp.concatenate([squared, old_squared])
        n_feasible, n_infeasible = count_true(pool.violation == 0), count_true(squared < jnp.inf)
        share = count_true(on_front).astype(task.dtype) / jnp.maximum(n_feasible + n_infeasible, 1)
        fitness = (1 - share) / (ranks + 1) + share * jnp.minimum(crowding, task.n_objectives)

        def promising() -> Array:  # Eq. 14.
            distance = nearest(x, feasible.x, take_rows(on_front, kept))[1]
            merit = jnp.where(share > 0, (1 - share) * squared + share * distance, squared)
            return kernels.in_order(merit)[: self.infeasible_size]

        rows = jnp.arange(self.infeasible_size, dtype=jnp.int32)
        held = jax.lax.cond(n_infeasible > 0, promising, lambda: rows + batch.size)
        barred = (feasible.violation == 0) & (take_rows(ranks, kept) >= task.value(self.max_fronts))
        feasible = feasible._replace(violation=jnp.where(barred, jnp.inf, feasible.violation))
        members, infeasible = count_true(feasible.violation == 0), take_rows(x, held)
        return Archives(
            feasible, members, take_rows(fitness, kept), infeasible, take_rows(squared, held)
        )
