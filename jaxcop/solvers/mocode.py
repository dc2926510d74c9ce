"""MOCoDE: composite differential evolution with a modified oracle penalty."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range
from jaxcop.kernels import random
from jaxcop.kernels.bounds import REPAIRS
from jaxcop.kernels.oracle import check_norm
from jaxcop.kernels.selection import Merit
from jaxcop.lowlevel.native import stored
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Solver, Task


class MOCoDEState(NamedTuple):
    population: Population
    """Its `violation` is the residual."""
    oracle: Float[Array, ""]


class MOCoDE(Solver):
    """Three strategies make a trial each for every member, and the oracle penalty picks one.

    The defaults are the paper's settings.

    M. Dong, N. Wang, X. Cheng and C. Jiang. Composite differential evolution with modified oracle
    penalty method for constrained optimization problems. Mathematical Problems in Engineering,
    617905, 2014. doi:10.1155/2014/617905
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: NP. A generation costs three times as many evaluations.
        parameter_pool: The pairs (F, CR), of which each trial draws one.
        oracle: Ω, a guess of the optimum. One above every objective puts feasibility first.
        norm: The norm that makes a residual of the violations: 1, 2 or `math.inf`.
        update_oracle: Whether to lower Ω to the best feasible objective after each generation.
        repair: `reflect`, `midpoint`, `redraw` or `clip`, for trials that leave the box.
    """

    pop_size: int = static(default=30)
    parameter_pool: tuple[tuple[ArrayLike, ArrayLike], ...] = ((1.0, 0.1), (1.0, 0.9), (0.8, 0.2))
    oracle: ArrayLike = 1e9
    norm: float = static(default=math.inf)
    update_oracle: bool = static(default=False)
    repair: str = "reflect"

    def __post_init__(self) -> None:
        self._check_size("pop_size", 6, "for DE/rand/2")
        self._set(parameter_pool=_checked_pool(self.parameter_pool))
        check_range("oracle", self.oracle)
        check_norm(self.norm)
        check_choice("repair", self.repair, REPAIRS)

    def default_budget(self, dim: int) -> int:
        return 8000 * self.pop_size

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> MOCoDEState:
        return self._state(self._with_residual(task, batch), task.value(self.oracle))

    def ask(
        self, key: Key[Array, ""], task: Task, state: MOCoDEState
    ) -> tuple[Proposal, MOCoDEState]:
        keys = iter(random.split(key, 12))
        x = state.population.x

        scale, rate = self._draw_parameters(next(keys), task)
        rand_1 = kernels.binomial(next(keys), x, kernels.rand_1(next(keys), x, scale), rate)

        scale, rate = self._draw_parameters(next(keys), task)
        first = random.uniform(next(keys), (len(x), 1), x.dtype)
        rand_2 = kernels.binomial(next(keys), x, kernels.rand_2(next(keys), x, scale, first), rate)

        scale, _ = self._draw_parameters(next(keys), task)
        current_to_rand = _current_to_rand(next(keys), x, scale)

        trials = jnp.concatenate(stored([rand_1, rand_2, current_to_rand]))
        parents, box = jnp.tile(x, (3, 1)), (task.lower, task.upper)
        return Proposal(kernels.repair(self.repair, next(keys), trials, parents, *box)), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: MOCoDEState, batch: Population
    ) -> MOCoDEState:
        population, oracle = state
        trials = self._with_residual(task, batch)
        pool = trials.join(population)
        merit = kernels.oracle_merit(pool.fun, pool.violation, oracle)
        winner = stored(_winners(merit, self.pop_size))
        chosen = trials.take(jnp.minimum(winner, trials.size - 1))
        return self._state(population.replaced(winner < trials.size, chosen), oracle)

    def _draw_parameters(self, key: Key[Array, ""], task: Task) -> tuple[Array, Array]:
        """Draw a pair (F, CR) from the pool for each member, as two columns."""
        pool = jnp.asarray(self.parameter_pool, task.dtype)
        drawn = take_rows(pool, random.integers(key, (self.pop_size,), len(pool)))
        return drawn[:, :1], drawn[:, 1:]

    def _with_residual(self, task: Task, batch: Population) -> Population:
        return Population(batch.x, batch.fun, batch.violation_at(task.eq_tol, self.norm))

    def _state(self, population: Population, oracle: Float[Array, ""]) -> MOCoDEState:
        if self.update_oracle:
            oracle = kernels.updated_oracle(population.fun, population.violation, oracle)
        return MOCoDEState(population, oracle)


def _current_to_rand(
    key: Key[Array, ""], x: Float[Array, "pop dim"], scale: Float[Array, "pop 1"]
) -> Float[Array, "pop dim"]:
    """Eq. 4, with donors that may coincide: the short steps this allows can follow an equality."""
    pull_key, *donor_keys = random.split(key, 4)
    a, b, c = (take_rows(x, kernels.distinct_donors(key, len(x), 1)[0]) for key in donor_keys)
    return x + random.uniform(pull_key, (len(x), 1), x.dtype) * (a - x) + scale * (b - c)


def _winners(merit: Merit, size: int) -> Int32[Array, " size"]:
    """Return the best of the rows i, i + size, i + 2 size... for each i. Ties go to the first."""
    rows = jnp.arange(len(merit[0]), dtype=jnp.int32)
    best, *rivals = zip(*(column.reshape(-1, size) for column in (*merit, rows)), strict=True)
    for rival in rivals:
        wins = kernels.precedes(rival[:-1], best[:-1])
        best = tuple(jnp.where(wins, new, old) for new, old in zip(rival, best, strict=True))
    return best[-1]


def _checked_pool(pool: Any) -> tuple[tuple[ArrayLike, ArrayLike], ...]:
    try:
        pairs = tuple((scale, rate) for scale, rate in pool)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs:
        raise ValueError(f"parameter_pool must be a list of (F, CR) pairs, not {pool!r}.")
    for scale, rate in pairs:
        check_range("F in parameter_pool", scale, 0, 2)
        check_range("CR in parameter_pool", rate, 0, 1)
    return pairs
