"""Runs of a black-box problem, driven from the host so that every call is counted."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxcop.core import batching, blackbox, saving, stepping, values
from jaxcop.core.driver import Run, Seed
from jaxcop.core.job import Job, check_solver_fits
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.core.values import Tables
from jaxcop.core.watching import Watch


class Probe(NamedTuple):
    """The first point of the first run, evaluated early to count the objectives."""

    genes: Float[Array, " dim"]
    tables: Tables


def probe(problem: Problem, job: Job, seed: Seed) -> Probe:
    """Evaluate row 0 of a job's first batch."""
    asked = stepping.ask_first(job, seed)
    return Probe(asked.proposal.x[0], blackbox.call(problem, _rows(asked.points, slice(1))))


def solve(
    problem: Problem,
    job: Job,
    seeds: UInt32[np.ndarray, "runs 2"],
    known: Probe | None,
    watch: Watch,
    progress: bool | None,
) -> Result:
    """Run the seeds one after another."""
    stepping.check_needs_no_jacobian(job)
    job = jax.device_put(job)
    with batching.progress_bar(len(seeds), progress) as advance:
        collector = batching.Collector(len(seeds), advance)
        for index, seed in enumerate(seeds):
            result = _solve_one(problem, job, seed, None if index else known, watch)
            collector.add(index, 1, jax.tree.map(lambda field: np.asarray(field)[None], result))
    return collector.result


def _solve_one(problem: Problem, job: Job, seed: Any, known: Probe | None, watch: Watch) -> Result:
    identity = {} if watch.checkpoint is None else saving.identify(job, seed, args=problem.args)
    if saved := watch.saved():
        saved.check(identity)
    if saved and saved.sizes:
        sizes, run = saved.sizes, saved.run(stepping.blank_run(job, saved.sizes))
    else:
        asked = stepping.ask_first(job, seed, None if known is None else known.genes)
        tables = _first_tables(problem, asked, known)
        sizes = values.sizes_of(tables)
        if known is not None and sizes[0] != job.n_objectives:
            values.check_sizes(sizes, (job.n_objectives, *sizes[1:]))
        check_solver_fits(job.solver, sizes[0])
        run = stepping.tell(job, seed, asked, tables)

    def advance(run: Run) -> Run:
        asked = stepping.ask(job, run)
        return stepping.tell(job, seed, asked, blackbox.call(problem, asked.points, sizes))

    def save(run: Run) -> None:
        saving.write(watch.checkpoint or "", identity, sizes, run)

    return watch.follow(job, run, advance, watch.every or 1, save)


def _first_tables(problem: Problem, asked: stepping.Asked, known: Probe | None) -> Tables:
    if known is None:
        return blackbox.call(problem, asked.points)
    if asked.rows == 1:
        return known.tables
    rest = blackbox.call(problem, _rows(asked.points, slice(1, None)))
    return values.stack([*zip(*known.tables, strict=True), *zip(*rest, strict=True)], None)


def _rows(points: Any, rows: slice) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], points)
