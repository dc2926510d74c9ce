"""Choosing what the plots of a study show, and fetching it from the folder."""

import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxcop.errors import require
from jaxcop.metrics import plots as front_plots
from jaxcop.study import reading
from jaxcop.study.reporting import figures, overviews, progress, rankings, sensitivity
from jaxcop.study.reporting.canvas import MAX_SOLVERS
from jaxcop.study.reporting.contest import OBJECTIVE, Contest
from jaxcop.study.reporting.figures import Groups, Styles
from jaxcop.study.reporting.files import slug
from jaxcop.study.reporting.selection import Selection

HISTORY_RUNS = 1000
CAPTIONS = {
    "critical-difference": (
        "Critical difference: the mean ranks. A bar joins solvers that Nemenyi's test cannot tell "
        "apart."
    ),
    "all-run-lengths": (
        "ECDF of run lengths over all problems: the share of targets reached, from 100 down to "
        "1e-8 above the best known objective, or else the best one found. A target counts from the "
        "first record that meets it, and in a run without a history from its end."
    ),
    "convergence": (
        "Convergence: the median and the band between the quartiles, of the runs that end "
        "feasible. The marker at the end is the tables' median. The runs that end infeasible are "
        f"shown by their violation. Distances to the best known stop at {figures.ERROR_FLOOR:g}."
    ),
    "boxes": "Boxes: the quartiles of the feasible runs, with whiskers to the best and the worst.",
    "run-lengths": "ECDF of run lengths: the share of runs that succeed in so many evaluations.",
    "sensitivity": (
        "Sensitivity: the median and quartiles against one setting, of solvers that differ in "
        "nothing else. Infeasible runs count as the worst, and a figure that falls among them is "
        "left out."
    ),
    "all-sensitivity": "Sensitivity: the mean rank among all solvers, against one setting.",
    "fronts": "Pareto fronts: that of each solver's median run. The known front is grey.",
    "parallel-coordinates": "Parallel coordinates: a line for each point of the same fronts.",
}


class Plot(NamedTuple):
    """A Matplotlib figure.

    Attributes:
        kind: `convergence`, `boxes`, `run-lengths`, `sensitivity`, `fronts` or
            `parallel-coordinates`, or for all problems `critical-difference`, `all-run-lengths` or
            `all-sensitivity`.
        problem: The problem's label. It is empty for a plot of all problems.
        name: A name that is safe for a file and that no other plot has.
        figure: The figure.
    """

    kind: str
    problem: str
    name: str
    figure: Any

    def render(self, form: str) -> bytes:
        """Return the content of an `svg`, `pdf` or `png` file."""
        output = io.BytesIO()
        # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
        fonts = {"pdf.fonttype": 42, "svg.fonttype": "none"}
        with require("matplotlib", "study").rc_context(fonts), warnings.catch_warnings():
            if form == "svg":  # It holds text, for which the viewer finds a font.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.figure.savefig(output, format=form, dpi=200)
        return output.getvalue()


def draw(selection: Selection, contest: Contest) -> Iterator[Plot]:
    """Yield the plots of each problem of a contest, and then those of all."""
    best = contest.ranks.mean().nsmallest(MAX_SOLVERS).index
    styles = {solver: i for i, solver in enumerate(s for s in contest.solvers if s in best)}
    numbers = {problem: number for number, problem in enumerate(selection.problems, 1)}
    sweeps = {
        f"sensitivity-{number}-{slug(sweep.setting)}": sweep
        for number, sweep in enumerate(sensitivity.sweeps(selection, contest), 1)
    }
    for problem, every in contest.by_problem():
        stem = f"{numbers[problem]:02}-{slug(problem)}"
        if groups := {solver: every[solver] for solver in styles if solver in every}:
            own = {solver: styles[solver] for solver in groups}
            for kind, figure in _figures(selection, contest, problem, own, groups):
                if figure is not None:
                    yield Plot(kind, problem, f"{stem}-{kind}", figure)
        for name, sweep in sweeps.items():
            origin = _origin(selection, problem, every) if contest.measure == OBJECTIVE else None
            if (figure := sensitivity.values(sweep, contest, problem, every, origin)) is not None:
                yield Plot("sensitivity", problem, f"{stem}-{name}", figure)
    for name, sweep in sweeps.items():
        if (figure := sensitivity.ranks(sweep, contest)) is not None:
            yield Plot("all-sensitivity", "", f"{contest.measure.name}-{name}", figure)
    if rankings.has_pairs(contest):
        name = f"{contest.measure.name}-critical-difference"
        yield Plot("critical-difference", "", name, overviews.critical_difference(contest))
    if contest.measure == OBJECTIVE:
        figure = overviews.run_lengths(selection, contest, styles, HISTORY_RUNS)
        if figure is not None:
            yield Plot("all-run-lengths", "", "all-run-lengths", figure)


def _figures(
    selection: Selection, contest: Contest, problem: str, styles: Styles, groups: Groups
) -> Iterator[tuple[str, Any]]:
    m, measure = selection.problems[problem]["objectives"], contest.measure
    origin = _origin(selection, problem, groups) if m == 1 else None
    timed = {solver: runs for solver, runs in groups.items() if runs["evals"].notna().all()}
    yield "convergence", _convergence(selection, problem, styles, timed, origin)
    yield "boxes", figures.boxes(problem, styles, groups, measure.column, measure.title, origin)
    if m == 1:
        yield "run-lengths", figures.run_lengths(problem, styles, timed)
        return
    fronts = {solver: _median_front(selection, problem, runs) for solver, runs in groups.items()}
    found = {solver: front for solver, front in fronts.items() if front is not None}
    if not any(map(len, found.values())):
        return
    reference = selection.reference(problem)
    if m == 2:
        yield "fronts", figures.fronts(problem, styles, found, reference)
        return
    views = [front_plots.scatter_3d] * (m == 3) + [front_plots.parallel_coordinates]
    for kind, view in zip(("fronts", "parallel-coordinates"), views, strict=False):
        yield kind, front_plots.panels(problem, found, reference, [view], styles)


def _origin(selection: Selection, problem: str, groups: Groups) -> float | None:
    """Return the best known objective, unless runs beat it, which distances to it would hide."""
    best = selection.problems[problem]["best_known"]
    if best is None:
        return None
    floor = selection.floor(problem)
    return None if any((runs["cost"] < floor).any() for runs in groups.values()) else best


def _convergence(
    selection: Selection, problem: str, styles: Styles, groups: Groups, origin: float | None
) -> Any:
    single = selection.problems[problem]["objectives"] == 1
    column, name = ("fun", "objective") if single else ("igd", "IGD")
    histories = [each for each in reading.ARRAYS if each.startswith("history")]
    columns = ["evals", "feasible", "violation", column, *histories]
    bands, violations, recorded = {}, {}, False
    for solver, runs in groups.items():
        table = selection.first_runs(problem, solver, columns, HISTORY_RUNS)
        recorded |= table["history"].null_count < len(table)
        feasible = progress.numbers(table["feasible"]) == 1
        if len(ends := runs[runs["feasible"]].dropna(subset=column)):
            bands[solver] = _band(table.filter(feasible), "history", ends, column)
        if len(ends := runs[~runs["feasible"]]):
            violations[solver] = _band(
                table.filter(~feasible), "history_violation", ends, "violation"
            )
    if not (recorded and (bands or violations)):
        return None
    return figures.convergence(problem, styles, groups, bands, violations, name, origin)


def _band(first: pa.Table, history: str, runs: pd.DataFrame, column: str) -> progress.Curve:
    """Return quartiles over time of the first runs, and at the end those of all, as tables do."""
    last, end = runs["evals"].max(), progress.quartiles(runs[column].to_numpy())[:, None]
    if len(first) == 0:
        return np.array([last]), end
    records = progress.Records.of(first, history, progress.numbers(first[column]))
    evals, quartiles = progress.quartiles_over_time(records)
    return np.append(evals[evals < last], last), np.hstack([quartiles[:, evals < last], end])


def _median_front(selection: Selection, problem: str, runs: pd.DataFrame) -> np.ndarray | None:
    """Return the front of a solver's median run, if it is stored."""
    run = runs.sort_values(["merit", "seed"]).iloc[(len(runs) - 1) // 2]
    for table in selection.chunks(problem, run["solver"], ["seed", "front"]):
        column = table["front"].filter(table["seed"].to_numpy() == run["seed"])
        if len(column) > column.null_count:
            points, mask = reading.padded_fronts(column, selection.problems[problem]["objectives"])
            return points[mask]
    return None
