"""Cutting the missing runs into chunks, and choosing which chunk goes next."""

import collections
import dataclasses
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import jax

from jaxcop.study.plan import Pair
from jaxcop.study.rows import bytes_per_run

# Long enough that storing is a small share, and short enough that a kill loses little.
CHUNK_SECONDS = 3.0
CHUNK_BYTES = 16 << 20
_MAX_GROWTH = 32


class Work(NamedTuple):
    """A chunk that is yet to run."""

    pair: Pair
    seeds: range


@dataclasses.dataclass
class _Program:
    """The pairs that share one compiled program, and so take about the same time per run."""

    size: int
    waiting: collections.deque[Work] = dataclasses.field(default_factory=collections.deque)
    started: bool = False
    proven: bool = False


class Schedule:
    """Hands out chunks. A program's first chunk runs alone, so that it is compiled only once.

    Args:
        missing: The seeds that each pair lacks.
        least_size: The runs in a program's first chunk. Later ones grow to `CHUNK_SECONDS`.
        fixed_size: The runs in every chunk instead, as far as `CHUNK_BYTES` allows.
    """

    def __init__(
        self, missing: Mapping[Pair, list[range]], least_size: int, fixed_size: int | None
    ) -> None:
        self._least_size, self._fixed_size = max(1, least_size), fixed_size
        self._open: dict[Hashable, _Program] = {}
        self._program_of: dict[Pair, _Program] = {}
        self._left = 0
        for pair, gaps in missing.items():
            structure = jax.tree.structure(pair.terms.entry.solver)
            key = (pair.subject.label, structure, pair.terms.max_evals)
            program = self._program_of[pair] = self._open.setdefault(key, _Program(least_size))
            program.waiting.extend(Work(pair, gap) for gap in gaps)
            self._left += sum(map(len, gaps))

    def take(self, slots: int) -> Work | None:
        """Return the next chunk for one of `slots` workers, or `None` if none can start now."""
        while self._open and not self._open[first := next(iter(self._open))].waiting:
            del self._open[first]
        ready = (p for p in self._open.values() if p.waiting and (p.proven or not p.started))
        if (program := next(ready, None)) is None:
            return None
        pair, seeds = program.waiting.popleft()
        # Chunks shrink towards the end, so that the workers finish together.
        size = self._fixed_size or min(program.size, max(self._left // slots, program.size // 8))
        size = max(1, min(size, CHUNK_BYTES // bytes_per_run(pair)))
        if rest := seeds[size:]:
            program.waiting.appendleft(Work(pair, rest))
        program.started = True
        self._left -= len(seeds[:size])
        return Work(pair, seeds[:size])

    def finished(self, work: Work, seconds: float) -> None:
        """Size the program's next chunks by the time that this one took."""
        program = self._program_of[work.pair]
        fitting = int(len(work.seeds) * CHUNK_SECONDS / max(seconds, 1e-6))
        program.size = max(self._least_size, min(fitting, _MAX_GROWTH * program.size))
        program.proven = True

    def abandon(self, pair: Pair) -> int:
        """Drop what is left of a pair that failed, and return how many runs that is."""
        program, dropped = self._program_of[pair], 0
        for work in [work for work in program.waiting if work.pair is pair]:
            program.waiting.remove(work)
            dropped += len(work.seeds)
        program.started = False
        self._left -= dropped
        return dropped
