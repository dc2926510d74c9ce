"""Which solver is better: tests against a baseline, and ranks over all problems."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy  # Its submodules load when they are first used.
from jaxtyping import Float

from jaxcop.study.reporting.tables import Table

Sample = Float[np.ndarray, " runs"]


def with_merit(runs: pd.DataFrame, column: str, tie: float) -> pd.DataFrame:
    """Add `value`, the measure that `column` holds, and `merit`, a run's rank on its problem.

    Feasible runs come first, by their value, and then the others by their violation. Values
    within `tie` of the problem's best are made equal, since rounding alone tells them apart.
    """
    sign = -1 if column == "hypervolume" else 1
    cost = (sign * runs[column]).where(runs["feasible"])
    best = cost.groupby(runs["problem"]).transform("min")
    cost = cost.mask(cost - best <= tie, best)
    keys = pd.DataFrame({"violation": runs["violation"], "cost": cost})
    order = keys.groupby(list(keys), dropna=False).ngroup()
    return runs.assign(value=sign * cost, merit=order.groupby(runs["problem"]).rank())


def holm(p_values: Sample) -> Sample:
    """Return p-values adjusted by Holm's step-down method. NaN is no test, and stays NaN."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full_like(p_values, np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def rank_sum(costs: Sample, others: Sample) -> tuple[float, bool]:
    """Return the two-sided p-value, with ties corrected for, and whether `costs` tend lower."""
    if len(np.unique(np.concatenate([costs, others]))) == 1:
        return 1.0, False
    test = scipy.stats.mannwhitneyu(costs, others)
    return test.pvalue, test.statistic < len(costs) * len(others) / 2


def comparison_table(runs: pd.DataFrame, measure: str, baseline: str, alpha: float) -> Table | None:
    """Test every solver against the baseline on every problem. `runs` is from `with_merit`."""
    rows = []
    for problem, on_problem in runs.groupby("problem", sort=False):
        groups = dict(iter(on_problem.groupby("solver", sort=False)))
        if (base := groups.pop(baseline, None)) is not None:
            rows += [{"problem": problem, "solver": s} | _tests(g, base) for s, g in groups.items()]
    if not rows:
        return None
    frame = pd.DataFrame(rows)
    frame.insert(4, "Welch Holm", holm(frame["Welch p"].to_numpy()))
    frame.insert(6, "rank-sum Holm", holm(frame["rank-sum p"].to_numpy()))
    frame["verdict"] = frame["verdict"].where(frame["rank-sum Holm"] <= alpha, "no difference")
    note = (
        "Two-sided tests. Welch's t compares the means of the feasible runs. The rank-sum test "
        "takes all runs, the infeasible ones last. Holm's correction is over all rows of this "
        f"table, and the verdict on the solver is that of the corrected rank-sum test at {alpha:g}."
    )
    formats = dict.fromkeys(frame.columns[2:-1], ".3g")
    return Table(f"Tests on the {measure}, against {baseline}", note, frame, formats)


def solver_ranks(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each solver's rank on each problem, by its median run. `runs` is from `with_merit`."""
    medians = runs.groupby(["problem", "solver"])["merit"].median().unstack()
    return medians[runs["solver"].unique()].rank(axis=1)


def rank_table(runs: pd.DataFrame, measure: str) -> Table | None:
    """Give Friedman's mean ranks, over the problems that every solver has runs on."""
    ranks = solver_ranks(runs).dropna()
    problems, solvers = ranks.shape
    if problems < 2 or solvers < 2:
        return None
    note = f"Solvers are ranked by their median run on each of {problems} problems, and 1 is best. "
    if solvers < 3:
        note += "Friedman's test needs three solvers."
    elif (ranks.nunique(axis=1) == 1).all():
        note += "They tie on every problem."
    else:
        test = scipy.stats.friedmanchisquare(*ranks.to_numpy().T)
        note += f"Friedman's chi-squared is {test.statistic:.4g}, with p = {test.pvalue:.3g}."
    frame = ranks.mean().sort_values(kind="stable").rename("mean rank").reset_index()
    return Table(f"Friedman ranks by the {measure}", note, frame, {"mean rank": ".2f"})


def _tests(group: pd.DataFrame, base: pd.DataFrame) -> dict[str, Any]:
    samples = [each["value"].dropna().to_numpy() for each in (group, base)]
    t = p = math.nan
    if min(map(len, samples)) > 1:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # The shift keeps equal constants from differing by the rounding of their means.
            t, p = scipy.stats.ttest_ind(*(s - samples[1][0] for s in samples), equal_var=False)
    p_ranks, lower = rank_sum(group["merit"].to_numpy(), base["merit"].to_numpy())
    verdict = "better" if lower else "worse"
    return {"Welch t": t, "Welch p": p, "rank-sum p": p_ranks, "verdict": verdict}
