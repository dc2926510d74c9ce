"""`sweep`: running what a study's folder still lacks."""

import contextlib
import sys
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

import jax
from tqdm import tqdm

from jaxcop.core.settings import check_range
from jaxcop.study import cluster, entries, store
from jaxcop.study.plan import Pair, describe, explain, make_plan
from jaxcop.study.schedule import Schedule, Work
from jaxcop.study.spec import MAX_RUNS, Study
from jaxcop.study.workers import Workers, threads

_LOG_SECONDS = 60


class Outcome(NamedTuple):
    """What a sweep did.

    Attributes:
        ran: The runs that it added.
        kept: The runs that the folder already had.
        failures: For each problem or pair that could not run, why.
    """

    ran: int
    kept: int
    failures: dict[str, str]


def sweep(
    study: Study | str | Path,
    folder: str | Path,
    *,
    ray: str | None = None,
    workers: int | None = None,
    gpus: float = 0,
    chunk_runs: int | None = None,
    progress: bool | None = None,
) -> Outcome:
    """Run the part of a study that `folder` does not hold yet. It can be stopped at any moment.

    A problem that fails does not stop the others. It is reported on standard error and in the
    outcome.

    Args:
        study: A `Study`, or the path of a study file.
        folder: Where the rows go.
        ray: The address of a Ray cluster, or `"local"` to start one. If this process has already
            joined a cluster, that one is used. The default is to run in this process.
        workers: The Ray tasks to run at once. The default is all that the cluster has room for.
        gpus: The GPUs that each Ray task asks for.
        chunk_runs: The runs in each chunk. The default is what takes about three seconds.
        progress: Whether to show the time left. The default is to do so in a terminal.
    """
    study = study if isinstance(study, Study) else Study.read(study)
    workers = entries.optional_count("workers", workers)
    chunk_runs = entries.optional_count("chunk_runs", chunk_runs)
    check_range("gpus", gpus, 0, 1024)
    if ray is None and (workers or gpus):
        raise ValueError("workers and gpus are for Ray. Give ray too: an address, or 'local'.")
    with jax.enable_x64(study.dtype == "float64"):
        plan = make_plan(study)
    failures = dict(plan.failures)
    messages = [f"{name} failed. {reason}" for name, reason in failures.items()]
    if not plan.pairs:
        raise ValueError("\n".join(["Nothing in this study can run.", *messages]))

    with store.writing(Path(folder), _tell) as writer:
        for message in messages:
            _tell(message)
        writer.adopt(describe(study, plan))
        for subject in {pair.subject.label: pair.subject for pair in plan.pairs}.values():
            if subject.reference is not None:
                writer.add_reference(subject.digest, subject.reference)
        missing = {pair: writer.missing(pair.key, study.seed_range) for pair in plan.pairs}
        total = len(plan.pairs) * study.seeds
        kept = total - sum(len(gap) for gaps in missing.values() for gap in gaps)
        ran = 0
        if kept < total:
            black_boxes = any(pair.subject.problem.black_box for pair in missing if missing[pair])
            place = (
                threads(black_boxes) if ray is None else cluster.tasks(ray, workers, gpus, _tell)
            )
            with place as crew, _progress_bar(total, kept, progress) as bar:
                fixed_size = chunk_runs or (None if crew.cores else MAX_RUNS)
                schedule = Schedule(missing, crew.cores, fixed_size)
                for work, result in _results(schedule, crew):
                    if isinstance(result, str):
                        bar.total -= len(work.seeds) + schedule.abandon(work.pair)
                        _fail(failures, work.pair, result)
                    else:
                        writer.add(work.pair.key, work.seeds, result)
                        ran += len(work.seeds)
                        bar.update(len(work.seeds))
        writer.update(failures=failures)
    return Outcome(ran, kept, failures)


def _results(schedule: Schedule, crew: Workers) -> Iterator[tuple[Work, Any]]:
    """Keep the workers busy, and yield each chunk with its table or the reason that it failed."""
    running: dict[Future, tuple[Work, float]] = {}
    while True:
        slots = crew.slots()
        while len(running) < slots and (work := schedule.take(slots)):
            running[_submit(crew, work)] = (work, time.perf_counter())
        if not running:
            return
        # The timeout lets a cluster that has grown be filled.
        done, _ = wait(running, timeout=5, return_when=FIRST_COMPLETED)
        for future in done:
            work, began = running.pop(future)
            error = future.exception()
            result = future.result() if error is None else explain(error, None)
            if not isinstance(result, str):
                schedule.finished(work, time.perf_counter() - began)
            yield work, result


def _submit(crew: Workers, work: Work) -> Future:
    try:
        return crew.submit(work)
    except Exception as error:  # Such as a problem that cannot be pickled.
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _fail(failures: dict[str, str], pair: Pair, reason: str) -> None:
    if pair.name not in failures:
        failures[pair.name] = reason
        _tell(f"{pair.name} failed. {reason}")


@contextlib.contextmanager
def _progress_bar(total: int, kept: int, progress: bool | None) -> Iterator[tqdm]:
    """Show a bar in a terminal, and in a log a line each minute."""
    terminal = sys.stderr.isatty()
    hidden = not (terminal if progress is None else progress)
    line = "{n:,} of {total:,} runs, {elapsed} gone, about {remaining} left\n"
    in_log = {"bar_format": line, "mininterval": _LOG_SECONDS, "delay": _LOG_SECONDS}
    shown = {"unit": "run", "smoothing": 0, "miniters": 1} | ({} if terminal else in_log)
    with tqdm(total=total, initial=kept, disable=hidden, **shown) as bar:
        yield bar


def _tell(message: str) -> None:
    if sys.stderr.isatty():
        tqdm.write(message, file=sys.stderr)
    else:
        print(message, file=sys.stderr, flush=True)
