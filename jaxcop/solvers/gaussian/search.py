"""What the strategies share: the start, bounds, constraints, and the answer of a noisy run."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_range
from jaxcop.kernels.lagrangian import Penalty, augmented_lagrangian, spread
from jaxcop.lowlevel.linear import matmul
from jaxcop.lowlevel.native import read, stored
from jaxcop.lowlevel.ordering import levels
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Solver, Task
from jaxcop.solvers.gaussian import estimate, frame
from jaxcop.solvers.gaussian.estimate import Estimate, Finalists
from jaxcop.solvers.gaussian.frame import Genes, either

LEAST_SIZE = 4
"""Two mirrored pairs, or two parents: fewer leave nothing to weigh."""
SAMPLES_PER_REPEAT = 8
"""Under noise the mean is evaluated once for every so many samples, and at least twice."""
BACK_OFF = 0.5
"""How many of its spreads inside an inequality the mean aims, so that it is mostly feasible."""
STANDARD_ERRORS = 4.0
"""The same under noise, in errors of the last measurement. The mean wanders about as much."""
NOISE_MEMORY = 0.1
"""The weight of a generation in the estimate of the noise, which rests on few repeats."""
FIRST_SUCCESS, LAST_SUCCESS = 0.2, 0.5
"""The share of samples that should beat the mean, from Rechenberg's fifth to that of tiny steps."""
SIGMA_RATE = 0.5
"""The change of log σ for each unit by which that share is missed."""
TOO_WIDE, HALVINGS = 0.1, 12
"""The first steps are halved, at most so often, while a lower share of them beats the mean."""


class Ranking(NamedTuple):
    """How the samples of a generation did."""

    levels: Int32[Array, " pop"]
    """Lower is better, and ties are equal."""
    wins: Float[Array, " pop"]
    """1 where a sample beat the mean, 0 where it lost, and a half for a tie."""


class SearchState(NamedTuple):
    mean: Genes
    """In the coordinates of `frame`."""
    units: Genes
    """The ranges, of which `share` is one."""
    share: Float[Array, ""]
    """The step size."""
    strategy: Any
    multipliers: Float[Array, " constraints"]
    noise: Float[Array, " n_ineq"]
    finalists: Finalists | None
    halvings_left: Int32[Array, ""]


class GaussianSearch(Solver):
    """A search whose batches hold its mean and then `pop_size` samples around it."""

    pop_size: int | None = static(default=None)  # type: ignore[assignment]
    sigma: Any = None

    scale_free: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.pop_size is not None:
            self._check_size("pop_size", LEAST_SIZE)
        if self.sigma is not None:
            check_range("sigma", self.sigma, 0)
            if isinstance(self.sigma, int | float) and self.sigma == 0:
                raise ValueError("sigma must be above 0, or every sample would be the mean.")

    @abc.abstractmethod
    def _begin(self, task: Task, mean: Genes) -> Any:
        """Return the strategy's own state."""

    @abc.abstractmethod
    def _draw(
        self, key: Key[Array, ""], task: Task, state: SearchState
    ) -> tuple[Float[Array, "pop dim"], Any]:
        """Return steps from the mean, and the strategy's state with what it must remember."""

    @abc.abstractmethod
    def _learn(
        self, key: Key[Array, ""], task: Task, state: SearchState, ranking: Ranking
    ) -> SearchState:
        """Return the state with the next mean, step size and strategy."""

    @abc.abstractmethod
    def _penalty(self, task: Task, active: Float[Array, ""]) -> Penalty:
        """Return the penalty that suits the strategy's steps, with so many active constraints."""

    @property
    def _size(self) -> int:
        assert self.pop_size is not None
        return self.pop_size

    def default_budget(self, dim: int) -> int:
        # Convergence takes evaluations in proportion to the variables, as far as one cares to wait.
        return min(10_000 + 1000 * dim, 1_000_000)

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
        return frame.uniform(key, task, self._size)

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> SearchState:
        start = _start(task, batch)
        mean, units = frame.from_box(task, start), frame.ranges(task, start)
        share = task.value(frame.WIDEST)
        if self.sigma is not None:
            units, share = jnp.ones_like(units), task.value(self.sigma)
        blank = estimate.average(batch, np.zeros(batch.size, bool))
        return SearchState(
            mean=mean,
            units=units,
            share=share,
            strategy=self._begin(task, mean),
            multipliers=jnp.zeros(batch.constraints.shape[1], task.dtype),
            noise=jnp.zeros_like(blank.ineq),
            finalists=Finalists(start, blank, blank, jnp.asarray(False)) if task.noisy else None,
            halvings_left=jnp.int32(HALVINGS if self.sigma is None else 0),
        )

    def ask(
        self, key: Key[Array, ""], task: Task, state: SearchState
    ) -> tuple[Proposal, SearchState]:
        steps, strategy = self._draw(key, task, state)
        steps = jnp.pad(steps, ((self._repeats(task), 0), (0, 0)))
        x = frame.to_box(task, state.mean + steps)
        if state.finalists is not None:
            x = jnp.where(
                estimate.is_due(task, len(x)), estimate.to_measure(state.finalists, len(x)), x
            )
        return Proposal(stored(x)), state._replace(strategy=strategy)

    def tell(
        self, key: Key[Array, ""], task: Task, state: SearchState, batch: Population
    ) -> SearchState:
        repeats = self._repeats(task)
        at_mean = estimate.average(batch, np.arange(batch.size) < repeats)
        penalty = functools.partial(self._penalty, task)
        ranking, judged = _ranked(task, state, batch, at_mean, repeats, penalty)
        moved = self._learn(key, task, judged._replace(halvings_left=jnp.int32(0)), ranking)
        if self.sigma is None:
            # Steps that are far too wide would lose a good start before they could adapt.
            narrower = state._replace(share=state.share / 2, halvings_left=state.halvings_left - 1)
            waits = (state.halvings_left > 0) & (ranking.wins.mean() < TOO_WIDE)
            moved = either(waits, narrower, moved)
        if state.finalists is None:
            return moved
        return either(
            estimate.is_due(task, batch.size),
            state._replace(finalists=estimate.measured(state.finalists, batch)),
            moved._replace(finalists=estimate.followed(task, state.finalists, at_mean, batch.size)),
        )

    def recommend(self, task: Task, state: SearchState) -> Population | None:
        return None if state.finalists is None else estimate.winner(task, state.finalists)

    def _repeats(self, task: Task) -> int:
        return max(2, self._size // SAMPLES_PER_REPEAT) if task.noisy else 1


def success_rule(task: Task, wins: Float[Array, " pop"]) -> Float[Array, ""]:
    """Return a factor for the step size. Noise hides small steps' losses, and so keeps it up."""
    wanted = FIRST_SUCCESS + (LAST_SUCCESS - FIRST_SUCCESS) * task.progress
    return jnp.exp(SIGMA_RATE * (wins.mean() - wanted))


def combined(weights: Float[Array, " pop"], rows: Float[Array, "pop dim"]) -> Genes:
    """Return the weighted sum of some rows, in the precision of the weights."""
    return matmul(weights.astype(rows.dtype)[None], rows)[0].astype(weights.dtype)


def _start(task: Task, batch: Population) -> Genes:
    """Return the best of the user's starts, or else the centre of the batch's better quarter."""
    places = levels(levels(batch.violation) * batch.size + levels(batch.fun))
    chosen = (places < max(1, batch.size // 4)) & (~batch.failed | batch.failed.all())
    centre = combined(chosen.astype(task.dtype) / chosen.sum(dtype=task.dtype), batch.x)
    if not task.n_starts:
        return centre
    best = kernels.argbest(places[: task.n_starts])
    return jnp.where(read(batch.failed, best) & ~batch.failed.all(), centre, read(batch.x, best))


def _ranked(
    task: Task,
    state: SearchState,
    batch: Population,
    at_mean: Estimate,
    repeats: int,
    penalty: Callable[[Array], Penalty],
) -> tuple[Ranking, SearchState]:
    """Rank a batch by the augmented Lagrangian, and update the multipliers."""
    usable, values, n_ineq = batch.defined, batch.constraints, len(state.noise)
    noise = state.noise
    # The worst of several normal deviations grows like this with their number.
    active = jnp.maximum((state.multipliers[:n_ineq] > 0).sum(dtype=task.dtype), 1)
    back_off = BACK_OFF * jnp.sqrt(1 + 2 * jnp.log(active))
    if task.noisy:
        seen = spread(values[:repeats, :n_ineq], usable[:repeats])
        # For normal noise, this turns a few draws' absolute deviation into the standard one.
        seen *= (np.pi / 2 * repeats / (repeats - 1)) ** 0.5
        noise += NOISE_MEMORY * (seen - noise)
        measurements = (
            jnp.maximum(estimate.MEASURED * task.max_evals.astype(task.dtype), batch.size) / 2
        )
        margin = STANDARD_ERRORS * noise / jnp.sqrt(measurements)
        # Where a constraint has little noise, the samples' spread is what the mean wanders by.
        margin += back_off * jnp.maximum(spread(values[:, :n_ineq], usable) - 2 * noise, 0)
    else:
        margin = back_off * spread(values[:, :n_ineq], usable)
    margin = jnp.pad(margin, (0, values.shape[1] - n_ineq))

    known = either(at_mean.evals > 0, at_mean, estimate.average(batch, np.ones(batch.size, bool)))
    merit, multipliers = augmented_lagrangian(
        batch.fun,
        values + margin,
        usable,
        jnp.concatenate([known.ineq, known.eq]) + margin,
        state.multipliers,
        np.arange(values.shape[1]) >= n_ineq,
        penalty,
    )
    # Rows without an objective come last, where only their violation can guide.
    order = jnp.where(usable, levels(merit), batch.size + levels(batch.violation))
    ahead = jnp.sign(order[:repeats, None] - order[repeats:]).astype(task.dtype)
    ranking = Ranking(order[repeats:], (1 + ahead.mean(axis=0)) / 2)
    return ranking, state._replace(multipliers=multipliers, noise=noise)
