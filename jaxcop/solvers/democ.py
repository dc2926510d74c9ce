"""DE-MOC: differential evolution that treats a constrained problem as a multi-objective one."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.population import Population
from jaxcop.core.settings import check_choice, check_range
from jaxcop.core.solver import Proposal, Setting, Solver, Task
from jaxcop.kernels import random
from jaxcop.kernels.bounds import REPAIRS
from jaxcop.kernels.constraint_dominance import Scores
from jaxcop.kernels.orthogonal import next_prime
from jaxcop.kernels.rows import take_rows, where_rows


class DEMOCState(NamedTuple):
    """In both sets, `ineq` holds the violation of every constraint."""

    population: Population
    archive: Population
    archived: Int32[Array, ""]
    """How many leading rows of the archive are members."""


class DEMOC(Solver):
    """DE/rand/1/bin with orthogonal design, selected by dominance in the space of constraints.

    The defaults are the paper's settings.

    Attributes:
        pop_size: NP.
        scale_factor: F, as a number, a `(low, high)` range drawn per trial, or a schedule.
        crossover_rate: CR, in the same forms.
        scale_per_variable: Whether to draw F for each variable rather than for each trial.
        elitist_after: λ, the share of the budget after which base vectors come from the archive.
        epsilon: The archive's ε for the objective and for the violation.
        archive_size: The most members that the archive holds.
        start_levels: Q of the first batch, which has Q² points. `None` chooses a prime.
        crossover_levels: Q of the orthogonal crossover, which costs Q² evaluations a generation.
        repair: `redraw`, `midpoint`, `reflect` or `clip`, for trials that leave the box.
    """

    pop_size: int = static(default=100)
    scale_factor: Setting = (0.00001, 0.99999)
    crossover_rate: Setting = 0.99
    scale_per_variable: bool = static(default=False)
    elitist_after: ArrayLike = 0.9
    epsilon: tuple[ArrayLike, ArrayLike] = (0.0, 1e-10)
    archive_size: int = static(default=32)
    start_levels: int | None = static(default=None)
    crossover_levels: int = static(default=3)
    repair: str = "redraw"

    def __post_init__(self) -> None:
        self._check_size("pop_size", 4, "for DE/rand/1")
        self._check_size("archive_size", 1)
        self._check_size("crossover_levels", 2)
        if self.start_levels is not None:
            self._check_size("start_levels", self._fewest_levels, "to fill the population")
        self._check_setting("scale_factor", 0, 2)
        self._check_setting("crossover_rate", 0, 1)
        check_range("elitist_after", self.elitist_after, 0, 1)
        if not isinstance(self.epsilon, tuple | list):
            raise ValueError(f"epsilon must be a pair, not {self.epsilon!r}.")
        self._check_setting("epsilon", 0, math.inf)
        check_choice("repair", self.repair, REPAIRS)

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
        # Enough levels for a column per variable, but no more than about ten populations.
        wanted = min(task.dim - 1, 3 * self._fewest_levels)
        levels = self.start_levels or next_prime(max(wanted, self._fewest_levels))
        return kernels.orthogonal_sample(key, task.lower, task.upper, levels)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> DEMOCState:
        batch = _with_excess(task, batch)
        leading = kernels.constrained_nondominated(_scores(batch), ~batch.failed)
        luck = random.uniform(key, (batch.size,), jnp.float32)
        population = batch.take(kernels.survivors(self.pop_size, luck + ~leading + batch.failed))
        blank = batch.take(jnp.zeros(self.archive_size, jnp.int32))
        return DEMOCState(population, *self._archived(blank, jnp.int32(0), batch))

    def ask(
        self, key: Key[Array, ""], task: Task, state: DEMOCState
    ) -> tuple[Proposal, DEMOCState]:
        keys = iter(random.split(key, 8))
        x, size = state.population.x, self.pop_size
        base, a, b = kernels.distinct_donors(next(keys), size, 3)
        # Hybrid selection: late in the run, base vectors come from the archive.
        elite = size + random.integers(next(keys), (size,), state.archived)
        base = jnp.where(task.progress < self.elitist_after, base, elite)
        scale = task.draw(
            next(keys), self.scale_factor, x.size if self.scale_per_variable else size
        )
        scale = scale.reshape(min(len(scale), size), -1)
        mutants = take_rows(jnp.vstack([x, state.archive.x]), base)
        mutants += scale * (take_rows(x, a) - take_rows(x, b))
        rate = task.draw(next(keys), self.crossover_rate, size)
        trials = kernels.binomial(next(keys), x, mutants, rate)
        trials = kernels.repair(self.repair, next(keys), trials, x, task.lower, task.upper)

        # The donors of an imaginary member -1 are two distinct members.
        parents = (x[index[0] - 1] for index in kernels.distinct_donors(next(keys), size + 1, 2))
        children = kernels.orthogonal_crossover(next(keys), *parents, self.crossover_levels)
        return Proposal(jnp.concatenate([trials, children])), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: DEMOCState, batch: Population
    ) -> DEMOCState:
        batch, size = _with_excess(task, batch), self.pop_size
        trials, children = batch.take(slice(size)), batch.take(slice(size, None))
        population = state.population.replaced(_replaces(state.population, trials), trials)

        best_child = children.take(kernels.argbest(children.violation, children.fun)[None])
        unlucky = jnp.arange(size, dtype=jnp.int32) == random.integers(key, (), size)
        population = population.replaced(unlucky & ~best_child.failed, best_child)
        return DEMOCState(population, *self._archived(state.archive, state.archived, batch))

    def _archived(
        self, archive: Population, archived: Int32[Array, ""], batch: Population
    ) -> tuple[Population, Int32[Array, ""]]:
        vacant = jnp.arange(archive.size) >= archived
        pool = _failing(archive, vacant).join(batch)
        rows, archived = kernels.update_archive(archive.size, _scores(pool), self.epsilon)
        return pool.take(rows), archived

    @property
    def _fewest_levels(self) -> int:
        return math.isqrt(self.pop_size - 1) + 1


def _replaces(parents: Population, trials: Population) -> Bool[Array, " pop"]:
    """Which trials take their parent's place: lines 9 to 23 of Algorithm 4."""
    wins = kernels.constrained_dominates(_scores(trials), _scores(parents))
    undecided = ~wins & ~kernels.constrained_dominates(_scores(parents), _scores(trials))
    pool = _scores(parents.join(trials))
    leading = kernels.constrained_nondominated(pool, jnp.tile(undecided & ~trials.failed, 2))
    return wins | (leading[parents.size :] & ~leading[: parents.size])


def _with_excess(task: Task, batch: Population) -> Population:
    excess = where_rows(batch.failed, jnp.inf, kernels.excess(batch.ineq, batch.eq, task.eq_tol))
    return Population(batch.x, batch.fun, batch.violation, excess)


def _failing(points: Population, mask: Bool[Array, " pop"]) -> Population:
    return Population(points.x, *(where_rows(mask, jnp.inf, v) for v in _scores(points)))


def _scores(points: Population) -> Scores:
    return Scores(points.fun, points.violation, points.ineq)
