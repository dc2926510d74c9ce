"""The tables that let a reader repeat a study: settings, problems, runs and reference points."""

import dataclasses
import functools
import importlib.metadata
from typing import Any

import pandas as pd

from jaxcop import solvers
from jaxcop.metrics.indicators import RATIO_CORNER, scales
from jaxcop.search.solver import Solver
from jaxcop.study import entries
from jaxcop.study.reporting.selection import Selection
from jaxcop.study.reporting.tables import Table

_KINDS = {"function": "outside optimizer", "rows": "rows from elsewhere"}


def settings_of(solver: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that the manifest states of a solver, and the defaults that we know."""
    return _defaults(solver["class"]) | solver["settings"]


def settings_table(selection: Selection) -> Table:
    """List every solver's settings."""
    rows, unknown = [], False
    for name, solver in selection.described.items():
        about = {"solver": name, "kind": _KINDS.get(solver["class"], solver["class"])}
        unknown |= not _defaults(solver["class"])
        rows += [
            about
            | {"setting": setting, "value": "automatic" if value is None else str(value)}
            | {"source": "stated" if setting in solver["settings"] else "default"}
            for setting, value in settings_of(solver).items()
        ] or [about]
    note = (
        "A study records the settings that it states. Defaults are those of the built-in solver of "
        f"that name in jaxcop {importlib.metadata.version('jaxcop')}, which made this report."
    )
    note += " The defaults of other solvers are not known, and are not listed." * unknown
    frame = pd.DataFrame(rows, columns=["solver", "kind", "setting", "value", "source"])
    return Table("Settings", note, frame, {}, "settings")


def problem_table(selection: Selection) -> Table:
    """List the problems' sizes and best known objectives."""
    columns = ["variables", "objectives", "constraints", "best_known"]
    frame = pd.DataFrame(selection.problems.values(), columns=columns, dtype=float)
    frame = frame.rename(columns={"best_known": "best known"})
    frame.insert(0, "problem", list(selection.problems))
    formats = dict.fromkeys(columns[:3], ",.0f") | {"best known": ".12g"}
    note = "Every objective is minimized. Bounds do not count as constraints."
    return Table("Problems", note, frame, formats, "problems")


def run_table(selection: Selection) -> Table:
    """Give each pair's seeds, its budget and what it spent."""
    pairs = selection.runs.groupby(["problem", "solver"], sort=False)
    frame = pairs["seed"].agg(**{"runs": "size", "first seed": "min", "last seed": "max"})
    budgets = [selection.pairs[names]["max_evals"] for names in frame.index]
    frame["budget"] = pd.Series(budgets, frame.index, dtype=float)
    frame = frame.join(pairs["evals"].agg(**{"least": "min", "mean": "mean", "most": "max"}))
    note = (
        "The budget is in evaluations, and least to most are those that the runs spent. Rows from "
        "elsewhere that state no seeds are numbered from 0."
    )
    formats = dict.fromkeys(frame, ",.0f") | dict.fromkeys(["first seed", "last seed"], "d")
    return Table("Runs", note, frame.reset_index(), formats, "runs")


def reference_table(selection: Selection) -> Table | None:
    """Give the hypervolume's reference point in each objective's own units."""
    rows = []
    for problem in selection.runs["problem"].unique():
        pooled = problem in selection.pooled
        front = selection.pooled[problem] if pooled else selection.reference(problem)
        if front is None:
            continue
        ideal, unit, flat = scales(front)
        about = {"problem": problem, "front": "pooled" if pooled else "known", "points": len(front)}
        rows += [
            about
            | {"objective": i + 1, "ideal": ideal[i], "nadir": front[:, i].max()}
            | {"reference point": ideal[i] + RATIO_CORNER * unit[i], "flat": flat[i]}
            for i in range(front.shape[1])
        ]
    if not rows:
        return None
    frame = pd.DataFrame(rows)
    note = (
        "Indicators are measured against so many points of the known Pareto front, or of one that "
        "is pooled from this study's own runs. The hypervolume's reference point lies "
        f"{RATIO_CORNER:g} times as far from that front's ideal point as its nadir point does."
    )
    if frame.pop("flat").any():
        note += (
            " Warning: where the two are equal, the size of their value stands for that distance, "
            "or 1 if it is zero."
        )
    formats = dict.fromkeys(frame.columns[2:4], ",d") | dict.fromkeys(frame.columns[4:], ".8g")
    return Table("Reference fronts and reference points", note, frame, formats, "references")


@functools.cache
def _defaults(name: str) -> dict[str, Any]:
    cls = getattr(solvers, name, None)
    if not (isinstance(cls, type) and issubclass(cls, Solver)) or cls is Solver:
        return {}
    solver = cls()
    names = (field.name for field in dataclasses.fields(solver) if field.name[0] != "_")
    return {name: entries.plain(getattr(solver, name)) for name in names}
