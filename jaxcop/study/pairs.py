"""A solver on a problem: all that a worker needs to run it."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxcop.core import userfiles
from jaxcop.core.problem import Problem
from jaxcop.search.job import Job, make_job
from jaxcop.search.options import check_options, usual_promotion
from jaxcop.search.solver import Solver
from jaxcop.study.contenders import SolverEntry

# These change what a run computes, and a `with` block sets them for its own thread alone.
_JAX_SETTINGS = ("default_matmul_precision", "default_prng_impl", "threefry_partitionable")


class Subject(NamedTuple):
    """A problem that is loaded and traced."""

    label: str
    problem: Problem
    digest: str
    lasting: str
    """The part of `digest` that an upgrade of JAX leaves as it is."""
    dim: int
    sizes: tuple[int, ...]
    """The numbers of objectives, inequalities and equalities."""
    reference: Float[np.ndarray, "points objectives"] | None
    goal: float | None
    """The objective that counts as a success."""
    file: Path | None
    """The user's file that defines it."""
    modules: userfiles.Modules
    """The modules beside `file` that it imports."""
    unknown: tuple[str, ...]
    """What `digest` could not take in."""

    @property
    def n_objectives(self) -> int:
        """The number of objectives."""
        return self.sizes[0]


class Terms(NamedTuple):
    """All that a run depends on, but for its problem and its seed."""

    entry: SolverEntry
    max_evals: int | None
    patience: int | None
    history: int | Sequence[int]
    dtype: str
    jax_settings: dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Pair:
    """One solver on one problem.

    Attributes:
        seeds: The runs that it is to have. Rows from elsewhere are numbered from 0.
        key: The name of the folder of its rows, which changes with anything that changes them.
        lasting: The part of `key` that an upgrade of JAX leaves as it is.
        program: What the pairs that share a compiled program have in common.
        members: About how many points a run's result holds.
        unknown: What `key` could not take in.
        libraries: The packages that a function calls, with their versions.
        failure: Why it cannot run.
    """

    subject: Subject
    terms: Terms
    seeds: range = range(0)
    key: str = ""
    lasting: str = ""
    program: Hashable = None
    members: int = 100
    unknown: tuple[str, ...] = ()
    libraries: tuple[tuple[str, str], ...] = ()
    failure: str | None = None

    @property
    def name(self) -> str:
        """What messages call the pair."""
        return f"{self.terms.entry.label} on {self.subject.label}"

    @property
    def runs_python(self) -> bool:
        """Whether its runs go through a user's Python code, and not one compiled program."""
        is_solver = isinstance(self.terms.entry.solver, Solver)
        return self.subject.problem.black_box is not None or not is_solver

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `minimize`."""
        shared = {name: getattr(self.terms, name) for name in ("max_evals", "patience", "dtype")}
        return shared | {"history": self.terms.history or False, "goal": self.subject.goal}

    def job(self) -> Job:
        """Return the job that `minimize` makes of the pair."""
        problem = self.subject.problem
        return make_job(
            problem.space,
            self.terms.entry.solver,
            check_options(**self.options),
            n_objectives=self.subject.n_objectives,
            eq_tol=problem.eq_tol,
            noisy=problem.noisy,
            workers=problem.black_box.workers if problem.black_box else 1,
        )

    def explain(self, error: BaseException) -> str:
        """Return an error as a message, with the line of the user's file where there is one."""
        return explain(error, self.subject.file, self.terms.entry.file)


def explain(error: BaseException, *files: Path | None) -> str:
    """Return an error as a message, with its line in the first of `files` that it went through."""
    for file in filter(None, files):
        if str(file) in str(error):
            return str(error)
        if (message := userfiles.explain(error, file)).startswith(f"{file}, line"):
            return message
    return f"{type(error).__name__}: {error}"


def jax_settings() -> dict[str, Any]:
    """Return the settings that a run takes over from the thread that starts the sweep."""
    return {
        name: getattr(jax.config, f"jax_{name}") for name in _JAX_SETTINGS if hasattr(jax, name)
    }


@contextlib.contextmanager
def configured(dtype: str, settings: dict[str, Any]) -> Iterator[None]:
    """Give this thread a study's settings of JAX."""
    with contextlib.ExitStack() as stack, jax.enable_x64(dtype == "float64"), usual_promotion():
        for name, value in settings.items():
            stack.enter_context(getattr(jax, name)(value))
        yield
