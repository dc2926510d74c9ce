"""The kernels for several objectives."""

from jaxcop.kernels.crowding import crowding_distance, rank_and_crowd
from jaxcop.kernels.dominance import dominates, domination_amount, pareto_ranks
from jaxcop.kernels.genetic import polynomial_mutation, sbx, tournament
from jaxcop.kernels.migration import migrate
from jaxcop.kernels.opposition import best_of_three_1, opposition_sample
from jaxcop.kernels.pruning import vicinity_survivors

__all__ = [
    "best_of_three_1",
    "crowding_distance",
    "dominates",
    "domination_amount",
    "migrate",
    "opposition_sample",
    "pareto_ranks",
    "polynomial_mutation",
    "rank_and_crowd",
    "sbx",
    "tournament",
    "vicinity_survivors",
]
