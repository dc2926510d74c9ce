"""ATMES: an evolution strategy selected by the adaptive tradeoff model."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import random
from jaxcop.lowlevel.native import stored
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task
from jaxcop.solvers.tolerance import shrinking_tolerance

Parents = Float[Array, "parents dim"]
Offspring = Float[Array, "pop dim"]


class ATMESState(NamedTuple):
    parents: Parents
    steps: Parents
    feasible_share: Float[Array, ""]
    offspring_steps: Offspring


class ATMES(Solver):
    """A (μ, λ) strategy that weighs objective against violation by the feasible share.

    The sizes and the tolerance are those of Wang, Cai, Zhou and Zeng (2008).

    Y. Wang, Z. Cai, Y. Zhou and W. Zeng. An adaptive tradeoff model for constrained evolutionary
    optimization. IEEE Transactions on Evolutionary Computation 12(1), 80-92, 2008.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: λ, the offspring of a generation.
        parents: μ, those of them that breed. `None` means a sixth.
        initial_step: The first and greatest step size, as a multiple of a range over √dim.
        learning_rate: The factor on the rates at which step sizes mutate.
        initial_tolerance: The equality tolerance at the start.
        tolerance_decay: The factor by which the tolerance shrinks in each generation.
        tolerance_deadline: The share of the budget by which it reaches `eq_tol` at the latest.
    """

    pop_size: int = static(default=300)
    parents: int | None = static(default=None)
    initial_step: ArrayLike = 0.8
    learning_rate: Setting = 1.0
    initial_tolerance: ArrayLike = 3.0
    tolerance_decay: ArrayLike = 1.0168
    tolerance_deadline: ArrayLike = 0.78

    def __post_init__(self) -> None:
        self._check_size("pop_size", 2, "for selection")
        if self.parents is not None:
            self._check_size("parents", 1)
            check_range("parents", self.parents, 1, self.pop_size)
        check_range("initial_step", self.initial_step, 0)
        check_range("learning_rate", self.learning_rate, 0)
        check_range("initial_tolerance", self.initial_tolerance, 0)
        check_range("tolerance_decay", self.tolerance_decay, 1)
        check_range("tolerance_deadline", self.tolerance_deadline, 0, 1)

    def default_budget(self, dim: int) -> int:
        return 800 * self.pop_size

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> ATMESState:
        steps = jnp.broadcast_to(task.first_steps(self._first_steps(task)), batch.x.shape)
        return self._select(task, batch, steps, jnp.zeros((), task.dtype))

    def ask(
        self, key: Key[Array, ""], task: Task, state: ATMESState
    ) -> tuple[Proposal, ATMESState]:
        keys, parents = random.split(key, 3), len(state.parents)
        rows = jnp.arange(self.pop_size, dtype=jnp.int32) % parents
        x, steps = take_rows(state.parents, rows), take_rows(state.steps, rows)
        # Each step size is averaged with that of a random parent. The genes are not recombined.
        mates = random.integers(keys[0], x.shape, parents)
        genes = jnp.arange(task.dim, dtype=jnp.int32)
        steps = 0.5 * (steps + take_rows(state.steps.ravel(), stored(mates * task.dim + genes)))
        steps = kernels.lognormal_steps(keys[1], steps, task.value(self.learning_rate))
        steps = stored(jnp.minimum(steps, self._first_steps(task)))
        x = kernels.gaussian_mutation(keys[2], x, steps, task.lower, task.upper)
        return Proposal(x), state._replace(offspring_steps=steps)

    def tell(
        self, key: Key[Array, ""], task: Task, state: ATMESState, batch: Population
    ) -> ATMESState:
        return self._select(task, batch, state.offspring_steps, state.feasible_share)

    def _select(self, task: Task, batch: Population, steps: Offspring, share: Array) -> ATMESState:
        schedule = (self.initial_tolerance, self.tolerance_decay, self.tolerance_deadline)
        violation = batch.violation_at(shrinking_tolerance(task, self.pop_size, *schedule))
        violation = jnp.where(batch.defined, violation, batch.violation)
        count = self.parents or math.ceil(self.pop_size / 6)
        best = kernels.tradeoff_survivors(count, batch.fun, violation, share)
        share = jnp.mean(take_rows(violation, best) == 0, dtype=task.dtype)
        return ATMESState(take_rows(batch.x, best), take_rows(steps, best), share, steps)

    def _first_steps(self, task: Task) -> Float[Array, " dim"]:
        return task.value(self.initial_step) * (task.upper - task.lower) / math.sqrt(task.dim)
