"""The interface of a runner: a function from a request to its results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, UInt32

from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.runners.watch import Watch
from jaxcop.search.job import Job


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
    sharded: bool = False
    """Whether the functions or their data are spread over a mesh of devices."""
    replan: Callable[[int], Job] | None = None
    """Gives the job for a number of objectives, where only a black box's first values tell it."""
    args: tuple[Any, ...] = ()
    """The problem's `args` as the user gave them, for a checkpoint."""


Runner = Callable[[Request], Result]
"""Makes a run for each seed. Every field of the result has a row per run."""
