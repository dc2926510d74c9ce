"""Whether a front still improves, for `patience`.

On a continuous front almost every batch holds a new nondominated point, so that is no sign of
progress. The measure is the R2 indicator: the mean over many directions of the least Chebyshev
distance to the ideal point. Each direction keeps its best point ever, so that a front which only
trades its members gains nothing.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcop.kernels.dominance import nondominated
from jaxcop.search.population import Population

DIRECTIONS = 128
TOLERANCE = 0.01
"""The gain that counts, as a share of the spacing of `_USUAL_SIZE` points on the front."""

_USUAL_SIZE = 100
_BULK = 0.9  # The share of a front that sets its scale, since an end may lie far out.
_LEAST_SHARE = 1e-3
_DRIFT, _STRETCH = 0.1, 2.0  # How far the ideal point and the scale may be off.


class Progress(NamedTuple):
    """The best that a run's fronts have been. NaN stands for nothing yet."""

    held: Float[Array, "directions objectives"]
    gain: Float[Array, ""]
    """Since the last improvement, so that small gains add up."""
    most: Float[Array, ""]
    """The most points that a front has had."""
    ideal: Float[Array, " objectives"]
    scale: Float[Array, " objectives"]
    """Both stay until they are far off, since every change lets other points seem to gain."""


def start(front: Population) -> Progress:
    """Return the progress of a run whose first front is this."""
    nothing = jnp.full((), jnp.nan, front.fun.dtype)
    held = jnp.full(_directions(front.fun.shape[1]).shape, nothing)
    return update(Progress(held, nothing, nothing, held[0], held[0]), front)[0]


def update(progress: Progress, front: Population) -> tuple[Progress, Bool[Array, ""]]:
    """Take in a generation's front, and return whether it is an improvement."""
    fun, held = front.fun, progress.held
    counts = nondominated(fun, front.violation == 0, distinct=True)
    points = jnp.where(counts[:, None], fun, jnp.nan)
    ideal = jnp.nanmin(jnp.concatenate([points, held]), axis=0)
    scale = jnp.nanquantile(points, _BULK, axis=0).astype(fun.dtype) - ideal
    # A front of one point has no extent, and then any gain beyond rounding counts.
    floats = jnp.finfo(fun.dtype)
    scale = jnp.maximum(scale, jnp.maximum(1e4 * floats.eps * jnp.abs(ideal), floats.tiny**0.5))
    near = jnp.abs(ideal - progress.ideal) <= _DRIFT * scale
    fits = near & (scale < _STRETCH * progress.scale) & (progress.scale < _STRETCH * scale)
    ideal, scale = jnp.where(fits, progress.ideal, ideal), jnp.where(fits, progress.scale, scale)
    shares = jnp.asarray(_directions(fun.shape[1]), fun.dtype)

    def distance(rows: Array, shares: Array) -> Array:
        weights = shares.min(axis=-1, keepdims=True) / shares
        found = ((rows - ideal) / scale * weights).max(axis=-1)
        return jnp.where(jnp.isnan(rows[..., 0]) | jnp.isnan(found), jnp.inf, found)

    offered, before = distance(points[None], shares[:, None]), distance(held, shares)
    now = offered.min(axis=1)
    better = now < before
    gain = jnp.nan_to_num(progress.gain) + jnp.where(better, before - now, 0).mean()
    size, most = counts.sum().astype(fun.dtype), jnp.nan_to_num(progress.most)
    improved = (gain > TOLERANCE * _USUAL_SIZE ** (-1 / (fun.shape[1] - 1))) | (size > most)
    held = jnp.where(better[:, None], fun[offered.argmin(axis=1)], held)
    gain, most = jnp.where(improved, 0, gain), jnp.maximum(size, most)
    return Progress(held, gain, most, ideal, scale), improved


@functools.cache
def _directions(objectives: int) -> Float[np.ndarray, "directions objectives"]:
    """Return points that are spread over the simplex, and one for each objective's own best."""
    steps = np.sqrt(np.arange(objectives - 1) + np.pi)
    cuts = np.outer(np.arange(DIRECTIONS), steps) % 1
    cuts[:, 0] = (np.arange(DIRECTIONS) + 0.5) / DIRECTIONS
    shares = np.diff(np.sort(cuts, axis=1), prepend=0, append=1)
    return np.maximum(np.concatenate([shares, 1 - np.eye(objectives)]), _LEAST_SHARE)
