"""Spreads points evenly over Pareto fronts that are known in closed form."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxcop.problems.suite import whole_number

Front = Callable[[int], np.ndarray]
Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Maps values of a parameter to the two objectives."""
Span = tuple[float, float]
"""A stretch of a curve's parameter. Equal ends stand for an isolated point."""

FINE_GRID = 400_001
_ARC_GRID = 8193


def cached(compute: Front) -> Front:
    """Remember the fronts computed, and hand out copies that the caller may change."""
    remembered = functools.lru_cache(maxsize=8)(compute)
    return lambda n: remembered(whole_number("n", n, minimum=1)).copy()


def along(curve: Curve, *spans: Span) -> Front:
    """The front made of these stretches of a curve."""
    return cached(lambda n: spread_along(curve, spans, n))


def spread_along(curve: Curve, spans: Sequence[Span], n: int) -> np.ndarray:
    """Place `n` points at equal arc lengths, with one on each end of each span if `n` allows.

    A front of isolated points alone may hold fewer than `n`.
    """
    grids = [np.linspace(start, stop, _ARC_GRID) for start, stop in spans]
    arcs = [np.append(0, np.cumsum(np.hypot(*np.diff(curve(grid))))) for grid in grids]
    lengths = np.array([arc[-1] for arc in arcs])
    gaps = (lengths > 0).astype(int)
    if gaps.any():
        for _ in range(n - len(spans) - gaps.sum()):
            gaps[np.argmax(lengths / np.maximum(gaps, 1))] += 1
    parameters = [
        np.interp(np.linspace(0, arc[-1], count + 1), arc, grid)
        for grid, arc, count in zip(grids, arcs, gaps, strict=True)
    ]
    points = np.column_stack(curve(np.concatenate(parameters)))
    points = points[np.argsort(points[:, 0])]
    return points[np.linspace(0, len(points) - 1, min(n, len(points))).round().astype(int)]


def nondominated_spans(
    curve: Curve, grid: np.ndarray, allowed: Callable[..., np.ndarray] | None = None
) -> list[Span]:
    """The stretches of a sampled curve that pass `allowed(f1, f2)` and that no other dominates."""
    f1, f2 = curve(grid)
    if allowed is not None:
        f2 = np.where(allowed(f1, f2), f2, np.inf)
    order = np.lexsort((f2, f1))
    lowest_before = np.minimum.accumulate(np.append(np.inf, f2[order]))[:-1]
    kept = np.sort(order[f2[order] < lowest_before])
    stretches = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
    return [(grid[stretch[0]], grid[stretch[-1]]) for stretch in stretches]


def simplex(n: int, n_objectives: int) -> np.ndarray:
    """`n` points on the unit simplex: the finest lattice that fits, the rest in its holes."""
    if n <= n_objectives:
        return np.eye(n_objectives)[:n]
    bars = n_objectives - 1
    steps = next(s for s in itertools.count(1) if math.comb(s + 1 + bars, bars) > n)
    cuts = np.array(list(itertools.combinations_with_replacement(range(steps + 1), bars)))
    lattice = np.diff(cuts, prepend=0, append=steps) / steps
    return np.vstack([lattice, *_fill_holes(lattice, n - len(lattice))])


def _fill_holes(points: np.ndarray, count: int) -> list[np.ndarray]:
    """Pick `count` points of the simplex, each the farthest candidate from all before it."""
    from scipy.spatial import KDTree

    candidates = np.random.default_rng(0).dirichlet(np.ones(points.shape[1]), 10 * count)
    clearance = KDTree(points).query(candidates)[0]
    picked = []
    for _ in range(count):
        picked.append(candidates[np.argmax(clearance)])
        clearance = np.minimum(clearance, np.linalg.norm(candidates - picked[-1], axis=1))
    return picked
