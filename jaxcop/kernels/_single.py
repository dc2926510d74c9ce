"""The kernels of MOCoDE, DE-MOC and the constraint handlers."""

from jaxcop.kernels.constraint_dominance import (
    Scores,
    constrained_dominates,
    constrained_nondominated,
    dominates_in_constraints,
    update_archive,
)
from jaxcop.kernels.oracle import oracle_merit, oracle_penalty, updated_oracle
from jaxcop.kernels.orthogonal import orthogonal_array, orthogonal_crossover, orthogonal_sample
from jaxcop.kernels.stochastic_ranking import stochastic_ranks

__all__ = [
    "Scores",
    "constrained_dominates",
    "constrained_nondominated",
    "dominates_in_constraints",
    "oracle_merit",
    "oracle_penalty",
    "orthogonal_array",
    "orthogonal_crossover",
    "orthogonal_sample",
    "stochastic_ranks",
    "update_archive",
    "updated_oracle",
]
