"""How the searches share the budget. Each earns credit while the population spends."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcop.search.solver import Task
from jaxcop.solvers.auto.annealing import Chain
from jaxcop.solvers.auto.ledger import QUORUM, Ledger, agree, has_had_its_chance
from jaxcop.solvers.auto.shade import MAX_DEFAULT_SIZE, Evolution
from jaxcop.solvers.auto.state import CLIMB, COMPETE, EVOLVE, AutoState

EAGER_SHARE = 0.5
"""The local searches' share of evaluations while they are fully trusted."""
RESCUE_SHARE = 0.6
"""Their share while the population cannot reach feasibility by itself."""
LEADING_SHARE = 0.9
"""Their share while they have the lead among many optima."""


def earn(ledger: Ledger, evolution: Evolution, evals: int, least_share: Float[Array, ""]) -> Ledger:
    """Credit the local searches for some evaluations of a global one."""
    stranded = (evolution.generation >= 10) & (evolution.population.violation.min() > 0)
    # Where the verdict only waits for the population, more of the same searches add little.
    stranded &= ~agree(ledger, 2 * QUORUM) | has_had_its_chance(ledger, evolution.generation)
    share = jnp.where(stranded, RESCUE_SHARE, EAGER_SHARE * ledger.trust)
    share = jnp.maximum(jnp.where(ledger.lead > 0, LEADING_SHARE, share), least_share)
    # A local step handles a batch as large as the population, so a larger one earns no more.
    return ledger._replace(
        trust=ledger.trust * 0.98 ** (evals / evolution.population.size),
        credit=ledger.credit + min(evals, MAX_DEFAULT_SIZE) * share / (1 - share),
    )


def rival_odds(task: Task, state: AutoState) -> Float[Array, ""]:
    """Return the evaluations that the second global search gets for each of the population's."""
    leads: Bool[Array, ""] = state.ledger.rival_leads
    if isinstance(state.rival, Chain):
        return jnp.where(leads | bool(task.permutations), 4, 1).astype(task.dtype)
    # The ES seldom meets equalities, and its time grows with the square of the variables.
    usual = 0.25 if state.n_eq or task.dim > 50 else 0.6
    odds = jnp.where(leads | task.noisy, 3 if task.noisy else 1.5, usual).astype(task.dtype)
    warm = task.evals >= jnp.minimum(20 * state.evolution.population.size, task.max_evals // 8)
    return jnp.where(warm, odds, 0)


def next_turn(state: AutoState) -> Array:
    """Return whose turn it is, unless a local search is under way."""
    turn = jnp.int32(EVOLVE)
    if state.rival is not None:
        turn = jnp.where(state.ledger.rival_credit > 0, COMPETE, turn)
    if state.climb is not None:
        turn = jnp.where(state.climb.credit > 0, CLIMB, turn)
    return turn
