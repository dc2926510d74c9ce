"""A table of words with a slot for each run, and the programs that work on it in place.

JAX takes microseconds for each array that it is handed, so one array holds all that passes from
program to program: each run's job, state, request and answer.
"""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt

from jaxcop.core import values
from jaxcop.core.functions import Functions
from jaxcop.core.result import Result
from jaxcop.lowlevel import native
from jaxcop.runners.packing import Packing, Words
from jaxcop.search import driver, loop, steps
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal
from jaxcop.search.steps import Answer, Shapes

T = TypeVar("T")
Table = UInt[Array | np.ndarray, " slots*words"]
"""Flat, since XLA takes a pass of its simplifier for each write that a reshape follows."""

MAX_SLOTS = 32
TABLE_BYTES = 2 << 20
_FOR_EVER = 2**31 - 1


class Phase(enum.IntEnum):
    """What a slot needs next. It is the slot's first word."""

    FREE = 0
    NEW = 1
    SAMPLED = 2
    """Its first batch waits for values."""
    READY = 3
    """Its solver is to be asked."""
    WAITING = 4
    RESTING = 5
    """Its run is over, or has reached the generation at which it was to pause."""


class _Head(NamedTuple):
    phase: Any
    until: Any
    seed: Any
    generation: Any
    """That of the request, which fixes its noise."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the parts of a slot lie."""

    head: Packing
    job: Packing
    request: Packing
    answer: Packing
    waiting: Packing
    first_rows: int
    later_rows: int

    @classmethod
    def of(cls, job: Job, sizes: values.Sizes, shapes: Shapes) -> "Layout":
        """Return the layout for a job whose points have these numbers of values."""
        dim, asks_slopes = shapes.first.shape[1], shapes.request.differentiate is not None
        head = _Head(np.int32(0), np.int32(0), np.zeros(2, np.uint32), np.int32(0))
        request = shapes.request._replace(x=jax.ShapeDtypeStruct((shapes.rows, dim), job.dtype))  # type: ignore[arg-type]
        jacobian: Any = jax.ShapeDtypeStruct((sum(sizes), dim), job.dtype) if asks_slopes else None
        answer = Answer(values.skipped(sizes, shapes.rows, job.dtype), jacobian)
        parts: list[Any] = [
            Packing.of(each) for each in (head, job, request, answer, shapes.waiting)
        ]
        parts += [len(shapes.first), len(shapes.request.x)]
        return cls(*parts)

    @property
    def words(self) -> int:
        """The size of a slot."""
        return self._start("waiting") + self.waiting.size

    @property
    def slots(self) -> int:
        """The number of runs that a table holds."""
        return min(max(TABLE_BYTES // (self.words * self.head.word.itemsize), 1), MAX_SLOTS)

    def empty(self) -> np.ndarray:
        """Return a table of free slots."""
        return np.zeros(self.slots * self.words, self.head.word)

    def rows(self, table: Table) -> UInt[np.ndarray, "slots words"]:
        """Return a view of a table on the host, with a row for each slot."""
        return np.asarray(table).reshape(self.slots, self.words)

    def enter(
        self,
        slot: np.ndarray,
        job: Words,
        seed: Seed,
        run: Run | None = None,
        steps: int = _FOR_EVER,
    ) -> None:
        """Put a new or a paused run into the first slot here, to take at most so many steps."""
        until = min(steps + (0 if run is None else int(run.generation)), _FOR_EVER)
        head = self.head.pack(_Head(Phase.NEW if run is None else Phase.READY, until, seed, 0))
        slot[: self._start("request")] = np.concatenate([head, job])
        if run is not None:
            own = np.concatenate(self.waiting.parts(jax.tree.leaves(run)))
            slot[self._start("waiting") :][: len(own)] = own

    def run_in(self, slot: np.ndarray) -> Run:
        """Return the run of a resting slot on the host."""
        return self.read(slot, "waiting").run

    def read(self, slot: Words, part: str) -> Any:
        """Return one part of a slot."""
        return getattr(self, part).unpack(slot[self._start(part) :][: getattr(self, part).size])

    def written(self, slot: Words, **parts: Any) -> Words:
        """Return a slot with other parts, inside a JAX program."""
        for part, tree in parts.items():
            slot = getattr(self, part).written(tree, slot, self._start(part))
        return slot

    def before_state(self) -> int:
        """Return the number of words that come before the state, which functions never need."""
        return self._start("waiting")

    def _start(self, part: str) -> int:
        order = ("head", "job", "request", "answer", "waiting")
        return sum(getattr(self, each).size for each in order[: order.index(part)])


def sample(layout: Layout, table: Table) -> Table:
    """Give each new run its first batch."""

    def one(slot: Words) -> Words:
        head, blank = layout.read(slot, "head"), layout.read(slot, "request")
        x = driver.first_points(layout.read(slot, "job"), head.seed)
        wants_slopes: Any = None if blank.differentiate is None else False
        request = Proposal(steps.padded(x, len(blank.x)), jnp.asarray(len(x)), wants_slopes)
        head = head._replace(phase=Phase.SAMPLED.value, generation=-1)
        return layout.written(slot, head=head, request=request)

    return _changed(layout, table, [Phase.NEW], one, layout.before_state())


def evaluate(layout: Layout, program: Functions, table: Table, data: list[Any]) -> Table:
    """Answer each request that waits. JAX takes a list of `data` faster than a class."""
    functions = program.replace(data=data)

    def one(slot: Words) -> Words:
        head, job, request = (layout.read(slot, part) for part in ("head", "job", "request"))
        key = driver.keys_at(head.seed, head.generation).noise
        ragged = job.solver.ragged or layout.first_rows != layout.later_rows
        return layout.written(slot, answer=loop.answer(functions, job.space, request, key, ragged))

    return _changed(layout, table, [Phase.SAMPLED, Phase.WAITING], one, layout.before_state())


def begin(layout: Layout, table: Table) -> Table:
    """Start each run that has the values of its first batch."""

    def one(slot: Words) -> Words:
        head, job, request, answer, waiting = _parts(layout, slot)
        rows = layout.first_rows
        run = steps.begin(job, head.seed, request.x[:rows], steps.leading(answer.values, rows))
        head = head._replace(phase=Phase.READY.value)
        return layout.written(slot, head=head, waiting=waiting._replace(run=run))

    return _changed(layout, table, [Phase.SAMPLED], one)


def step(layout: Layout, table: Table) -> Table:
    """Tell each run its answer, and ask it for its next request."""

    def one(slot: Words) -> Words:
        head, job, told, answer, waiting = _parts(layout, slot)
        rows = layout.later_rows
        answer = answer._replace(values=steps.leading(answer.values, rows))
        run = lax.cond(
            head.phase == Phase.READY.value,
            lambda: waiting.run,
            lambda: steps.tell(job, waiting, told._replace(x=told.x[:rows]), answer),
        )
        request, waiting = steps.ask(job, run, run.generation < head.until)
        phase = jnp.where(jnp.asarray(request.count) > 0, Phase.WAITING.value, Phase.RESTING.value)
        request = request._replace(x=steps.padded(native.stored(request.x), len(told.x)))
        head = head._replace(phase=phase, generation=run.generation)
        return layout.written(
            jnp.zeros_like(slot), head=head, job=job, request=request, waiting=waiting
        )

    return _changed(layout, table, [Phase.READY, Phase.WAITING], one)


def finish(layout: Layout, table: Table) -> Result:
    """Return the results of the resting runs, in the leading rows."""

    @jax.jit
    def result(slot: Words) -> Result:
        return driver.finish(layout.read(slot, "job"), layout.read(slot, "waiting").run)

    def add(row: Array, place: Array, results: Result) -> Result:
        new = result(lax.dynamic_slice(table, [place * layout.words], [layout.words]))
        return jax.tree.map(lambda rows, one: native.write(rows, row, one), results, new)

    shapes = result.eval_shape(table[: layout.words])
    empty = jax.tree.map(lambda field: jnp.zeros((layout.slots, *field.shape), field.dtype), shapes)
    return _for_each(table[:: layout.words] == Phase.RESTING.value, add, empty)


def _parts(layout: Layout, slot: Words) -> list[Any]:
    return [layout.read(slot, part) for part in ("head", "job", "request", "answer", "waiting")]


def _changed(
    layout: Layout,
    table: Table,
    phases: list[Phase],
    change: Callable[[Words], Words],
    words: int | None = None,
) -> Table:
    """Return the table with a change to the leading `words` of each slot in these phases."""

    def one(_: Array, place: Array, table: Table) -> Table:
        corner: Any = [place * layout.words]
        # Copied out first, or XLA would copy the whole table to keep what is still to be read.
        slot = native.stored(lax.dynamic_slice(table, corner, [words or layout.words]))
        return lax.dynamic_update_slice(table, change(slot), corner)

    chosen = sum(table[:: layout.words] == phase.value for phase in phases) > 0
    return _for_each(chosen, one, table)  # type: ignore[arg-type]


def _for_each(
    chosen: Bool[Array, " slots"],
    body: Callable[[Int32[Array, ""], Int32[Array, ""], T], T],
    carry: T,
) -> T:
    """Return `carry` after `body(n, place, carry)` for the n-th of the chosen places."""
    before = jnp.tril(jnp.broadcast_to(chosen, (len(chosen),) * 2)).sum(1, dtype=jnp.int32)
    return native.repeat(
        before[-1], lambda n, carry: body(n, (before <= n).sum(dtype=jnp.int32), carry), carry
    )
