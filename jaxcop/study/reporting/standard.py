"""The table that papers print: problems by solvers, the best in bold, and signs for the tests."""

import collections
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.study.reporting.cells import Cell, Grid
from jaxcop.study.reporting.comparisons import BETTER, SAME, WORSE, deciding_test
from jaxcop.study.reporting.contest import Contest, counted
from jaxcop.study.reporting.tables import Table

AVERAGES = {"mean": "std", "median": "IQR"}
_SIGNS = {BETTER: "+", WORSE: "−", SAME: "≈"}
_DECIMALS = range(3, 10)

Row = dict[str, Any]


def comparison_table(
    contest: Contest,
    tests: Table | None,
    average: str,
    best_known: Mapping[str, float] | None = None,
) -> Table | None:
    """Give each solver's average and scatter on each problem, with its verdict in `tests`.

    With `best_known`, give them for the error on those problems.
    """
    verdicts = {} if tests is None else tests.frame.set_index(["problem", "solver"])["verdict"]
    rows: list[Row] = []
    shown = []
    for problem, groups in contest.by_problem():
        if best_known is not None and problem not in best_known:
            continue
        origin = None if best_known is None else best_known[problem]
        own = {
            solver: {"problem": problem, "solver": solver}
            | _figures(contest, runs, average, origin)
            | {"verdict": verdicts.get((problem, solver))}
            for solver, runs in groups.items()
        }
        _mark_best(contest, list(own.values()), average)
        decimals = _telling_decimals(list(own.values()), average)
        cells = {solver: _cell(row, average, decimals) for solver, row in own.items()}
        shown.append([Cell(problem), *(cells.get(s, Cell("no runs")) for s in contest.solvers)])
        rows += own.values()
    if not rows:
        return None

    frame, measure = pd.DataFrame(rows), contest.measure
    name, subject = (measure.name, measure.title) if best_known is None else ("error", "error")
    title = f"{average.capitalize()} ({AVERAGES[average]}) of the {subject}"
    totals = []
    if tests is not None:
        title += f", against {contest.baseline}"
        totals = [_totals(contest, frame)]
    note = _note(contest, frame, average, tested=tests is not None)
    if best_known is not None:
        note = f"The error is the objective less the best known one. {note}"
    grid = Grid(
        ["problem", *contest.solvers], [False] + [True] * len(contest.solvers), shown, totals
    )
    formats = dict.fromkeys(frame.columns[2:-2], "g")
    return Table(title, note, frame, formats, f"{name}-comparison", grid)


def _figures(contest: Contest, runs: pd.DataFrame, average: str, origin: float | None) -> Row:
    values = runs[contest.measure.column][runs["feasible"]]
    if origin is not None:
        values = (values - origin).mask(lambda error: error.abs() <= contest.rules.tie, 0)
    scatter = values.std() if average == "mean" else values.quantile(0.75) - values.quantile(0.25)
    return {
        "runs": len(runs),
        "feasible runs": len(values),
        average: values.agg(average),
        AVERAGES[average]: scatter if len(values) > 1 else np.nan,
        "violation": runs["violation"][~runs["feasible"]].agg(average),
        "best": False,
    }


def _mark_best(contest: Contest, rows: list[Row], average: str) -> None:
    """Of those with the largest share of feasible runs, mark the best on average."""
    if len(rows) < 2:
        return
    most = max(row["feasible runs"] / row["runs"] for row in rows)
    rows = [row for row in rows if row["feasible runs"] / row["runs"] == most]
    costs = [contest.measure.sign * row[average] if most else row["violation"] for row in rows]
    limit = pd.Series(costs).min() + (contest.rules.tie if most else 0)
    for row, cost in zip(rows, costs, strict=True):
        row["best"] = bool(cost <= limit)


def _telling_decimals(rows: list[Row], average: str) -> int:
    """Return the fewest decimals with which no other value looks like the best one."""
    best = [row[average] for row in rows if row["best"]]
    share = max(row["feasible runs"] / row["runs"] for row in rows)
    others = [r[average] for r in rows if not r["best"] and r["feasible runs"] / r["runs"] == share]
    for decimals in _DECIMALS:
        texts = {_number(value, decimals) for value in best}
        if not share or texts.isdisjoint(_number(value, decimals) for value in others):
            break
    return decimals


def _cell(row: Row, average: str, decimals: int) -> Cell:
    sign, scatter = _SIGNS.get(row["verdict"], ""), row[AVERAGES[average]]
    if row["feasible runs"] == 0:
        return Cell("infeasible", f"({_number(row['violation'], 1)})", sign, row["best"])
    aside = [] if np.isnan(scatter) else [f"({_number(scatter, 1)})"]
    if row["feasible runs"] < row["runs"]:
        aside.append(f"[{row['feasible runs']}/{row['runs']}]")
    return Cell(_number(row[average], decimals), " ".join(aside), sign, row["best"])


def _number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return "?"
    return re.sub(r"(e[-+])0", r"\1", f"{value:.{decimals}e}") if value else "0"


def _totals(contest: Contest, frame: pd.DataFrame) -> list[Cell]:
    counts = collections.Counter(zip(frame["solver"], frame["verdict"], strict=True))
    totals = {s: "/".join(str(counts[s, verdict]) for verdict in _SIGNS) for s in contest.solvers}
    totals[contest.baseline] = "baseline"
    return [Cell("/".join(_SIGNS.values())), *map(Cell, totals.values())]


def _note(contest: Contest, frame: pd.DataFrame, average: str, tested: bool) -> str:
    least, most = int(frame["runs"].min()), int(frame["runs"].max())
    note = f"Over {f'{least:,} to ' * (least < most)}{counted(most, 'run')}"
    if (evals := contest.runs.get("evals")) is not None and evals.notna().all():
        note += f" of up to {counted(int(evals.max()), 'evaluation')}"
    note += f". {'Lower' if contest.measure.sign > 0 else 'Higher'} is better"
    note += ", and the best is in bold. " if frame["best"].any() else ". "
    if (frame["feasible runs"] < frame["runs"]).any():
        note += (
            "Figures are over the feasible runs, which square brackets count if they are not all. "
            "A larger share of them is better whatever the figure. "
        )
    if (frame["feasible runs"] == 0).any():
        note += f"Where no run is feasible, the {average} violation is given. "
    if tested:
        note += (
            "A solver is better (+) or worse (−) than the baseline, or not told apart from it (≈), "
            f"by {deciding_test(contest)} "
        )
    return note + contest.caveats
