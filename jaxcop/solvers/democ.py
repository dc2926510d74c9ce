"""DE-MOC: differential evolution that treats a constrained problem as a multi-objective one."""

import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range, checked_pair
from jaxcop.kernels import random
from jaxcop.kernels.bounds import REPAIRS
from jaxcop.kernels.constraint_dominance import Scores
from jaxcop.kernels.orthogonal import next_prime
from jaxcop.lowlevel.lockstep import in_any_lane
from jaxcop.lowlevel.native import stored, write
from jaxcop.lowlevel.rows import take_rows, where_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task

Rows = Int32[Array, " pop"]


class DEMOCState(NamedTuple):
    """In both sets, `ineq` holds the violation of every constraint."""

    population: Population
    archive: Population
    archived: Int32[Array, ""]
    """How many leading rows of the archive are members."""


class DEMOC(Solver):
    """DE/rand/1/bin with orthogonal design, selected by dominance in the space of constraints.

    The defaults are the settings that the paper states. Its results are matched better by
    `scale_factor=(0.2, 1)` and `truncation="any"`. Unlike the paper, this updates half of the
    population at a time and limits the archive.

    W. Gong and Z. Cai. A multiobjective differential evolution algorithm for constrained
    optimization. IEEE Congress on Evolutionary Computation, 181-188, 2008.

    Attributes:
        pop_size: NP.
        scale_factor: F, as a number, a `(low, high)` range drawn per trial, or a schedule.
        crossover_rate: CR, in the same forms.
        scale_per_variable: Whether to draw F for each variable rather than for each trial.
        batches: The parts in which a generation is updated. The paper's is `pop_size`.
        elitist_after: λ, the share of the budget after which base vectors come from the archive.
        epsilon: The archive's ε for the objective and for the violation.
        archive_size: The most members that the archive holds.
        start_levels: Q of the first batch, which has Q² points. `None` means the authors'
            max(11, variables - 1), with limits that follow `pop_size`.
        crossover_levels: Q of the orthogonal crossover, which costs Q² evaluations a generation.
        repair: `redraw`, `midpoint`, `reflect` or `clip`, for trials that leave the box.
        truncation: Whom a trial may replace if neither it nor its parent dominates the other:
            only the `parent`, or `any` member that it dominates, drawn at random.
    """

    pop_size: int = static(default=100)
    scale_factor: Setting = (0.00001, 0.99999)
    crossover_rate: Setting = 0.99
    scale_per_variable: bool = static(default=False)
    batches: int = static(default=2)
    elitist_after: ArrayLike = 0.9
    epsilon: tuple[ArrayLike, ArrayLike] = (0.0, 1e-10)
    archive_size: int = static(default=32)
    start_levels: int | None = static(default=None)
    crossover_levels: int = static(default=3)
    repair: str = "redraw"
    truncation: str = "parent"

    def __post_init__(self) -> None:
        self._check_size("pop_size", 4, "for DE/rand/1")
        self._check_size("batches", 1)
        check_range("batches", self.batches, 1, self.pop_size)
        self._check_size("archive_size", 1)
        self._check_size("crossover_levels", 2)
        if self.start_levels is not None:
            self._check_size("start_levels", self._fewest_levels, "to fill the population")
        self._check_setting("scale_factor", 0, 2)
        self._check_setting("crossover_rate", 0, 1)
        check_range("elitist_after", self.elitist_after, 0, 1)
        self._set(epsilon=checked_pair("epsilon", self.epsilon, 0))
        check_choice("repair", self.repair, REPAIRS)
        check_choice("truncation", self.truncation, ("parent", "any"))

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
        # Enough levels for a column per variable, but no more than about ten populations.
        least, most = (next_prime(times * self._fewest_levels) for times in (1, 3))
        levels = self.start_levels or min(max(least, task.dim - 1), most)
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
        *mutation_keys, rate_key, crossover_key, repair_key, children_key = random.split(key, 7)
        x, size = state.population.x, self._batch_size
        is_last = (task.generation + 1) % self.batches == 0
        task = task.replace(generation=task.generation // self.batches)  # For schedules.

        mutants = self._mutate(mutation_keys, task, state)
        rate = task.draw(rate_key, self.crossover_rate, size)
        trials = kernels.binomial(crossover_key, x[:size], mutants, rate)
        trials = kernels.repair(self.repair, repair_key, trials, x[:size], task.lower, task.upper)

        # The orthogonal crossover is evaluated only with the last batch of a generation.
        children = self._cross(children_key, x)
        proposed = jnp.concatenate(stored([trials, children]))
        return Proposal(proposed, jnp.where(is_last, len(proposed), size)), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: DEMOCState, batch: Population
    ) -> DEMOCState:
        batch, size = _with_excess(task, batch), self._batch_size
        trials, children = _split(batch, size)
        pool, turn = state.population.join(batch), jnp.arange(size, dtype=jnp.int32)
        # The population is a queue: those who had their turn go to the back.
        if self.truncation == "any":
            key, victim_key = random.split(key, 2)
            rows = _ousting(victim_key, state.population, trials)
            rows = jnp.concatenate([rows[size:], rows[:size]])
        else:
            winners = jnp.where(_replaces(state.population, trials), self.pop_size + turn, turn)
            rows = jnp.concatenate([jnp.arange(size, self.pop_size, dtype=jnp.int32), winners])

        child = self.pop_size + size + kernels.argbest(children.violation, children.fun)
        unlucky = jnp.arange(self.pop_size) == random.integers(key, (), self.pop_size)
        population = pool.take(stored(jnp.where(unlucky & ~pool.failed[child], child, rows)))
        return DEMOCState(population, *self._archived(state.archive, state.archived, batch))

    def _mutate(
        self, keys: list[Key[Array, ""]], task: Task, state: DEMOCState
    ) -> Float[Array, "trials dim"]:
        """DE/rand/1 with hybrid selection: late in the run, bases come from the archive."""
        donor_key, elite_key, scale_key = keys
        x, size = state.population.x, self._batch_size
        donors = kernels.distinct_donors(donor_key, len(x), 3)
        elite = random.integers(elite_key, (size,), state.archived)
        *donors, elite = stored([index[:size] for index in (*donors, elite)])
        base, a, b = (take_rows(x, index) for index in donors)
        base = jnp.where(
            task.progress < self.elitist_after, base, take_rows(state.archive.x, elite)
        )
        draws = size * task.dim if self.scale_per_variable else size
        scale = stored(task.draw(scale_key, self.scale_factor, draws))
        return base + scale.reshape(min(len(scale), size), -1) * (a - b)

    def _cross(self, key: Key[Array, ""], x: Float[Array, "pop dim"]) -> Float[Array, "rows dim"]:
        first_key, second_key, key = random.split(key, 3)
        first = random.integers(first_key, (), len(x))
        second = random.integers(second_key, (), len(x) - 1)
        parents = take_rows(x, first), take_rows(x, second + (second >= first))
        return kernels.orthogonal_crossover(key, *parents, self.crossover_levels)

    def _archived(
        self, archive: Population, archived: Int32[Array, ""], batch: Population
    ) -> tuple[Population, Int32[Array, ""]]:
        """Offer a batch to the archive, and return the new archive and its count."""
        holder = archive.take(slice(1))
        rival = batch.take(kernels.argbest(batch.violation, batch.fun)[None])

        def among_infeasible() -> tuple[Population, Int32[Array, ""]]:
            pool = _failing(archive, jnp.arange(archive.size) >= archived).join(batch)
            rows, count = kernels.update_archive(archive.size, _scores(pool), self.epsilon)
            return pool.take(rows), count

        def best_feasible() -> tuple[Population, Int32[Array, ""]]:
            # A feasible point dominates all but better feasible ones, so one member is left.
            stays = kernels.constrained_dominates(_scores(holder), _scores(rival), self.epsilon)
            best = holder.replaced(~stays, rival)
            led = jax.tree.map(lambda rows, new: write(rows, 0, new[0]), archive, best)
            return led, jnp.int32(1)

        any_feasible = (holder.violation[0] == 0) | (rival.violation[0] == 0)

        def either() -> tuple[Population, Int32[Array, ""]]:
            return lax.cond(any_feasible, best_feasible, among_infeasible)

        return lax.cond(in_any_lane(~any_feasible), either, best_feasible)

    @property
    def _batch_size(self) -> int:
        return -(-self.pop_size // self.batches)

    @property
    def _fewest_levels(self) -> int:
        return math.isqrt(self.pop_size - 1) + 1


def _replaces(population: Population, trials: Population) -> Bool[Array, " trials"]:
    """Which trials replace their parents, the leading rows: lines 9 to 23 of Algorithm 4."""
    parents = population.take(slice(trials.size))

    def by_dominance() -> Bool[Array, " trials"]:
        wins = kernels.constrained_dominates(_scores(trials), _scores(parents))
        undecided = ~wins & ~kernels.constrained_dominates(_scores(parents), _scores(trials))
        asked = jnp.tile(undecided, 2)
        leads = kernels.constrained_nondominated(_scores(trials.join(population)), asked)
        return wins | (leads[: trials.size] & ~leads[trials.size :])

    def by_feasibility_rules() -> Bool[Array, " trials"]:
        return kernels.precedes((trials.violation, trials.fun), (parents.violation, parents.fun))

    # The two agree unless a trial and its parent are both infeasible.
    both_infeasible = jnp.any((trials.violation > 0) & (parents.violation > 0))
    return lax.cond(in_any_lane(both_infeasible), by_dominance, by_feasibility_rules)


def _ousting(key: Key[Array, ""], population: Population, trials: Population) -> Rows:
    """Return who holds each place, as rows of the population followed by the trials."""
    size, parents = population.size, population.take(slice(trials.size))
    turn, places = (jnp.arange(n, dtype=jnp.int32) for n in (trials.size, size))
    wins = kernels.constrained_dominates(_scores(trials), _scores(parents))
    undecided = ~wins & ~kernels.constrained_dominates(_scores(parents), _scores(trials))
    rows = stored(jnp.concatenate([jnp.where(wins, size + turn, turn), places[trials.size :]]))

    def oust() -> Rows:
        members = _scores(population.join(trials).take(rows))
        columns = Scores(*(field[:, None] for field in _scores(trials)))
        beaten = undecided[:, None] & kernels.constrained_dominates(columns, members)
        luck = jnp.where(beaten, random.uniform(key, beaten.shape, jnp.float32), -1)
        chosen = beaten & (luck == luck.max(axis=1, keepdims=True))
        # Of several trials that choose one member, the last stays.
        last = jnp.where(chosen, turn[:, None], -1).max(axis=0)
        return jnp.where(last >= 0, size + last, rows)

    return lax.cond(in_any_lane(undecided.any()), oust, lambda: rows)


def _split(points: Population, size: int) -> tuple[Population, Population]:
    return points.take(slice(size)), points.take(slice(size, None))


def _with_excess(task: Task, batch: Population) -> Population:
    return Population(batch.x, batch.fun, batch.violation, stored(batch.excess(task.eq_tol)))


def _failing(points: Population, mask: Bool[Array, " pop"]) -> Population:
    return Population(points.x, *(where_rows(mask, jnp.inf, v) for v in _scores(points)))


def _scores(points: Population) -> Scores:
    return Scores(points.fun, points.violation, cast(Array, points.ineq))
