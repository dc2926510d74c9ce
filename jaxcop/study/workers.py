"""Who runs the chunks: what a sweep asks of workers, and the threads of this process."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import pyarrow as pa

from jaxcop.api import minimize
from jaxcop.core.seeds import seed_words
from jaxcop.identity import code
from jaxcop.runners import accelerator, devices
from jaxcop.runners.cpu import usable_cores
from jaxcop.runners.request import Request
from jaxcop.search import loop
from jaxcop.study import outside, pairs, rows
from jaxcop.study.contenders import Outside
from jaxcop.study.pairs import Pair
from jaxcop.study.schedule import Work

# Each chunk spreads over all cores by itself. Several at once keep the cores busy while some of
# them compile, which takes one core each.
_MAX_THREADS = 4


class Workers(NamedTuple):
    """A place to run chunks."""

    submit: Callable[[Work], Future]
    """Starts a chunk. The future holds what `run_chunk` returns."""
    slots: Callable[[], int]
    """How many chunks may be under way now."""
    cores: int
    """The runs that one chunk can do at once on a CPU."""
    lanes: int
    """The runs that one chunk can do at once on accelerators, or 0 if there are none."""


@contextlib.contextmanager
def threads(runs_python: bool) -> Iterator[Workers]:
    """Run chunks in this process. Python code may not be safe in threads, so it takes turns."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    lanes = accelerator.MAX_LANES * len(devices.chosen()) if on_accelerator() else 0
    cores = 1 if runs_python or lanes else usable_cores()
    slots = min(cores, _MAX_THREADS)
    pool = ThreadPoolExecutor(slots, thread_name_prefix="jaxcop-chunk")

    def run(work: Work) -> list[pa.Table] | str:
        with jax.default_device(device):  # Each thread has its own.
            return run_chunk(work)

    try:
        yield Workers(lambda work: pool.submit(run, work), lambda: slots, cores, lanes)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_chunk(work: Work) -> list[pa.Table] | str:
    """Return the rows of each piece of a chunk, or why it cannot run."""
    terms = work.pair.terms
    try:
        with pairs.configured(terms.dtype, terms.jax_settings):
            if work.lanes and on_accelerator():
                results = _side_by_side(work)
            else:
                results = [_run(*piece) for piece in work.pieces]
            return [rows.of_result(*piece, results[i]) for i, piece in enumerate(work.pieces)]
    except (Exception, SystemExit) as error:
        return work.pair.explain(error)


def on_accelerator() -> bool:
    """Whether this thread's runs go to GPUs or TPUs."""
    return devices.chosen()[0].platform != "cpu"


def _run(pair: Pair, seeds: range) -> Any:
    if isinstance(solver := pair.terms.entry.solver, Outside):
        return outside.run(pair, seeds)
    # A sweep's many runs repay the compilation of a fused program.
    options: dict[str, Any] = pair.options | {"seed": seeds, "progress": False, "fused": True}
    result = minimize(pair.subject.problem, solver, **options)
    return jax.device_get(result)


def _side_by_side(work: Work) -> list[Any]:
    problem, chosen = work.pair.subject.problem.anonymous(work.pair.terms.dtype), devices.chosen()
    with code.as_written(work.pair.terms.entry.solver):
        if problem.vectorized:
            problem = loop.for_job(work.pair.subject.problem, work.pair.job())
        requests = [
            Request(problem, pair.job(), np.asarray(seed_words(seeds)), chosen, progress=False)
            for pair, seeds in work.pieces
        ]
        return accelerator.run_together(requests, work.lanes)
