"""Choosing what the plots of a study show, and fetching it from the folder."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcop.errors import require
from jaxcop.study import reading
from jaxcop.study.reporting import comparisons, figures, references

HISTORY_RUNS = 1000
CAPTIONS = {
    "convergence": (
        f"Convergence: the median and the band between the quartiles, over up to {HISTORY_RUNS:,} "
        "runs. A curve begins when half of the runs have a feasible point, and distances to the "
        f"best known objective stop at {figures.ERROR_FLOOR:g}."
    ),
    "run-lengths": "Run lengths: the share of all runs that succeed within so many evaluations.",
    "fronts": "Fronts: that of each solver's median run by hypervolume.",
}


class Plot(NamedTuple):
    """A Matplotlib figure of one problem.

    Attributes:
        kind: `convergence`, `run-lengths` or `fronts`.
        problem: The problem's label.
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
        with require("matplotlib", "study").rc_context({"pdf.fonttype": 42}):
            self.figure.savefig(output, format=form, dpi=200)
        return output.getvalue()


def draw(folder: Path, study: dict[str, Any], runs: pd.DataFrame) -> Iterator[Plot]:
    """Yield the plots of one kind of problem. `runs` is from `comparisons.with_merit`."""
    ranks = comparisons.solver_ranks(runs).mean()
    best = ranks.nsmallest(figures.MAX_SOLVERS).index
    colours = {solver: i for i, solver in enumerate(s for s in ranks.index if s in best)}
    by_problem = dict(iter(runs[runs["solver"].isin(best)].groupby("problem")))
    for number, problem in enumerate(study["problems"], 1):
        if (own := by_problem.get(problem["label"])) is None:
            continue
        styles = {solver: colours[solver] for solver in own["solver"].unique()}
        slug = re.sub(r"[^A-Za-z0-9]+", "-", problem["label"])[:40].strip("-")
        for kind, figure in _figures(folder, study, problem, own, styles):
            if figure is not None:
                yield Plot(kind, problem["label"], f"{number:02}-{slug}-{kind}", figure)


def _figures(
    folder: Path,
    study: dict[str, Any],
    problem: dict[str, Any],
    runs: pd.DataFrame,
    styles: dict[str, int],
) -> Iterator[tuple[str, Any]]:
    label, m = problem["label"], problem["objectives"]
    pairs = {p["solver"]: p for p in study["pairs"] if p["problem"] == label}
    reference = references.stored_front(folder, problem)
    if study["history"] and (m == 1 or reference is not None):
        columns = ["history_evals", "history"]
        histories = {
            solver: reading.first_runs(folder, study, pairs[solver], columns, HISTORY_RUNS)
            for solver in styles
        }
        yield "convergence", figures.convergence(figures.Canvas(label, styles), histories, problem)
    if m == 1:
        yield "run-lengths", figures.run_lengths(figures.Canvas(label, styles), runs)
    elif runs["feasible"].any():
        found = {
            solver: _median_front(folder, study, pairs[solver], own, m)
            for solver, own in runs.groupby("solver", sort=False)
        }
        yield "fronts", figures.fronts(figures.Canvas(label, styles, m == 3), found, reference)


def _median_front(
    folder: Path, study: dict[str, Any], pair: dict[str, Any], runs: pd.DataFrame, m: int
) -> np.ndarray:
    seed = runs.sort_values(["merit", "seed"])["seed"].iloc[(len(runs) - 1) // 2]
    just_it = study | {"first_seed": int(seed), "seeds": 1}
    table = reading.first_runs(folder, just_it, pair, ["front"], 1)
    points, mask = reading.padded_fronts(table["front"], m)
    return points[mask]
