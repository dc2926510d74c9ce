"""`Auto`: global and local searches, which take turns."""

import functools
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int32, Key

from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels import random
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task, near_starts
from jaxcop.solvers.auto import (
    annealing,
    climbing,
    local,
    race,
    scales,
    shade,
    sharing,
    sqp,
    starting,
    strategy,
    turns,
)
from jaxcop.solvers.auto import ledger as ledgers
from jaxcop.solvers.auto import trend as trends
from jaxcop.solvers.auto.state import COMPETE, EVOLVE, MEASURE, REFINE, AutoState, rival_size


class Auto(Solver):
    """The default: adaptive DE, an evolution strategy or annealing, and SQP from many points.

    Attributes:
        pop_size: The number of members. The default is six per variable, from 40 to 150, and
            fewer on a small budget.
        refine: Whether to run local searches.
        derivatives: Take their derivatives from JAX instead of finite differences. These are
            counted in `Result.jacobian_evals`.
        local_share: The least share of evaluations that local searches get.
    """

    pop_size: int | None = static(default=None)  # type: ignore[assignment]
    refine: bool = static(default=True)
    derivatives: bool = static(default=False)
    local_share: Setting = 0.1

    ragged: ClassVar[bool] = True
    scale_free: ClassVar[bool] = True
    slow_to_compile: ClassVar[bool] = True
    state_version: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if self.pop_size is not None:
            self._check_size("pop_size", 4, "for differential evolution")
        check_range("local_share", self.local_share, 0, 0.9)

    def default_budget(self, dim: int) -> int:
        return max(min(50_000 * max(dim, 4), 1_000_000), 100 * (self.pop_size or 0))

    def default_size(self, dim: int, max_evals: int) -> int:
        # Few sizes, since each is another program to compile.
        usual = min(max(6 * dim, 40), shade.MAX_DEFAULT_SIZE)
        return usual if max_evals >= 20 * usual else 16 if max_evals >= 150 else min(max_evals, 4)

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "pop dim"]:
        if task.n_starts and self._refines(task):
            return task.uniform(key, task.n_starts)
        size = self.pop_size or self.default_size(task.dim, self.default_budget(task.dim))
        return scales.draw(key, task, size, 0.7 * scales.looseness(task), jnp.ones_like(task.lower))

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> AutoState:
        size = max(self.pop_size or batch.size, 4)
        evolution, ledger = shade.start(task, batch, size), ledgers.start(task, batch)
        rival: Any = None
        if task.permutations or task.continuous.mean() < 0.5:
            rival = annealing.blank(task)
        elif task.dim <= strategy.MAX_VARIABLES:
            rival = strategy.blank(task, rival_size(size))
        steady = not (task.noisy or isinstance(rival, annealing.Chain))
        n_values, field = 1 + len(evolution.units), (race.CANDIDATES, task.dim)
        state = AutoState(
            turn=jnp.int32(EVOLVE),
            evolution=evolution,
            rival=rival,
            rival_is_over=jnp.asarray(True),
            ledger=ledger,
            starts=batch.x[: task.n_starts],
            n_eq=0 if batch.eq is None else batch.eq.shape[1],
            climb=climbing.start(task) if steady else None,
            race=race.start(jnp.zeros(field, task.dtype), n_values) if task.noisy else None,
        )
        if not self._refines(task):
            return state
        setup = self._setup(task, state)
        relative = (ledger.looseness > 0.5) & (task.n_starts > 0 or not setup.constrained)
        return state.replace(
            turn=jnp.int32(REFINE),
            trend=trends.start(task) if steady else None,
            search=sqp.start(key, setup, ledger.record.x, relative, gauged=True),
            jacobian=jnp.zeros((n_values, task.dim), task.dtype) if self.derivatives else None,
        )

    def ask(self, key: Key[Array, ""], task: Task, state: AutoState) -> tuple[Proposal, AutoState]:
        evolution, rival, search = state.evolution, state.rival, state.search
        size, setup = evolution.population.size, self._setup(task, state)
        sizes = [size, rival_size(size), rival_size(size), setup.rows, race.CANDIDATES]
        known = state.known_turn(task)
        rows = max(sizes[turn] for turn in state.turns) if known is None else sizes[known]
        rows = -(-rows // task.workers) * task.workers

        def proposal(x: Array, count: Any = None, **notes: Array) -> tuple[Array, Array, Any]:
            count = jnp.int32(len(x)) if count is None else count
            kept = {"settings": evolution.settings, "normals": getattr(rival, "normals", None)}
            return jnp.pad(x, ((0, rows - len(x)), (0, 0))), count, kept | notes

        def evolve() -> tuple[Array, Array, Any]:
            draw: Any = functools.partial(starting.draw, task, state, 0.7 * state.ledger.looseness)
            if task.radius is not None:  # Only a restart, which keeps no member, draws all over.
                draw = near_starts(task, state.starts, draw, ~evolution.population.failed.all())
            trials, settings = shade.ask(key, task, evolution, draw)
            return proposal(trials, settings=settings)

        def compete() -> tuple[Array, Array, Any]:
            if isinstance(rival, strategy.Strategy):
                x, normals = strategy.ask(key, rival)
                return proposal(x, normals=normals)
            assert rival is not None
            move_key, draw_key = random.split(key)
            towards = starting.draw(task, state, state.ledger.looseness, draw_key, rival_size(size))
            return proposal(annealing.ask(move_key, task, rival, towards))

        def climb() -> tuple[Array, Array, Any]:
            return proposal(climbing.ask(key, task, state.ledger.record.x, rival_size(size)))

        def refine() -> tuple[Array, Array, Any]:
            assert search is not None
            return proposal(sqp.ask(setup, search), sqp.cost(setup, search))

        def measure() -> tuple[Array, Array, Any]:
            assert state.race is not None
            return proposal(race.ask(state.race))

        x, count, notes = state.take_turn(task, evolve, compete, climb, refine, measure)
        if task.workers > 1:
            x, count = starting.filled(random.fold_in(key, 1), task, state, x, count)
        if isinstance(rival, strategy.Strategy):
            rival = rival._replace(normals=notes["normals"])
        differentiate = None
        if self.derivatives and search is not None:
            differentiate = (state.turn == REFINE) & (search.phase == local.PROBE) & search.exact
        state = state.replace(evolution=evolution._replace(settings=notes["settings"]), rival=rival)
        return Proposal(x, count, differentiate), state

    def tell_jacobian(
        self, task: Task, state: AutoState, jacobian: Float[Array, "values dim"]
    ) -> AutoState:
        return state.replace(jacobian=jacobian)

    def tell(
        self, key: Key[Array, ""], task: Task, state: AutoState, batch: Population
    ) -> AutoState:
        rival_key, restart_key, launch_key = random.split(key, 3)
        ledger, moved = ledgers.note_batch(
            task,
            state.ledger,
            batch,
            by_local=state.turn == REFINE,
            by_global=state.turn <= COMPETE,
            by_rival=state.turn == COMPETE,
        )
        state, share = state.replace(ledger=ledger), task.value(self.local_share)
        setup = self._setup(task, state)
        told, polish, leader = state.pass_through(
            task,
            turns.Told(state, jnp.asarray(False), ledger.record.x),
            lambda now: turns.evolve(task, now.state, batch, share),
            lambda now: turns.compete(rival_key, task, now.state, batch, share),
            lambda now: now._replace(state=turns.climb(task, now.state, moved)),
            lambda now: turns.refine(setup, now.state, batch),
            lambda now: now._replace(state=turns.measure(task, now.state, batch)),
        )
        turn = sharing.next_turn(told)
        # A local step changes nothing that could make the rival due.
        if told.rival is not None and state.known_turn(task) != REFINE:
            due = (turn == COMPETE) & told.rival_is_over
            rival = lax.cond(
                due, lambda: starting.rival(restart_key, task, told), lambda: told.rival
            )
            told = told.replace(rival=rival, rival_is_over=told.rival_is_over & ~due)
        if told.search is not None:
            wanted = polish | (told.ledger.credit > 0) | starting.has_starts_left(task, told.ledger)
            search, ledger, trend = lax.cond(
                (wanted | starting.trend_is_due(told)) & setup.has_ended(told.search),
                lambda: starting.local_search(launch_key, setup, told, polish, leader),
                lambda: (told.search, told.ledger, told.trend),
            )
            told = told.replace(search=search, ledger=ledger, trend=trend)
            turn = jnp.where(search.phase == local.DONE, turn, REFINE)
        if told.race is not None:
            due = race.is_due(task)
            field = lax.cond(
                due & (state.turn != MEASURE),
                lambda: starting.final_race(task, told),
                lambda: told.race,
            )
            told, turn = told.replace(race=field), jnp.where(due, MEASURE, turn)
        return told.replace(turn=turn)

    def next_kind(self, state: AutoState) -> Int32[Array, ""]:
        return state.kind

    def step_costs(self, state: AutoState) -> tuple[float, ...]:
        return (1.0,) * len(state.turns) + (10.0,) * (state.search is not None)

    def converged(self, task: Task, state: AutoState) -> Bool[Array, ""]:
        generation, refined = state.evolution.generation, state.search is not None
        convinced = ledgers.convinced(task, state.ledger, generation, refined)
        return convinced & (state.turn != REFINE) & (not task.noisy)

    def recommend(self, task: Task, state: AutoState) -> Population | None:
        if state.race is None:
            return None
        winner = race.winner(task, state.race, state.n_eq)
        return winner._replace(
            violation=jnp.where(state.turn == MEASURE, winner.violation, jnp.inf)
        )

    def _refines(self, task: Task) -> bool:
        return self.refine and bool(task.continuous.any())

    def _setup(self, task: Task, state: AutoState) -> local.Setup:
        count = len(state.evolution.units)
        probing = None if task.kind is None else task.kind == len(state.turns)
        return local.Setup(task, np.arange(count) >= count - state.n_eq, self.derivatives, probing)
