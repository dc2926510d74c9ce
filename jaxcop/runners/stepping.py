"""The compiled parts of a run that the host advances a batch at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxcop.compiler import cache
from jaxcop.core import encoding, values
from jaxcop.core.presenting import Leaves
from jaxcop.core.result import Result
from jaxcop.core.values import Sizes, Table
from jaxcop.lowlevel.native import stored
from jaxcop.runners import devices
from jaxcop.runners.packing import Packing, Words
from jaxcop.search import driver, protocol, steps
from jaxcop.search.driver import Run, Seed
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal

Genes = Float[np.ndarray, "rows dim"]

_ONLY_ASK = -1
_NO_STATE = np.zeros(0, np.uint32)


class Report(NamedTuple):
    """How far a run has come. With several objectives, `fun` is the first."""

    generation: int
    evals: int
    fun: float
    violation: float


class Step(NamedTuple):
    """A run with the batch that it waits for."""

    stepper: "Stepper | None"
    """`None` for the first batch, which has no `state` either."""
    state: Words
    report: Report
    count: int  # type: ignore[assignment]
    """The leading rows that are to be told. Zero once the run is over."""
    genes: Genes
    points: Leaves


class _Packings(NamedTuple):
    job: Packing
    stage: Packing
    answer: Packing


class Stepper:
    """Tells one batch and asks for the next in one call, with one array in and one out.

    Args:
        job: The job.
        sizes: The numbers of objectives, inequalities and equalities.
    """

    def __init__(self, job: Job, sizes: Sizes) -> None:
        self.sizes, self._dtype = sizes, job.dtype
        self._packings = cache.cached((_Packings, sizes), job, lambda: _packings(job, sizes))
        self._job = self._packings.job.pack(job)
        self._programs: dict[int, tuple[Packing, Any]] = {}
        self._finish: Any = None

    def ask(self, run: Run) -> Step:
        """Return the next batch of a run."""
        genes = np.zeros(self._packings.answer.slots[2].shape, self._dtype)
        own = Packing.of(run).pack(run)
        state = np.pad(own, (0, self._packings.stage.size - len(own)))
        self.prepare(genes)
        blank = Step(self, state, report(run), 0, genes, [])
        return self.tell(blank, np.zeros((len(genes), sum(self.sizes))), _ONLY_ASK)

    def state_after_ask(self, run: Run) -> Words:
        """Return the state of a run that was saved while a batch waited."""
        own, asked = Packing.of(run), self.ask(run).state
        return own.pack(run) if own.size == len(asked) else asked

    def prepare(self, genes: Genes) -> None:
        """Compile the step for batches of this shape."""
        table = np.zeros((len(genes), sum(self.sizes)), self._dtype)
        told = Packing.of((genes, table, np.zeros(2, int)))
        words = np.zeros(len(self._job) + self._packings.stage.size + told.size, told.word)
        self._programs[len(genes)] = told, compiled(_step, self._packings, told, self.sizes)(words)

    def tell(self, step: Step, table: Table, cost: int) -> Step:
        """Tell the values of a batch, for `cost` evaluations, and return the next."""
        told, program = self._programs[len(step.genes)]
        batch = told.parts((step.genes, values.narrowed(table, self._dtype), (step.count, cost)))
        words = np.asarray(program(np.concatenate([self._job, step.state, *batch])))
        size = len(step.state)
        counts, best, genes, *points = self._packings.answer.leaves(words[size:])
        generation, evals, count = counts.tolist()
        reached = Report(generation, evals, *best.tolist())
        return Step(self, words[:size], reached, count, genes, points)

    def run(self, state: Words) -> Run:
        """Return the run that `state` holds, in NumPy arrays."""
        return self._packings.stage.unpack(state).run

    def finish(self, state: Words) -> Result:
        """Return the result so far, in NumPy arrays."""
        self._finish = self._finish or compiled(_finish_packed, self._packings)(self._job, state)
        return jax.tree.map(np.asarray, self._finish(self._job, state))


def ask_first(job: Job, seed: Seed, spent: int = 0, leading: Leaves | None = None) -> Step:
    """Return the first batch, which starts with the points `leading` if they are given."""
    genes, points = jax.device_get(_called(_first, job, seed, leading))
    return Step(None, _NO_STATE, Report(-1, spent, math.nan, math.inf), len(genes), genes, points)


def asked_before(job: Job, stepper: Stepper | None, run: Run | None, proposal: Proposal) -> Step:
    """Return a batch that a file holds."""
    genes = np.asarray(proposal.x)
    count = len(genes) if proposal.count is None else int(proposal.count)
    points = decoder(job, genes)(genes)
    if stepper is None or run is None:
        return Step(None, _NO_STATE, Report(-1, 0, math.nan, math.inf), count, genes, points)
    stepper.prepare(genes)
    return Step(stepper, stepper.state_after_ask(run), report(run), count, genes, points)


def begin(job: Job, seed: Seed, genes: Genes, table: Table, sizes: Sizes, cost: int) -> Run:
    """Return the run once it knows the values of its first batch."""
    batch = values.split(values.narrowed(table, job.dtype), sizes)
    return _called(steps.begin, job, seed, genes, batch, np.asarray(cost))


def decoder(job: Job, genes: Genes) -> Callable[[Genes], Leaves]:
    """Return a function from genes in this shape to their points."""
    program = compiled(_decode)(job.space, genes)
    return lambda genes: jax.device_get(program(job.space, genes))


def gene_bounds(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the box of genes."""
    return jax.device_get(_called(_gene_bounds, job))


def report(run: Run) -> Report:
    """Return how far a run has come."""
    generation, evals, fun, violation = map(np.asarray, _reported(run))
    return Report(int(generation), int(evals), float(fun.flat[0]), float(violation))


def blank_run(job: Job, sizes: Sizes) -> Run:
    """Return the shapes of a run whose points have these numbers of values."""
    return cache.shapes(steps.unstarted, (job, np.zeros(2, np.uint32)), sizes)


def check_needs_no_jacobian(job: Job) -> None:
    """Raise, before anything is evaluated, if the solver would ask for derivatives."""
    if not protocol.may_differentiate(job.solver):
        return
    shapes = cache.shapes(steps.example, (job,), (job.n_objectives, 1, 1))
    if shapes.request.differentiate is not None:
        raise ValueError(
            f"{type(job.solver).__name__} asks for derivatives, which functions outside JAX do "
            "not give. Turn off its gradient steps, use another solver such as DE, or write the "
            "functions with jax.numpy."
        )


def compiled(function: Callable[..., Any], *fixed: Any) -> Callable[..., jax.stages.Compiled]:
    """Return a function from arguments like those to come to the program that takes them.

    The program calls `function` with the hashable values `fixed` before its arguments.
    """
    device = devices.chosen()[0]
    return lambda *arguments: cache.compiled(function, arguments, device, *fixed)


def _called(function: Callable[..., Any], *arguments: Any) -> Any:
    return compiled(function)(*arguments)(*arguments)


def _packings(job: Job, sizes: Sizes) -> _Packings:
    _, request, waiting = cache.shapes(steps.example, (job,), sizes)
    answer = jax.eval_shape(_answer, job, waiting.run, request)
    return _Packings(*map(Packing.of, (job, waiting, answer)))


def _step(packings: _Packings, told: Packing, sizes: Sizes, words: Words) -> Words:
    ends = np.cumsum([packings.job.size, packings.stage.size])
    pieces = zip((packings.job, packings.stage, told), jnp.split(words, ends), strict=True)
    job, waiting, (genes, table, counts) = (packing.unpack(piece) for packing, piece in pieces)
    found = steps.Answer(values.split(table, sizes))
    run = lax.cond(
        counts[1] == _ONLY_ASK,
        lambda: waiting.run,
        lambda: steps.tell(job, waiting, Proposal(genes, counts[0]), found, cost=counts[1]),
    )
    request, waiting = steps.ask(job, run)
    answer = _answer(job, run, request._replace(x=stored(request.x)))
    size = packings.stage.size
    words = packings.stage.written(waiting, jnp.zeros(size + packings.answer.size, words.dtype), 0)
    return packings.answer.written(answer, words, size)


def _answer(job: Job, run: Run, proposal: Proposal) -> tuple[Any, ...]:
    generation, evals, fun, violation = _reported(run)
    counts = jnp.stack([generation, evals, jnp.asarray(proposal.count)]).astype(int)
    return (
        counts,
        jnp.stack([fun.ravel()[0], violation]),
        proposal.x,
        _decode(job.space, proposal.x),
    )


def _reported(run: Run) -> tuple[Array, ...]:
    return run.generation, run.evals, run.best.fun, run.best.violation


def _finish_packed(packings: _Packings, job: Words, state: Words) -> Result:
    return driver.finish(packings.job.unpack(job), packings.stage.unpack(state).run)


def _gene_bounds(job: Job) -> tuple[Array, ...]:
    return encoding.gene_bounds(job.space, job.dtype)


def _decode(space: Any, genes: Float[Array, "rows dim"]) -> list[Array]:
    return jax.tree.leaves(encoding.decode_rows(space, genes))


def _first(job: Job, seed: Seed, leading: PyTree[Array] | None) -> tuple[Array, list[Array]]:
    x = driver.first_points(job, seed)
    if leading is not None:
        genes = jax.vmap(lambda point: encoding.encode(job.space, point, job.dtype))(leading)
        x = jnp.concatenate([genes, x[len(genes) :]])
    return x, _decode(job.space, x)
