"""The figures of each solver on each problem."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxcop.metrics.scoring import MORE_IS_BETTER, statistics
from jaxcop.study.reporting.contest import INDICATORS
from jaxcop.study.reporting.tables import Table
from jaxcop.study.rows import INDICATOR_COLUMNS

_COUNTS = {"runs": ",d", "feasible": ".1%"}
_LEVELS = ("best", "median", "mean", "worst")
_MEASURES = {"points": "points"} | INDICATOR_COLUMNS
_FRONT_NOTE = " ".join(
    [
        "Lower is better, but for the number of nondominated points and the hypervolume.",
        *(measure.definition for measure in INDICATORS.values()),
    ]
)


def success_rule(tolerance: float, relative: bool) -> str:
    """Say when a run succeeds."""
    margin = f"{tolerance:g}" + " times max(1, |best known|)" * relative
    return f"A run succeeds if it is feasible and at most {margin} above the best known objective."


def objective_table(runs: pd.DataFrame, success_tolerance: float, relative: bool = False) -> Table:
    """Summarize runs with one objective."""
    rows = [
        names | _counts(group) | statistics(group["fun"][group["feasible"]]) | _success(group)
        for names, group in _pairs(runs)
    ]
    note = (
        "Best to std, the sample standard deviation, are over the feasible runs. "
        f"{success_rule(success_tolerance, relative)} Expected evals is the expected running time "
        "(ERT): all evaluations spent before success or the end of a run, divided by the successes."
    )
    formats = _COUNTS | dict.fromkeys(_LEVELS, ".10g")
    formats |= {"std": ".2g", "success": ".1%", "expected evals": ",.0f"}
    return Table("Objective", note, pd.DataFrame(rows), formats, "objective")


def front_table(runs: pd.DataFrame, pooled: list[str]) -> Table:
    """Summarize runs with several objectives. `pooled` names the problems with no known front."""
    rows = [
        names
        | _counts(group)
        | {name: group[column][group["feasible"]].median() for name, column in _MEASURES.items()}
        for names, group in _pairs(runs)
    ]
    note = f"Medians over the runs that found a feasible point. {_FRONT_NOTE}"
    if pooled:
        note += f" The reference for {', '.join(pooled)} is pooled from this study's own runs."
    formats = _COUNTS | dict.fromkeys(_MEASURES, ".4g")
    return Table("Pareto fronts", note, pd.DataFrame(rows), formats, "fronts")


def indicator_table(runs: pd.DataFrame) -> Table:
    """Give the whole range of every indicator."""
    rows = [
        names
        | {"indicator": name}
        | statistics(group[column][group["feasible"]], name in MORE_IS_BETTER)
        for names, group in _pairs(runs)
        for name, column in _MEASURES.items()
    ]
    note = f"Over the runs that found a feasible point. {_FRONT_NOTE}"
    formats = dict.fromkeys(_LEVELS, ".5g") | {"std": ".2g"}
    return Table("Indicators", note, pd.DataFrame(rows), formats, "indicators")


def _pairs(runs: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    for (problem, solver), group in runs.groupby(["problem", "solver"], sort=False):
        yield {"problem": problem, "solver": solver}, group


def _counts(group: pd.DataFrame) -> dict[str, Any]:
    return {"runs": len(group), "feasible": group["feasible"].mean()}


def _success(group: pd.DataFrame) -> dict[str, Any]:
    if group["success"].isna().all():
        return {"success": math.nan, "expected evals": math.nan}
    # Rows from elsewhere may not say what they spent, and then nothing can be expected.
    successes = group["success"].sum()
    spent = group["evals_to_success"].where(group["success"], group["evals"]).sum(skipna=False)
    expected = spent / successes if successes else math.inf
    return {"success": successes / len(group), "expected evals": expected}
