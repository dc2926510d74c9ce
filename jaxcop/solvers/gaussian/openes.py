"""OpenES: a gradient from mirrored samples, followed by an optax optimizer."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Float32, Key

from jaxcop.core.frozen import static
from jaxcop.kernels.lagrangian import Penalty
from jaxcop.kernels.self_adaptation import normal_steps
from jaxcop.lowlevel.ordering import levels
from jaxcop.search.solver import Setting, Task
from jaxcop.solvers.gaussian import frame
from jaxcop.solvers.gaussian.frame import Genes
from jaxcop.solvers.gaussian.optimizer import GradientOptimizer
from jaxcop.solvers.gaussian.search import (
    LEAST_SIZE,
    GaussianSearch,
    Ranking,
    SearchState,
    combined,
    success_rule,
)

LEARNING_RATE, NOISY_LEARNING_RATE = 0.3, 0.03
"""Adam's, in σ times the root of the pairs that count. Under noise σ stays wide enough to be
heard, so only short steps average the noise out."""
MOMENTUM = 0.7
"""Adam's β₁. With the usual 0.9 the mean swings across constraints."""
STIFFNESS, LATE = 0.5, 4
"""Active constraints share this stiffness, until the budget's used share to this power nears 1."""
MULTIPLIER_RATE = 0.3
"""The share of the usual update that a multiplier takes, since the mean has not converged."""


class Descent(NamedTuple):
    draws: Float32[Array, "pairs dim"]
    optimizer: Any


class OpenES(GaussianSearch):
    """The evolution strategy of Salimans and others (2017), for very many variables.

    Mirrored samples, weighted by their ranks in an augmented Lagrangian, estimate a gradient for
    an optax optimizer. Time and memory are linear in the variables.

    T. Salimans, J. Ho, X. Chen, S. Sidor and I. Sutskever. Evolution strategies as a scalable
    alternative to reinforcement learning. arXiv:1703.03864, 2017.

    Attributes:
        pop_size: The samples of a generation, an even number. `None` means 8 + 6 ln(variables).
        sigma: Their standard deviation in the variables' own units, as a number or a schedule.
            `None` adapts it, in proportion to each variable's range.
        optimizer: Any optax optimizer, which moves the variables in their own units. `None` is
            Adam, with a learning rate in proportion to σ.
    """

    sigma: Setting | None = None
    optimizer: Any = static(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pop_size is not None and self.pop_size % 2:
            raise ValueError(
                f"pop_size must be even for mirrored pairs, but it is {self.pop_size}."
            )
        if not isinstance(self.optimizer, GradientOptimizer | None):
            self._set(optimizer=GradientOptimizer(self.optimizer))

    def default_size(self, dim: int, max_evals: int) -> int:
        # As many pairs as CMA-ES has samples.
        return 2 * max(min(4 + int(3 * math.log(dim)), max_evals // 2), LEAST_SIZE // 2)

    def _begin(self, task: Task, mean: Genes) -> Descent:
        draws = jnp.zeros((self._size // 2, task.dim), jnp.float32)
        return Descent(draws, self._optimizer().start(mean))

    def _draw(
        self, key: Key[Array, ""], task: Task, state: SearchState
    ) -> tuple[Float[Array, "pop dim"], Descent]:
        draws = normal_steps(key, state.strategy.draws.shape)
        if task.permutations:
            draws = jnp.where(self._keeps_order(task)[:, None] & _is_key(task), 0, draws)
        steps = jnp.concatenate([draws, -draws]).astype(task.dtype) * self._deviations(task, state)
        return steps, state.strategy._replace(draws=draws)

    def _learn(
        self, key: Key[Array, ""], task: Task, state: SearchState, ranking: Ranking
    ) -> SearchState:
        draws, memory = state.strategy
        pairs, deviations = len(draws), self._deviations(task, state)
        ranks = centred_ranks(ranking.levels, task.dtype)
        gradient = combined((ranks[:pairs] - ranks[pairs:]) / (2 * pairs), draws)
        # Ranks keep their size as an adapted σ shrinks, so dividing by it would blow the steps up.
        if self.sigma is not None:
            gradient = jnp.where(deviations > 0, gradient / deviations, 0)
        change, memory = self._optimizer().step(gradient, memory, state.mean)
        if self.optimizer is None:
            rate = NOISY_LEARNING_RATE if task.noisy else LEARNING_RATE
            # More pairs than variables add nothing to the direction.
            change *= rate * (1 / pairs + 1 / task.dim) ** -0.5 * deviations

        wins = ranking.wins
        if (kept := int(self._keeps_order(task).sum())) > 0:
            wins = wins.reshape(2, pairs)[:, :kept].ravel()
        share = state.share * success_rule(task, wins)
        share = jnp.clip(share, jnp.finfo(task.dtype).eps ** 2, frame.largest_share(task))
        return state._replace(
            mean=state.mean + change, share=share, strategy=Descent(draws, memory)
        )

    def _penalty(self, task: Task, active: Float[Array, ""]) -> Penalty:
        # The penalties' curvatures add up and would stall the search. In the end, feasibility wins.
        stiffness = STIFFNESS / active ** (1 - task.progress**LATE)
        return Penalty(stiffness, MULTIPLIER_RATE * stiffness)

    def _deviations(self, task: Task, state: SearchState) -> Genes:
        share = state.share if self.sigma is None else task.value(self.sigma)
        deviations = frame.limited(task, share * state.units)
        if not task.permutations or self.sigma is not None:
            return deviations
        # The best order is often many swaps of neighbours away, so keys narrow only slowly.
        widest = frame.WIDEST * (task.upper - task.lower)
        annealed = widest ** (1 - task.progress) * frame.limited(task, 0 * widest) ** task.progress
        return jnp.where(_is_key(task), annealed, deviations)

    def _keeps_order(self, task: Task) -> Bool[np.ndarray, " pairs"]:
        """Return the leading pairs that leave permutations alone, to show how σ suits the rest."""
        pairs, is_key = self._size // 2, _is_key(task)
        return (np.arange(pairs) < pairs // 2) & is_key.any() & ~is_key.all()

    def _optimizer(self) -> GradientOptimizer:
        import optax

        return self.optimizer or GradientOptimizer(optax.adam(1.0, b1=MOMENTUM))


def _is_key(task: Task) -> Bool[np.ndarray, " dim"]:
    mask = np.zeros(task.dim, bool)
    for first, stop in task.permutations:
        mask[first:stop] = True
    return mask


def centred_ranks(merit: Array, dtype: Any) -> Float[Array, " pop"]:
    """Return ranks from -0.5 for the lowest merit to 0.5. Ties share their average."""
    return (levels(merit) - levels(-merit)).astype(dtype) / (2 * (len(merit) - 1))
