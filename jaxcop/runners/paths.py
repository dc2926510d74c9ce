"""`explain`: which path a problem's runs take, and why."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxcop import solvers
from jaxcop.compiler import fusion, rewriting
from jaxcop.core.problem import Problem, functions_of
from jaxcop.identity import code
from jaxcop.lowlevel import native, unstable
from jaxcop.runners import devices
from jaxcop.runners.request import is_fused
from jaxcop.search import loop
from jaxcop.search.job import make_job
from jaxcop.search.options import check_options, usual_promotion
from jaxcop.search.solver import Solver

_MEANINGS = {
    "one kernel": "Each run is a single function in machine code. This is the fastest path.",
    "several kernels": "XLA does the following itself, between kernels that hold the rest.",
    "plain": "XLA dispatches each operation on its own.",
    "host": "The functions are outside JAX, so Python calls them between the solver's steps.",
    "accelerator": "Runs go side by side, in lanes on every device.",
}
_APART = (
    "The solver and the functions are two programs, and Python calls them in turn. With "
    "fused=True they compile for longer and run faster."
)
_REASONS = {
    fusion.LONG: f"functions of over {fusion.MAX_OPERATIONS:,} operations",
    fusion.LARGE: f"an array of over {fusion.MAX_ELEMENTS:,} numbers in one batch",
    "dot_general": (
        f"a product of over {rewriting.MAX_MULTIPLICATIONS:,} multiplications in one batch, "
        "or of complex or 16-bit numbers"
    ),
    **dict.fromkeys(
        ["sort", "top_k"],
        f"a sort of over {rewriting.MAX_SORTED} entries, or of complex or 16-bit numbers",
    ),
}


@dataclasses.dataclass(frozen=True)
class Explanation:
    """How runs are executed. Printing it says so in words.

    Attributes:
        path: `one kernel`, `several kernels` or `plain` on a CPU, `accelerator` on another
            device, or `host` for functions outside JAX.
        reasons: What keeps the runs from being one kernel, each with its place in the source.
        fused: Whether solver and functions are one program. If not, `path` is that of each.
    """

    path: str
    reasons: tuple[str, ...] = ()
    fused: bool = True

    def __str__(self) -> str:
        text = "\n  - ".join([f"{self.path}: {_MEANINGS[self.path]}", *self.reasons])
        return text if self.fused else f"{text}\n{_APART}"


@usual_promotion()
def explain(
    problem: Problem,
    solver: Solver | str | None = None,
    *,
    max_evals: int | None = None,
    dtype: Any = None,
    device: Any = None,
    fused: bool | None = None,
) -> Explanation:
    """Say which path `minimize` takes with these arguments, and why. Nothing is run."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jaxcop.Problem, not {problem!r}.")
    if problem.black_box is not None:
        return Explanation("host")
    with devices.using(device):
        if (used := devices.chosen()[0]).platform != "cpu":
            return Explanation("accelerator")
    if not native.kernels_wanted():
        lacking = not (unstable.metadata and unstable.jaxprs)
        return Explanation("plain", ("this JAX" if lacking else "JAXCOP_ONE_KERNEL is 0",))
    options = check_options(max_evals=max_evals, dtype=dtype)
    stated, problem = problem, problem.anonymous(options.dtype)
    program = functions_of(problem).program
    if program.spreads or devices.is_sharded(problem):
        return Explanation("plain", ("a mesh of devices",))
    shape: dict[str, Any] = {"n_objectives": program.values.fun.size, "noisy": problem.noisy}
    solver = solvers.get(solver) if isinstance(solver, str) else solver
    solver = solvers.default(shape["n_objectives"]) if solver is None else solver
    with code.as_written(solver):
        job = make_job(problem.space, solver, options, **shape)
        trace = jax.make_jaxpr(functools.partial(loop.solve))
        found = fusion.find_obstacles(trace(loop.for_job(stated, job), job, np.zeros(2, np.uint32)))
    fused = is_fused(fused, job, used, sharded=False)
    if not found:
        return Explanation("one kernel", fused=fused)
    reasons = tuple(dict.fromkeys(_reason(*each) for each in found))
    return Explanation(
        "plain" if found[0][0] == fusion.LARGE else "several kernels", reasons, fused
    )


def _reason(name: str, place: str) -> str:
    reason = _REASONS.get(name, f"the operation {name}")
    return f"{reason}, at {place}" if place and name != fusion.LONG else reason
