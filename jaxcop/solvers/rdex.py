"""RDEx: success-rate adaptive differential evolution under an ε level."""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import random
from jaxcop.kernels.order import marked_first
from jaxcop.kernels.self_adaptation import normal_steps
from jaxcop.lowlevel.linear import vecmat
from jaxcop.lowlevel.native import read, stored, write
from jaxcop.lowlevel.ordering import count_true
from jaxcop.lowlevel.rows import take_rows, where_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task

Points = Float[Array, "pop dim"]
Rows = Int32[Array, " pop"]

FINAL_SIZE, MEMORY, ORDERED_SHARE = 4, 5, 0.7
AUTHORS_SIZE = 300
"""Theirs for 30 variables. Far fewer collapse on an infeasible point before ε has fallen."""


class Ranking(NamedTuple):
    """Two populations with `size` members each. Their other rows count as failed."""

    newest: Population
    """The latest successful trials, latest first."""
    top: Population
    """The best points so far, best first."""
    order: Rows
    """The rows of `newest`, best first."""
    size: Int32[Array, ""]
    level: Float[Array, ""]


class Trials(NamedTuple):
    """How the trials in hand were made."""

    targets: Rows
    settings: Float[Array, "pop 2"]
    """F, and the share of genes that came from the mutant."""
    ordered: Bool[Array, " pop"]


class RDExState(NamedTuple):
    ranking: Ranking
    trials: Trials
    success_rate: Float[Array, ""]
    ordered_share: Float[Array, ""]
    memory: Float[Array, "memory 2"]
    """Means of F and CR that have worked."""
    updates: Int32[Array, ""]


class RDEx(Solver):
    """The constrained RDEx of Tao and others (2025), whose populations shrink to four members.

    The defaults are those of the authors' entry to the CEC 2025 competition, but for a
    larger population with under 30 variables.

    S. Tao, Y. Yang, R. Zhao, K. Wang, S. Liu and S. Gao. RDEx: an effectiveness-driven hybrid
    constrained single-objective optimizer that adaptively selects and combines multiple operators
    and strategies. Technical report for the CEC 2025 competition, 2025.
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: The members at the start. `None` means ten for each variable, but at least 300
            or a 25th of the budget, whichever is less.
        elite_share: The share of the best points that mutants move towards.
        level_share: The share of the members that ε admits at the start.
        level_deadline: The share of the budget from which ε is zero.
        ordered_after: The share of the budget from which the ordered mutation takes part.
        jump_chance: The probability that the genes which a trial inherits all make a small jump.
        jump_scale: The Cauchy scale of that jump, as a share of each variable's range. `None`
            means 0.1 in its own units, but between 0.0005 and 0.005 of its range.
    """

    pop_size: int | None = static(default=None)  # type: ignore[assignment]
    elite_share: Setting = 0.3
    level_share: ArrayLike = 0.8
    level_deadline: ArrayLike = 0.8
    ordered_after: ArrayLike = 0.9
    jump_chance: Setting = 0.2
    jump_scale: Setting | None = None

    ragged: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.pop_size is not None:
            self._check_size("pop_size", FINAL_SIZE, "for the mutation")
        for name in (
            "elite_share",
            "level_share",
            "level_deadline",
            "ordered_after",
            "jump_chance",
        ):
            check_range(name, getattr(self, name), 0, 1)
        if self.jump_scale is not None:
            check_range("jump_scale", self.jump_scale, 0)

    def default_size(self, dim: int, max_evals: int) -> int:
        return min(max(10 * dim, min(AUTHORS_SIZE, max_evals // 25)), max_evals)

    def default_budget(self, dim: int) -> int:
        return 20_000 * dim

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> RDExState:
        rows = jnp.zeros(batch.size, jnp.int32)
        return RDExState(
            ranking=self._ranked(task, batch.bare(), batch.bare(), jnp.int32(batch.size)),
            trials=Trials(rows, jnp.zeros((batch.size, 2), task.dtype), rows > 0),
            success_rate=task.value(0.5),
            ordered_share=task.value(ORDERED_SHARE),
            memory=jnp.tile(jnp.array([0.3, 1], task.dtype), (MEMORY, 1)),
            updates=jnp.int32(0),
        )

    def ask(self, key: Key[Array, ""], task: Task, state: RDExState) -> tuple[Proposal, RDExState]:
        keys, ranking = random.split(key, 7), state.ranking
        shape = (ranking.newest.size,)
        share = jnp.where(task.progress >= self.ordered_after, state.ordered_share, 0)
        ordered = random.bernoulli(keys[0], share, shape)
        targets = random.integers(keys[1], shape, ranking.size)
        scale, rate = stored(_settings(keys[2], state, ordered))

        x = take_rows(ranking.newest.x, targets)
        leader, plus, minus = self._donors(keys[3], task, ranking, ordered)
        mutants = x + scale * (leader - x + plus - minus)
        never = jnp.zeros(x.shape, bool)
        crossed = stored(kernels.binomial(keys[4], never, ~never, rate))
        jumps = random.bernoulli(keys[5], task.value(self.jump_chance), (*shape, 1))
        jump = jnp.where(jumps, self._jump_scales(task), 0) * _cauchy(keys[6], x)
        trials = kernels.midpoint(jnp.where(crossed, mutants, x + jump), x, task.lower, task.upper)

        settings = jnp.concatenate([scale, crossed.mean(1, task.dtype, keepdims=True)], axis=1)
        state = state._replace(trials=Trials(targets, settings, ordered))
        return Proposal(trials, ranking.size), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: RDExState, batch: Population
    ) -> RDExState:
        (newest, top, order, size, level), trials = state.ranking, state.trials
        targets, batch = newest.take(trials.targets), batch.bare()
        old, new = (kernels.epsilon_merit(p.fun, p.violation, level) for p in (targets, batch))
        rows = jnp.arange(batch.size, dtype=jnp.int32)
        success = stored((rows < size) & ~kernels.precedes(old, new))

        gain = _positive(jnp.where(new[0] < old[0], old[0] - new[0], old[1] - new[1]), success)
        means = vecmat(gain, trials.settings**2) / vecmat(gain, trials.settings)
        slot, learnt = state.updates % MEMORY, success.any()
        means = 0.5 * (read(state.memory, slot) + jnp.where(jnp.isfinite(means), means, 1))
        descent = _positive(targets.fun - batch.fun, rows < size)
        ours, theirs = (
            jnp.where(mask, descent, 0).sum() for mask in (trials.ordered, ~trials.ordered)
        )

        # Successes push the oldest members out, and shrinking removes the worst.
        least = min(FINAL_SIZE, batch.size)
        progress = jnp.minimum((task.evals + size).astype(task.dtype) / task.max_evals, 1)
        smaller = (batch.size - (batch.size - least) * progress).astype(jnp.int32)
        stays = kernels.in_order(order) < smaller
        kept = marked_first(jnp.concatenate([success, stays]))[: batch.size]
        candidates = top.join(_only(batch, success))
        return RDExState(
            ranking=self._ranked(task, batch.join(newest).take(kept), candidates, smaller),
            trials=trials,
            success_rate=count_true(success).astype(task.dtype) / size,
            ordered_share=jnp.where(
                (ours > 0) & (theirs > 0), ours / (ours + theirs), ORDERED_SHARE
            ),
            memory=jnp.where(learnt, write(state.memory, slot, means), state.memory),
            updates=state.updates + learnt,
        )

    def _jump_scales(self, task: Task) -> Float[Array, " dim"]:
        width = task.upper - task.lower
        if self.jump_scale is None:
            return jnp.clip(0.1, 0.0005 * width, 0.005 * width)
        return task.value(self.jump_scale) * width

    def _ranked(self, task: Task, newest: Population, top: Population, size: Array) -> Ranking:
        """Set ε to a falling quantile of the members' violations, and sort under it."""
        members = jnp.arange(newest.size, dtype=jnp.int32) < size
        newest = _only(newest, members)
        place = (self.level_share * (1 - task.progress) ** 2 * size).astype(jnp.int32)
        level = read(newest.violation, read(kernels.in_order(newest.violation), place))
        level = jnp.where(task.progress > self.level_deadline, 0, level)
        order, best = (
            kernels.in_order(*kernels.epsilon_merit(p.fun, p.violation, level))
            for p in (newest, top)
        )
        return Ranking(newest, _only(top.take(best[: newest.size]), members), order, size, level)

    def _donors(
        self, key: Key[Array, ""], task: Task, ranking: Ranking, ordered: Bool[Array, " pop"]
    ) -> list[Points]:
        """Draw an elite point, a recent one and any top one. An ordered trial sorts the three."""
        size = ranking.size.astype(task.dtype)
        u, v, w = random.uniform(key, (3, len(ordered)), jnp.float32)
        elite = jnp.maximum(jnp.floor(task.value(self.elite_share) * size), 2)
        few = jnp.maximum(jnp.floor(0.17 * (1 - 0.5 * task.progress) * size), 2)

        def by_rank(draw: Array, among: Array) -> Array:  # With weights that fall linearly.
            return size * (1 - jnp.sqrt(1 - draw * (1 - (1 - among / size) ** 2)))

        places = [
            jnp.where(ordered, by_rank(u, few), u * elite),
            jnp.where(ordered, by_rank(v, size), -size / 7 * jnp.log(1 - v * (1 - math.exp(-7)))),
            jnp.where(ordered, by_rank(w, size), w * size),
        ]
        a, b, c = (jnp.minimum(place.astype(jnp.int32), ranking.size - 1) for place in places)
        pool = ranking.top.join(ranking.newest)
        rows = [a, len(ordered) + take_rows(ranking.order, b), c]
        for i, j in ((0, 1), (1, 2), (0, 1)):
            swap = ordered & (take_rows(pool.fun, rows[j]) < take_rows(pool.fun, rows[i]))
            rows[i], rows[j] = stored(
                (jnp.where(swap, rows[j], rows[i]), jnp.where(swap, rows[i], rows[j]))
            )
        return [take_rows(pool.x, each) for each in rows]


def _settings(
    key: Key[Array, ""], state: RDExState, ordered: Bool[Array, " pop"]
) -> tuple[Float[Array, "pop 1"], Float[Array, "pop 1"]]:
    """Draw F and CR. F follows the success rate, or in an ordered trial the memory."""
    keys, dtype = random.split(key, 4), state.memory.dtype
    memory = jnp.concatenate([state.memory, jnp.array([[0.4, 0.9]], dtype)])
    slots = random.integers(keys[0], ordered.shape, MEMORY + ordered)
    column, ends = (len(ordered), 1), jnp.array([[0], [1]], dtype)

    centre = jnp.broadcast_to(jnp.cbrt(state.success_rate), column)
    usual = kernels.gaussian_mutation(keys[1], centre, 0.05, *ends)
    low, high = take_rows(jnp.arctan((ends - memory[:, 0]) / 0.1).T, slots).T[..., None]
    scale, rate = take_rows(memory, slots).T[..., None]
    scale += 0.1 * _tangent(random.uniform(keys[2], column, dtype, low, high) * (2 / math.pi))
    rate += 0.1 * normal_steps(keys[3], column).astype(dtype)
    return where_rows(ordered, jnp.clip(scale, 0, 1), usual), jnp.clip(rate, 0, 1)


def _cauchy(key: Key[Array, ""], like: Points) -> Points:
    draws = _tangent(2 * random.uniform(key, (like.size,), jnp.float32) - 1)
    return stored(draws).reshape(like.shape).astype(like.dtype)


def _tangent(u: Array) -> Array:
    """Return tan(πu / 2) to within 1%, far more cheaply."""
    return u * (1.57 - 0.3 * u**2) / (1 - u**2)


def _positive(values: Float[Array, " pop"], mask: Bool[Array, " pop"]) -> Float[Array, " pop"]:
    return jnp.where(mask & (values > 0) & (values < jnp.inf), values, 0)


def _only(points: Population, mask: Bool[Array, " pop"]) -> Population:
    fun, violation = (jnp.where(mask, field, jnp.inf) for field in points[1:3])
    return Population(points.x, fun, violation)
