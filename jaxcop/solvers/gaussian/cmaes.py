"""CMA-ES, with a full or a diagonal covariance matrix.

The formulas and constants are those of Hansen's tutorial (2016), negative weights included.
"""

import abc
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Float32, Int32, Key

from jaxcop.core.frozen import static
from jaxcop.core.settings import check_switch
from jaxcop.kernels.lagrangian import Penalty
from jaxcop.kernels.self_adaptation import normal_steps
from jaxcop.lowlevel.linear import matmul, norm
from jaxcop.lowlevel.native import read, repeat, stored, write
from jaxcop.lowlevel.ordering import levels, lexsort
from jaxcop.lowlevel.rows import take_rows
from jaxcop.search.solver import Task
from jaxcop.solvers.gaussian import frame
from jaxcop.solvers.gaussian.frame import Genes, either
from jaxcop.solvers.gaussian.search import (
    LEAST_SIZE,
    GaussianSearch,
    Ranking,
    SearchState,
    combined,
    success_rule,
)

Matrix = Float[Array, "dim *dim"]
"""A square matrix, or its diagonal."""
Rows = Float[Array, "pop dim"]

IDLE_GENERATIONS = 10
"""So many in a row without differences end a search. One may be chance, if genes are discrete."""
STALE = 0.1
"""The matrix is factored again once its learning rates add up to this over the variables."""
NOISY_RATE = 0.15
"""Under noise the mean and the matrix learn so much more slowly, which averages it out."""
MULTIPLIER_RATE = 0.1
"""The share of the usual update that a multiplier takes, since the mean has not converged."""


class Rates(NamedTuple):
    """The tutorial's wᵢ, μ_eff, c_σ, d_σ, c_c, c₁ and c_μ."""

    weights: np.ndarray
    parents: float
    step_path: float
    damping: float
    path: float
    rank_one: float
    rank_mu: float


def rates(dim: int, size: int, speed_up: float) -> Rates:
    """Return the default constants, with the matrix learnt `speed_up` times as fast."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    parents, others = (float(each.sum() ** 2 / (each**2).sum()) for each in (good, bad))
    step_path = (parents + 2) / (dim + parents + 5)
    rank_one = speed_up * 2 / ((dim + 1.3) ** 2 + parents)
    rank_mu = speed_up * 2 * (parents - 2 + 1 / parents) / ((dim + 2) ** 2 + parents)
    rank_mu = min(1 - rank_one, rank_mu)
    negative = min(
        1 + rank_one / rank_mu,
        1 + 2 * others / (parents + 2),
        (1 - rank_one - rank_mu) / (dim * rank_mu),
    )
    return Rates(
        weights=good / good.sum() - negative * bad / bad.sum(),
        parents=parents,
        step_path=step_path,
        damping=1 + 2 * max(0, math.sqrt((parents - 1) / (dim + 1)) - 1) + step_path,
        path=(4 + parents / dim) / (dim + 4 + 2 * parents / dim),
        rank_one=rank_one,
        rank_mu=rank_mu,
    )


class Shape(NamedTuple):
    draws: Float32[Array, "pop dim"]
    covariance: Matrix
    """Its largest variance is 1, so that it cannot drift out of range against the step size."""
    root: Matrix
    step_path: Genes
    path: Genes
    age: Int32[Array, ""]
    idle: Int32[Array, ""]


class _CovarianceAdaptation(GaussianSearch):
    sigma: ArrayLike | None = None
    restarts: bool = static(default=True)

    def __post_init__(self) -> None:
        if callable(self.sigma):
            raise TypeError("sigma is only the first step size, so it cannot be a schedule.")
        super().__post_init__()
        check_switch("restarts", self.restarts)

    @abc.abstractmethod
    def _identity(self, task: Task) -> Matrix: ...

    @abc.abstractmethod
    def _speed_up(self, dim: int) -> float: ...

    @abc.abstractmethod
    def _root(self, covariance: Matrix, old: Matrix, due: Bool[Array, ""]) -> Matrix:
        """Return a square root. An expensive one may stay `old` unless it is `due`."""

    @abc.abstractmethod
    def _shaped(self, root: Matrix, draws: Rows) -> Rows: ...

    @abc.abstractmethod
    def _scatter(self, weights: Float[Array, " pop"], rows: Rows) -> Matrix:
        """Return the weighted sum of the rows' outer products."""

    @abc.abstractmethod
    def _variances(self, covariance: Matrix) -> Genes: ...

    def default_size(self, dim: int, max_evals: int) -> int:
        return max(min(4 + int(3 * math.log(dim)), max_evals), LEAST_SIZE)

    def _begin(self, task: Task, mean: Genes) -> Shape:
        draws, zero = jnp.zeros((self._size, task.dim), jnp.float32), jnp.zeros_like(mean)
        identity = self._identity(task)
        return Shape(draws, identity, identity, zero, zero, jnp.int32(0), jnp.int32(0))

    def _draw(self, key: Key[Array, ""], task: Task, state: SearchState) -> tuple[Rows, Shape]:
        shape = state.strategy
        draws = normal_steps(key, shape.draws.shape)
        steps = self._shaped(shape.root, draws.astype(task.dtype)) * self._stretch(task, state)
        return steps, shape._replace(draws=draws)

    def _learn(
        self, key: Key[Array, ""], task: Task, state: SearchState, ranking: Ranking
    ) -> SearchState:
        old, dim, eps = state.strategy, task.dim, jnp.finfo(task.dtype).eps
        pace = NOISY_RATE if task.noisy else 1.0
        c = rates(dim, self._size, pace * self._speed_up(dim))
        places = lexsort(levels(ranking.levels)[None])[1]
        weights = take_rows(jnp.asarray(c.weights, task.dtype), places)
        draw = stored(combined(jnp.maximum(weights, 0), old.draws))
        step = self._shaped(old.root, draw[None])[0]
        shift = pace * step * self._stretch(task, state)

        step_path = _cumulated(old.step_path, draw, c.step_path, c.parents)
        length = norm(step_path) / (math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
        filled = -jnp.expm1(2 * (old.age + 1).astype(task.dtype) * math.log1p(-c.step_path))
        steady = (length < (1.4 + 2 / (dim + 1)) * jnp.sqrt(filled)).astype(task.dtype)
        path = _cumulated(old.path, steady * step, c.path, c.parents)

        draws = old.draws.astype(task.dtype)
        weights *= jnp.where(weights < 0, dim / jnp.maximum(norm(draws) ** 2, eps), 1)
        lost = c.rank_one * (1 - (1 - steady) * c.path * (2 - c.path))
        covariance = (1 - lost - c.rank_mu * float(c.weights.sum())) * old.covariance
        covariance += self._scatter(jnp.full(1, c.rank_one, task.dtype), path[None])
        covariance += self._scatter(c.rank_mu * weights, self._shaped(old.root, draws))
        largest = self._variances(covariance).max()
        covariance = stored(covariance / largest + eps**2 * self._identity(task))

        growth = jnp.exp(jnp.minimum(c.step_path / c.damping * (length - 1), 1))
        if task.noisy:  # Noise makes the path a random walk, which says nothing of the step size.
            growth = success_rule(task, ranking.wins)
        most = frame.largest_share(task) if self.sigma is None else (task.upper - task.lower).max()
        share = jnp.clip(state.share * growth * jnp.sqrt(largest), eps**2, most)
        mean = state.mean + shift
        flat = ranking.levels.min() == ranking.levels.max()
        rests = jnp.abs(shift) <= eps * (jnp.abs(mean) + eps * state.units)
        stuck = (rests | ~task.continuous).all() & task.continuous.any()
        idle = jnp.where(flat | stuck, old.idle + 1, 0)
        due = old.age % max(1, int(STALE / (dim * (c.rank_one + c.rank_mu)))) == 0
        root = self._root(covariance, old.root / jnp.sqrt(largest), due)
        path /= jnp.sqrt(largest)
        shape = Shape(old.draws, covariance, root, step_path, path, old.age + 1, idle)
        state = state._replace(mean=mean, share=share, strategy=shape)
        if task.noisy or not self.restarts:
            return state
        return either(idle >= IDLE_GENERATIONS, self._restarted(key, task, state), state)

    def _penalty(self, task: Task, active: Float[Array, ""]) -> Penalty:
        # Independent pulls add up in squares, and together should match that of the Lagrangian.
        stiffness = 1 / jnp.sqrt(active)
        return Penalty(stiffness, MULTIPLIER_RATE * stiffness)

    def _restarted(self, key: Key[Array, ""], task: Task, state: SearchState) -> SearchState:
        return state._replace(
            mean=frame.from_box(task, frame.uniform(key, task, 1)[0]),
            share=task.value(frame.WIDEST if self.sigma is None else self.sigma),
            strategy=self._begin(task, state.mean)._replace(draws=state.strategy.draws),
            multipliers=jnp.zeros_like(state.multipliers),
        )

    def _stretch(self, task: Task, state: SearchState) -> Genes:
        """Return the step size in each gene's units, within the limits of its deviation."""
        own = jnp.sqrt(self._variances(state.strategy.covariance))
        return stored(frame.limited(task, state.share * state.units * own) / own)


class SepCMAES(_CovarianceAdaptation):
    """The separable CMA-ES of Ros and Hansen (2008), which learns a scale for each variable.

    Constraints enter by an augmented Lagrangian. Time and memory are linear in the variables.

    R. Ros and N. Hansen. A simple modification in CMA-ES achieving linear time and space
    complexity. Parallel Problem Solving from Nature X, 2008.

    Attributes:
        pop_size: The samples of a generation. `None` means 4 + 3 ln(variables).
        sigma: The first standard deviation, in the variables' own units. `None` finds one, in
            proportion to each variable's range.
        restarts: Whether a search that has converged starts anew from a random point.
    """

    def _identity(self, task: Task) -> Genes:
        return jnp.ones(task.dim, task.dtype)

    def _speed_up(self, dim: int) -> float:
        return (dim + 2) / 3

    def _root(self, covariance: Genes, old: Genes, due: Bool[Array, ""]) -> Genes:
        return jnp.sqrt(covariance)

    def _shaped(self, root: Genes, draws: Rows) -> Rows:
        return draws * root

    def _scatter(self, weights: Float[Array, " pop"], rows: Rows) -> Genes:
        return combined(weights, rows * rows)

    def _variances(self, covariance: Genes) -> Genes:
        return covariance


class CMAES(_CovarianceAdaptation):
    """The CMA-ES of Hansen and Ostermeier (2001), which learns how the variables interact.

    Constraints enter by an augmented Lagrangian. Memory is quadratic in the variables.

    N. Hansen and A. Ostermeier. Completely derandomized self-adaptation in evolution strategies.
    Evolutionary Computation 9(2), 2001.

    Attributes:
        pop_size: The samples of a generation. `None` means 4 + 3 ln(variables).
        sigma: The first standard deviation, in the variables' own units. `None` finds one, in
            proportion to each variable's range.
        restarts: Whether a search that has converged starts anew from a random point.
    """

    def _identity(self, task: Task) -> Matrix:
        return jnp.eye(task.dim, dtype=task.dtype)

    def _speed_up(self, dim: int) -> float:
        return 1.0

    def _root(self, covariance: Matrix, old: Matrix, due: Bool[Array, ""]) -> Matrix:
        """Return the transposed Cholesky factor, by a loop that can join a single CPU kernel."""
        columns, variances = jnp.arange(len(covariance)), self._variances(covariance)
        least = jnp.finfo(covariance.dtype).eps * variances

        def add_row(i: Array, root: Matrix) -> Matrix:
            above = jnp.where(columns < i, lax.dynamic_index_in_dim(root, i, 1, False), 0)
            row = read(covariance, i) - matmul(above[None], root)[0]
            pivot = read(row, i)
            # Rounding can make the matrix indefinite. Such a direction is left uncorrelated.
            row = jnp.where((columns > i) & (pivot > read(least, i)), row, 0)
            pivot = jnp.maximum(pivot, read(least, i))
            return write(root, i, jnp.where(columns == i, pivot, row) / jnp.sqrt(pivot))

        return repeat(jnp.where(due, len(covariance), 0), add_row, old)

    def _shaped(self, root: Matrix, draws: Rows) -> Rows:
        return stored(matmul(draws, root))

    def _scatter(self, weights: Float[Array, " pop"], rows: Rows) -> Matrix:
        return matmul(rows.T * weights, rows)

    def _variances(self, covariance: Matrix) -> Genes:
        return jnp.where(jnp.eye(len(covariance), dtype=bool), covariance, 0).sum(axis=0)


def _cumulated(path: Genes, step: Genes, rate: float, parents: float) -> Genes:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * parents) * step
