"""ISRES: the improved stochastic ranking evolution strategy."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import random
from jaxcop.lowlevel.native import stored
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task


class ISRESState(NamedTuple):
    parents: Float[Array, "parents dim"]
    """Best first."""
    steps: Float[Array, "parents dim"]
    offspring_steps: Float[Array, "pop dim"]


class ISRES(Solver):
    """An evolution strategy with differential variation, selected by stochastic ranking.

    The defaults are those of Runarsson and Yao (2005). All but the sizes may be schedules.

    T. P. Runarsson and X. Yao. Search biases in constrained evolutionary optimization. IEEE
    Transactions on Systems, Man, and Cybernetics, Part C 35(2), 233-243, 2005.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: λ, the offspring of a generation.
        parents: μ, those of them that breed. `None` means 15%.
        chance: P_f, the probability that infeasible points are compared by objective.
        scale_factor: γ, the length of a differential step.
        smoothing: α, the share of a mutated step size that is inherited.
        learning_rate: φ, the factor on the rates at which step sizes mutate. The author's
            program raises it to about 2, to make up for the smoothing.
    """

    pop_size: int = static(default=400)
    parents: int | None = static(default=None)
    chance: Setting = 0.45
    scale_factor: Setting = 0.85
    smoothing: Setting = 0.2
    learning_rate: Setting = 1.0

    def __post_init__(self) -> None:
        self._check_size("pop_size", 2, "for selection")
        if self.parents is not None:
            self._check_size("parents", 1)
            check_range("parents", self.parents, 1, self.pop_size)
        check_range("chance", self.chance, 0, 1)
        check_range("scale_factor", self.scale_factor, 0, 2)
        check_range("smoothing", self.smoothing, 0, 1)
        check_range("learning_rate", self.learning_rate, 0)

    def default_budget(self, dim: int) -> int:
        return 875 * self.pop_size

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> ISRESState:
        steps = jnp.broadcast_to(task.first_steps(_first_steps(task)), batch.x.shape)
        return self._select(key, task, batch, steps)

    def ask(
        self, key: Key[Array, ""], task: Task, state: ISRESState
    ) -> tuple[Proposal, ISRESState]:
        step_key, move_key = random.split(key)
        rows, parents = jnp.arange(self.pop_size, dtype=jnp.int32), len(state.parents)
        x, steps = take_rows(state.parents, rows % parents), take_rows(state.steps, rows % parents)

        mutated = kernels.lognormal_steps(step_key, steps, task.value(self.learning_rate))
        mutated = stored(jnp.minimum(mutated, _first_steps(task)))
        mutants = kernels.gaussian_mutation(move_key, x, mutated, task.lower, task.upper)
        smoothed = steps + task.value(self.smoothing) * (mutated - steps)

        # The first μ - 1 move as from the next parent to the best, and keep their step sizes.
        following = take_rows(state.parents, (rows + 1) % parents)
        moved = x + task.value(self.scale_factor) * (state.parents[0] - following)
        differential = (rows < parents - 1)[:, None]
        inside = (task.lower <= moved) & (moved <= task.upper)
        offspring = jnp.where(differential & inside, moved, mutants)
        steps = jnp.where(differential, steps, smoothed)
        return Proposal(offspring), state._replace(offspring_steps=steps)

    def tell(
        self, key: Key[Array, ""], task: Task, state: ISRESState, batch: Population
    ) -> ISRESState:
        return self._select(key, task, batch, state.offspring_steps)

    def _select(
        self, key: Key[Array, ""], task: Task, batch: Population, steps: Float[Array, "pop dim"]
    ) -> ISRESState:
        # The paper's penalty is the square of this norm, and only its order matters.
        penalty = batch.violation_at(task.eq_tol, 2)
        places = kernels.stochastic_ranks(key, batch.fun, penalty, task.value(self.chance))
        best = kernels.in_order(places)[: self.parents or math.ceil(0.15 * self.pop_size)]
        return ISRESState(take_rows(batch.x, best), take_rows(steps, best), steps)


def _first_steps(task: Task) -> Float[Array, " dim"]:
    return (task.upper - task.lower) / math.sqrt(task.dim)
