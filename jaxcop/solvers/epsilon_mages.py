"""εMAg-ES: matrix adaptation under an ε level, with gradient-based repair."""

import functools
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range, check_switch
from jaxcop.kernels import random
from jaxcop.kernels.gradient_repair import newton_step, probe_points
from jaxcop.kernels.matrix_adaptation import Shape, adapt_shape, recombination_weights, round_shape
from jaxcop.kernels.self_adaptation import normal_steps
from jaxcop.lowlevel.elimination import solve
from jaxcop.lowlevel.linear import matmul, vecmat
from jaxcop.lowlevel.native import read, stored
from jaxcop.lowlevel.rows import take_rows, where_rows
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task

T = TypeVar("T")

SAMPLE, PROBE, REPAIR = range(3)
LAST_REPAIR = 3
"""The kind of step that repairs the last offspring that waits, and so may end a generation."""
MAX_STEP = 0.5
"""Steps are measured in each gene's range."""


class MAgESState(NamedTuple):
    mean: Float[Array, " dim"]
    shape: Shape
    first_level: Float[Array, ""]
    generation: Int32[Array, ""]
    offspring: Population
    draws: Float[Array, "pop dim"]
    moved: Bool[Array, " pop"]
    """Which offspring the bounds or a repair have moved from where they were drawn."""
    repairs: Int32[Array, " pop"]
    """The repairs that each may still get."""
    repaired: Float[Array, " dim"]
    phase: Int32[Array, ""]
    """What the next batch holds: offspring, the probes around one, or that one repaired."""


class EpsilonMAgES(Solver):
    """The εMAg-ES of Hellwig and Beyer (2018), which learns correlated steps.

    The defaults are the authors' settings for CEC2017, apart from `restarts`.

    M. Hellwig and H.-G. Beyer. A matrix adaptation evolution strategy for constrained
    real-parameter optimization. IEEE Congress on Evolutionary Computation, 2018.
    doi:10.1109/CEC.2018.8477950
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: λ, the offspring of a generation. `None` means four for each variable.
        parents: μ, those of them that are recombined. `None` means a third.
        initial_step: The first σ, as a share of each variable's range. `None` means a step of 1
            in the widest variable, but between 0.005 and 0.5 of its range.
        level_generations: T, the generations after which ε is zero.
        level_deadline: The share of the budget by which it is zero at the latest.
        repair_chance: θ_p, the probability that an infeasible offspring is repaired, in every
            `dim`-th generation.
        repair_steps: θ_r, the most Newton steps of a repair. Each costs `dim + 1` evaluations.
        restarts: Whether to go back to wide steps once all offspring have the same values. The
            paper has no such rule, and spends the rest of its budget on that point.
    """

    pop_size: int | None = static(default=None)  # type: ignore[assignment]
    parents: int | None = static(default=None)
    initial_step: ArrayLike | None = None
    level_generations: ArrayLike = 1000.0
    level_deadline: ArrayLike = 0.5
    repair_chance: Setting = 0.2
    repair_steps: int = static(default=3)
    restarts: bool = static(default=True)

    ragged: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.pop_size is not None:
            self._check_size("pop_size", 2, "for selection")
        if self.parents is not None:
            self._check_size("parents", 1)
            check_range("parents", self.parents, 1, self.pop_size or math.inf)
        if self.initial_step is not None:
            check_range("initial_step", self.initial_step, 0, MAX_STEP)
        check_range("level_generations", self.level_generations, 0)
        check_range("level_deadline", self.level_deadline, 0, 1)
        check_range("repair_chance", self.repair_chance, 0, 1)
        self._check_size("repair_steps", 0)
        check_switch("restarts", self.restarts)

    def default_size(self, dim: int, max_evals: int) -> int:
        return min(max(4 * dim, 3 * (self.parents or 1)), max_evals)

    def default_budget(self, dim: int) -> int:
        return 20_000 * dim

    def step_costs(self, state: MAgESState) -> tuple[float, ...]:
        return (4.0, 1.0, 1.0, 9.0) if _is_constrained(state) else (1.0,)

    def next_kind(self, state: MAgESState) -> Int32[Array, ""]:
        is_last = (state.phase == REPAIR) & (jnp.count_nonzero(state.repairs) <= 1)
        return jnp.where(is_last, LAST_REPAIR, state.phase)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> MAgESState:
        violation = batch.violation
        least = take_rows(violation, kernels.survivors(math.ceil(0.9 * batch.size), violation))
        level = jnp.mean(jnp.where(least < jnp.inf, least, 0))
        best = self._best(batch, level)
        weights = jnp.asarray(recombination_weights(len(best)), task.dtype)
        step = jnp.clip(1 / jnp.max(task.upper - task.lower), 0.005, MAX_STEP)
        step = step if self.initial_step is None else task.value(self.initial_step)
        step = step if task.radius is None else jnp.minimum(step, task.radius / 2)
        return MAgESState(
            mean=vecmat(weights, take_rows(batch.x, best)),
            shape=round_shape(task.dim, step),
            first_level=level,
            generation=jnp.int32(0),
            offspring=batch,
            draws=jnp.zeros_like(batch.x),
            moved=jnp.zeros(batch.size, bool),
            repairs=jnp.zeros(batch.size, jnp.int32),
            repaired=batch.x[0],
            phase=jnp.int32(SAMPLE),
        )

    def ask(
        self, key: Key[Array, ""], task: Task, state: MAgESState
    ) -> tuple[Proposal, MAgESState]:
        def proposal(x: Array) -> Proposal:
            spare = max(state.offspring.size, task.dim) - len(x) if task.kind is None else 0
            return Proposal(jnp.pad(x, ((0, spare), (0, 0))), jnp.int32(len(x)))

        def sample() -> tuple[Proposal, Array, Array]:
            draws = normal_steps(key, state.draws.shape).astype(task.dtype)
            x = state.mean + _unit(task, state) * matmul(draws, state.shape.transform)
            outside = jnp.any((x < task.lower) | (x > task.upper), axis=1)
            return proposal(_keep_range(task, x)), draws, outside

        def probe() -> tuple[Proposal, Array, Array]:
            x = probe_points(read(state.offspring.x, _patient(state)), task.lower, task.upper)
            return proposal(x), state.draws, state.moved

        def repair() -> tuple[Proposal, Array, Array]:
            return proposal(state.repaired[None]), state.draws, state.moved

        points, draws, moved = _by_phase(task, state, sample, probe, repair)
        return points, state._replace(draws=draws, moved=moved)

    def tell(
        self, key: Key[Array, ""], task: Task, state: MAgESState, batch: Population
    ) -> MAgESState:
        row = _patient(state)

        def sampled() -> MAgESState:
            offspring = batch.take(slice(state.offspring.size))
            due = lax.rem(state.generation, jnp.int32(task.dim)) == 0
            due &= random.bernoulli(key, task.value(self.repair_chance), (offspring.size,))
            repairs = jnp.where(due & _mendable(offspring), jnp.int32(self.repair_steps), 0)
            return state._replace(offspring=offspring, repairs=repairs)

        def probed() -> MAgESState:
            x = _newton_point(task, state.offspring.take(row), batch.take(slice(task.dim)))
            return state._replace(repaired=_keep_range(task, x))

        def repaired() -> MAgESState:
            point, is_patient = batch.take(slice(1)), jnp.arange(state.offspring.size) == row
            left = jnp.where(_mendable(point), state.repairs - 1, 0)
            return state._replace(
                offspring=state.offspring.replaced(is_patient, point),
                moved=state.moved | is_patient,
                repairs=jnp.where(is_patient, left, state.repairs),
            )

        told = _by_phase(task, state, sampled, probed, repaired)
        waiting = jnp.any(told.repairs > 0)
        phase = jnp.where(state.phase == PROBE, REPAIR, jnp.where(waiting, PROBE, SAMPLE))
        told = told._replace(phase=phase.astype(jnp.int32))
        if task.kind in (PROBE, REPAIR):
            return told
        mean, shape = lax.cond(waiting, lambda: told[:2], lambda: self._adapt(task, told))
        return told._replace(mean=mean, shape=shape, generation=told.generation + ~waiting)

    def level(self, task: Task, state: MAgESState) -> Float[Array, ""]:
        """Return ε, which falls from its first value to about e⁻⁵ within 95% of its time."""
        by_generation = state.generation.astype(task.dtype) / self.level_generations
        left = 1 - jnp.maximum(by_generation, task.progress / self.level_deadline)
        power = jnp.maximum(3, (-5 - jnp.log(state.first_level)) / math.log(0.05))
        return jnp.where(left > 0, state.first_level * left**power, 0)

    def _best(self, points: Population, level: Array) -> Int32[Array, " parents"]:
        merit = kernels.epsilon_merit(points.fun, points.violation, level)
        return kernels.in_order(*merit)[: self.parents or max(points.size // 3, 1)]

    def _adapt(self, task: Task, state: MAgESState) -> tuple[Float[Array, " dim"], Shape]:
        """Recombine the best offspring, and learn from the steps that really led to them."""
        best, unit = self._best(state.offspring, self.level(task, state)), _unit(task, state)
        draws, moved = take_rows(state.draws, best), take_rows(state.moved, best)
        steps = matmul(draws, state.shape.transform)
        taken = (take_rows(state.offspring.x, best) - state.mean) / unit
        steps = stored(jnp.where(moved[:, None] & jnp.isfinite(taken), taken, steps))
        draws = lax.cond(
            moved.any(),
            lambda: where_rows(moved, solve(state.shape.transform.T, steps.T).T, draws),
            lambda: draws,
        )
        weights = jnp.asarray(recombination_weights(len(best)), task.dtype)
        mean = kernels.clip(state.mean + unit * vecmat(weights, steps), task.lower, task.upper)
        shape = adapt_shape(state.shape, draws, steps, MAX_STEP)
        stuck = self.restarts & _is_flat(state.offspring.fun) & _is_flat(state.offspring.violation)
        wide = round_shape(task.dim, task.value(MAX_STEP))
        return mean, jax.tree.map(functools.partial(jnp.where, stuck), wide, shape)


def _by_phase(task: Task, state: MAgESState, *branches: Callable[[], T]) -> T:
    """Call the branch of the present phase. Without constraints there is only the first."""
    if not _is_constrained(state):
        return branches[SAMPLE]()
    return branches[REPAIR]() if task.kind == LAST_REPAIR else task.switch(state.phase, *branches)


def _is_constrained(state: MAgESState) -> bool:
    return state.offspring.constraints.size > 0


def _unit(task: Task, state: MAgESState) -> Float[Array, " dim"]:
    return state.shape.step * (task.upper - task.lower)


def _patient(state: MAgESState) -> Int32[Array, ""]:
    """Return the offspring whose repair is in hand."""
    return kernels.argbest(state.repairs == 0)


def _is_flat(values: Float[Array, " pop"]) -> Bool[Array, ""]:
    rounding = 8 * jnp.finfo(values.dtype).eps * jnp.abs(values[0])
    return jnp.all((values == values[0]) | (jnp.abs(values - values[0]) < rounding))


def _mendable(points: Population) -> Bool[Array, "*pop"]:
    return (points.violation > 0) & ~points.failed


def _newton_point(task: Task, point: Population, probes: Population) -> Float[Array, " dim"]:
    """Step to where violated inequalities and all equalities would be zero."""
    assert point.ineq is not None
    assert point.eq is not None
    width = task.upper - task.lower
    moves = jnp.sum(probes.x - point.x, axis=1) / width
    slopes = (probes.constraints - jnp.concatenate([point.ineq, point.eq])) / moves[:, None]
    residual = jnp.concatenate([jnp.maximum(point.ineq, 0), point.eq])
    return point.x + width * newton_step(where_rows(probes.failed, 0, slopes).T, residual)


def _keep_range(task: Task, x: Float[Array, "*pop dim"]) -> Float[Array, "*pop dim"]:
    """Mirror stray genes in the bound that they crossed, less any whole number of ranges."""
    inside, width = kernels.clip(x, task.lower, task.upper), task.upper - task.lower
    back = inside - x
    return jnp.where(width > 0, inside + back - width * jnp.trunc(back / width), inside)
