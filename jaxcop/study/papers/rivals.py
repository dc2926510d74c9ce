"""Our runs against the figures that a paper prints for its rivals, and its t-tests again."""

import math
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import scipy

from jaxcop.study.papers.part import ALPHA, WORSE, Part, published, verdict
from jaxcop.study.papers.verdicts import MARGIN, compare, figures_of, margin
from jaxcop.study.reading import load
from jaxcop.study.reporting.tables import Table


def against_rivals(
    main: Part, paper: str, part: str, means_title: str, tests_title: str | None = None
) -> Part:
    """Return the experiment that holds the runs of a paper's `part` against its rivals."""

    def judge(folder: Path) -> list[Table]:
        rivals = published("rivals", paper, as_text=["mean"])
        own = published(paper, part).set_index("problem")["mean"]
        means, tests = [], []
        for problem, runs in load(folder).groupby("problem", sort=False):
            if len(theirs := rivals[rivals["problem"] == problem]):
                means.append(_means(problem, runs, own[problem], theirs))
                tested = theirs.dropna(subset=["t"]).iterrows()
                tests += [_test(problem, runs, rival, main.study.seeds) for _, rival in tested]
        tables = [_means_table(means_title, means)] if means else []
        return tables + ([_tests_table(tests_title, tests)] if tests_title and tests else [])

    return main._replace(judge=judge, runs_of=part, remark="")


def t_test(ours: tuple[float, float, int], theirs: tuple[float, float, int]) -> tuple[float, float]:
    """Return Welch's t, positive if ours is lower, and p, from means, deviations and sizes."""
    if ours[1] == theirs[1] == 0:
        return math.copysign(math.inf, theirs[0] - ours[0]), 0.0
    t, p = scipy.stats.ttest_ind_from_stats(*theirs, *ours, equal_var=False)
    return float(t), float(p)


def _means(problem: str, runs: pd.DataFrame, own: float, theirs: pd.DataFrame) -> dict[str, Any]:
    rivals = dict(zip(theirs["rival"], map(float, theirs["mean"]), strict=True))
    means = {"mean": figures_of(runs)["mean"], "paper mean": own}
    place, paper_place = (
        1 + sum(compare(mean, rival) == WORSE for rival in rivals.values())
        for mean in means.values()
    )
    places = {"place": place, "paper place": paper_place, "verdict": verdict(place == paper_place)}
    return {"problem": problem} | means | rivals | places


def _means_table(title: str, rows: list[dict[str, Any]]) -> Table:
    frame, last = pd.DataFrame(rows), ["place", "paper place", "verdict"]
    frame = frame[[*frame.columns.drop(last), *last]]
    note = (
        "The rivals' means are the published ones. A place is one more than the number of rivals "
        f"whose mean is lower by over {MARGIN:g} × max(1, |f|). A row agrees if the places do."
    )
    return Table(title, note, frame, dict.fromkeys(frame.columns[1:-1], ".8g"))


def _test(problem: str, runs: pd.DataFrame, rival: pd.Series, their_runs: int) -> dict[str, Any]:
    ours, mean = figures_of(runs), float(rival["mean"])
    if ours["mean"] == math.inf:
        t, p = -math.inf, 0.0
    elif _prints_as(ours["mean"], rival["mean"]):
        t, p = 0.0, 1.0
    elif len(runs) < 2:
        t, p = math.nan, 1.0
    else:
        t, p = t_test((ours["mean"], ours["std"], len(runs)), (mean, rival["std"], their_runs))
    outcome = _outcome(t, p)
    claimed = _outcome(rival["t"], 2 * scipy.stats.t.sf(abs(rival["t"]), rival["df"]))
    row = {"problem": problem, "rival": rival["rival"], "t": t, "outcome": outcome}
    return row | {"paper t": rival["t"], "paper": claimed, "verdict": verdict(outcome == claimed)}


def _prints_as(value: float, text: str) -> bool:
    """Whether `value` is close to a printed figure, and gives its digits if rounded or cut off."""
    printed, ways = Decimal(text), (ROUND_HALF_EVEN, ROUND_DOWN)
    close = abs(value - float(printed)) <= margin(value)
    return close and printed in [Decimal(value).quantize(printed, way) for way in ways]


def _outcome(t: float, p: float) -> str:
    return "tie" if p > ALPHA else "win" if t > 0 else "loss"


def _tests_table(title: str, rows: list[dict[str, Any]]) -> Table:
    note = (
        f"Welch's t-test at {ALPHA} of our runs against the rival's published mean and deviation. "
        "A positive t favours the paper's own solver. Means that agree in the rival's printed "
        "digits tie, and an infeasible run loses. A row agrees if the outcome is the paper's."
    )
    return Table(title, note, pd.DataFrame(rows), {"t": ".3g", "paper t": ".3g"})
