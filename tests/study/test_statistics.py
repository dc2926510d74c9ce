"""Each statistic of a report, against an independent computation."""

import functools
import itertools
import math
import re
import statistics

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.stats

from jaxcop.study.reporting import (
    comparisons,
    competitions,
    overviews,
    progress,
    rankings,
    signed_ranks,
    standard,
    summaries,
)
from jaxcop.study.reporting.contest import INDICATORS, OBJECTIVE, Contest, Rules


def runs_of(problem="p", **samples):
    """Runs on one problem. A negative value stands for an infeasible run with that violation."""
    rows = [(solver, float(value)) for solver, values in samples.items() for value in values]
    runs = pd.DataFrame(rows, columns=["solver", "fun"]).assign(problem=problem, success=np.nan)
    return runs.assign(violation=np.maximum(-runs["fun"], 0), feasible=runs["fun"] >= 0)


def contest_of(*frames, measure=OBJECTIVE, **rules):
    runs = pd.concat(frames, ignore_index=True)
    return Contest(runs, measure, list(runs["solver"].unique()), Rules(**rules))


def single_runs(values):
    """A contest with one run of each solver, in the columns, on each problem, in the rows."""
    rows = [{f"s{j}": [value] for j, value in enumerate(row)} for row in values]
    return contest_of(*(runs_of(f"p{i}", **row) for i, row in enumerate(rows)))


def messy(seed):
    """Few distinct values, so that there are ties, and runs and whole pairs that are infeasible."""
    rng = np.random.default_rng(seed)
    values = [[1, 2], [1], [-2, -1, 1, 3], [-3, -1], [0, 1, 2, 5, 9]]
    frames = [
        runs_of(f"p{i}", **{s: rng.choice(values[rng.integers(5)], 5) for s in "abcd"})
        for i in range(9)
    ]
    contest = contest_of(*frames, tie=0)
    outcomes = {
        key: sorted(zip(runs["violation"], runs["fun"], strict=True))
        for key, runs in contest.runs.groupby(["problem", "solver"])
    }
    return contest, outcomes


def test_statistics_cover_feasible_runs_and_rates_all_runs():
    runs = runs_of(a=[1.0, 2.0, 6.0, -1.0], b=[-1.0, -2.0]).assign(evals=1000)
    runs["evals_to_success"] = [200, 400, *[np.nan] * 4]
    runs["success"] = runs["evals_to_success"].notna()
    a, b = summaries.objective_table(runs, 1e-4).frame.iloc[:, 2:].to_numpy()
    np.testing.assert_allclose(a, [4, 0.75, 1, 2, 3, 6, math.sqrt(7), 0.5, (600 + 2000) / 2])
    np.testing.assert_array_equal(b, [2, 0, *[np.nan] * 5, 0, np.inf])


def test_holm_steps_down_and_skips_absent_tests():
    adjusted = comparisons.holm([0.04, np.nan, 0.01, 0.03, 0.005, 0.9])
    np.testing.assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.025, 0.9])


def test_comparisons_match_scipy():
    rng = np.random.default_rng(0)
    base, low, same = rng.uniform(1, 2, 30), rng.uniform(0.2, 1.5, 25), rng.uniform(1, 2, 30)
    lucky = [*low[:5], *-rng.uniform(1, 2, 25)]
    contest = contest_of(runs_of(base=base, low=low, same=same, lucky=lucky))
    frame = comparisons.baseline_table(contest).frame
    assert list(frame["verdict"]) == ["better", "no difference", "worse"]
    welch = [scipy.stats.ttest_ind(s, base, equal_var=False) for s in (low, same, low[:5])]
    np.testing.assert_allclose(frame[["Welch t", "Welch p"]], [tuple(test) for test in welch])
    ordered = [low, same, [value if value > 0 else 100 - value for value in lucky]]
    expected = [scipy.stats.mannwhitneyu(sample, base, method="exact").pvalue for sample in ordered]
    np.testing.assert_allclose(frame["rank-sum p"], expected)
    np.testing.assert_allclose(frame["rank-sum Holm"], comparisons.holm(expected))


@pytest.mark.parametrize(("runs", "warned"), [(5, True), (6, False)])
def test_too_few_runs_for_any_verdict_are_pointed_out(runs, warned):
    frames = [runs_of(p, a=range(runs), b=range(10, 10 + runs)) for p in "1234567"]
    table = standard_table(contest_of(*frames))
    assert table.grid.totals[0][-1].text == ("0/0/7" if warned else "0/7/0")
    assert bool(re.search("too few runs for any .* at least 6 of", table.note)) == warned


def test_constant_samples_have_no_t_test():
    frame = comparisons.baseline_table(contest_of(runs_of(a=[1, 1], b=[2, 2]))).frame
    assert frame["Welch p"].isna().all()


@pytest.mark.parametrize(("wins", "losses", "ties"), [(5, 0, 0), (6, 0, 3), (17, 7, 2)])
def test_the_ranks_of_two_solvers_get_the_sign_test(wins, losses, ties):
    contest = single_runs([[1, 2]] * wins + [[2, 1]] * losses + [[1, 1]] * ties)
    p = scipy.stats.binomtest(wins, wins + losses).pvalue
    assert rankings.rank_table(contest).frame["Holm p"][1] == pytest.approx(p)
    np.testing.assert_allclose(rankings.posthoc_table(contest).frame.iloc[0, 4:].astype(float), p)
    ranks, difference = rankings.mean_ranks(contest), rankings.critical_difference(contest)
    assert bool(rankings.groups_alike(ranks.to_numpy(), difference)) == (p > 0.05)


@pytest.mark.parametrize("shape", [(5, 3), (3, 4)])
def test_friedmans_test_and_those_after_it_are_exact_for_few_problems(shape):
    values = np.random.default_rng(5).integers(0, 3, shape) + np.arange(shape[1])
    ranks = scipy.stats.rankdata(values, axis=1)
    means = np.mean(list(itertools.product(*map(itertools.permutations, ranks))), axis=1)
    table = rankings.posthoc_table(single_runs(values))
    assert f"p = {np.mean(means.var(1) > ranks.mean(0).var() - 1e-9):.3g}." in table.note
    for lead, p, nemenyi in table.frame[["lead", "p", "Nemenyi p"]].to_numpy():
        assert p == pytest.approx(np.mean(abs(means[:, 0] - means[:, 1]) > lead - 1e-9))
        assert nemenyi == pytest.approx(np.mean(np.ptp(means, axis=1) > lead - 1e-9))


@pytest.mark.parametrize("problems", [5, 8, 10, 240])
def test_the_signed_rank_test_matches_scipy(problems):
    values = 2.5e8 + np.random.default_rng(problems).integers(0, 9, (problems, 2)) + [1, 0]
    (row,) = signed_ranks.signed_rank_table(single_runs(values), "mean").frame.to_dict("records")
    gains = values[:, 0] - values[:, 1]
    method = scipy.stats.PermutationMethod(n_resamples=np.inf) if problems < 99 else "approx"
    test = scipy.stats.wilcoxon(gains[gains != 0], method=method)
    assert (min(row["R+"], row["R-"]), row["p"]) == pytest.approx(tuple(test))
    assert (row["better"], row["equal"]) == ((gains > 0).sum(), (gains == 0).sum())


def test_feasibility_outranks_any_gain_in_the_signed_rank_test():
    frames = [
        runs_of(a=[9, 9], b=[1, -1]),
        runs_of("q", a=[1e9], b=[1]),
        runs_of("r", a=[-3], b=[-1]),
    ]
    table = signed_ranks.signed_rank_table(contest_of(*frames, runs_of("s", a=[1])), "median")
    assert table.frame.loc[0, ["better", "equal", "worse", "R+", "R-"]].tolist() == [2, 0, 1, 3, 3]
    assert "too few problems" in table.note


@pytest.mark.parametrize(("tie", "verdict"), [(1e-8, "no difference"), (0, "worse")])
def test_rounding_noise_decides_nothing(tie, verdict):
    contest = contest_of(runs_of(a=[0.1] * 30, b=[0.1 + 1e-13] * 20), tie=tie)
    assert comparisons.baseline_table(contest).frame["verdict"][0] == verdict


@pytest.mark.parametrize(("correction", "verdict"), [("holm", "no difference"), ("none", "worse")])
def test_the_correction_can_be_left_out(correction, verdict):
    runs = runs_of(a=range(4), b=range(4, 8), c=range(8, 12))  # Each p is 2 in 70.
    table = comparisons.baseline_table(contest_of(runs, correction=correction))
    assert list(table.frame["verdict"]) == [verdict] * 2


def test_effect_sizes_count_the_pairs_that_are_won():
    contest, outcomes = messy(0)
    for row in comparisons.baseline_table(contest).frame.itertuples():
        pairs = list(itertools.product(*(outcomes[row.problem, s] for s in (row.solver, "a"))))
        chance = statistics.mean((ours < base) + (ours == base) / 2 for ours, base in pairs)
        assert pytest.approx(chance) == row.A12
        level = sum(abs(chance - 0.5) > limit - 1e-9 for limit in (0.06, 0.14, 0.21))
        assert row.effect == ("negligible", "small", "medium", "large")[level]


def test_friedman_ranks_match_scipy():
    values = np.random.default_rng(1).uniform(0, 1, (9, 6)) + np.linspace(0, 0.6, 6)
    table = rankings.rank_table(single_runs(values))
    frame, ranks = table.frame.sort_values("solver"), scipy.stats.rankdata(values, axis=1)
    np.testing.assert_allclose(frame["mean rank"], ranks.mean(0))
    np.testing.assert_array_equal(frame["first on"], (ranks == 1).sum(0))
    assert f"p = {scipy.stats.friedmanchisquare(*values.T).pvalue:.3g}" in table.note


def test_a_problem_that_some_solver_lacks_is_not_ranked():
    table = rankings.rank_table(contest_of(runs_of(a=[2], b=[1]), runs_of("q", a=[-1])))
    assert table.frame[["solver", "mean rank", "feasible"]].values.tolist() == [
        ["b", 1, 1],
        ["a", 2, 1],
    ]
    assert "no run there: 1 problem." in table.note


@pytest.mark.full
def test_post_hoc_tests_match_scikit_posthocs():
    posthocs = pytest.importorskip("scikit_posthocs")
    values = (np.random.default_rng(2).uniform(0, 1, (14, 5)) + np.linspace(0, 0.8, 5)).round(1)
    contest = single_runs(values)
    frame = rankings.posthoc_table(contest).frame
    pairs = tuple(frame[column].str[1:].astype(int) for column in ("solver", "other"))
    plain = posthocs.posthoc_siegel_friedman(values).to_numpy()
    expected = {
        "p": plain,
        "Holm p": posthocs.posthoc_siegel_friedman(values, p_adjust="holm").to_numpy(),
        "Nemenyi p": posthocs.posthoc_nemenyi_friedman(values).to_numpy(),
    }
    for column, matrix in expected.items():
        np.testing.assert_allclose(frame[column], matrix[pairs], rtol=1e-6)
    ranking = rankings.rank_table(contest).frame
    first, *others = ranking["solver"].str[1:].astype(int)
    np.testing.assert_allclose(ranking["Holm p"][1:], comparisons.holm(plain[first, others]))


@pytest.mark.parametrize(("solvers", "q"), [(2, 1.960), (4, 2.569), (10, 3.164)])
def test_the_critical_difference_has_demsars_quantiles(solvers, q, monkeypatch):
    monkeypatch.setattr(rankings, "_null", lambda _: None)
    difference = rankings.critical_difference(single_runs(np.ones((14, solvers))))
    assert difference == pytest.approx(q * math.sqrt(solvers * (solvers + 1) / 84), rel=3e-4)


def test_the_diagram_joins_just_those_that_nemenyi_cannot_tell_apart():
    values = np.random.default_rng(3).uniform(0, 1, (20, 7)) + np.linspace(0, 1.2, 7)
    contest = single_runs(values)
    lines = overviews.critical_difference(contest).axes[0].lines
    bars = [line.get_xdata() for line in lines if line.get_label() == "alike"]
    ranks, frame = rankings.mean_ranks(contest), rankings.posthoc_table(contest).frame
    joined = [
        any(low <= ranks[row.solver] and ranks[row.other] <= high for low, high in bars)
        for row in frame.itertuples()
    ]
    assert joined == list(frame["Nemenyi p"] > 0.05)
    assert 1 < len(bars) < 6


@pytest.mark.parametrize("seed", range(3))
def test_cec2017_follows_the_organisers_rule(seed):
    contest, outcomes = messy(seed)

    def by_means(runs):
        violations, values = zip(*runs, strict=True)
        return -violations.count(0), statistics.mean(violations), statistics.mean(values)

    def by_median(runs):
        violation, value = runs[2]
        return violation, 0 if violation else value

    def total(solver, key):
        return sum(
            1 + sum(key(outcomes[problem, other]) < key(runs) for other in "abcd")
            for (problem, own), runs in outcomes.items()
            if own == solver
        )

    frame = competitions.cec2017_table(contest).frame
    for solver, means, medians, both, _ in frame.itertuples(index=False):
        assert (means, medians) == (total(solver, by_means), total(solver, by_median))
        assert both == means + medians
    np.testing.assert_array_equal(frame["rank"], scipy.stats.rankdata(frame["total"], "min"))


@pytest.mark.parametrize("seed", range(3))
def test_cec2020_follows_the_organisers_rule(seed):
    contest, outcomes = messy(seed)
    sizes, weights = [2, 10, 11, 30, 31, 50, 51, 150, 151], [1, 1, 2, 2, 3, 3, 4, 4, 5]
    problems = {f"p{i}": {"variables": n, "constraints": i + 1} for i, n in enumerate(sizes)}
    picks = {0.5: lambda r: r[0], 0.3: functools.partial(np.mean, axis=0), 0.2: lambda r: r[2]}
    expected = np.zeros(4)
    for (i, problem), (share, pick) in itertools.product(enumerate(problems), picks.items()):
        picked = [pick(outcomes[problem, solver]) for solver in "abcd"]
        worst = max((value for violation, value in picked if violation == 0), default=0)
        adjusted = np.array([worst + v / (i + 1) if v else value for v, value in picked])
        scaled = (adjusted - adjusted.min()) / (np.ptp(adjusted) or 1)
        expected += share * weights[i] / sum(weights) * scaled
    frame = competitions.cec2020_table(contest, problems).frame
    np.testing.assert_allclose(frame.sort_values("solver")["total"], expected)
    assert competitions.cec2020_table(contest, {p: {"variables": 2} for p in problems}) is None


def standard_table(contest, average="mean", best_known=None):
    tests = comparisons.baseline_table(contest)
    return standard.comparison_table(contest, tests, average, best_known)


def test_the_standard_table_has_numpys_figures_and_the_tests_signs():
    rng = np.random.default_rng(4)
    a, b, c = rng.uniform(2, 3, 20), rng.uniform(1, 2, 20), rng.uniform(3, 9, 20)
    contest = contest_of(runs_of(a=a, b=b, c=c), runs_of("q", a=a, b=a[::-1], c=-c))
    means, medians = (standard_table(contest, average) for average in ("mean", "median"))
    expected = [[s.mean(), s.std(ddof=1), np.median(s), scipy.stats.iqr(s)] for s in (a, b, c)]
    found = np.hstack([means.frame[["mean", "std"]], medians.frame[["median", "IQR"]]])
    np.testing.assert_allclose(found[:3], expected)
    p, q = ([(cell.bold, cell.sign) for cell in row[1:]] for row in means.grid.rows)
    assert p == [(False, ""), (True, "+"), (False, "−")]
    assert q == [(True, ""), (True, "≈"), (False, "−")]
    assert [cell.text for cell in means.grid.totals[0]] == ["+/−/≈", "baseline", "1/0/1", "0/2/0"]
    assert f"infeasible ({c.mean():.1f}e+0) -" in means.text()
    errors = standard_table(contest, best_known={"p": 1.0}).frame
    np.testing.assert_allclose(errors["mean"], [s.mean() - 1 for s in (a, b, c)])


def test_bold_goes_to_feasibility_first_and_shows_why_it_is_bold():
    runs = runs_of(lucky=[1, -1], near=[5000.002] * 2, best=[5000.001] * 2)
    lucky, near, best = standard_table(contest_of(runs)).grid.rows[0][1:]
    assert (lucky.bold, near.bold, best.bold) == (False, False, True)
    assert (lucky.aside, near.text, best.text) == ("[1/2]", "5.000002e+3", "5.000001e+3")


@pytest.mark.parametrize(("name", "best"), [("hypervolume", "high"), ("igd_plus", "low")])
def test_each_indicator_has_its_direction(name, best):
    runs = runs_of(low=range(9), high=range(9, 18), absent=[1]).rename(columns={"fun": name})
    runs.loc[runs["solver"] == "absent", name] = np.nan
    frame = standard_table(contest_of(runs, measure=INDICATORS[name])).frame
    assert list(frame["solver"]) == ["low", "high"]
    assert list(frame["solver"][frame["best"]]) == [best]
    assert frame["verdict"][1] == ("better" if best == "high" else "worse")


@pytest.mark.parametrize("n", range(1, 8))
def test_quartiles_are_numpys_also_with_infinities(n):
    values = np.random.default_rng(n).uniform(0, 1, (n, 30))
    expected = np.quantile(np.where(values > 0.7, 1e30, values), [0.25, 0.5, 0.75], axis=0)
    found = progress.quartiles(np.where(values > 0.7, np.inf, values))
    np.testing.assert_allclose(found, np.where(expected > 1, np.inf, expected))


def test_bands_use_only_what_a_run_had_by_then():
    evals = np.array([[10, 20, 40], [10, 30, 30], [10, 10, 40]])
    values = np.array([[np.inf, 5, 1], [9, 4, 4], [np.inf, np.inf, 2]])
    steps, quartiles = progress.quartiles_over_time(progress.Records(evals, values))
    np.testing.assert_array_equal(steps, [10, 30, 40])
    np.testing.assert_array_equal(quartiles[1], [np.inf, 5, 2])


def test_targets_reached_are_counted_from_ragged_and_absent_histories():
    runs = [
        {"history_evals": [5, 9, 30, 70], "history": [np.inf, 500, 8.5, 7.02], "fun": 7.002},
        {"history_evals": None, "history": None, "fun": 6.5},
        {"history_evals": [20], "history": [7.3], "fun": 7.3},
        {"history_evals": [20], "history": [np.inf], "fun": 0.0},
    ]
    runs = [run | {"evals": 90 + i, "feasible": i < 3} for i, run in enumerate(runs)]
    records = progress.objective_records(pa.Table.from_pylist(runs))
    steps, shares = progress.accumulated(*progress.targets_reached(records, 7), 1, 100)

    def best(run, budget):
        seen = [*zip(run["history_evals"] or [], run["history"] or [], strict=True)]
        seen += [(run["evals"], run["fun"])] * run["feasible"]
        return min((value for evals, value in seen if evals <= budget), default=np.inf)

    targets = [7 + 10 ** (2 - k / 5) for k in range(51)]
    for budget in range(1, 101):
        expected = np.mean([best(run, budget) <= target for run in runs for target in targets])
        assert shares[steps <= budget][-1] == pytest.approx(expected)
