"""L-SHADE: success-history adaptive differential evolution with a shrinking population."""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import random
from jaxcop.kernels.self_adaptation import normal_steps
from jaxcop.lowlevel.linear import vecmat
from jaxcop.lowlevel.native import read, stored, write
from jaxcop.lowlevel.ordering import count_true
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task

FINAL_SIZE = 4
"""The fewest members with which the mutation works."""
MEMBERS_PER_VARIABLE = 18
"""The paper's r_N^init."""
FIRST_MEAN, SCATTER = 0.5, 0.1
"""Where the memory starts, and the scale of the draws of F and CR around it, as in the paper."""
TERMINAL = -1.0
"""The paper's ⊥: a mean of CR that stays, and gives CR = 0."""


class LSHADEState(NamedTuple):
    members: Population
    """Best first. Only `size` of them take part."""
    size: Int32[Array, ""]
    archive: Float[Array, "capacity dim"]
    archived: Int32[Array, ""]
    memory: Float[Array, "memory 2"]
    """Means of F and CR that have worked."""
    updates: Int32[Array, ""]
    settings: Float[Array, "pop 2"]
    """F and CR of the trials in hand."""


class LSHADE(Solver):
    """The L-SHADE of Tanabe and Fukunaga (2014), with Deb's feasibility rules for constraints.

    R. Tanabe and A. Fukunaga. Improving the search performance of SHADE using linear population
    size reduction. IEEE Congress on Evolutionary Computation, 2014.

    Attributes:
        pop_size: The members at the start. `None` means 18 for each variable.
        elite_share: p, the share of the best members that mutants move towards.
        archive_rate: The size of the archive of replaced members, relative to the population.
        memory_size: H, the number of remembered means of F and CR.
    """

    pop_size: int | None = static(default=None)  # type: ignore[assignment]
    elite_share: Setting = 0.11
    archive_rate: float = static(default=2.6)
    memory_size: int = static(default=6)

    ragged: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.pop_size is not None:
            self._check_size("pop_size", FINAL_SIZE, "for the mutation")
        self._check_size("memory_size", 1)
        check_range("elite_share", self.elite_share, 0, 1)
        check_range("archive_rate", self.archive_rate, 0)

    def default_size(self, dim: int, max_evals: int) -> int:
        return max(min(MEMBERS_PER_VARIABLE * dim, max_evals), FINAL_SIZE)

    def default_budget(self, dim: int) -> int:
        return 10_000 * dim  # That of CEC 2014, for which the defaults were tuned.

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> LSHADEState:
        capacity = max(1, round(self.archive_rate * batch.size))
        return LSHADEState(
            members=_sorted(batch.bare()),
            size=jnp.int32(batch.size),
            archive=jnp.zeros((capacity, task.dim), task.dtype),
            archived=jnp.int32(0),
            memory=jnp.full((self.memory_size, 2), FIRST_MEAN, task.dtype),
            updates=jnp.int32(0),
            settings=jnp.zeros((batch.size, 2), task.dtype),
        )

    def ask(
        self, key: Key[Array, ""], task: Task, state: LSHADEState
    ) -> tuple[Proposal, LSHADEState]:
        keys, x, size = random.split(key, 5), state.members.x, state.size
        rows = jnp.arange(len(x), dtype=jnp.int32)
        settings = stored(_settings(keys[0], state.memory, len(x)))
        elite = jnp.maximum(_rounded(task.value(self.elite_share) * size.astype(task.dtype)), 2)
        leader = random.integers(keys[1], rows.shape, elite)
        # Each draw skips the rows that are taken, so the target and its two donors differ.
        plus = random.integers(keys[2], rows.shape, size - 1)
        plus += plus >= rows
        minus = random.integers(keys[3], rows.shape, size + state.archived - 2)
        minus += minus >= jnp.minimum(rows, plus)
        minus += minus >= jnp.maximum(rows, plus)
        minus = jnp.where(minus < size, minus, minus - size + len(x))
        pool = jnp.concatenate([x, state.archive])
        step = take_rows(x, leader) - x + take_rows(x, plus) - take_rows(pool, minus)
        mutants = kernels.midpoint(x + settings[:, :1] * step, x, task.lower, task.upper)
        trials = kernels.binomial(keys[4], x, mutants, settings[:, 1:])
        return Proposal(trials, size), state._replace(settings=settings)

    def tell(
        self, key: Key[Array, ""], task: Task, state: LSHADEState, batch: Population
    ) -> LSHADEState:
        members, batch = state.members, batch.bare()
        rows = jnp.arange(batch.size, dtype=jnp.int32)
        old, new = ((each.violation, each.fun) for each in (members, batch))
        takes_part = rows < state.size
        better = stored(takes_part & kernels.precedes(new, old))
        survivors = members.replaced(takes_part & ~kernels.precedes(old, new), batch)

        gain = jnp.where(new[0] < old[0], old[0] - new[0], old[1] - new[1])
        gain = jnp.where(better & jnp.isfinite(gain), gain, 0)
        slot, learnt = state.updates % self.memory_size, (gain > 0).any()
        means = _lehmer_means(gain, state.settings, read(state.memory, slot))

        used = jnp.minimum((task.evals + state.size).astype(task.dtype) / task.max_evals, 1)
        size = _rounded(batch.size - (batch.size - FINAL_SIZE) * used)
        archive, archived = self._archived(key, state, better, size)
        return LSHADEState(
            members=_sorted(survivors, (~takes_part).astype(jnp.int32)),
            size=jnp.minimum(size, state.size),
            archive=archive,
            archived=archived,
            memory=jnp.where(learnt, write(state.memory, slot, means), state.memory),
            updates=state.updates + learnt,
            settings=state.settings,
        )

    def _archived(
        self, key: Key[Array, ""], state: LSHADEState, beaten: Bool[Array, " pop"], size: Array
    ) -> tuple[Float[Array, "capacity dim"], Int32[Array, ""]]:
        """Add the beaten members, and drop random entries until the archive fits the population."""
        capacity, pool = len(state.archive), jnp.concatenate([state.archive, state.members.x])
        held = jnp.concatenate([jnp.arange(capacity, dtype=jnp.int32) < state.archived, beaten])
        room = jnp.minimum(_rounded(self.archive_rate * size.astype(pool.dtype)), capacity)
        lots = jnp.where(held, random.uniform(key, held.shape, jnp.float32), jnp.inf)
        kept = kernels.in_order(lots)[:capacity]
        return take_rows(pool, kept), jnp.minimum(count_true(held), room)


def _settings(
    key: Key[Array, ""], memory: Float[Array, "memory 2"], size: int
) -> Float[Array, "pop 2"]:
    """Draw F from a Cauchy distribution above zero, and CR from a normal one."""
    keys = random.split(key, 3)
    scale, rate = take_rows(memory, random.integers(keys[0], (size,), len(memory))).T
    lowest = jnp.arctan(-scale / SCATTER)
    scale += SCATTER * jnp.tan(random.uniform(keys[1], (size,), memory.dtype, lowest, math.pi / 2))
    drawn = rate + SCATTER * normal_steps(keys[2], (size,)).astype(memory.dtype)
    return jnp.stack([scale, jnp.where(rate == TERMINAL, 0, drawn)], axis=1).clip(0, 1)


def _lehmer_means(
    gain: Float[Array, " pop"], settings: Float[Array, "pop 2"], old: Float[Array, "2"]
) -> Float[Array, "2"]:
    weights = gain / jnp.where(gain.max() > 0, gain.max(), 1)
    sums = vecmat(weights, settings)
    means = vecmat(weights, settings**2) / jnp.where(sums > 0, sums, 1)
    ended = (old[1] == TERMINAL) | (sums[1] == 0)
    return jnp.stack([means[0], jnp.where(ended, TERMINAL, means[1])])


def _sorted(points: Population, *first: Any) -> Population:
    return points.take(kernels.in_order(*first, points.violation, points.fun))


def _rounded(value: Float[Array, ""]) -> Int32[Array, ""]:
    return jnp.round(value).astype(jnp.int32)
