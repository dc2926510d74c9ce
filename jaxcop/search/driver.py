"""The bookkeeping of one run: budget, stopping, the best point so far and history.

These pure functions stand between a solver and whoever evaluates its points:
`first_points` and `begin` once, `propose` and `absorb` in turn, then `finish`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Key, UInt32

from jaxcop.core import encoding
from jaxcop.core.history import History, RecordedHistory
from jaxcop.core.problem import Values
from jaxcop.core.result import Result, Status
from jaxcop.kernels import random
from jaxcop.kernels.bounds import clip
from jaxcop.kernels.selection import argbest, precedes
from jaxcop.kernels.violation import total_violation
from jaxcop.lowlevel.barrier import written_once
from jaxcop.lowlevel.native import read, stored
from jaxcop.lowlevel.rows import where_rows
from jaxcop.search import categories, fronts, history, protocol, stalling
from jaxcop.search.job import Job
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Task

Seed = UInt32[Array, "2"]
Count = Int[Array, ""]

_FEW_CONSTRAINTS = 40


class Run(NamedTuple):
    """Everything that changes during a run. Its leaves are plain arrays."""

    seed: Seed
    state: Any
    best: Population
    start: Population | None
    """The values at the user's starts, which a front must not fall behind."""
    evals: Int[Array, ""]
    generation: Int[Array, ""]
    improved_at: Int[Array, ""]
    evals_to_goal: Int[Array, ""]
    jacobian_evals: Int[Array, ""]
    status: Int[Array, ""]
    history: History | None
    progress: stalling.Progress | None = None
    """Only for a front with `patience`."""

    @property
    def running(self) -> Bool[Array, ""]:
        """Whether the run wants another generation."""
        return self.status == Status.RUNNING.value


class Keys(NamedTuple):
    """The keys of one generation."""

    ask: Key[Array, ""]
    noise: Key[Array, ""]
    tell: Key[Array, ""]


def keys_at(seed: Seed, generation: Int[Array, ""] | int) -> Keys:
    """Return a generation's keys, which depend on nothing else. The first batch is -1."""
    run_key = random.fold_in(random.as_key(seed), 0)
    return Keys(*random.split(random.fold_in(run_key, generation + 1), 3))


def first_points(job: Job, seed: Seed) -> Float[Array, "first dim"]:
    """Return the genes of the first batch."""
    key, task = keys_at(seed, -1).ask, job.task()
    x = with_starts(job, protocol.sample(job.solver, key, task))
    if job.radius is None:
        return x
    starts = x[: task.n_starts]
    return jnp.concatenate(
        [starts, _confine(task, task.around(key, starts, len(x)))[len(starts) :]]
    )


def with_starts(job: Job, x: Float[Array, "first dim"]) -> Float[Array, "first dim"]:
    """Return a solver's sample inside the box, with the user's starts in the leading rows."""
    if (starts := job.start_rows()) is not None:
        genes = jax.vmap(lambda point: encoding.encode(job.space, point, job.dtype))(starts)
        x = jnp.concatenate([genes, x[len(genes) :].astype(job.dtype)])
    return categories.at_home(job.space, _confine(job.task(), x))


def begin(
    job: Job, seed: Seed, x: Float[Array, "first dim"], values: Values, cost: Count | None = None
) -> Run:
    """Start a run from the values of its first batch. `cost` is as for `absorb`."""
    batch = _population(job, x, values, len(x))
    protocol.check_generation(job.solver, job.task(), batch)
    zero = jnp.zeros((), int)
    run = Run(
        seed=seed,
        state=job.solver.init(keys_at(seed, -1).tell, job.task(), batch),
        best=_best_of(job, batch, values, len(x)),
        start=_starts_of(job, batch),
        evals=zero + (len(x) if cost is None else cost),
        generation=jnp.int32(0),
        improved_at=jnp.int32(0),
        evals_to_goal=zero - 1,
        jacobian_evals=zero,
        status=jnp.int32(Status.RUNNING),
        history=None,
    )
    if job.n_objectives > 1 and job.patience is not None:
        run = run._replace(progress=stalling.start(job.solver.front(run.state)))
    if job.n_records:
        run = run._replace(history=history.start(_snapshot(job, run), job.n_records))
    return _judge(job, run)


def propose(job: Job, run: Run) -> tuple[Proposal, Run]:
    """Ask the solver for points. The proposal lies in the box, and its count fits the budget."""
    task = job.task(run.evals, run.generation)
    proposal, state = job.solver.ask(keys_at(run.seed, run.generation).ask, task, run.state)
    rows = len(proposal.x)
    count = rows if proposal.count is None else jnp.clip(proposal.count, 1, rows)
    count = jnp.where(run.running, jnp.minimum(count, job.max_evals - run.evals), 0)
    if (blank := protocol.is_blank(job.solver, proposal)) is not False:
        status = jnp.where(run.running & blank, Status.NAN_PROPOSAL.value, run.status)
        run = run._replace(status=status)
    x = written_once(_with_categories(job, run, _confine(task, proposal.x)))
    return proposal._replace(x=x, count=count), run._replace(state=state)


def absorb(
    job: Job,
    run: Run,
    proposal: Proposal,
    values: Values,
    jacobian: Float[Array, "values dim"] | None = None,
    cost: Count | None = None,
) -> Run:
    """Tell the solver the values of a proposal and record them, up to the proposal's count.

    `cost` is the number of evaluations that were made, if some values were known without.
    """
    task = job.task(run.evals, run.generation)
    batch = _population(job, proposal.x, values, proposal.count)
    state, jacobian_evals = run.state, run.jacobian_evals
    if jacobian is not None:
        state = job.solver.tell_jacobian(task, state, jacobian)
        jacobian_evals += jnp.asarray(proposal.differentiate)
    rival = _best_of(job, batch, values, proposal.count)
    better = precedes(_merit(rival), _merit(run.best))
    state = job.solver.tell(keys_at(run.seed, run.generation).tell, task, state, batch)
    improved, progress = better, run.progress
    if progress is not None:
        progress, gained = stalling.update(progress, job.solver.front(state))
        improved = gained | (better & (run.best.violation > 0))
    run = run._replace(
        state=state,
        progress=progress,
        best=run.best.replaced(better, rival),
        evals=run.evals + jnp.asarray(proposal.count if cost is None else cost),
        generation=run.generation + 1,
        improved_at=jnp.where(improved, run.generation + 1, run.improved_at),
        jacobian_evals=jacobian_evals,
    )
    if run.history is not None:
        run = run._replace(
            history=history.record(run.history, _snapshot(job, run), job.max_evals, job.record_at)
        )
    return _judge(job, run)


def finish(job: Job, run: Run) -> Result:
    """Return the result of a run, finished or not."""
    run = run._replace(best=_reported(run.best))
    lucky = jnp.asarray(True) if job.noisy else None
    if job.noisy and (estimate := job.solver.recommend(job.task(run.evals), run.state)) is not None:
        estimate = estimate._replace(x=_with_categories(job, run, estimate.x[None])[0])
        run = run._replace(best=run.best.replaced(~estimate.failed, estimate))
        lucky = estimate.failed | (job.n_objectives > 1)
    if job.n_objectives == 1:
        answer, nondominated = run.best, None
        x = encoding.decode(job.space, answer.x)
    else:
        answer, nondominated = fronts.final(_front(job, run), run.best, run.start)
        x = encoding.decode_rows(job.space, answer.x)
    status = jnp.where(run.best.violation > 0, Status.INFEASIBLE.value, run.status)
    status = jnp.where(run.best.failed, Status.FAILED.value, status)
    ineq, eq = _constraints_as_judged(job, answer)
    return Result(
        x=x,
        fun=answer.fun,
        ineq=ineq,
        eq=eq,
        violation=answer.violation,
        feasible=answer.violation == 0,
        evals=run.evals,
        status=jnp.where(run.status == Status.NAN_PROPOSAL.value, run.status, status),
        history=None if run.history is None else history.fill_gaps(run.history),
        nondominated=nondominated,
        evals_to_goal=run.evals_to_goal,
        jacobian_evals=run.jacobian_evals,
        lucky=lucky,
    )


def with_budget(job: Job, run: Run) -> Run:
    """Return a run that was made under another budget, ready to go on under the job's."""
    if run.history is not None and not job.record_at:
        run = run._replace(history=history.respaced(run.history, job.max_evals))
    return _judge(job, run._replace(status=jnp.int32(Status.RUNNING)))


def _front(job: Job, run: Run) -> Population:
    """Return the solver's front, with NaN for the constraints that it has not kept."""
    front = job.solver.front(run.state)

    def kept(rows: Any, one: Any) -> Array:
        shape = (front.size, *one.shape)
        known = rows if rows is not None and rows.shape == shape else jnp.nan
        return where_rows(front.failed, jnp.full(shape, jnp.nan, one.dtype), known)

    return front._replace(ineq=kept(front.ineq, run.best.ineq), eq=kept(front.eq, run.best.eq))


def _constraints_as_judged(job: Job, points: Any) -> tuple[Array, Array]:
    """XLA may round a formula in two ways, but a feasible point must not show a violation."""
    feasible = points.violation == 0
    return (
        where_rows(feasible, jnp.minimum(points.ineq, 0), points.ineq),
        where_rows(feasible, jnp.clip(points.eq, -job.eq_tol, job.eq_tol), points.eq),
    )


def _starts_of(job: Job, batch: Population) -> Population | None:
    if job.n_objectives == 1 or (job.x0 is None and job.starts is None):
        return None
    return batch.take(jnp.int32(0) if job.starts is None else slice(job.task().n_starts))


def _confine(task: Task, x: Float[Array, "batch dim"]) -> Float[Array, "batch dim"]:
    return clip(x.astype(task.dtype), task.lower, task.upper)


def _with_categories(job: Job, run: Run, x: Float[Array, "batch dim"]) -> Float[Array, "batch dim"]:
    if not categories.are_in(job.space):
        return x
    key = random.fold_in(random.as_key(run.seed), 1)
    key = key if job.noisy else random.fold_in(key, run.generation)
    return categories.redrawn(job.space, key, x, repeatable=job.noisy)


def _population(job: Job, x: Float[Array, "batch dim"], values: Values, count: Any) -> Population:
    violation = jnp.where(_evaluated(x, count), values.violation(job.eq_tol), jnp.inf)
    fun = where_rows((violation < jnp.inf) & values.defined, values.fun, jnp.inf)
    fun, violation = stored((fun, violation))
    return Population(x, fun, violation, values.ineq, values.eq)


def _best_of(job: Job, batch: Population, values: Values, count: Any) -> Population:
    """Return the best row with its objective as evaluated, even if that is NaN."""
    violation = batch.violation
    if values.ineq.size or values.eq.size:
        # Meeting the constraints where the objective is undefined is as near as a miss can be.
        met = _evaluated(batch.x, count) & (
            total_violation(values.ineq, values.eq, job.eq_tol) == 0
        )
        violation = jnp.where(met & batch.failed, jnp.finfo(job.dtype).tiny, violation)
    row = argbest(*_merit(batch._replace(violation=violation)))
    best = Population(batch.x, values.fun, violation).take(row)
    return best._replace(ineq=_row_of(values.ineq, row), eq=_row_of(values.eq, row))


def _row_of(constraints: Float[Array, "batch k"], row: Int[Array, ""]) -> Float[Array, " k"]:
    """Read a row by columns, so that XLA still need not build the matrix of a few constraints."""
    if not 0 < constraints.shape[1] <= _FEW_CONSTRAINTS:
        return read(constraints, row)
    return jnp.stack([read(column, row) for column in jnp.unstack(constraints, axis=1)])


def _evaluated(x: Float[Array, "batch dim"], count: Any) -> Bool[Array, " batch"]:
    return jnp.arange(len(x), dtype=jnp.int32) < jnp.asarray(count, jnp.int32)


def _reported(best: Population) -> Population:
    """Return the best point with infinite violation if all it lacks is a defined objective."""
    undefined = ~jnp.isfinite(best.fun).all() & (best.violation <= jnp.finfo(best.x.dtype).tiny)
    return best._replace(violation=jnp.where(undefined, jnp.inf, best.violation))


def _merit(points: Population) -> tuple[Array, Array]:
    first = points.fun if points.fun.ndim == points.violation.ndim else points.fun[..., 0]
    return points.violation, jnp.where(~points.failed & jnp.isfinite(first), first, jnp.inf)


def _snapshot(job: Job, run: Run) -> History:
    shown = _reported(run.best) if job.n_objectives == 1 else job.solver.front(run.state)
    own = protocol.record(job.solver, job.task(run.evals, run.generation), run.state)
    if own:
        return RecordedHistory(run.evals, shown.fun, shown.violation, own)
    return History(run.evals, shown.fun, shown.violation)


def _judge(job: Job, run: Run) -> Run:
    """Set the status. Of several reasons to stop, the last one listed wins."""
    violation, fun = _merit(run.best)
    task = job.task(run.evals, run.generation)
    stalled = job.patience is not None and run.generation - run.improved_at >= job.patience
    status = run.status
    for reason, holds in {
        Status.BUDGET: run.evals >= job.max_evals,
        Status.CONVERGED: job.may_converge & job.solver.converged(task, run.state),
        Status.PATIENCE: stalled,
        Status.TARGET: (violation == 0) & (fun <= job.target),
    }.items():
        status = jnp.where(holds, reason.value, status)
    newly_met = (violation == 0) & (fun <= job.goal) & (run.evals_to_goal < 0)
    return run._replace(
        status=status, evals_to_goal=jnp.where(newly_met, run.evals, run.evals_to_goal)
    )
