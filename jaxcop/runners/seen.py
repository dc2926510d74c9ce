"""What a run knows of a discrete space, so that no point is evaluated twice."""

import functools
import hashlib
from collections.abc import Callable, Container

import numpy as np
from jaxtyping import Float

from jaxcop.core import encoding
from jaxcop.core.presenting import Leaves
from jaxcop.runners import stepping
from jaxcop.runners.stepping import Genes, Step
from jaxcop.search.job import Job

Seen = dict[bytes, Float[np.ndarray, " values"]]
"""The values of each point that was evaluated, by its `keys_of`."""

KEY_BYTES = 16
_CANDIDATES = 128
_WIDENING = 1.3
# Missing a point in this many uniform draws for each known one has a chance below exp(-25).
_DRAWS_PER_POINT = 25


def keys_of(points: Leaves) -> list[bytes]:
    """Return a digest of each point."""
    columns = [leaf.reshape(len(leaf), -1) for leaf in points if leaf.size]
    rows = np.hstack([np.ascontiguousarray(each).view(np.uint8) for each in columns])
    return [hashlib.blake2b(row.data, digest_size=KEY_BYTES).digest() for row in rows]


def new_rows(keys: list[bytes], seen: Container[bytes]) -> dict[bytes, int]:
    """Return the first row of each point that has not been seen."""
    rows: dict[bytes, int] = {}
    for row, key in enumerate(keys):
        if key not in seen:
            rows.setdefault(key, row)
    return rows


class Explorer:
    """Finds unseen points for a solver that proposes only known ones."""

    def __init__(self, job: Job, lower: np.ndarray, upper: np.ndarray) -> None:
        self._job, self._lower, self._width = job, lower, upper - lower
        self._rarity = encoding.rarity(job.space)

    @classmethod
    def of(cls, job: Job) -> "Explorer | None":
        """Return the explorer of a job whose points are few enough to recur, and free of noise."""
        countable = np.array(encoding.countable_genes(job.space))
        if job.noisy or not (countable.any() or encoding.is_one_point(job.space)):
            return None
        lower, upper = stepping.gene_bounds(job)
        return cls(job, lower, upper) if np.all(countable | (lower == upper)) else None

    def renewed(self, step: Step, seen: Seen, random: np.random.Generator) -> Step:
        """Return a step with unseen points in its leading rows, or with no rows if none is left.

        They are sought ever further from the solver's own.
        """
        genes = step.genes[: step.count]
        found: dict[bytes, tuple[np.ndarray, ...]] = {}
        reach, draws = 1.0, _DRAWS_PER_POINT * (len(seen) + 1) * self._rarity
        while len(found) < len(genes) and draws > 0:
            candidates = self._moved(random.choice(genes, _CANDIDATES), reach, random)
            points = self._decode(candidates)
            for key, row in new_rows(keys_of(points), seen).items():
                found.setdefault(key, (candidates[row], *(leaf[row] for leaf in points)))
            if reach < max(len(self._width), self._width.max()):
                reach *= _WIDENING
            else:
                draws = 0 if found else draws - _CANDIDATES
        genes, *points = arrays = [array.copy() for array in (step.genes, *step.points)]
        for row, entries in enumerate(list(found.values())[: step.count]):
            for array, entry in zip(arrays, entries, strict=True):
                array[row] = entry
        return step._replace(genes=genes, points=points, count=step.count if found else 0)

    @functools.cached_property
    def _decode(self) -> Callable[[Genes], Leaves]:
        blank = np.zeros((_CANDIDATES, len(self._width)), self._job.dtype)
        return stepping.decoder(self._job, blank)

    def _moved(self, genes: Genes, reach: float, random: np.random.Generator) -> Genes:
        """Move about `reach` genes of each row by up to `reach` cells. At most, that is uniform."""
        span = np.minimum(2 * reach, self._width)
        least = np.clip(genes - span / 2, self._lower, self._lower + self._width - span)
        chosen = random.random(genes.shape) < reach / genes.shape[1]
        return np.where(chosen, least + span * random.random(genes.shape), genes).astype(
            genes.dtype
        )
