"""MODESA, multi-objective DE with simulated annealing, and MODEA, which it extends."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range
from jaxcop.kernels import random
from jaxcop.lowlevel.lockstep import in_any_lane
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task

Counts = Int32[Array, " pop"]


class MODEState(NamedTuple):
    population: Population
    ranks: Counts
    life: Counts
    """The selections that a member has yet to pass with priority. Always 0 in MODEA."""


class MODEA(Solver):
    """Multi-objective DE (Ali, Siarry and Pant): opposite points, and the best of three as base.

    M. Ali, P. Siarry and M. Pant. An efficient differential evolution based algorithm for solving
    multi-objective optimization problems. European Journal of Operational Research 217(2), 404-416,
    2012.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: N.
        scale_factor: F, as a number, a `(low, high)` range drawn per trial, or a schedule.
        crossover_rate: CR, in the same forms.
        diversity: How the last front is cut: by `crowding` distance or by `vicinity` pruning.
    """

    pop_size: int = static(default=100)
    scale_factor: Setting = 0.5
    crossover_rate: Setting = 0.3
    diversity: str = "crowding"

    multi_objective: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_size("pop_size", 4, "for three donors")
        self._check_setting("scale_factor", 0, 2)
        self._check_setting("crossover_rate", 0, 1)
        check_choice("diversity", self.diversity, ("vicinity", "crowding"))

    def default_budget(self, dim: int) -> int:
        return 250 * self.pop_size

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
        return kernels.opposition_sample(key, self.pop_size, task.lower, task.upper)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> MODEState:
        return self._select(batch, jnp.zeros(batch.size, jnp.int32))

    def ask(self, key: Key[Array, ""], task: Task, state: MODEState) -> tuple[Proposal, MODEState]:
        keys, x = random.split(key, 4), state.population.x
        scale = task.draw(keys[0], self.scale_factor, len(x))
        mutants = kernels.best_of_three_1(keys[1], x, scale, state.ranks)
        rate = task.draw(keys[2], self.crossover_rate, len(x))
        return Proposal(kernels.binomial(keys[3], x, mutants, rate)), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: MODEState, batch: Population
    ) -> MODEState:
        return self.init(key, task, batch.join(state.population))

    def front(self, state: MODEState) -> Population:
        return state.population

    def _select(
        self, pool: Population, life: Counts, discarded: Bool[ArrayLike, " pool"] = False
    ) -> MODEState:
        """Keep the members with life left, then whole fronts, then part of the next."""
        violation = jnp.where(discarded, jnp.inf, pool.violation)
        if self.diversity == "crowding":
            ranks, crowding = kernels.rank_and_crowd(pool.fun, violation)
            kept = kernels.survivors(self.pop_size, jnp.where(life > 0, -1, ranks), -crowding)
        else:
            ranks = kernels.pareto_ranks(pool.fun, violation)
            kept = kernels.vicinity_survivors(
                self.pop_size, pool.fun, jnp.where(life > 0, -1, ranks)
            )
        life = jnp.maximum(take_rows(life, kept) - 1, 0)
        return MODEState(pool.take(kept), take_rows(ranks, kept), life)


class MODESA(MODEA):
    """MODEA with annealed acceptance, life cycles and vicinity pruning (Chen et al.).

    The defaults are the paper's settings.

    B. Chen, W. Zeng, Y. Lin and Q. Zhong. An enhanced differential evolution based algorithm with
    simulated annealing for solving multiobjective optimization problems. Journal of Applied
    Mathematics, 931630, 2014. doi:10.1155/2014/931630
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: N.
        scale_factor: F, as a number, a `(low, high)` range drawn per trial, or a schedule.
        crossover_rate: CR, in the same forms.
        diversity: `vicinity`, or `crowding` for the paper's MODESA-CD.
        max_temperature: The temperature in the first generation.
        min_temperature: The temperature at which annealing ends.
        cooling_rate: The factor by which the temperature falls in each generation.
        life_cycle: The selections that an accepted trial passes with priority.
    """

    diversity: str = "vicinity"
    max_temperature: ArrayLike = 100.0
    min_temperature: ArrayLike = 1e-7
    cooling_rate: ArrayLike = 0.6
    life_cycle: int = static(default=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("max_temperature", self.max_temperature, 0)
        check_range("min_temperature", self.min_temperature, 0)
        check_range("cooling_rate", self.cooling_rate, 0, 1)
        self._check_size("life_cycle", 0)

    def tell(
        self, key: Key[Array, ""], task: Task, state: MODEState, batch: Population
    ) -> MODEState:
        parents, trials = state.population, batch
        wins = kernels.dominates(trials.fun, parents.fun, trials.violation, parents.violation)
        loses = kernels.dominates(parents.fun, trials.fun, parents.violation, trials.violation)
        chance = self.acceptance(task, parents, trials)
        accepted = ~wins & ~loses & random.bernoulli(key, chance, wins.shape)
        life = jnp.concatenate([accepted * jnp.int32(self.life_cycle), state.life * ~wins])
        is_last = task.evals + self.pop_size >= task.max_evals
        discarded = jnp.concatenate([jnp.zeros_like(wins), wins])
        return self._select(trials.join(parents), life * ~is_last, discarded)

    def acceptance(
        self, task: Task, parents: Population, trials: Population
    ) -> Float[Array, " pop"]:
        """Return the probability that a trial is accepted if it and its parent are incomparable."""
        cooling = task.value(self.cooling_rate) ** task.generation.astype(task.dtype)
        temperature = task.value(self.max_temperature) * cooling
        is_warm = temperature > task.value(self.min_temperature)

        def annealed() -> Float[Array, " pop"]:
            amount = kernels.domination_amount(
                trials.fun, parents.fun, trials.violation, parents.violation
            )
            return jnp.where(is_warm, jax.nn.sigmoid(-amount / temperature), 0)

        return jax.lax.cond(
            in_any_lane(is_warm), annealed, lambda: jnp.zeros_like(trials.violation)
        )
