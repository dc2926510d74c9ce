"""The runs that a report is about: chosen, ordered and named as the user asks."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxcop.errors import unknown_name
from jaxcop.study import reading, store
from jaxcop.study.entries import one_line
from jaxcop.study.reporting import references

Choice = str | Iterable[str] | Mapping[str, str] | None


class Selection:
    """Some of a folder's solvers and problems. Everything here goes by the names to show.

    Attributes:
        problems: What the manifest says of each, and its `number` in the study.
        solvers: Their names, in order.
        described: What the manifest says of each.
        pairs: What the manifest says of each problem and solver.
        runs: A row for each finished run, by problem, solver and seed.
        pooled: The reference fronts that are made of the study's own runs, by problem.
    """

    def __init__(
        self, folder: Path, solvers: Choice, problems: Choice, rename: Mapping[str, str] | None
    ) -> None:
        self.folder, self.manifest = folder, store.read_manifest(folder)
        self.study = study = self.manifest["study"]
        stored = {p["label"]: p | {"number": i} for i, p in enumerate(study["problems"], 1)}
        labels = [solver["label"] for solver in study["solvers"]]
        if not isinstance(rename, Mapping | None):
            raise TypeError(f"rename takes a mapping from old names to new, not {rename!r}.")
        known = [*labels, *stored]
        renamed = {
            find("solver or problem", old, known): new for old, new in (rename or {}).items()
        }
        self._solver_names = _names("solver", labels, solvers, renamed)
        problem_names = _names("problem", list(stored), problems, renamed)

        pairs = {(pair["problem"], pair["solver"]): pair for pair in study["pairs"]}
        self.pairs = {
            (problem_name, solver_name): pairs[problem, solver]
            for problem, problem_name in problem_names.items()
            for solver, solver_name in self._solver_names.items()
            if (problem, solver) in pairs
        }
        self.problems = {name: stored[label] for label, name in problem_names.items()}
        self.solvers = list(self._solver_names.values())
        by_label = dict(zip(labels, study["solvers"], strict=True))
        self.described = {name: by_label[label] for label, name in self._solver_names.items()}

        runs = reading.load(folder)
        if runs.empty:
            raise ValueError(f"{folder} holds no finished run yet.")
        self.pooled = {  # Before choosing, so that a solver's figures stay what they are.
            name: references.score_against_pool(folder, study, self.problems[name], runs)
            for name in dict.fromkeys(problem for problem, _ in self.pairs)
            if self.problems[name]["objectives"] > 1 and self.reference(name) is None
        }
        as_stored = list(self.pairs.items()) == list(pairs.items())
        self.runs = runs if as_stored else self._chosen(runs)

    def solver(self, kind: str, wanted: str) -> str:
        """Return the shown name of a solver that is called by its new name or its old one."""
        names = {name: name for name in self.solvers} | self._solver_names
        return names[find(kind, wanted, list(names))]

    def floor(self, problem: str) -> float:
        """Return the objective below which a run has clearly beaten the best known one."""
        best, goal = (self.problems[problem].get(name) for name in ("best_known", "goal"))
        if best is None:
            return -np.inf
        return best - (self.study["success_tolerance"] if goal is None else goal - best)

    def reference(self, problem: str) -> references.Front | None:
        """Return a problem's known front."""
        return references.stored_front(self.folder, self.problems[problem])

    def first_runs(self, problem: str, solver: str, columns: Sequence[str], limit: int) -> pa.Table:
        """Return some columns of a pair's first runs."""
        pair = self.pairs[problem, solver]
        return reading.first_runs(self.folder, self.study, pair, columns, limit)

    def chunks(self, problem: str, solver: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield some columns of all of a pair's runs."""
        return reading.tables(self.folder, self.study, self.pairs[problem, solver], columns)

    def _chosen(self, runs: pd.DataFrame) -> pd.DataFrame:
        where = runs.groupby(["problem", "solver"], sort=False).indices
        rows = {
            names: where[key]
            for names, pair in self.pairs.items()
            if (key := (pair["problem"], pair["solver"])) in where
        }
        if not rows:
            raise ValueError("None of the chosen solvers has a finished run on a chosen problem.")
        problem, solver = np.repeat(np.array(list(rows), object), [*map(len, rows.values())], 0).T
        chosen = runs.take(np.concatenate(list(rows.values()))).reset_index(drop=True)
        return chosen.assign(problem=problem, solver=solver)


def find(kind: str, wanted: str, labels: Sequence[str]) -> str:
    """Return the label that is meant, in whatever letter case."""
    if not isinstance(wanted, str):
        raise TypeError(f"A {kind} is named by a string here, not by {wanted!r}.")
    if wanted in labels:
        return wanted
    folded = {label.lower(): label for label in reversed(labels)}
    if (key := wanted.strip().lower()) in folded:
        return folded[key]
    nearest = [folded[label] for label in difflib.get_close_matches(key, folded, cutoff=0.5)]
    raise unknown_name(kind, wanted, nearest or dict.fromkeys(labels))


def _names(
    kind: str, labels: list[str], choice: Choice, renamed: Mapping[str, str]
) -> dict[str, str]:
    """Return the chosen labels in their order, each with the name to show."""
    shown = {label: one_line(renamed.get(label, label)) for label in labels}
    if isinstance(choice, Mapping):
        names = {find(kind, old, labels): one_line(new) for old, new in choice.items()}
    else:
        wanted = labels if choice is None else [choice] if isinstance(choice, str) else choice
        called = {name: label for label, name in shown.items()} | {each: each for each in labels}
        found = (called[name] for each in wanted for name in _matches(kind, each, called))
        names = {label: shown[label] for label in found}
    if not names:
        raise ValueError(f"Choose at least one {kind}.")
    owners: dict[str, str] = {}
    for label, name in names.items():
        if not name:
            raise ValueError(f"The new name of the {kind} {label!r} is empty.")
        if (owner := owners.setdefault(name, label)) != label:
            raise ValueError(f"The {kind}s {owner!r} and {label!r} would both be called {name!r}.")
    return names


def _matches(kind: str, wanted: str, names: Mapping[str, str]) -> list[str]:
    if isinstance(wanted, str):
        if wanted in names:
            return [wanted]
        if "*" in wanted:
            pattern = re.compile(".*".join(map(re.escape, wanted.strip().split("*"))), re.I)
            if found := list(filter(pattern.fullmatch, names)):
                return found
    return [find(kind, wanted, list(names))]
