"""CCMO: coevolution of a constrained and an unconstrained population."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range
from jaxcop.kernels import random
from jaxcop.kernels.genetic import sbx_child
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task


class CCMOState(NamedTuple):
    """Every array has a leading axis of two: the main population, and then the helper."""

    populations: Population
    raw_fitness: Int32[Array, "2 pop"]
    density: Float[Array, "2 pop"]


class CCMO(Solver):
    """The coevolutionary framework of Tian, Zhang, Xiao, Zhang and Jin, with SPEA2's selection.

    A helper population ignores the constraints. Both breed apart, and select from all children.

    Y. Tian, T. Zhang, J. Xiao, X. Zhang and Y. Jin. A coevolutionary framework for constrained
    multiobjective optimization problems. IEEE Transactions on Evolutionary Computation 25(1),
    102-116, 2021.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: The members of each population, and the children of both together.
        variation: `sbx`, or `de` for DE/rand/1 without crossover. Polynomial mutation follows.
        crossover_index: SBX's distribution index.
        scale_factor: DE's F, as a number, a `(low, high)` range drawn per child, or a schedule.
        mutation_rate: The probability that a coordinate mutates. `None` means `1 / dim`.
        mutation_index: The distribution index of polynomial mutation.
    """

    pop_size: int = static(default=100)
    variation: str = "sbx"
    crossover_index: Setting = 20.0
    scale_factor: Setting = 0.5
    mutation_rate: Setting | None = None
    mutation_index: Setting = 20.0

    multi_objective: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_size("pop_size", 2, "for crossover")
        check_choice("variation", self.variation, ("sbx", "de"))
        check_range("crossover_index", self.crossover_index, 0)
        self._check_setting("scale_factor", 0, 2)
        check_range("mutation_index", self.mutation_index, 0)
        if self.mutation_rate is not None:
            check_range("mutation_rate", self.mutation_rate, 0, 1)

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
        return task.uniform(key, 2 * self.pop_size)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> CCMOState:
        return self._select(batch.take(jnp.arange(batch.size, dtype=jnp.int32).reshape(2, -1)))

    def ask(self, key: Key[Array, ""], task: Task, state: CCMOState) -> tuple[Proposal, CCMOState]:
        keys, box = random.split(key, 5), (task.lower, task.upper)
        a, b = self._parents(keys[0], state), self._parents(keys[1], state)
        if self.variation == "sbx":
            x = sbx_child(keys[2], a, b, *box, task.value(self.crossover_index))
        else:
            scale = task.draw(keys[2], self.scale_factor, len(a))
            x = kernels.clip(self._parents(keys[3], state) + scale * (a - b), *box)
        rate = task.value(1 / task.dim if self.mutation_rate is None else self.mutation_rate)
        x = kernels.polynomial_mutation(keys[4], x, *box, task.value(self.mutation_index), rate)
        return Proposal(x), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: CCMOState, batch: Population
    ) -> CCMOState:
        return self._select(jax.vmap(batch.join)(state.populations))

    def front(self, state: CCMOState) -> Population:
        return jax.tree.map(lambda field: field[0], state.populations)

    def _parents(self, key: Key[Array, ""], state: CCMOState) -> Float[Array, "pop dim"]:
        """Hold tournaments in the main population for half the children, and then in the helper."""
        counts, keys = (self.pop_size - self.pop_size // 2, self.pop_size // 2), random.split(key)
        winners = [
            kernels.tournament(keys[i], counts[i], state.raw_fitness[i], state.density[i])
            for i in range(2)
        ]
        rows = jnp.concatenate([winners[0], self.pop_size + winners[1]])
        return take_rows(jnp.concatenate(state.populations.x), rows)

    def _select(self, pools: Population) -> CCMOState:
        def select(operands: tuple[Population, Array]) -> CCMOState:
            pool, is_helper = operands
            violation = jnp.where(is_helper & pool.defined, 0, pool.violation)
            kept, *fitness = kernels.strength_survivors(self.pop_size, pool.fun, violation)
            return CCMOState(pool.take(kept), *(take_rows(part, kept) for part in fitness))

        return lax.map(select, (pools, jnp.array([False, True])))
