"""The two tables of results that the CEC2006 special session asks for (Liang and others, 2006)."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcop import problems
from jaxcop.metrics.scoring import statistics
from jaxcop.study.reporting.cells import Cell, Grid
from jaxcop.study.reporting.selection import Selection
from jaxcop.study.reporting.tables import Table

_LEVELS = (1.0, 0.01, 0.0001)
_PLACES = ("best", "median", "worst")


class _Violations(NamedTuple):
    """What one run's point violates."""

    violated: float = math.nan
    c: str | None = None
    mean: float = math.nan


def error_table(selection: Selection, runs: pd.DataFrame) -> Table | None:
    """Give the errors of the best, median and worst run, and the constraints that they violate."""
    rows = []
    for (problem, solver), group in _pairs(selection, runs):
        feasible, fun = group["feasible"].to_numpy(), group["fun"].to_numpy()
        errors = fun - selection.problems[problem]["best_known"]
        order = np.lexsort((np.where(feasible, fun, group["violation"]), ~feasible))
        picked = order[[0, (len(order) - 1) // 2, -1]]
        found = [
            _Violations(0, "0, 0, 0", 0) if feasible[i] else _violations(selection, group.iloc[i])
            for i in picked
        ]
        row: dict[str, Any] = {"problem": problem, "solver": solver}
        for place, i, each in zip(_PLACES, picked, found, strict=True):
            row |= {place: errors[i], f"{place} violates": each.violated}
        overall = statistics(errors)
        row |= {"c": found[1].c, "v": found[1].mean}
        rows.append(row | {"mean": overall["mean"], "std": overall["std"]})
    if not rows:
        return None
    frame = pd.DataFrame(rows)
    formats = dict.fromkeys([*_PLACES, "mean"], ".4e") | dict.fromkeys(["v", "std"], ".2g")
    grid = Grid.of(frame.drop(columns=[f"{place} violates" for place in _PLACES]), formats)
    shown = [
        [*cells[:2], *map(_with_count, cells[2:5], counts), *cells[5:]]
        for cells, counts in zip(grid.rows, frame.filter(like=" violates").to_numpy(), strict=True)
    ]
    note = (
        "The error is the objective less the best known one, at the end of a run. Runs are ordered "
        "with the feasible ones first, and the others by their violation. Parentheses hold the "
        "number of constraints that the best, median and worst run violate. For the median run, c "
        "counts those violated by over 1, by 0.01 to 1 and by 0.0001 to 0.01, and v is the mean "
        "violation. An equality that is not met counts with all of its size. Mean and std, the "
        "sample standard deviation, are over all runs, so infeasible ones may lower them."
    )
    if frame.filter(like=" violates").isna().any(axis=None):
        note += " A question mark stands for an infeasible run whose constraints are not known."
    title = "Errors in the form of CEC2006"
    return Table(title, note, frame, formats, "cec2006-errors", grid._replace(rows=shown))


def success_table(selection: Selection, runs: pd.DataFrame, success: str) -> Table | None:
    """Give the evaluations that successful runs took, and the success performance."""
    rows = []
    for (problem, solver), group in _pairs(selection, runs):
        won = group["success"].to_numpy(bool, na_value=False)
        evals = group["evals_to_success"].to_numpy()[won]
        figures = statistics(evals[:0] if np.isnan(evals).any() else evals)
        mean = math.nan if figures["mean"] is None else figures["mean"]
        rows.append(
            {"problem": problem, "solver": solver}
            | {name: figures[name] for name in (*_PLACES, "mean", "std")}
            | {"feasible": group["feasible"].mean(), "success": won.mean()}
            | {"performance": mean / won.mean() if won.any() else math.nan}
        )
    if not rows:
        return None
    frame = pd.DataFrame(rows)
    formats = dict.fromkeys(frame.columns[2:], ",.0f")
    formats |= dict.fromkeys(["feasible", "success"], ".1%")
    note = (
        f"{success} Best to std are the evaluations that the successful runs took, counted to the "
        "end of a generation. The success performance is their mean over the success rate."
    )
    title = "Evaluations to success in the form of CEC2006"
    return Table(title, note, frame, formats, "cec2006-success")


def _pairs(selection: Selection, runs: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    known = [name for name, about in selection.problems.items() if about["best_known"] is not None]
    return iter(runs[runs["problem"].isin(known)].groupby(["problem", "solver"], sort=False))


def _with_count(cell: Cell, violated: float) -> Cell:
    return cell._replace(aside="(?)" if math.isnan(violated) else f"({violated:.0f})")


def _violations(selection: Selection, run: pd.Series) -> _Violations:
    """Evaluate a run's point again, since a study keeps only the sum of its violations."""
    label = selection.problems[run["problem"]]["label"]
    if label not in problems.names("cec2006") or (x := _point(selection, run)) is None:
        return _Violations()
    with jax.enable_x64(True):
        problem, evaluate = _built_in(label)
        if x.shape != problem.space.lower.shape:
            return _Violations()
        ineq, eq = (np.ravel(each) for each in evaluate(x)[1:3])
    excess = np.concatenate([ineq, np.abs(eq) - float(problem.eq_tol)]).clip(0)
    # A problem of the user's may have this label, or another tolerance.
    if not math.isclose(excess.sum(), run["violation"], rel_tol=1e-6):
        return _Violations()
    sizes = np.where(excess > 0, np.concatenate([ineq, np.abs(eq)]), 0)
    counts = np.diff([0, *(np.count_nonzero(sizes > level) for level in _LEVELS)])
    return _Violations(int((sizes > 0).sum()), ", ".join(map(str, counts)), sizes.mean())


@functools.cache
def _built_in(name: str) -> tuple[Any, Any]:
    problem = problems.get(name)
    return problem, jax.jit(lambda x: problem.evaluate(x))


def _point(selection: Selection, run: pd.Series) -> Float[np.ndarray, " dim"] | None:
    for table in selection.chunks(run["problem"], run["solver"], ["seed", "x"]):
        for x in table["x"].filter(table["seed"].to_numpy() == run["seed"]).drop_null():
            return np.array(x.as_py(), float)
    return None
