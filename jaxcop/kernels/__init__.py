"""The operators that solvers are made of: pure array functions, usable under `jit` and `vmap`.

Members are rows and variables are the last axis. Every `key` is a JAX key.
"""

from jaxcop.kernels import random
from jaxcop.kernels._multi import *  # noqa: F403
from jaxcop.kernels._single import *  # noqa: F403
from jaxcop.kernels.asf import asf_fitness
from jaxcop.kernels.bounds import clip, midpoint, redraw, reflect, repair
from jaxcop.kernels.crossover import binomial, exponential, simplex
from jaxcop.kernels.dominance import nondominated
from jaxcop.kernels.mutation import (
    best_1,
    current_to_pbest_1,
    current_to_rand_1,
    distinct_donors,
    rand_1,
    rand_2,
)
from jaxcop.kernels.selection import argbest, precedes, survivors
from jaxcop.kernels.violation import excess, total_violation

__all__ = [
    "argbest",
    "asf_fitness",
    "best_1",
    "binomial",
    "clip",
    "current_to_pbest_1",
    "current_to_rand_1",
    "distinct_donors",
    "excess",
    "exponential",
    "midpoint",
    "nondominated",
    "precedes",
    "rand_1",
    "rand_2",
    "random",
    "redraw",
    "reflect",
    "repair",
    "simplex",
    "survivors",
    "total_violation",
]
