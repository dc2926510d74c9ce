"""The solver's step and the functions as two programs, which the host calls in turn.

The step knows only the shape of a problem, so it is compiled once for all functions of that shape.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcop.compiler import cache, executables
from jaxcop.core.functions import Functions
from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.result import Result
from jaxcop.runners import slots
from jaxcop.runners.collecting import Queue
from jaxcop.runners.packing import Words
from jaxcop.runners.slots import Layout, Phase
from jaxcop.search import steps
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job

# The host looks at the runs this often, which keeps Ctrl-C lively and wastes few steps at an end.
LOOK_SECONDS = 0.004
# More runs share a call until it takes this long. Its fixed cost is then negligible.
ROUND_SECONDS = 0.02


class _Solver:
    """The programs that know no function."""

    def __init__(self, layout: Layout, device: Any, meanwhile: Callable[[], Any]) -> None:
        table = layout.empty()

        def build(function: Callable[..., Any], **options: Any) -> Any:
            return cache.build(function, (table,), device, layout, **options)

        @functools.cache
        def others() -> tuple[Any, ...]:
            meanwhile()
            return (
                build(slots.sample, donate=True),
                build(slots.begin, donate=True),
                build(slots.finish),
            )

        self.step = build(slots.step, donate=True, meanwhile=others)
        self.sample, self.begin, self.finish = others()


class _Functions:
    """The program of the functions, and how often the host has called it."""

    def __init__(self, functions: Functions, layout: Layout, device: Any) -> None:
        arguments, program = (layout.empty(), functions.data), functions.replace(data=[])
        self.call = cache.build(slots.evaluate, arguments, device, layout, program, donate=True)
        self.rounds = 0


class Stepped:
    """Runs a job on one device. Every run goes through the same programs, alone or with others."""

    def __init__(self, problem: Problem, job: Job, device: Any) -> None:
        functions = functions_of(problem)
        sizes = functions.sizes
        layout = cache.cached(
            (Layout, sizes),
            job,
            lambda: Layout.of(job, sizes, cache.shapes(steps.example, (job,), sizes)),
        )
        self._device, self._layout = device, layout

        def own() -> _Functions:
            return cache.cached(
                (layout, device), functions, lambda: _Functions(functions, layout, device)
            )

        solver = cache.cached((_Solver, sizes, device), job, lambda: _Solver(layout, device, own))
        self._solver, self.functions = solver, own()
        self._data, self._job = jax.device_put(functions.data, device), layout.job.pack(job)
        programs = (solver.step, solver.begin, self.functions.call)
        self.needed = max(map(executables.program_bytes, programs))

    def work(self, queue: Queue) -> None:
        """Make runs from the queue until it is empty."""
        layout, solver = self._layout, self._solver
        table, places = self._put(layout.empty()), np.zeros(layout.slots, int)
        wanted, rounds, most = 1, 1, min(layout.slots, queue.even_share)
        while not queue.stopped:
            phases = layout.rows(table)[:, 0].copy()
            over, free = phases == Phase.RESTING, np.flatnonzero(phases != Phase.WAITING)
            if over.any():
                queue.deliver(places[over], solver.finish(table))
            busy = layout.slots - len(free)
            new = queue.take(min(wanted, most) - busy)
            if not busy and not new:
                return
            if new or over.any():
                words, free = layout.rows(table).copy(), free[: len(new)]
                words[over, 0], places[free] = Phase.FREE, new
                for slot, seed in zip(free, queue.seeds[new], strict=True):
                    layout.enter(words[slot], self._job, seed)
                table = self._started(words) if new else self._put(words)
            began = time.perf_counter()
            table = self._after(rounds, table).block_until_ready()
            each = (time.perf_counter() - began) / rounds
            rounds = int(np.clip(LOOK_SECONDS / each, 1, 4 * rounds))
            wanted = int(
                np.clip((busy + len(new)) * ROUND_SECONDS / each, 1, min(4 * wanted, most))
            )

    def advance(self, seed: Seed, run: Run | None, generations: int) -> Run:
        """Return a run after at most so many more generations. `None` starts it."""
        words = self._layout.empty()
        self._layout.enter(words, self._job, seed, run, generations)
        table = self._started(words) if run is None else self._solver.step(self._put(words))
        # In short stretches, so that a run that is over costs few more calls.
        while generations > 0 and np.asarray(table)[0] == Phase.WAITING:
            table, generations = self._after(min(generations, 16), table), generations - 16
        return self._layout.run_in(np.asarray(table)[: self._layout.words].copy())

    def result(self, run: Run) -> Result:
        """Return the result of a run, finished or not."""
        words = self._layout.empty()
        self._layout.enter(words, self._job, run.seed, run)
        words[0] = Phase.RESTING
        return jax.tree.map(lambda rows: np.asarray(rows)[0], self._solver.finish(words))

    def _put(self, words: Words) -> Any:
        return jax.device_put(words.ravel(), self._device)

    def _started(self, words: Words) -> Any:
        solver = self._solver
        table = self.functions.call(solver.sample(self._put(words)), self._data)
        return solver.step(solver.begin(table))

    def _after(self, rounds: int, table: Any) -> Any:
        step: Callable[..., Any] = self._solver.step
        evaluate, data = self.functions.call, self._data
        for _ in range(rounds):
            table = step(evaluate(table, data))
        self.functions.rounds += rounds
        return table
