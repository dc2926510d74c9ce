"""One run whose points are evaluated outside JAX, for `minimize` and for `Optimizer`."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxcop.core.names import Names
from jaxcop.core.naming import Naming
from jaxcop.core.presenting import Leaves
from jaxcop.core.result import Result, Status
from jaxcop.core.sheet import Sheet
from jaxcop.core.values import Sizes
from jaxcop.identity import code
from jaxcop.runners import devices, saved, stepping
from jaxcop.runners.batch import Batch
from jaxcop.runners.saved.arrays import Arrays
from jaxcop.runners.seen import Explorer, Seen
from jaxcop.runners.stepping import Step, Stepper
from jaxcop.search.driver import Seed
from jaxcop.search.job import Job, check_solver_fits
from jaxcop.search.options import usual_promotion
from jaxcop.search.solver import Proposal

MAX_IDLE = 20
"""After this many batches in a row of known points, unseen ones take their place."""

# These hold whatever the rest of a batch brings. That the search has stalled does not.
_CERTAIN = (Status.TARGET, Status.INFEASIBLE, Status.FAILED, Status.NAN_PROPOSAL)

Replan = Callable[[int], Job]
"""Returns the job for a number of objectives."""


def precision(dtype: DTypeLike | None, stored: saved.Saved | None) -> Any:
    """Return a context in which a run's options default to float64, whatever JAX's mode.

    A run that was saved in float32 because of that mode goes on as it was.
    """
    asked = stored.identity.get("dtype") if dtype is None and stored else dtype
    narrow = asked is not None and np.dtype(asked) == np.float32
    return contextlib.nullcontext() if narrow else jax.enable_x64(True)


class HostedRun:
    """Holds a `batch`. Fill the waiting rows of its sheet, then call `advance`, until `done`.

    Args:
        job: The job. If it is in float64, JAX is in 64-bit mode just while the solver works.
        seed: The seed.
        sizes: The numbers of objectives, inequalities and equalities, if they are known.
        replan: Gives another job if the number of objectives turns out otherwise. Without it,
            that must be a number which the solver does not take.
    """

    def __init__(
        self, job: Job, seed: Seed, sizes: Sizes | None = None, replan: Replan | None = None
    ) -> None:
        self._job, self._seed, self._replan = job, seed, replan
        self._x64 = job.dtype == np.float64 or jax.dtypes.canonicalize_dtype(float) == np.float64
        self._device = devices.chosen()[0]
        self._blank = Sheet(0, sizes or (job.n_objectives, 0, 0), sizes is not None)
        self._batch: Batch | None = None
        self._naming = Naming()
        self._identity: tuple[Job, saved.Identity] | None = None
        with self._mode():
            stepping.check_needs_no_jacobian(job)
            self._explorer = Explorer.of(job)

    @property
    def batch(self) -> Batch:
        """The batch in hand."""
        if self._batch is None:
            self._batch = self._first(self._job, self._seed, self._blank, self._nothing_seen())
        return self._batch

    @property
    def done(self) -> bool:
        """Whether the run wants no more points."""
        return self._batch is not None and self._batch.step.count == 0

    @property
    def evals(self) -> int:
        """The evaluations so far."""
        return 0 if self._batch is None else self._batch.evals

    def advance(self) -> None:
        """Go on until some point waits for its values, or the run is over."""
        self._naming.note(self.batch.sheet.forms)
        while (batch := self.batch).step.count:
            if batch.cost < len(batch.wanted) and not batch.miscounted:
                return
            self._batch = self._started_over(batch) if batch.misfits else self._next(batch)

    def result(self, status: Status = Status.RUNNING) -> Result:
        """Return the result with every value so far, and with `status` if the run can go on."""
        batch = self.batch
        step = batch.step
        if step.stepper is None or batch.cost:
            trial = dataclasses.replace(batch, seen=copy.copy(batch.seen))
            step = self._told(self._started_over(trial) if trial.misfits else trial)
        assert step.stepper is not None
        with self._mode():
            result = step.stepper.finish(step.state).replace(_names=Names(self._naming.forms))
        if int(result.status) in _CERTAIN or (self.done and result.status != Status.RUNNING):
            return result
        status = Status.CONVERGED if self.done else status  # No point is left.
        return result.replace(status=np.asarray(status, result.status.dtype))

    def save(self, path: saved.PathLike, data: saved.Data, extra: Arrays | None = None) -> None:
        """Write the run to a file. Another thread may do so while this one goes on."""
        batch = self.batch
        job, step = batch.job, batch.step
        if self._identity is None or self._identity[0] is not job:
            with self._mode():
                self._identity = job, saved.identify(job, self._seed)
        run: Any = step.stepper and step.stepper.run(step.state)
        count: Any = run and np.asarray(step.count, run.evals.dtype)
        pending = Proposal(step.genes, count) if step.count else None  # type: ignore[arg-type]
        sizes = None if step.stepper is None else step.stepper.sizes
        arrays = batch.arrays() | self._naming.arrays() | (extra or {})
        saved.write(path, job, self._identity[1], data, sizes, run, pending, arrays)

    def load(self, stored: saved.Saved, data: saved.Data) -> None:
        """Take up the run that a file holds, or raise if it is another's."""
        with self._mode():
            job, run, pending = saved.restore(stored, self._job, self._seed, data)
            like = self._blank if stored.sizes is None else Sheet(0, stored.sizes, True)
            stepper = None if run is None else Stepper(job, like.sizes)
            if pending is not None:
                step = stepping.asked_before(job, stepper, run, pending)
            elif stepper is not None and run is not None:
                step = stepper.ask(run)
            else:
                step = stepping.ask_first(job, self._seed)
        batch = Batch.of(job, step, like, self._nothing_seen())
        if "batch.counts" in stored.arrays:
            batch = batch.with_arrays(stored.arrays, same_points=pending is not None)
        elif pending is not None or stored.must_ask:  # Earlier versions handed out every row.
            batch.wanted = np.arange(step.count)
        self._naming.load(stored.arrays)
        self._batch = batch

    @contextlib.contextmanager
    def _mode(self) -> Iterator[None]:
        as_written = code.as_written(self._job.solver)
        with jax.enable_x64(self._x64), devices.alone(self._device), usual_promotion(), as_written:
            yield

    def _nothing_seen(self) -> Seen | None:
        return None if self._explorer is None else {}

    def _first(
        self,
        job: Job,
        seed: Seed,
        like: Sheet,
        seen: Seen | None,
        spent: int = 0,
        leading: Leaves | None = None,
    ) -> Batch:
        with self._mode():
            batch = Batch.of(job, stepping.ask_first(job, seed, spent, leading), like, seen)
        new = batch.wanted[batch.wanted >= (0 if leading is None else len(leading[0]))]
        batch.wanted = new[: int(job.max_evals) - spent]
        return batch

    def _started_over(self, batch: Batch) -> Batch:
        """Return a new first batch that starts with what is worth keeping of this one.

        All points before this batch have failed, or they would have shown the numbers of values.
        """
        job, sheet, begun = batch.job, batch.sheet, batch.step.stepper is not None
        with self._mode():
            if batch.miscounted and self._replan is not None:
                job = self._replan(sheet.sizes[0])
            check_solver_fits(job.solver, sheet.sizes[0])
            room = job.first_rows()
        useful = ~np.isnan(sheet.table).all(axis=1)
        kept = np.flatnonzero(sheet.told & useful if begun else sheet.told)[-room:]
        if batch.seen is not None:
            failed = dict.fromkeys(batch.seen, np.full(sum(sheet.sizes), np.nan))
            batch = dataclasses.replace(batch, seen=failed)
            batch.table()
        seed = self._seed ^ np.uint32(batch.evals * begun)  # Not the same failures again.
        leading = batch.points_at(kept) if len(kept) else None
        new = self._first(job, seed, sheet, batch.seen, batch.evals, leading)
        new.sheet.table[: len(kept)] = sheet.table[kept]
        return new

    def _told(self, batch: Batch) -> Step:
        job, step, sizes = batch.job, batch.step, batch.sheet.sizes
        if step.stepper is not None:
            with jax.enable_x64(self._x64):
                return step.stepper.tell(step, batch.table(), batch.cost)
        with self._mode():
            run = stepping.begin(job, self._seed, step.genes, batch.table(), sizes, batch.evals)
            return Stepper(job, sizes).ask(run)

    def _next(self, last: Batch) -> Batch:
        step = self._told(last)
        batch = Batch.of(last.job, step, last.sheet, last.seen)
        if len(batch.wanted) or not step.count:
            return batch
        if last.idle < MAX_IDLE:
            return dataclasses.replace(batch, idle=last.idle + 1)
        assert self._explorer is not None
        random = np.random.default_rng([*self._seed.tolist(), step.report.generation])
        with self._mode():
            step = self._explorer.renewed(step, last.seen or {}, random)
        return Batch.of(last.job, step, last.sheet, last.seen)
