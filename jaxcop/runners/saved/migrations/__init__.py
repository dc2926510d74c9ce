"""The one place that knows how the states of earlier versions of a solver were laid out.

To change a solver's state, or what its `ask` makes of it, raise its `state_version` and list a
module here for each earlier version. The module has two functions:

- `pending(arrays, job, seed)` returns the genes that this version's `ask` gave. Only files of
  format 1 need it, since later ones hold their batch.
- `upgrade(arrays, job, sizes, pending)` returns the present solver's state. If `pending` genes
  wait for values, the state must be ready to be told them.
"""

import importlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop import solvers
from jaxcop.runners import stepping
from jaxcop.runners.saved.archive import Saved
from jaxcop.runners.saved.arrays import named
from jaxcop.search import driver, steps
from jaxcop.search.driver import Seed
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal

_MIGRATIONS = {("Auto", 1): "auto_1", ("AutoFront", 1): "autofront_1"}


def with_current_settings(saved: Saved, job: Job) -> Saved:
    """Restate the settings of an earlier version as they are described now."""
    if isinstance(job.solver, solvers.Auto) and saved.identity.get("solver.pop_size") == "None":
        size = min(max(6 * job.task().dim, 40), 150)  # Format 1 left this default unsaid.
        return saved._replace(identity=saved.identity | {"solver.pop_size": str(size)})
    return saved


def with_current_state(saved: Saved, job: Job, seed: Seed) -> Saved:
    """Return the contents of a file as the present version of its solver would have left them."""
    solver = job.solver
    if saved.state_version == solver.state_version:
        return saved
    modules = [
        module
        for (kind, version), module in _MIGRATIONS.items()
        if isinstance(solver, getattr(solvers, kind)) and version == saved.state_version
    ]
    if not modules:
        raise ValueError(
            f"{saved.path} holds version {saved.state_version} of {type(solver).__name__}'s state, "
            f"but this is version {solver.state_version}. Load it with the code that wrote it."
        )
    migration, old = importlib.import_module(f".{modules[0]}", __name__), saved.arrays
    pending = old["pending.x"][: old.get("pending.count")] if "pending.x" in old else None
    if saved.must_ask and saved.sizes is None:
        pending = np.asarray(_uniform_first_batch(job, seed))
    elif saved.must_ask:
        task = job.task()
        genes = np.clip(migration.pending(old, job, seed), task.lower, task.upper)
        pending = genes[: int(job.max_evals - old["run.evals"])]
    arrays = {name: old[name] for name in old if not name.startswith(("run.state", "pending"))}
    if saved.sizes is None:
        arrays |= named("pending", None if pending is None else Proposal(jnp.asarray(pending)))
    else:
        state = steps.strongly_typed(migration.upgrade(old, job, saved.sizes, pending))
        arrays |= named("run.state", state)
        arrays |= named("pending", _padded(pending, job, saved.sizes))
    return saved._replace(state_version=solver.state_version, arrays=arrays, must_ask=False)


def _uniform_first_batch(job: Job, seed: Seed) -> jax.Array:
    """Return the first batch of `Auto` and `AutoFront` in version 1."""
    key = driver.keys_at(seed, -1).ask
    return driver.with_starts(job, job.task().uniform(key, job.solver.pop_size))


def _padded(genes: np.ndarray | None, job: Job, sizes: tuple[int, ...]) -> Proposal | None:
    """Return waiting genes in the shape of the present solver's proposals."""
    if genes is None:
        return None
    proposal: Any = jax.eval_shape(driver.propose, job, stepping.blank_run(job, sizes))[0]
    rows = np.pad(genes, ((0, max(len(proposal.x) - len(genes), 0)), (0, 0)), "edge")
    return Proposal(rows, np.asarray(len(genes), proposal.count.dtype))  # type: ignore[arg-type]
