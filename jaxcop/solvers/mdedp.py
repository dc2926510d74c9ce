"""MDEDP: memetic differential evolution with dynamic preference."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int32, Key

from jaxcop import kernels
from jaxcop.core.frozen import static
from jaxcop.core.settings import check_choice, check_range, checked_pair
from jaxcop.kernels import random
from jaxcop.kernels.bounds import REPAIRS
from jaxcop.lowlevel.native import stored
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Setting, Solver, Task
from jaxcop.solvers.tolerance import shrinking_tolerance


class MDEDP(Solver):
    """DE/rand/1/bin and a simplex local search, selected by a fitness that shifts its preference.

    The defaults are the paper's settings.

    N. Dong and Y. Wang. A memetic differential evolution algorithm based on dynamic preference for
    constrained optimization problems. Journal of Applied Mathematics, 606019, 2014.
    doi:10.1155/2014/606019
    The manual's page on this solver lists our departures and choices.

    Attributes:
        pop_size: NP.
        scale_factor: F, as a number, a `(low, high)` range drawn per trial, or a schedule.
        crossover_rate: CR, in the same forms.
        first_weights: Weights of objective and violation while no member is feasible.
        max_weight: Cap on the objective's weight while some members are feasible.
        local_search: Whether to run the simplex search. Without it this is the paper's DEDP.
        spx_offspring: μ, the points drawn from the simplex in each generation. The default is the
            paper's one for every 20 members, since more make a small population collapse.
        spx_expansion: ε, by which the simplex is grown.
        initial_tolerance: δ(0), the equality tolerance at the start.
        tolerance_decay: The factor by which the tolerance shrinks in each generation.
        tolerance_deadline: The share of the budget by which it reaches `eq_tol` at the latest.
        repair: `midpoint`, `reflect`, `redraw` or `clip`, for DE trials that leave the box.
        spx_repair: The same for points of the simplex.
    """

    pop_size: int = static(default=200)
    scale_factor: Setting = (0.8, 0.9)
    crossover_rate: Setting = (0.9, 0.95)
    first_weights: tuple[ArrayLike, ArrayLike] = (0.1, 0.9)
    max_weight: Setting = 0.5
    local_search: bool = static(default=True)
    spx_offspring: int | None = static(default=None)
    spx_expansion: Setting = 3.0
    initial_tolerance: ArrayLike = 3.0
    tolerance_decay: ArrayLike = 1.0168
    tolerance_deadline: ArrayLike = 0.55
    repair: str = "reflect"
    spx_repair: str = "redraw"

    def __post_init__(self) -> None:
        self._check_size("pop_size", 4, "for DE/rand/1")
        if self.spx_offspring is not None:
            self._check_size("spx_offspring", 1, "(local_search=False turns the search off)")
        self._check_setting("scale_factor", 0, 2)
        self._check_setting("crossover_rate", 0, 1)
        self._set(first_weights=checked_pair("first_weights", self.first_weights, 0, 1))
        check_range("max_weight", self.max_weight, 0, 1)
        check_range("spx_expansion", self.spx_expansion, 0)
        check_range("initial_tolerance", self.initial_tolerance, 0)
        check_range("tolerance_decay", self.tolerance_decay, 1)
        check_range("tolerance_deadline", self.tolerance_deadline, 0, 1)
        check_choice("repair", self.repair, REPAIRS)
        check_choice("spx_repair", self.spx_repair, REPAIRS)

    def default_budget(self, dim: int) -> int:
        return 1200 * self.pop_size

    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> Population:
        return self._relaxed(task, _condensed(batch))

    def ask(
        self, key: Key[Array, ""], task: Task, state: Population
    ) -> tuple[Proposal, Population]:
        keys = iter(random.split(key, 7))
        x, box = state.x, (task.lower, task.upper)
        mutants = kernels.rand_1(next(keys), x, task.draw(next(keys), self.scale_factor, len(x)))
        rate = task.draw(next(keys), self.crossover_rate, len(x))
        trials = kernels.binomial(next(keys), x, mutants, rate)
        trials = kernels.repair(self.repair, next(keys), trials, x, *box)
        if not self.local_search:
            return Proposal(trials), state
        parents = state.take(simplex_parents(state.fun, state.violation)).x
        expansion = task.value(self.spx_expansion)
        count = self.spx_offspring or max(1, self.pop_size // 20)
        offspring = kernels.simplex(next(keys), parents, count, expansion)
        offspring = kernels.repair(self.spx_repair, next(keys), offspring, parents[0], *box)
        return Proposal(jnp.concatenate(stored([trials, offspring]))), state

    def tell(
        self, key: Key[Array, ""], task: Task, state: Population, batch: Population
    ) -> Population:
        # Newcomers go first and so win ties, which lets the population cross a plateau.
        pool = self._relaxed(task, _condensed(batch).join(state))
        fitness = kernels.asf_fitness(
            pool.fun, pool.violation, self.first_weights, task.value(self.max_weight)
        )
        return pool.take(kernels.survivors(self.pop_size, fitness))

    def tolerance(self, task: Task) -> Float[Array, ""]:
        """Return δ: the paper's Eq. 8, hurried where the budget is too short for it."""
        schedule = (self.initial_tolerance, self.tolerance_decay, self.tolerance_deadline)
        return shrinking_tolerance(task, self.pop_size, *schedule)

    def _relaxed(self, task: Task, pool: Population) -> Population:
        if pool.eq is None:
            return pool
        return pool._replace(violation=pool.violation_at(self.tolerance(task)))


def simplex_parents(
    fun: Float[Array, " pop"], violation: Float[Array, " pop"]
) -> Int32[Array, "3"]:
    """Choose the three members that span the local search, by the cases of section 4.2."""
    rows = jnp.arange(len(fun), dtype=jnp.int32)

    def pick(tier: Array, *taken: Array) -> Array:
        for row in taken:
            tier = jnp.where(rows == row, 3, tier)
        return kernels.argbest(tier.astype(jnp.int32), violation, fun)

    n_feasible = jnp.count_nonzero(violation == 0)
    first = kernels.argbest(violation, fun)
    # A member is nondominated with the best one exactly if its objective is lower.
    dominated = fun >= fun[first]
    second = pick(dominated & (n_feasible < 2), first)
    none_feasible = dominated | (fun >= fun[second])
    several_feasible = jnp.where(violation == 0, 2, dominated)
    tier = jnp.where(
        n_feasible == 0, none_feasible, jnp.where(n_feasible == 1, 0, several_feasible)
    )
    return jnp.stack([first, second, pick(tier, first, second)])


def _condensed(batch: Population) -> Population:
    """Keep only what is needed to compute the violation again under a smaller tolerance."""
    if batch.eq is None or batch.ineq is None or batch.eq.shape[1] == 0:
        return batch.bare()
    return batch._replace(ineq=kernels.total_violation(batch.ineq, batch.eq[:, :0])[:, None])
