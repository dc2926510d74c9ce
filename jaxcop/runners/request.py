"""The interface of a runner: a function from a request to its results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, UInt32

from jaxcop.core import encoding
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.core.settings import check_switch
from jaxcop.runners.watch import Watch
from jaxcop.search.job import Job

_LARGEST_STEPPED = 1 << 15
# Over a budget this large, the calls from the host take longer than compiling would.
_LONGEST_STEPPED = 500_000


class Request(NamedTuple):
    """A checked call of `minimize`."""

    problem: Problem
    job: Job
    seeds: UInt32[Array | np.ndarray, "runs 2"]
    devices: list[Any]
    watch: Watch = Watch()
    progress: bool | None = None
    traced: bool = False
    """Whether the runs are part of the caller's own JAX program."""
    fused: bool = True
    """Whether the solver and the functions are one program."""
    sharded: bool = False
    """Whether the functions or their data are spread over a mesh of devices."""
    replan: Callable[[int], Job] | None = None
    """Gives the job for a number of objectives, where only a black box's first values tell it."""
    args: tuple[Any, ...] = ()
    """The problem's `args` as the user gave them, for a checkpoint."""


Runner = Callable[[Request], Result]
"""Makes a run for each seed. Every field of the result has a row per run."""


def is_fused(asked: bool | None, job: Job, device: Any, sharded: bool) -> bool:
    """Choose the form of a run from its options alone, since the forms may round differently."""
    if asked is not None:
        check_switch("fused", asked)
        if sharded and not asked:
            raise ValueError("Functions or data on a mesh of devices need fused=True, or None.")
        return asked
    # Two programs copy the state at every step, and on an accelerator the host would hold it up.
    is_small = (job.solver.pop_size or 1) * encoding.count_genes(job.space) <= _LARGEST_STEPPED
    is_short = job.may_converge or job.max_evals < _LONGEST_STEPPED
    suits = job.solver.slow_to_compile and is_small and is_short and device.platform == "cpu"
    return sharded or not suits
