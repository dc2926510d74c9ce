"""Wilcoxon's signed-rank test of each solver against the baseline, over all problems."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # Its submodules load when they are first used.

from jaxcop.study.reporting import comparisons, exact
from jaxcop.study.reporting.contest import Contest
from jaxcop.study.reporting.tables import Table


def signed_rank_table(contest: Contest, average: str) -> Table | None:
    """Test the differences between two solvers' averages on the problems that both have runs on."""
    if len(contest.solvers) < 2 or len(contest.ranks) < 2:
        return None
    runs = contest.runs
    values = runs["cost"].fillna(runs["violation"])
    keys = [runs["solver"], runs["problem"]]
    share = runs["feasible"].groupby(keys).transform("mean")
    counts = runs["feasible"] | (share == 0)
    pairs = pd.DataFrame({"share": share, "value": values.where(counts)}).groupby(keys)
    outcomes = pairs.agg({"share": "first", "value": average})
    least = pairs["value"].min()  # The mean of equal values must not differ by rounding.
    outcomes["value"] = outcomes["value"].mask(least == pairs["value"].max(), least)
    base = outcomes.loc[contest.baseline]
    frame = pd.DataFrame(
        {"solver": solver} | _test(outcomes.loc[solver], base, contest.rules.tie)
        for solver in contest.solvers
        if solver != contest.baseline
    )
    frame["Holm p"] = comparisons.holm(frame["p"].to_numpy())
    p = frame["Holm p" if contest.rules.correction == "holm" else "p"]
    side = np.where(frame["R+"] > frame["R-"], comparisons.BETTER, comparisons.WORSE)
    frame["verdict"] = np.where(p <= contest.rules.alpha, side, comparisons.SAME)
    note = (
        f"Two-sided, on the differences between the {average}s of the feasible runs, which are not "
        "rescaled. R+ sums the ranks of the problems on which the solver is better than the "
        "baseline, and R- the others. Equal ones are left out. A difference in the share of "
        "feasible runs outranks all others, and violations are compared where neither has one. "
        f"The verdict is at {comparisons.level(contest)}. "
    )
    compared = frame[["better", "equal", "worse"]].sum(axis=1).to_numpy()
    if not comparisons.decidable(contest, 2.0 ** (1 - compared)).all():
        note += "Warning: there are too few problems for a verdict other than no difference. "
    formats = dict.fromkeys(["better", "equal", "worse"], ",d") | dict.fromkeys(["R+", "R-"], ".1f")
    formats |= dict.fromkeys(["p", "Holm p"], ".3g")
    title = f"Wilcoxon signed-rank test on the {contest.measure.title}, against {contest.baseline}"
    name = f"{contest.measure.name}-signed-rank"
    return Table(title, note + contest.caveats, frame, formats, name)


def _test(own: pd.DataFrame, base: pd.DataFrame, tie: float) -> dict[str, Any]:
    own, base = own.align(base, join="inner", axis=0)
    by_share = (own["share"] - base["share"]).round(12)
    by_value = (base["value"] - own["value"]).fillna(0)
    gains = by_share.where(by_share != 0, by_value.mask(by_value.abs() <= tie * own["share"], 0))
    sizes = pd.DataFrame({"by share": by_share != 0, "size": gains.abs()})[gains != 0]
    ranks = sizes.groupby(list(sizes)).ngroup().rank().to_numpy()
    signs = np.sign(gains[gains != 0].to_numpy())
    positive = ranks[signs > 0].sum()
    p = exact.signed_rank_p(ranks, positive)
    return {
        "better": (gains > 0).sum(),
        "equal": (gains == 0).sum(),
        "worse": (gains < 0).sum(),
        "R+": positive,
        "R-": ranks.sum() - positive,
        "p": scipy.stats.wilcoxon(signs * ranks).pvalue if p is None else p,
    }
