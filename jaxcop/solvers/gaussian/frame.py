"""The units of a search, and how its unbounded coordinates map to the box."""

import statistics
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Key

from jaxcop.core.space.warped import reach
from jaxcop.kernels import folding, random
from jaxcop.search.solver import Task

Genes = Float[Array, " dim"]
Points = Float[Array, "*pop dim"]

WIDEST = 0.3
"""The largest standard deviation, as a share of a range. Hansen advises it for the first."""
OPEN_RANGE = 4.0
"""What stands for the range of a variable with an open end, in sizes of its start, or of 1."""
MARGIN = 0.05
"""The share of a range that is bent at each bound, as in pycma."""
FLIPS = 0.2
"""The share of samples that still differ in a discrete gene. Most can then refine the rest."""


def ranges(task: Task, start: Genes | float = 1.0) -> Genes:
    """Return the range of each gene, or what stands for it."""
    size = OPEN_RANGE * jnp.maximum(jnp.abs(start), 1)
    return jnp.where(_is_open(task), size, task.upper - task.lower).astype(task.dtype)


def uniform(key: Key[Array, ""], task: Task, size: int) -> Float[Array, "size dim"]:
    """Draw points from the box, and near zero or the bound where an end is open."""
    width = ranges(task)
    low = jnp.clip(-width / 2, task.lower, task.upper - width)
    low = jnp.where(_is_open(task), low, task.lower)
    return random.uniform(key, (size, task.dim), task.dtype, low, low + width)


def to_box(task: Task, x: Points) -> Points:
    """Return the genes that these coordinates stand for."""
    return folding.fold(x, task.lower, task.upper, MARGIN * ranges(task))


def from_box(task: Task, genes: Points) -> Points:
    """Return the coordinates of these genes."""
    return folding.unfold(genes, task.lower, task.upper, MARGIN * ranges(task))


def largest_share(task: Task) -> Float[Array, ""]:
    """Return the limit of a standard deviation that is stated as a share of `ranges`."""
    return jnp.where(_is_open(task).any(), reach(task.dtype) ** 0.5, WIDEST).astype(task.dtype)


def limited(task: Task, deviations: Genes) -> Genes:
    """Return standard deviations that fit the box, and with which discrete genes still change."""
    width = task.upper - task.lower
    deviations = jnp.minimum(deviations, WIDEST * width)
    if not (count := int(np.sum(~task.continuous))):
        return deviations
    cells = np.array(task.discrete, task.dtype)
    for first, stop in task.permutations:
        cells[first:stop] = 1 / (stop - first)
    # From the middle of its cell, a gene then leaves it with the probability FLIPS / count.
    least = 0.5 / statistics.NormalDist().inv_cdf(1 - FLIPS / count / 2)
    return jnp.maximum(deviations, least * jnp.minimum(cells, width))


def either(condition: Bool[Array, ""], first: Any, second: Any) -> Any:
    """Return one of two states."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)


def _is_open(task: Task) -> Bool[Array, " dim"]:
    return jnp.maximum(-task.lower, task.upper) >= reach(task.dtype)
