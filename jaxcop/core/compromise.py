"""Choosing one point of a front, by the weighted Chebyshev distance to the ideal point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcop.errors import unknown_name


def best_balanced(
    fun: Float[np.ndarray, "points objectives"], weights: Any, labels: dict[int, str]
) -> int:
    """Return the row whose largest weighted loss is least. Their sum breaks a tie."""
    scale = _checked(weights, labels)
    if not len(fun):
        raise ValueError("This front is empty, since the run found no feasible point.")
    fun = np.asarray(fun, float)
    spread = np.ptp(fun, axis=0)
    loss = (fun - fun.min(axis=0)) / np.where(spread > 0, spread, 1)
    return int(np.lexsort((loss.sum(axis=1), loss @ scale, (scale * loss).max(axis=1)))[0])


def _checked(weights: Any, labels: dict[int, str]) -> Float[np.ndarray, " objectives"]:
    listed = ", ".join(labels.values())
    if weights is None:
        return np.ones(len(labels))
    if isinstance(weights, Mapping) or hasattr(weights, "keys"):
        given = {str(name): weight for name, weight in dict(weights).items()}
        for name in given.keys() - labels.values():
            raise unknown_name("objective", name, labels.values())
        if len(given) < len(labels):
            raise ValueError(f"weights needs an entry for each of {listed}. Give 0 to ignore one.")
        weights = [given[labels[column]] for column in range(len(labels))]
    elif list(labels) != sorted(labels):
        raise ValueError(
            f"The objectives were written as {listed}, but `fun` holds them in another order, "
            "so a list of weights is ambiguous. Give a dict by name."
        )
    try:
        scale = np.asarray(weights, float)
    except (TypeError, ValueError):
        raise TypeError(f"weights must be numbers, not {weights!r}.") from None
    if scale.shape != (len(labels),):
        raise ValueError(f"weights needs a number for each of {listed}, but it is {weights!r}.")
    if not (np.isfinite(scale).all() and scale.min() >= 0 and scale.max() > 0):
        raise ValueError(f"weights must be finite, not negative and not all zero: {weights!r}.")
    return scale
