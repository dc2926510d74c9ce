"""Ranks over all problems: Friedman's test, and the post-hoc tests that follow it.

The formulas are those of Demšar, Statistical comparisons of classifiers over multiple data sets
(JMLR 7, 2006). They are approximations for many problems, so small studies get exact p-values.
"""

import itertools
import math

import numpy as np
import pandas as pd
import scipy  # Its submodules load when they are first used.

from jaxcop.study.reporting import exact
from jaxcop.study.reporting.comparisons import Sample, holm
from jaxcop.study.reporting.contest import Contest, counted
from jaxcop.study.reporting.tables import Table

MAX_PAIRED = 30
"""With more solvers than this, neither a table nor a diagram of all pairs can be read."""


def mean_ranks(contest: Contest) -> pd.Series:
    """Return the mean ranks, best first, over the problems that every solver has runs on."""
    return contest.ranks.dropna().mean().sort_values(kind="stable")


def has_pairs(contest: Contest) -> bool:
    """Return whether post-hoc tests of all pairs apply."""
    return len(contest.ranks.dropna()) > 1 and 1 < len(contest.solvers) <= MAX_PAIRED


def critical_difference(contest: Contest) -> float:
    """Return how far two mean ranks must be apart to differ by Nemenyi's test, or infinity."""
    if (null := _null(contest)) is not None:
        ranges = np.unique(np.ptp(null.outcomes, axis=1))
        return ranges[_nemenyi(contest, ranges) <= contest.rules.alpha].min(initial=math.inf)
    quantile = scipy.stats.studentized_range.isf(contest.rules.alpha, len(contest.solvers), np.inf)
    return float(quantile) / math.sqrt(2) * _standard_error(contest)


def describe_difference(contest: Contest) -> str:
    """Say what the critical difference is."""
    if (difference := critical_difference(contest)) > len(contest.solvers) - 1:
        return "no difference can be significant"
    return f"the critical difference is {difference:.2f}"


def groups_alike(ranks: Sample, difference: float) -> list[tuple[int, int]]:
    """Return the first and last of each longest stretch of sorted ranks that do not differ."""
    lasts = np.searchsorted(ranks, ranks + difference - 1e-9) - 1
    return [
        (first, int(last))
        for first, last in enumerate(lasts)
        if last > first and (first == 0 or last > lasts[first - 1])
    ]


def rank_table(contest: Contest) -> Table | None:
    """Give the ranking, with Friedman's test and each solver's test against the first."""
    ranks = contest.ranks.dropna()
    problems, solvers = ranks.shape
    if problems == 0 or solvers < 2:
        return None
    frame = mean_ranks(contest).to_frame("mean rank")
    frame["first on"] = ranks.eq(ranks.min(axis=1), axis=0).sum()
    rates = [name for name in ("feasible", "success") if contest.shared[name].notna().any()]
    pairs = contest.shared.groupby(["solver", "problem"])[rates].mean()
    frame[rates] = pairs.astype(float).groupby("solver").mean()

    where = f"each of {problems} problems" if problems > 1 else "one problem"
    note = f"Solvers are ranked by their median run on {where}, and 1 is best. "
    if left_out := len(contest.ranks) - problems:
        note += f"Left out, since some solver has no run there: {counted(left_out, 'problem')}. "
    note += "First on counts the problems on which none is better. "
    if problems > 1:
        behind = (frame["mean rank"] - frame["mean rank"].iloc[0]).to_numpy()
        frame["Holm p"] = holm(np.append(np.nan, _p_values(contest, behind[1:])))
        note += f"Holm p is of the post-hoc test against the first solver. {_friedman(contest)} "
    formats = {"mean rank": ".2f", "first on": ",d", "Holm p": ".3g"} | dict.fromkeys(rates, ".1%")
    title, name = f"Friedman ranks by the {contest.measure.title}", f"{contest.measure.name}-ranks"
    return Table(title, note + contest.caveats, frame.reset_index(), formats, name)


def posthoc_table(contest: Contest) -> Table | None:
    """Test the mean ranks of every two solvers."""
    if not has_pairs(contest):
        return None
    ranks = mean_ranks(contest)
    ahead, behind = np.triu_indices(len(ranks), 1)
    lead = ranks.to_numpy()[behind] - ranks.to_numpy()[ahead]
    z = lead / _standard_error(contest)
    frame = pd.DataFrame({"solver": ranks.index[ahead], "other": ranks.index[behind]})
    frame = frame.assign(lead=lead, z=z, p=_p_values(contest, lead))
    frame["Holm p"] = holm(frame["p"].to_numpy())
    frame["Nemenyi p"] = _nemenyi(contest, lead)
    note = (
        "The lead is in mean rank, and z is the lead over its standard error. Holm's correction is "
        f"over all pairs. By Nemenyi's test at {contest.rules.alpha:g}, "
        f"{describe_difference(contest)}. {_friedman(contest)} {contest.caveats}"
    )
    formats = dict.fromkeys(["lead", "z"], ".2f") | dict.fromkeys(frame.columns[4:], ".3g")
    title = f"Post-hoc tests of the ranks by the {contest.measure.title}"
    return Table(title, note, frame, formats, f"{contest.measure.name}-posthoc")


def _standard_error(contest: Contest) -> float:
    problems, solvers = contest.ranks.dropna().shape
    return math.sqrt(solvers * (solvers + 1) / (6 * problems))


def _null(contest: Contest) -> exact.MeanRanks | None:
    return exact.mean_ranks(contest.ranks.dropna().to_numpy())


def _p_values(contest: Contest, leads: Sample) -> Sample:
    """Return the chance that two given solvers are so far apart in mean rank."""
    if (null := _null(contest)) is None:
        return 2 * scipy.stats.norm.sf(leads / _standard_error(contest))
    gaps = [high - low for low, high in itertools.combinations(null.outcomes.T, 2)]
    return np.array([np.mean([null.at_least(gap, lead) for gap in gaps]) for lead in leads])


def _nemenyi(contest: Contest, leads: Sample) -> Sample:
    """Return the chance that any two solvers are so far apart."""
    if (null := _null(contest)) is None:
        q = leads / _standard_error(contest) * math.sqrt(2)
        return scipy.stats.studentized_range.sf(q, len(contest.solvers), np.inf)
    ranges = np.ptp(null.outcomes, axis=1)
    return np.array([null.at_least(ranges, lead) for lead in leads])


def _friedman(contest: Contest) -> str:
    ranks, null = contest.ranks.dropna(), _null(contest)
    if (ranks.nunique(axis=1) == 1).all():
        return "They tie on every problem."
    method = "P-values are exact." if null else "P-values are approximations for many problems."
    if ranks.shape[1] == 2:
        text = "With two solvers, the test of their ranks is the sign test."
    else:
        statistic, p = scipy.stats.friedmanchisquare(*ranks.to_numpy().T)
        if null is not None:  # The statistic grows with this sum.
            p = null.at_least(np.square(null.outcomes).sum(axis=1), np.square(ranks.mean()).sum())
        text = f"Friedman's chi-squared is {statistic:.4g}, with p = {p:.3g}."
        if p > contest.rules.alpha:
            text += " That is not significant, so do not rely on the post-hoc tests."
    if critical_difference(contest) > ranks.shape[1] - 1:
        method += " Warning: with so few problems, no ranks can differ by Nemenyi's test."
    return f"{text} {method}"
