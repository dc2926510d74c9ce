"""The Wilcoxon rank-sum test, against SciPy's exact tests."""

import numpy as np
import pytest
import scipy

from jaxcop.study.reporting import comparisons


@pytest.mark.parametrize("seed", range(12))
def test_the_rank_sum_test_is_exact_with_ties(seed):
    rng = np.random.default_rng(seed)
    a, b = (2.5e8 + rng.integers(0, 2 + seed % 5, rng.integers(2, 8)) for _ in "ab")
    ranks = np.split(scipy.stats.rankdata([*a, *b]), [len(a)])
    test = scipy.stats.permutation_test(ranks, lambda x, _, axis: x.sum(axis), n_resamples=np.inf)
    assert comparisons.rank_sum(a, b)[0] == pytest.approx(test.pvalue)


def test_large_samples_are_approximated_unless_nearly_all_runs_tie():
    a, b = np.random.default_rng(0).uniform(0, 1, (2, 1000))
    assert comparisons.rank_sum(a, b)[0] == scipy.stats.mannwhitneyu(a, b).pvalue
    exact = scipy.stats.mannwhitneyu(a[:50], b[:50], method="exact").pvalue
    assert comparisons.rank_sum(a[:50], b[:50])[0] == pytest.approx(exact)
    fisher = scipy.stats.fisher_exact([[996, 4], [1000, 0]]).pvalue
    assert comparisons.rank_sum(np.arange(1000) < 4, np.zeros(1000))[0] == pytest.approx(fisher)
