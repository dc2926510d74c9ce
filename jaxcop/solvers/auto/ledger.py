"""What `Auto` has tried and what came of it: the basis for sharing the budget and for stopping."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int32

from jaxcop import kernels
from jaxcop.search.population import Population
from jaxcop.search.solver import Task
from jaxcop.solvers.auto import scales
from jaxcop.solvers.auto.local import Record
from jaxcop.solvers.auto.shade import Evolution, typical_size

# A local search starts at a leader, anywhere or near the walker, or it descends the trend.
LEADER, ANYWHERE, NEARBY, TREND = range(4)
FIRST_POLISH = 20
QUORUM = 8
"""Searches from random points that must end at the record before it is believed."""

Flag = Bool[Array, ""]
Number = Float[Array, ""]
Count = Int32[Array, ""]


class Walker(NamedTuple):
    """A local optimum from which searches hop to others, until that has failed for long."""

    x: Float[Array, " dim"]
    fun: Number
    misses: Count


class Ledger(NamedTuple):
    """Counts and accounts of one run."""

    record: Population
    """The best point so far."""
    found_at: Number
    """The share of the budget that was used when it last really improved."""
    raw: Flag
    """Whether no local search has started or ended there."""
    sharp: Flag
    """Whether a local search has found that every variable matters there."""
    fun_unit: Number
    """The objective's typical variation over the first batch."""
    noise: Number
    looseness: Number
    """Of the box, as the record last showed it."""
    credit: Number
    """Evaluations that local searches may still spend."""
    rival_credit: Number
    """The same for the second global search."""
    rival_leads: Flag
    """Whether of the two global searches, the second last set a record."""
    trust: Number
    """From 0 to 1: how well local searches have lately done beside the population."""
    evolved: Number
    """The best feasible objective that a global search has found by itself."""
    lead: Count
    """Above zero while just any local optimum tends to beat that."""
    origin: Count
    """Where the present local search started."""
    to_beat: Number
    """The record when it started."""
    walker: Walker
    explorations: Count
    """Local searches that did not start at a leader."""
    polish_at: Count
    """The generation at which the leader is next refined."""
    agreeing: Count
    """Searches from random points that ended at the record."""
    dissenting: Count
    """Those that ended at a worse feasible point."""
    confirmations: Count
    """Global searches that have ended at the record."""
    idle_restarts: Count
    """Populations that have run their course since the record last moved."""

    @property
    def best_fun(self) -> Number:
        """The best feasible objective, or infinity."""
        return jnp.where(self.record.violation == 0, self.record.fun, jnp.inf)

    def tolerance(self, fun: Number) -> Number:
        """Return how close to `fun` an objective must be to count as the same optimum."""
        eps, size = float(jnp.finfo(fun.dtype).eps), jnp.abs(fun)
        return (
            jnp.minimum(eps**0.5 * self.fun_unit, eps**0.4 * size)
            + 64 * eps * size
            + 4 * self.noise
        )


class End(NamedTuple):
    """Where a local search has ended."""

    x: Float[Array, " dim"]
    fun: Number
    """The objective, or infinity if the point is infeasible."""
    noise: Number
    sharp: Flag


def is_at_record(task: Task, ledger: Ledger, x: Float[Array, " dim"]) -> Flag:
    """Whether `x` is the record's place. Near an optimum of zero, objectives cannot tell."""
    width, best = task.upper - task.lower, ledger.record.x
    size = jnp.minimum(jnp.abs(best) + 1e-3 * jnp.minimum(width, 1), width)
    close = jnp.abs(x - best) <= float(jnp.finfo(x.dtype).eps) ** 0.3 * size
    same = jnp.where(np.array(task.discrete), jnp.floor(x) == jnp.floor(best), x == best)
    return jnp.all(jnp.where(task.continuous, close, same))


def start(task: Task, batch: Population) -> Ledger:
    """Open the accounts."""
    record, count, no = _best_of(batch), jnp.int32(0), jnp.asarray(False)
    zero = jnp.zeros_like(record.fun)
    return Ledger(
        record=record,
        found_at=zero,
        raw=no,
        sharp=no,
        fun_unit=typical_size(batch.fun - record.fun),
        noise=zero,
        looseness=scales.looseness(task, record.x),
        credit=zero,
        rival_credit=zero,
        rival_leads=no,
        trust=zero + (not task.noisy),
        evolved=zero + jnp.inf,
        lead=count,
        origin=count + LEADER,
        to_beat=zero + jnp.inf,
        walker=Walker(record.x, zero + jnp.inf, count),
        explorations=count,
        polish_at=count + FIRST_POLISH,
        agreeing=count,
        dissenting=count,
        confirmations=count,
        idle_restarts=count,
    )


def note_batch(
    task: Task,
    ledger: Ledger,
    batch: Population,
    *,
    by_local: Flag,
    by_global: Flag,
    by_rival: Flag,
) -> tuple[Ledger, Flag]:
    """Keep the record, and say whether it has really moved. That overturns all evidence."""
    rival, record = _best_of(batch), ledger.record
    better = kernels.precedes((rival.violation, rival.fun), (record.violation, record.fun))
    fun = jnp.where(rival.violation == 0, rival.fun, jnp.inf)
    moved = fun + ledger.tolerance(fun) < ledger.best_fun
    moved &= ~(ledger.sharp & is_at_record(task, ledger, rival.x))
    kept = ~moved
    ledger = ledger._replace(
        record=record.replaced(better, rival),
        found_at=jnp.where(moved, task.progress, ledger.found_at),
        raw=jnp.where(moved, ~by_local, ledger.raw),
        evolved=jnp.where(by_global & (fun < ledger.evolved), fun, ledger.evolved),
        rival_leads=jnp.where(moved & by_global, by_rival, ledger.rival_leads),
        sharp=ledger.sharp & kept,
        agreeing=ledger.agreeing * kept,
        dissenting=ledger.dissenting + ledger.agreeing * moved,
        confirmations=ledger.confirmations * kept,
        idle_restarts=ledger.idle_restarts * kept,
    )
    return ledger, moved


def note_generation(ledger: Ledger, evolution: Evolution, last: Flag) -> tuple[Ledger, Flag]:
    """Book a generation of the population, and say whether its leader is to be refined."""
    generation = evolution.generation
    polish = last | ((generation >= ledger.polish_at) & (ledger.credit > 0))
    polish_at = jnp.where(polish, generation * 3 // 2, ledger.polish_at)
    ledger = ledger._replace(
        polish_at=jnp.where(last, FIRST_POLISH, polish_at),
        idle_restarts=ledger.idle_restarts + last,
    )
    return ledger, polish


def note_end(ledger: Ledger, ended: Flag, best: Population) -> Ledger:
    """Book a global search, if it has `ended`, by its best point."""
    found = (best.violation == 0) & (best.fun <= ledger.best_fun + ledger.tolerance(best.fun))
    return ledger._replace(confirmations=ledger.confirmations + (ended & found))


def open_search(task: Task, ledger: Ledger, polish: Flag, descend: Flag) -> Ledger:
    """Book the start of a local search. Hops get more turns once there are many optima."""
    rugged = (ledger.dissenting > 8 + 4 * ledger.agreeing) & (
        not task.continuous.all() or task.dim > 6
    )
    anywhere = (ledger.explorations % jnp.where(rugged, 4, 2) == 0) | _is_lost(task, ledger.walker)
    exploring = jnp.where(anywhere, jnp.int32(ANYWHERE), NEARBY)
    return ledger._replace(
        origin=jnp.where(polish, LEADER, jnp.where(descend, TREND, exploring)),
        raw=ledger.raw & ~polish,
        to_beat=ledger.best_fun,
        explorations=ledger.explorations + ~(polish | descend),
    )


def to_beat(task: Task, ledger: Ledger, x: Float[Array, " dim"], fun: Number) -> Record:
    """Return what tells the local search at `x`, with the objective `fun`, when to give up."""
    reached = ledger.sharp & is_at_record(task, ledger, x) & (fun > ledger.best_fun)
    walker, on_trend = ledger.walker, ledger.origin == TREND
    # Among many optima, a hop matters only if it beats the walker.
    hasty = (ledger.origin == NEARBY) & (ledger.dissenting > 1 + 2 * ledger.agreeing)
    unit = jnp.where(hasty & (fun > walker.fun), jnp.minimum(ledger.fun_unit, abs(walker.fun)), 0)
    return Record(
        fun=jnp.where(on_trend, jnp.inf, jnp.where(hasty, walker.fun, ledger.to_beat)),
        share=jnp.where(hasty, 3e-3, 1e-5).astype(fun.dtype),
        least_gain=1e-4 * jnp.where(on_trend, 10 * ledger.fun_unit, unit),
        reached=reached & ~on_trend,
    )


def note_search(task: Task, ledger: Ledger, end: End, population: Population) -> Ledger:
    """Book a local search that has ended."""
    x, fun, noise, sharp = end
    ledger = ledger._replace(
        noise=jnp.where(fun <= ledger.best_fun + 4 * noise, noise, ledger.noise)
    )
    tolerance, from_anywhere = ledger.tolerance(fun), ledger.origin == ANYWHERE
    arrived = is_at_record(task, ledger, x) & (ledger.record.violation == 0)
    level = (fun < jnp.inf) & (fun <= ledger.best_fun + tolerance)
    # Searches that stalled on a plateau agree in value, but that is no evidence.
    agrees = (level & sharp) | (arrived & (sharp | ledger.sharp))
    votes = from_anywhere & ((fun < jnp.inf) | agrees)
    set_record = (ledger.origin != LEADER) & (fun + tolerance < ledger.to_beat) & ~ledger.sharp
    outdone = from_anywhere & jnp.any((population.violation == 0) & (population.fun < fun))
    confirms = votes & agrees & (ledger.agreeing < QUORUM)
    trust = jnp.where(outdone & ~agrees, 0.5 * ledger.trust, ledger.trust)
    trust = jnp.where(set_record | confirms, jnp.minimum(ledger.trust + 0.25, 1), trust)
    judged = votes & ~agrees & (task.evals >= 100 * population.size)
    lead = ledger.lead + judged * jnp.where(fun + tolerance < ledger.evolved, jnp.int32(2), -1)

    walker = ledger.walker
    gains = fun + tolerance < walker.fun
    replaces = (fun < jnp.inf) & (
        (fun <= walker.fun + tolerance) | (from_anywhere & _is_lost(task, walker))
    )
    # A new walker is led away from the record only by its own hops.
    replaces &= ~(agrees & ledger.sharp & (ledger.origin != NEARBY) & (walker.fun < jnp.inf))
    misses = walker.misses + (ledger.origin == NEARBY)
    misses = jnp.where((replaces & gains) | (from_anywhere & _is_lost(task, walker)), 0, misses)
    return ledger._replace(
        sharp=ledger.sharp | agrees,
        looseness=scales.looseness(task, ledger.record.x),
        trust=trust * (not task.noisy),
        lead=jnp.clip(lead, 0, 6),
        walker=Walker(
            jnp.where(replaces, x, walker.x), jnp.where(replaces, fun, walker.fun), misses
        ),
        agreeing=ledger.agreeing + (votes & agrees),
        dissenting=ledger.dissenting + (votes & ~agrees),
    )


def agree(ledger: Ledger, searches: int) -> Flag:
    """Whether so many searches from random points ended at the record, and hardly any elsewhere."""
    return (ledger.agreeing >= searches) & (8 * ledger.dissenting <= ledger.agreeing)


def has_had_its_chance(ledger: Ledger, generation: Count) -> Flag:
    """Whether the population has run for long enough to contradict the local searches."""
    return (generation >= 50) | (ledger.idle_restarts > 0)


def convinced(task: Task, ledger: Ledger, generation: Count, refined: bool) -> Flag:
    """Whether searches from all over the box agree, or the record has lasted and recurred."""
    unanimous = agree(ledger, QUORUM) & has_had_its_chance(ledger, generation)
    lasting = (ledger.idle_restarts >= 4) & (task.progress >= jnp.maximum(0.4, 2 * ledger.found_at))
    lasting &= (ledger.agreeing + ledger.confirmations >= 4) & (ledger.sharp | (not refined))
    return (ledger.record.violation == 0) & (unanimous | lasting)


def _is_lost(task: Task, walker: Walker) -> Flag:
    return walker.misses > 20 + 6 * task.dim


def _best_of(batch: Population) -> Population:
    return batch.bare().take(kernels.argbest(batch.violation, batch.fun))
