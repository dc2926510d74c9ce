"""The two forms of a compiled run, behind one interface for the loops on the host."""

import contextlib
from collections.abc import Iterator
from typing import Protocol

from jaxcop import notices
from jaxcop.core.result import Result
from jaxcop.runners.collecting import Queue
from jaxcop.runners.fused import Fused
from jaxcop.runners.request import Request
from jaxcop.runners.stepped import Stepped
from jaxcop.search.driver import Run, Seed

# At about 0.1 ms each, this many calls from the host take as long as a slow compilation.
ROUNDS_LIKE_COMPILING = 100_000


class Engine(Protocol):
    """Compiled programs with the problem and the job that they are to run."""

    needed: int
    """The bytes that one thread's calls allocate."""

    def work(self, queue: Queue) -> None:
        """Make runs from the queue until it is empty or stopped. Threads may do so at once."""

    def advance(self, seed: Seed, run: Run | None, generations: int) -> Run:
        """Return a run after at most so many more generations. `None` starts it."""

    def result(self, run: Run) -> Result:
        """Return the result of a run, finished or not."""


def engine(request: Request) -> Engine:
    """Return the engine for a request, compiling what is new."""
    kind = Fused if request.fused else Stepped
    return kind(request.problem, request.job, None if request.sharded else request.devices[0])


@contextlib.contextmanager
def engine_for(request: Request) -> Iterator[Engine]:
    """Yield the engine for a request, and say once if the other form would have been quicker."""
    chosen = engine(request)
    if not isinstance(chosen, Stepped) or request.progress is False:
        yield chosen
        return
    before = chosen.functions.rounds
    yield chosen
    if before < ROUNDS_LIKE_COMPILING <= chosen.functions.rounds:
        notices.tell(
            "For this many runs of one function, minimize(..., fused=True) would be faster."
        )
