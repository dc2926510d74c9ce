"""From the contents of a file, of any version, to a run that can go on."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.identity import evidence
from jaxcop.runners import stepping
from jaxcop.runners.saved import migrations
from jaxcop.runners.saved.archive import Saved
from jaxcop.runners.saved.arrays import filled
from jaxcop.runners.saved.data import Data
from jaxcop.runners.saved.identity import check_same, identify
from jaxcop.search import driver, steps
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal

_BUDGET = ("max_evals", "may_converge")
# What earlier formats held among the settings. `Data` and the best point tell more.
_RETIRED = ("args[", "the sum of fun")


class Restored(NamedTuple):
    """A run that was taken up."""

    job: Job
    """The job to go on with, which keeps the population's size and the workers from the file."""
    run: Run | None
    pending: Proposal | None
    """The batch that waits for values. `run` is then as the solver's `ask` left it."""


def restore(
    saved: Saved,
    job: Job,
    seed: Seed,
    data: Data,
) -> Restored:
    """Check that a file belongs to this run, and take it up.

    Args:
        saved: The file's contents.
        job: The job that the user has stated now. Its budget may be larger.
        seed: Its seed.
        data: What the functions compute with.
    """
    saved = migrations.with_current_settings(saved, job)
    job = _as_saved(saved, job)
    identity = identify(job, seed)
    stored = {name: text for name, text in saved.identity.items() if not name.startswith(_RETIRED)}
    budget = {name: identity[name] for name in _BUDGET if _budget_suffices(saved, job)}
    doubts = data.check(saved.path, saved.data, saved.identity)
    check_same(saved.path, stored | budget, identity)
    if saved.evidence is not None:
        doubts += evidence.check(saved.path, saved.evidence, data.evidence, data.strict)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    # A batch that an earlier version cut to fit its budget is worked out again for that budget.
    saved = migrations.with_current_state(saved, _with_old_budget(saved, job), seed)

    run = None
    if saved.sizes is not None:
        blank = stepping.blank_run(job, saved.sizes)
        if (run := filled("run", blank, saved.arrays)) is None:
            raise ValueError(
                f"The state in {saved.path} does not fit this solver. It was saved by another "
                "version of the solver, or with JAX's 64-bit mode set differently."
            )
    pending: Any = None
    if "pending.x" in saved.arrays:
        pending = Proposal(saved.arrays["pending.x"], saved.arrays.get("pending.count"))  # type: ignore[arg-type]
    elif saved.must_ask and run is not None:  # The same state gives the same points.
        pending, run = jax.jit(driver.propose)(_with_old_budget(saved, job), run)
    if run is not None and any(stored[name] != identity[name] for name in _BUDGET):
        if pending is None:
            run = steps.strongly_typed(jax.jit(driver.with_budget)(job, run))
        else:
            run = run._replace(history=jax.jit(driver.with_budget)(job, run).history)
    return Restored(job, run, pending)


def _as_saved(saved: Saved, job: Job) -> Job:
    """Take from the file what the state depends on and the user has not chosen."""
    if job.free_size and (size := saved.identity.get("solver.pop_size", "")).isdecimal():
        job = job.replace(solver=job.solver.with_size(int(size)))
    if (workers := saved.identity.get("workers", "")).isdecimal():
        job = job.replace(workers=int(workers))
    open_ended = job.may_converge and saved.identity.get("may_converge") == "True"
    return _with_old_budget(saved, job) if open_ended else job


def _with_old_budget(saved: Saved, job: Job) -> Job:
    return job.replace(max_evals=np.asarray(int(saved.identity["max_evals"]), job.max_evals.dtype))


def _budget_suffices(saved: Saved, job: Job) -> bool:
    """A budget may grow. The solver's default may give way to any that covers what is spent."""
    if saved.identity.get("may_converge") != "True":
        return bool(job.max_evals >= int(saved.identity["max_evals"]))
    waiting = saved.arrays.get("pending.count", len(saved.arrays.get("pending.x", ())))
    return bool(job.max_evals >= saved.arrays.get("run.evals", 0) + waiting)
