"""The exact distributions of rank statistics, ties included, where they are cheap to count.

Tied values share their mean rank, so ranks are doubled to make them whole. Each function returns
`None` for a sample that is too large, where the usual approximation is good.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_MAX_ADDITIONS = 6e7
_MAX_SIGNED = 200
_MAX_ROWS = 500_000
_ROUNDING = 1e-9

Ranks = Float[np.ndarray, " values"]
Chances = Float[np.ndarray, " sums"]


def rank_sum_p(ranks: Ranks, others: Ranks) -> float | None:
    """Return the two-sided p-value of Wilcoxon's rank-sum test, from two samples' joint ranks."""
    own = _doubled(min(ranks, others, key=len))
    pooled = np.sort(_doubled(np.concatenate([ranks, others])))
    # Runs that all reach the optimum share one rank. Counted from there, they add nothing.
    mode = np.bincount(pooled).argmax()
    steps = pooled[pooled != mode] - mode
    if len(steps) * min(len(steps), len(own)) * np.abs(steps).sum() > _MAX_ADDITIONS:
        return None
    chances = _sample_sums(tuple(steps.tolist()), len(pooled), len(own))
    return _two_sided(chances, (own - mode).sum() - steps[steps < 0].sum())


def signed_rank_p(ranks: Ranks, positive: float) -> float | None:
    """Return the two-sided p-value of the signed-rank test, from the sum of the positive ranks."""
    if len(ranks) > _MAX_SIGNED:
        return None
    chances = np.ones(1)
    for rank in _doubled(ranks):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return _two_sided(chances, round(2 * positive))


class MeanRanks(NamedTuple):
    """Every set of mean ranks that shuffling each problem's ranks can give, each in order."""

    outcomes: Float[np.ndarray, "outcomes solvers"]
    chances: Float[np.ndarray, " outcomes"]

    def at_least(self, statistic: Float[np.ndarray, " outcomes"], seen: float) -> float:
        """Return the chance that a statistic of the outcomes is as large as the one seen."""
        return min(1.0, float(self.chances[statistic >= seen - _ROUNDING].sum()))


def mean_ranks(ranks: Float[np.ndarray, "problems solvers"]) -> MeanRanks | None:
    """Return the distribution of the mean ranks, if no solver is better than another."""
    return _mean_ranks(tuple(sorted(map(tuple, np.sort(_doubled(ranks)).tolist()))))


@functools.lru_cache(maxsize=8)
def _mean_ranks(ranks: tuple[tuple[int, ...], ...]) -> MeanRanks | None:
    solvers = len(ranks[0])
    sums, chances, rows = np.zeros((1, solvers), int), np.ones(1), 0
    if math.factorial(solvers) > _MAX_ROWS / 10:
        return None
    for problem in ranks:
        orders = np.array(sorted(set(itertools.permutations(problem))))
        if (rows := rows + len(sums) * len(orders)) > _MAX_ROWS:
            return None
        # The solvers are interchangeable, so outcomes that differ only in order are merged.
        sums = np.sort((sums[:, None] + orders).reshape(-1, solvers))
        order = np.lexsort(sums.T)
        firsts = np.flatnonzero(np.append(True, np.diff(sums[order], axis=0).any(axis=1)))
        chances = np.add.reduceat(chances[order // len(orders)], firsts) / len(orders)
        sums = sums[order[firsts]]
    return MeanRanks(sums / (2 * len(ranks)), chances)


@functools.lru_cache(maxsize=256)
def _sample_sums(steps: tuple[int, ...], values: int, drawn: int) -> Chances:
    """Return the chance of each sum, from the least up, of a sample of `steps` and zeros."""
    most, least = min(len(steps), drawn), sum(step for step in steps if step < 0)
    chances = np.zeros((most + 1, sum(map(abs, steps)) + 1))
    chances[0, -least] = 1
    wanted = drawn - np.arange(most + 1)[:, None]
    for seen, step in enumerate(steps):
        taken = chances * (wanted / (values - seen))
        chances *= (values - seen - wanted) / (values - seen)
        chances[1:] += np.roll(taken[:-1], step, axis=1)
    return chances.sum(axis=0)


def _two_sided(chances: Chances, seen: int) -> float:
    return min(1.0, 2 * float(min(chances[: seen + 1].sum(), chances[seen:].sum())))


def _doubled(ranks: Float[np.ndarray, " *shape"]) -> Int[np.ndarray, " *shape"]:
    return np.rint(2 * ranks).astype(int)
