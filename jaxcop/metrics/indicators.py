"""The indicators, each computed for a few runs at a time."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxcop.errors import require
from jaxcop.lowlevel.unstable import is_tracer
from jaxcop.metrics.precision import in_full_precision

RATIO_CORNER = 1.1
"""The reference point of `hypervolume_ratio`, in each objective that is scaled to [0, 1]."""
_PAIRS_AT_ONCE = 2**18
_ROUNDING = 4
"""An objective is constant on a front if it varies by at most so many units in the last place."""

Points = Float[ArrayLike, "*runs n m"]
Mask = Bool[ArrayLike, "*runs n"] | None
Reference = Float[ArrayLike, "r m"]
PerRun = Float[Array, "*runs"]


@in_full_precision
def igd(points: Points, reference: Reference, mask: Mask = None) -> PerRun:
    """Inverted generational distance: the mean distance from a reference point to the set.

    Lower is better. An empty set gives infinity.
    """
    return _against_front(_igd, points, reference, mask)


@in_full_precision
def igd_plus(points: Points, reference: Reference, mask: Mask = None) -> PerRun:
    """IGD that counts only the objectives in which a point is worse than the reference point.

    Lower is better, and a set never scores worse than one it dominates. An empty set gives
    infinity.
    """
    return _against_front(_igd_plus, points, reference, mask)


@in_full_precision
def gd(points: Points, reference: Reference, mask: Mask = None, *, power: float = 2) -> PerRun:
    """Generational distance: `sum(d ** power) ** (1 / power) / n`, d from a point to the reference.

    `power=1` gives the plain mean distance. Lower is better. An empty set gives infinity.
    """
    if not 0 < power < math.inf:
        raise ValueError(f"power must be positive and finite, not {power!r}.")
    return _against_front(_gd, points, reference, mask, power)


@in_full_precision
def spread(points: Points, reference: Reference, mask: Mask = None) -> PerRun:
    """Generalised spread: 0 for evenly spaced points that reach the reference's extremes.

    It is `(E + sum(|d - mean(d)|)) / (E + max(n - m, 1) * mean(d))`, where d is a point's distance
    to its nearest neighbour and E sums the distances to the set from the m reference points that
    maximize one objective each. A single point gives 1, and an empty set infinity.
    """
    return _against_front(_spread, points, reference, mask)


@in_full_precision
def coverage(points: Points, other: Points, mask: Mask = None, other_mask: Mask = None) -> PerRun:
    """Set coverage: the share of `other` that some row of `points` dominates or equals.

    The leading axes of the two broadcast. It is not symmetric, so look at both directions. An
    empty set covers nothing (0), and any other set covers an empty one (1).
    """
    ours, theirs = _as_set(points, mask), _as_set(other, other_mask, "other", "other_mask")
    _check_objectives("other", theirs.points, ours)
    return _over_runs(_coverage, (ours, theirs), (), partners=theirs.points.shape[-2])


@in_full_precision
def hypervolume(
    points: Points, reference_point: Float[ArrayLike, " m"], mask: Mask = None
) -> PerRun:
    """The exact volume that the set dominates, up to `reference_point`.

    Higher is better. An empty set gives 0. Beyond two objectives this calls moocore (the `metrics`
    extra), and so cannot be used under `jit` or `vmap`.
    """
    sets = _as_set(points, mask)
    corner = _as_reference("reference_point", reference_point, sets, shape="(m,)", ndim=1)
    if len(corner) == 2:
        return _over_runs(_area, (sets,), (corner,), partners=1)
    if any(is_tracer(array) for array in (*sets, corner)):
        raise TypeError("Hypervolume under jit or vmap needs two objectives. Call it outside.")
    exact = require("moocore", "metrics").hypervolume
    rows, kept, limit = np.asarray(sets.points), np.asarray(sets.mask), np.asarray(corner)
    volumes = np.zeros(rows.shape[:-2], rows.dtype)
    for run in np.ndindex(volumes.shape):
        inside = kept[run] & np.all(np.isfinite(rows[run]) & (rows[run] < limit), axis=-1)
        if inside.any():
            volumes[run] = exact(rows[run][inside], ref=limit)
    return jnp.asarray(volumes)


@in_full_precision
def hypervolume_ratio(points: Points, reference_front: Reference, mask: Mask = None) -> PerRun:
    """The set's hypervolume divided by the reference front's, so that 1 matches that front.

    The reference point is 1.1 in every objective, after scaling the front to span [0, 1].

    Warns:
        UserWarning: If an objective is constant on the front, which then gives it no scale. It
            is divided by the size of that constant, or by 1 if that is zero.
    """
    sets = _as_set(points, mask)
    front = _as_reference("reference_front", reference_front, sets)
    ideal, unit, flat = scales(front)
    if not is_tracer(flat) and flat.any():
        warnings.warn(
            f"Objective {int(flat.argmax()) + 1} is constant on the reference front, so the "
            "hypervolume ratio depends on where its zero lies. Use hypervolume with a reference "
            "point of your own.",
            stacklevel=3,
        )
    corner = jnp.full_like(ideal, RATIO_CORNER)
    found = hypervolume((sets.points - ideal) / unit, corner, sets.mask)
    return found / hypervolume((front - ideal) / unit, corner)


def scales(
    front: Float[Array | np.ndarray, "r m"],
) -> tuple[Float[Array, " m"], Float[Array, " m"], Bool[Array, " m"]]:
    """Return a front's ideal point, the unit of each objective, and which ones are constant."""
    xp = front.__array_namespace__()
    ideal, size = front.min(axis=0), xp.abs(front).max(axis=0)
    extent = front.max(axis=0) - ideal
    flat = extent <= _ROUNDING * jnp.finfo(front.dtype).eps * size
    return ideal, xp.where(flat, xp.where(size > 0, size, 1), extent), flat


class _Set(NamedTuple):
    points: Float[Array, "*runs n m"]
    mask: Bool[Array, "*runs n"]

    def mean(self, values: Float[Array, " n"]) -> Array:
        return jnp.sum(values, where=self.mask) / jnp.maximum(self.size, 1)

    @property
    def size(self) -> Array:
        return jnp.sum(self.mask, dtype=self.points.dtype)

    def distinct(self) -> "_Set":
        """Return the set in some order, with every copy of a point but one masked out."""
        keys = (~self.mask, *self.points.T)
        left_out, *columns = jax.lax.sort(keys, num_keys=len(keys))
        rows = jnp.stack(columns, axis=1)
        new = jnp.append(True, (rows[1:] != rows[:-1]).any(axis=1))
        return _Set(rows, ~left_out & new)


def _as_set(points: Points, mask: Mask, name: str = "points", mask_name: str = "mask") -> _Set:
    rows = jnp.asarray(points)
    if rows.ndim < 2 or rows.shape[-1] == 0:
        raise ValueError(f"{name} must have the shape (..., n, m), not {rows.shape}.")
    rows = rows.astype(jnp.result_type(rows, float))
    kept = jnp.ones(rows.shape[:-1], bool) if mask is None else jnp.asarray(mask)
    if kept.dtype != bool or kept.shape != rows.shape[:-1]:
        raise ValueError(
            f"{mask_name} must hold a boolean per row of {name}, in the shape {rows.shape[:-1]}. "
            f"It holds {kept.dtype} in the shape {kept.shape}."
        )
    if rows.shape[-2] == 0:  # Minima need a row to run over, so add one that is masked out.
        runs, m = rows.shape[:-2], rows.shape[-1]
        return _Set(jnp.zeros((*runs, 1, m), rows.dtype), jnp.zeros((*runs, 1), bool))
    return _Set(rows, kept)


def _as_reference(
    name: str, values: ArrayLike, sets: _Set, shape: str = "(r, m)", ndim: int = 2
) -> Array:
    reference = jnp.asarray(values, sets.points.dtype)
    if reference.ndim != ndim or reference.size == 0:
        raise ValueError(f"{name} must be nonempty, in the shape {shape}, not {reference.shape}.")
    _check_objectives(name, reference, sets)
    if not is_tracer(reference) and not np.isfinite(reference).all():
        raise ValueError(f"{name} must be finite.")
    return reference


def _check_objectives(name: str, values: Array, sets: _Set) -> None:
    if values.shape[-1] != sets.points.shape[-1]:
        raise ValueError(
            f"{name} has {values.shape[-1]} objectives, but points has {sets.points.shape[-1]}."
        )


def _against_front(
    indicator: Callable[..., Array], points: Points, reference: Reference, mask: Mask, *options: Any
) -> PerRun:
    sets = _as_set(points, mask)
    front = _as_reference("reference", reference, sets)
    partners = max(len(front), sets.points.shape[-2])
    return _over_runs(indicator, (sets,), (front, *options), partners=partners)


@functools.partial(jax.jit, static_argnames=("indicator", "partners"))
def _over_runs(
    indicator: Callable[..., Array], sets: tuple[_Set, ...], shared: tuple[Any, ...], partners: int
) -> PerRun:
    """Apply `indicator(*sets, *shared)`, which pairs a row with `partners` others, per run."""
    shapes = [each.points.shape[:-2] for each in sets]
    runs = jnp.broadcast_shapes(*shapes)
    if 0 in runs:
        return jnp.zeros(runs, sets[0].points.dtype)

    def select(each: _Set, index: Array) -> _Set:
        n, m = each.points.shape[-2:]
        rows, kept = each.points.reshape(-1, n, m)[index], each.mask.reshape(-1, n)[index]
        return _Set(rows, kept & jnp.isfinite(rows).all(axis=-1))

    # Broadcasting indices, not points, spares a copy of each set for every pairing.
    indices = [jnp.broadcast_to(jnp.arange(math.prod(s)).reshape(s), runs).ravel() for s in shapes]
    pairs = sets[0].points.shape[-2] * partners
    values = _map(lambda run: indicator(*map(select, sets, run), *shared), indices, pairs)
    return values.reshape(runs)


def _map(function: Callable[[Any], Array], items: Any, pairs_each: int) -> Array:
    """`vmap`, in blocks small enough to stay in the cache."""
    block = _PAIRS_AT_ONCE // pairs_each
    if block >= len(jax.tree.leaves(items)[0]):
        return jax.vmap(function)(items)
    return jax.lax.map(function, items, batch_size=block if block > 1 else None)


def _distance(query: Array, to: _Set, only_worse: bool = False) -> Array:
    """The distance from one point to the nearest of a set."""
    gaps = [column - value for column, value in zip(to.points.T, query, strict=True)]
    squared = sum((jnp.maximum(gap, 0) if only_worse else gap) ** 2 for gap in gaps)
    return jnp.sqrt(jnp.min(jnp.where(to.mask, squared, jnp.inf)))


def _distances(queries: Array, to: _Set, only_worse: bool = False) -> Array:
    return _map(lambda query: _distance(query, to, only_worse), queries, len(to.points))


def _igd(found: _Set, front: Array) -> Array:
    return jnp.mean(_distances(front, found))


def _igd_plus(found: _Set, front: Array) -> Array:
    return jnp.mean(_distances(front, found, only_worse=True))


def _gd(found: _Set, front: Array, power: Array) -> Array:
    found = found.distinct()
    distances = _distances(found.points, _Set(front, jnp.ones(len(front), bool)))
    norm = jnp.sum(distances**power, where=found.mask) ** (1 / power)
    return jnp.where(found.size > 0, norm / found.size, jnp.inf)


def _spread(found: _Set, front: Array) -> Array:
    found = found.distinct()
    n, m = found.points.shape
    rows = jnp.arange(n)

    def to_neighbour(row: Array) -> Array:
        return _distance(found.points[row], _Set(found.points, found.mask & (rows != row)))

    gaps = jnp.where(found.size > 1, _map(to_neighbour, rows, n), 0)
    mean_gap = found.mean(gaps)
    to_extremes = jnp.sum(_distances(front[jnp.argmax(front, axis=0)], found))
    unevenness = to_extremes + jnp.sum(jnp.abs(gaps - mean_gap), where=found.mask)
    scale = to_extremes + jnp.maximum(found.size - m, 1) * mean_gap
    return jnp.where(found.size > 0, jnp.where(scale > 0, unevenness / scale, 0), jnp.inf)


def _coverage(ours: _Set, theirs: _Set) -> Array:
    def is_covered(point: Array) -> Array:
        no_worse = (column <= value for column, value in zip(ours.points.T, point, strict=True))
        return jnp.any(functools.reduce(jnp.logical_and, no_worse, ours.mask))

    theirs = theirs.distinct()
    covered = _map(is_covered, theirs.points, len(ours.points)).astype(theirs.points.dtype)
    return jnp.where(theirs.size > 0, theirs.mean(covered), ours.size > 0)


def _area(found: _Set, corner: Array) -> Array:
    """Two-objective hypervolume: sweep along f1, under the lowest f2 so far."""
    clipped = jnp.where(found.mask[:, None], jnp.minimum(found.points, corner), corner)
    f1, f2 = jax.lax.sort((clipped[:, 0], clipped[:, 1]), num_keys=1)
    return jnp.sum(jnp.diff(f1, append=corner[:1]) * (corner[1] - jax.lax.cummin(f2)))
