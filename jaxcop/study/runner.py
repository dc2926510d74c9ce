"""`sweep`: running what a study's folder still lacks."""

import collections
import contextlib
import sys
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from jaxcop.core.settings import check_range
from jaxcop.runners import devices
from jaxcop.search.protocol import blank_message
from jaxcop.study import added, cluster, entries, manifest, pairs, store
from jaxcop.study.pairs import Pair
from jaxcop.study.plan import Plan, make_plan
from jaxcop.study.schedule import Schedule, Work
from jaxcop.study.spec import Study
from jaxcop.study.workers import Workers, run_chunk, threads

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
    device: Any = None,
) -> Outcome:
    """Run the part of a study that `folder` does not hold yet. It can be stopped at any moment.

    A problem that fails does not stop the others. It is reported on standard error and in the
    outcome.

    Args:
        study: A `Study`, or the path of a study file.
        folder: Where the rows go.
        ray: The address of a Ray cluster, or `"local"` to start one. If this process has already
            joined a cluster, that one is used. The default is to run in this process.
        workers: The Ray workers to use. The default is all that the cluster has room for.
        gpus: The GPUs that each Ray worker asks for.
        chunk_runs: The runs in each chunk. The default is what takes about three seconds.
        progress: Whether to show the time left. The default is to do so in a terminal.
        device: Where to run: a JAX device, or `"cpu"` or `"gpu"` for all of that kind. The
            default is JAX's. With Ray, `"gpu"` stands for `gpus=1`.
    """
    workers = entries.optional_count("workers", workers)
    chunk_runs = entries.optional_count("chunk_runs", chunk_runs)
    check_range("gpus", gpus, 0, 1024)
    if ray is not None:
        gpus = cluster.gpus_for(device, gpus)
        device = cluster.leave_gpus_to_workers(gpus, _tell)
    elif workers or gpus:
        raise ValueError("workers and gpus are for Ray. Give ray too: an address, or 'local'.")
    with devices.using(device):
        study = study if isinstance(study, Study) else Study.read(study)
        plan = make_plan(study, store.remembered_traces(Path(folder)))
        failures = plan.failures | {pair.name: pair.failure for pair in plan.pairs if pair.failure}
        messages = [f"{name} failed. {reason}" for name, reason in failures.items()]
        if not plan.pairs:
            raise ValueError("\n".join(["Nothing in this study can run.", *messages]))
        with store.writing(Path(folder), _tell) as writer:
            for message in plan.notes + messages:
                _tell(message)
            missing = _adopt(writer, study, plan, failures)
            kept = sum(len(pair.seeds) - sum(map(len, gaps)) for pair, gaps in missing.items())
            ran = _add_rows_from_elsewhere(writer, missing)
            if any(missing.values()):
                if ray is None:
                    place = threads(any(pair.runs_python for pair in missing if missing[pair]))
                else:
                    place = cluster.tasks(ray, workers, gpus, _tell)
                total = sum(len(pair.seeds) for pair in missing)
                with place as crew, _progress_bar(total, kept + ran, progress) as bar:
                    schedule = Schedule(missing, crew.cores, chunk_runs, crew.lanes)
                    ran += _run(writer, schedule, crew, bar, failures)
            writer.update(failures=failures)
    return Outcome(ran, kept, failures)


def _adopt(
    writer: store.Writer, study: Study, plan: Plan, failures: dict[str, str]
) -> dict[Pair, list[range]]:
    """Bring the folder in line with a plan, and return the seeds that each pair lacks."""
    before = writer.manifest.get("study", {})
    record, by_key = manifest.describe(study, plan, before), {p.key: p for p in plan.pairs}
    for old, new in manifest.upgraded(before, record).items():
        writer.rename(old, new)
    for old, new in manifest.unvouched(before, record).items():
        if _repeats(by_key[new], store.chunks(writer.folder, old)):
            writer.rename(old, new)
    writer.adopt(record, manifest.dropped(before, record, failures))
    writer.update(traces=plan.traces)
    for subject in {pair.subject.label: pair.subject for pair in plan.pairs}.values():
        if subject.reference is not None:
            writer.add_reference(subject.digest, subject.reference)
    missing = {
        pair: writer.missing(described, pair.seeds)
        for pair, described in zip(plan.pairs, record["pairs"], strict=True)
        if not pair.failure
    }
    if unsure := [pair for pair in missing if pair.unknown and missing[pair] != [pair.seeds]]:
        parts = list(dict.fromkeys(part for pair in unsure for part in pair.unknown))
        _tell(
            f"The rows of {store.some([pair.name for pair in unsure])} are kept, although "
            f"{store.some(parts)} cannot be compared with what they came from. If that has "
            "changed, give the problem or solver that holds it a new label."
        )
    return missing


def _repeats(pair: Pair, chunks: list[store.Chunk]) -> bool:
    """Whether a pair gives the first of these rows again, to the last bit."""
    if pair.failure or not chunks or (data := chunks[0].read()) is None:
        return False
    if pair.terms.entry.kind == "rows":
        return False
    again = run_chunk(Work(pair, chunks[0].seeds[:1]))
    if isinstance(again, str):
        return False
    stored = pq.read_table(pa.BufferReader(data)).slice(0, 1)
    return repr(again[0].select(stored.column_names).to_pylist()) == repr(stored.to_pylist())


def _add_rows_from_elsewhere(writer: store.Writer, missing: dict[Pair, list[range]]) -> int:
    given = [pair for pair in missing if pair.terms.entry.kind == "rows" and missing[pair]]
    for pair in given:
        with pairs.configured("float64", {}):
            writer.add(pair.key, pair.seeds, added.table(pair))
        missing[pair] = []
    return sum(len(pair.seeds) for pair in given)


def _run(
    writer: store.Writer, schedule: Schedule, crew: Workers, bar: tqdm, failures: dict[str, str]
) -> int:
    """Run and store all that is scheduled, and return the number of new rows."""
    ran, blanks = 0, collections.Counter[str]()
    for work, result in _results(schedule, crew):
        for index, (pair, seeds) in enumerate(work.pieces):
            if isinstance(result, str):
                bar.total -= len(seeds) + schedule.abandon(pair)
                _fail(failures, pair, result)
            else:
                writer.add(pair.key, seeds, result[index])
                blanks[pair.name] += result[index]["status"].to_pylist().count("nan_proposal")
                ran += len(seeds)
                bar.update(len(seeds))
    for name, runs in (+blanks).items():
        _tell(blank_message(name, runs))
    return ran


def _results(schedule: Schedule, crew: Workers) -> Iterator[tuple[Work, Any]]:
    """Keep the workers busy, and yield each chunk with its tables or the reason that it failed."""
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
            result = future.result() if error is None else pairs.explain(error)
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
