"""Indicators of the quality of a Pareto front. Every objective is minimized.

Each takes points of shape `(..., n, m)`, with any leading axes for runs, and returns a value per
run. A row counts if its `mask` entry is true and its values are finite, so a result goes in as it
is: `igd(result.fun, reference, mask=result.nondominated)`. Runs are taken a few at a time, so
memory does not grow with their number. Copies of a point count once. Objectives are not rescaled,
except by `hypervolume_ratio`.

Outside `jit` and `vmap`, float64 input is worked on in float64 even if JAX's 64-bit mode is off.
The answer has the precision of the points, and in that case is a NumPy array.
"""

from jaxcop.metrics.indicators import (
    coverage,
    gd,
    hypervolume,
    hypervolume_ratio,
    igd,
    igd_plus,
    spread,
)

__all__ = ["coverage", "gd", "hypervolume", "hypervolume_ratio", "igd", "igd_plus", "spread"]
