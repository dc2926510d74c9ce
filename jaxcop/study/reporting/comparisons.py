"""Tests and effect sizes of each solver against a baseline, a problem at a time."""

import itertools
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy  # Its submodules load when they are first used.
from jaxtyping import Bool, Float

from jaxcop.study.reporting import exact
from jaxcop.study.reporting.contest import Contest
from jaxcop.study.reporting.tables import Table

Sample = Float[np.ndarray, " runs"]

BETTER, WORSE, SAME = "better", "worse", "no difference"
CORRECTIONS = ("holm", "none")
# Vargha and Delaney's levels of A12.
_EFFECTS = {"large": 0.71, "medium": 0.64, "small": 0.56, "negligible": 0.5}


def holm(p_values: Sample) -> Sample:
    """Return p-values adjusted by Holm's step-down method. NaN is no test, and stays NaN."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full_like(p_values, np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def decidable(contest: Contest, least: Sample) -> Bool[np.ndarray, " tests"]:
    """Return which tests could be significant, if each had the least p-value that it can have."""
    return (holm(least) if contest.rules.correction == "holm" else least) <= contest.rules.alpha


def level(contest: Contest) -> str:
    """Say how small a p-value must be."""
    correction = "with Holm's" if contest.rules.correction == "holm" else "without"
    return f"{contest.rules.alpha:g}, {correction} correction"


def rank_sum(costs: Sample, others: Sample) -> tuple[float, bool]:
    """Return the two-sided p-value, exact if that is cheap, and whether `costs` tend lower."""
    ranks = np.split(scipy.stats.rankdata(np.concatenate([costs, others])), [len(costs)])
    if (p := exact.rank_sum_p(*ranks)) is None:
        p = scipy.stats.mannwhitneyu(costs, others, method="asymptotic").pvalue
    return p, ranks[0].mean() < ranks[1].mean()


def a12(costs: Sample, others: Sample) -> float:
    """Return the chance that one of `costs` is below one of `others`. A tie counts half."""
    ordered = np.sort(costs)
    below, up_to = ordered.searchsorted(others, "left"), ordered.searchsorted(others, "right")
    return (below.sum() + up_to.sum()) / (2 * len(costs) * len(others))


def baseline_table(contest: Contest) -> Table | None:
    """Test every solver against the baseline on every problem."""
    rows = []
    for problem, groups in contest.by_problem():
        if (base := groups.pop(contest.baseline, None)) is not None:
            rows += [
                {"problem": problem, "solver": solver} | _tests(group, base, contest.measure.sign)
                for solver, group in groups.items()
            ]
    if not rows:
        return None
    frame = pd.DataFrame(rows)
    frame.insert(4, "Welch Holm", holm(frame["Welch p"].to_numpy()))
    frame.insert(6, "rank-sum Holm", holm(frame["rank-sum p"].to_numpy()))
    p = frame["rank-sum Holm" if contest.rules.correction == "holm" else "rank-sum p"]
    decided = (p <= contest.rules.alpha) & (frame["A12"] != 0.5)
    frame["verdict"] = frame["verdict"].where(decided, SAME)
    note = (
        "Two-sided tests. Welch's t compares the means of the feasible runs. The rank-sum test "
        "takes all runs, the infeasible ones last. Holm's correction is over all rows. A12 is the "
        "chance that a run of the solver beats one of the baseline. The verdict on the solver is "
        f"that of {deciding_test(contest)} {contest.caveats}"
    )
    formats = dict.fromkeys(frame.columns[2:7], ".3g") | {"A12": ".2f"}
    title = f"Tests on the {contest.measure.title}, against {contest.baseline}"
    return Table(title, note, frame, formats, f"{contest.measure.name}-tests")


def deciding_test(contest: Contest) -> str:
    """End a sentence with the test that gives the verdicts, and warn if it cannot give any."""
    return f"the Wilcoxon rank-sum test at {level(contest)}. {too_few_runs(contest)}".strip()


def too_few_runs(contest: Contest) -> str:
    """Return a warning if some verdicts could not be other than `SAME`, whatever the runs gave."""
    sizes = contest.runs.groupby(["problem", "solver"]).size().unstack()
    base = sizes.pop(contest.baseline).to_numpy()[:, None]
    least = 2 / scipy.special.comb(sizes.to_numpy() + base, base)[np.isfinite(sizes + base)]
    if (hopeless := np.count_nonzero(~decidable(contest, least))) == 0 or not contest.rules.alpha:
        return ""
    tests = len(least) if contest.rules.correction == "holm" else 1
    enough = (
        n for n in itertools.count(1) if 2 * tests / math.comb(2 * n, n) <= contest.rules.alpha
    )
    which = "any difference" if hopeless == len(least) else f"{hopeless:,} of the differences"
    return (
        f"Warning: there are too few runs for {which} in the {contest.measure.title} to be "
        f"significant. That takes at least {next(enough)} of each solver."
    )


def _tests(group: pd.DataFrame, base: pd.DataFrame, sign: int) -> dict[str, Any]:
    samples = [sign * each["cost"].dropna().to_numpy() for each in (group, base)]
    t = p = math.nan
    if min(map(len, samples)) > 1 and any(s.min() < s.max() for s in samples):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # The shift keeps equal constants from differing by the rounding of their means.
            t, p = scipy.stats.ttest_ind(*(s - samples[1][0] for s in samples), equal_var=False)
    merits = group["merit"].to_numpy(), base["merit"].to_numpy()
    (p_ranks, lower), chance = rank_sum(*merits), a12(*merits)
    size = round(max(chance, 1 - chance), 12)
    return {
        "Welch t": t,
        "Welch p": p,
        "rank-sum p": p_ranks,
        "verdict": BETTER if lower else WORSE,
        "A12": chance,
        "effect": next(word for word, least in _EFFECTS.items() if size >= least),
    }
