"""What a study is, and reading one from a TOML file."""

import dataclasses
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import pandas as pd

from jaxcop.core.problem import Problem
from jaxcop.core.settings import check_choice, check_range, check_switch
from jaxcop.errors import unknown_name
from jaxcop.metrics.scoring import SUCCESS_TOLERANCE
from jaxcop.search.options import check_options, count_records, record_counts
from jaxcop.search.solver import Solver
from jaxcop.study import added, contenders, entries
from jaxcop.study.contenders import SolverEntry
from jaxcop.study.entries import OFFICIAL, Budget, ProblemEntry
from jaxcop.study.text import decoded

MAX_RUNS = 10_000_000
MAX_PAIRS = 20_000
MAX_RECORDS = 1000
MAX_FILE_BYTES = 1_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """Every solver on every problem that it fits, once for each seed.

    The arguments are the keys of a study file. They are checked at once.

    Attributes:
        problems: Built-in names, suites, `file.py:problem` or `Problem` objects. An entry may
            also be a mapping of `name` with a `label`, a `max_evals` or a built-in problem's size.
        solvers: Built-in names, `file.py:name`, `Solver` objects, or functions that run an outside
            optimizer on an `Attempt`. An entry may also be a mapping of `name` with a `label`, a
            `max_evals`, settings, or a `grid` that maps settings to lists of values.
        rows: Results from elsewhere, a row per run: pandas frames, or CSV or Parquet files.
            With these, `solvers` may be empty.
        seeds: The number of runs of each solver on each problem.
        first_seed: The seed of the first run. The others follow it.
        max_evals: The evaluations that each run may use, or `"official"` for those that each
            problem's suite allows. Without it each solver sets its own.
        patience: Stop a run after this many generations without improvement.
        history: The records of progress kept for each run, 0 for none, or a list of the evaluation
            counts to record at.
        success_tolerance: How close to the best known objective counts as a success.
        relative_success: Whether that is multiplied by `max(1, |best_known|)`, as in CEC2020.
        dtype: `float64` or `float32`, whatever JAX's global setting is.
        directory: The folder that files are relative to.
    """

    problems: Sequence[str | Problem | Mapping[str, Any]]
    solvers: Sequence[str | Solver | Callable[..., Any] | Mapping[str, Any]] = ()
    rows: Sequence[pd.DataFrame | str | Path] | pd.DataFrame | str | Path = ()
    seeds: int = 30
    first_seed: int = 0
    max_evals: Budget = None
    patience: int | None = None
    history: int | Sequence[int] = 32
    success_tolerance: float = SUCCESS_TOLERANCE
    relative_success: bool = False
    dtype: str = "float64"
    directory: Path = Path()

    def __post_init__(self) -> None:
        history: Any = list(record_counts(self.history))
        if not history:
            history = Study.history if self.history is True else self.history or 0
            history = entries.count("history", history, least=0)
        rows = list(self.rows) if isinstance(self.rows, list | tuple) else [self.rows]
        only_rows = rows and isinstance(self.solvers, list | tuple) and not self.solvers
        vars(self).update(
            problems=entries.as_list("problems", self.problems),
            solvers=[] if only_rows else entries.as_list("solvers", self.solvers),
            rows=rows,
            seeds=entries.count("seeds", self.seeds),
            first_seed=entries.count("first_seed", self.first_seed, least=0),
            max_evals=entries.budget(self.max_evals),
            patience=entries.optional_count("patience", self.patience),
            history=history,
            dtype=str(self.dtype).strip().lower(),
            directory=Path(self.directory),
        )
        check_choice("dtype", self.dtype, ("float64", "float32"))
        check_switch("relative_success", self.relative_success)
        check_range("success_tolerance", self.success_tolerance, 0, 1e300)
        vars(self).update(success_tolerance=float(self.success_tolerance))
        if history == 1 or count_records(history) > MAX_RECORDS:
            raise ValueError(f"history must be 0, or 2 to {MAX_RECORDS}, not {self.history}.")
        with jax.enable_x64(self.dtype == "float64"):
            check_options(
                dtype=self.dtype,
                max_evals=None if self.max_evals == OFFICIAL else self.max_evals,
                patience=self.patience,
                history=self.history or False,
            )
        self._check_size()
        solvers = self.solver_entries()
        for problem in self.problem_entries():
            for solver in {each.max_evals: each for each in solvers}.values():
                self.budget(problem, solver)
        if both := {each.label for each in solvers} & {name for _, name in self.added_rows()}:
            raise ValueError(f"{min(both)!r} is a solver both in solvers and in rows. Rename one.")

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a study file. The files that it names are found relative to it."""
        path = Path(path)
        known = [field.name for field in dataclasses.fields(cls) if field.name != "directory"]
        try:
            table = entries.normal_keys(tomllib.loads(_text_of(path)))
            for key in table:
                if key not in known:
                    raise unknown_name("key", key, known)
            for key in ("problems",) if "rows" in table else ("problems", "solvers"):
                if key not in table:
                    raise ValueError(f"The key {key} is missing. It takes a list of names.")
            return cls(**table, directory=path.parent)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from error

    @property
    def seed_range(self) -> range:
        """The seeds that each pair of problem and solver runs."""
        return range(self.first_seed, self.first_seed + self.seeds)

    def problem_entries(self) -> list[ProblemEntry]:
        """Return the problems, with suites spelled out."""
        return [
            each for entry in self.problems for each in entries.problems_of(entry, self.directory)
        ]

    def solver_entries(self) -> list[SolverEntry]:
        """Return the solvers, with grids spelled out."""
        with jax.enable_x64(self.dtype == "float64"):  # A solver's file may make arrays.
            found = [contenders.solvers_of(entry, self.directory) for entry in self.solvers]
        return entries.distinct(each for group in found for each in group)

    def added_rows(self) -> added.Rows:
        """Return the rows from elsewhere, by problem and solver."""
        return added.read(self.rows, self.directory)

    def goal(self, best_known: float | None) -> float | None:
        """Return the objective that counts as a success on a problem with this optimum."""
        if best_known is None:
            return None
        scale = max(1, abs(best_known)) if self.relative_success else 1
        return best_known + scale * self.success_tolerance

    def budget(self, problem: ProblemEntry, solver: SolverEntry) -> int | None:
        """Return the evaluations of a pair's runs, or `None` if the solver is to decide."""
        stated = solver.max_evals or problem.max_evals or self.max_evals
        return entries.official_budget(problem) if isinstance(stated, str) else stated

    def _check_size(self) -> None:
        """Refuse a study that is too large, without spelling out its grids."""
        pairs = len(self.problem_entries()) * sum(map(contenders.grid_size, self.solvers))
        for what, size, limit in (
            ("pairs of problem and solver", pairs, MAX_PAIRS),
            ("runs", pairs * self.seeds, MAX_RUNS),
        ):
            if size > limit:
                raise ValueError(
                    f"This study has {size:,} {what}, and the limit is {limit:,}. "
                    "Split it into several studies, each with its own folder."
                )


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"A study file may hold {MAX_FILE_BYTES:,} bytes, and this one has more.")
    return decoded(data)
