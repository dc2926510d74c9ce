"""Putting finished runs together, with a progress bar."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Int, UInt32

from jaxcop.core.result import Result
from jaxcop.runners.progress import is_shown

Places = range | Int[np.ndarray, " runs"]


class Collector:
    """Copies finished chunks into arrays that hold all runs. Not safe across threads."""

    def __init__(self, runs: int, advance: Callable[[int], Any]) -> None:
        self.runs, self.advance = runs, advance
        self.result: Any = None

    def add(self, start: int, count: int, chunk: Result) -> None:
        """Store the first `count` rows of `chunk` as the runs from `start` on."""
        self.put(range(start, start + count), chunk)

    def put(self, places: Places, chunk: Result) -> None:
        """Store the leading rows of `chunk` as the runs at these places."""
        rows = slice(places.start, places.stop) if isinstance(places, range) else places
        if self.result is None:
            self.result = jax.tree.map(
                lambda field: np.empty((self.runs, *field.shape[1:]), field.dtype), chunk
            )
        for whole, part in zip(jax.tree.leaves(self.result), jax.tree.leaves(chunk), strict=True):
            whole[rows] = np.asarray(part)[: len(places)]
        self.advance(len(places))


class Queue:
    """The seeds that threads take their runs from, and the place for their results."""

    def __init__(
        self, seeds: UInt32[np.ndarray, "runs 2"], workers: int, collector: Collector
    ) -> None:
        self.seeds, self.even_share, self.stopped = seeds, -(-len(seeds) // workers), False
        self._left, self._workers, self._collector = range(len(seeds)), workers, collector
        self._lock = threading.Lock()

    def fair_share(self) -> int:
        """Return a number of runs that shrinks towards the end, so that all finish together."""
        return -(-len(self._left) // (2 * self._workers))

    def take(self, count: int) -> range:
        """Return the places of at most `count` runs that nobody has taken."""
        count = 0 if self.stopped else max(count, 0)
        with self._lock:
            taken, self._left = self._left[:count], self._left[count:]
        return taken

    def deliver(self, places: Places, results: Result) -> None:
        """Hand in the leading rows of `results`."""
        with self._lock:
            self._collector.put(places, results)


@contextlib.contextmanager
def collecting(runs: int, progress: bool | None) -> Iterator[Collector]:
    """Yield a collector that shows its progress. `None` does so for long work in a terminal."""
    if not is_shown(progress) or (runs == 1 and not progress):
        yield Collector(runs, lambda count: None)
        return
    from tqdm import tqdm

    with tqdm(total=runs, unit="run", delay=0 if progress else 2, leave=bool(progress)) as bar:
        yield Collector(runs, bar.update)


def as_row(result: Result) -> Result:
    """Return a single run as a batch of one."""
    return jax.tree.map(lambda field: np.asarray(field)[None], result)
