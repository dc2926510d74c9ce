"""The books of an outside optimizer's run, kept by the rules of jaxcop's own driver."""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcop.core.result import History, Status
from jaxcop.errors import require
from jaxcop.search.options import count_records, record_counts

FRONT_POINTS = 100
_MAX_UNSORTED = 1000


class Points(NamedTuple):
    """Evaluated points."""

    genes: Float[np.ndarray, "points dim"]
    fun: Float[np.ndarray, "points objectives"]
    violation: Float[np.ndarray, " points"]

    def take(self, rows: Any) -> "Points":
        """Return some of them."""
        return Points(*(field[rows] for field in self))


class Ledger:
    """Counts evaluations, and notes the best point or front and its history."""

    def __init__(self, n_objectives: int, max_evals: int, history: Any, goal: float | None) -> None:
        self.max_evals, self.evals = max_evals, 0
        self._n_objectives, self._records = n_objectives, count_records(history)
        self._counts = record_counts(history)
        self._goal, self._evals_to_goal = -math.inf if goal is None else goal, -1
        self._first = 0
        self._found: list[Points] = []
        """The best of the earlier points, followed by the batches that have come since."""
        self._kept: Points | None = None
        self._history: dict[int, tuple[int, Points]] = {}

    def add(self, genes: np.ndarray, table: np.ndarray) -> None:
        """Enter a batch. A row of `table` begins with the objectives and ends in the violation."""
        if self.evals and self._slot(self.evals + len(genes)) > self._slot(self.evals):
            self._history[self._slot(self.evals)] = self.evals, self._answer()
        self.evals += len(genes)
        self._first = self._first or self.evals
        batch = self._points(genes, table)
        self._found.append(batch)
        if len(self._found) > _MAX_UNSORTED:
            self._found = [_best(self._found)]
        if self._evals_to_goal < 0 and np.any(batch.fun[batch.violation == 0, 0] <= self._goal):
            self._evals_to_goal = self.evals

    def keep(self, genes: np.ndarray, table: np.ndarray) -> None:
        """Have these points stand for the run's front."""
        if self._n_objectives > 1:
            self._kept = self._points(genes, table)

    def result(self) -> dict[str, Any]:
        """Return what `stacked` takes."""
        answer = self._answer()
        # Why a function returned is unknown: its own limit on iterations is as likely as not.
        status = Status.BUDGET if self.evals == self.max_evals else Status.STOPPED
        if answer.violation[0] > 0:
            status = Status.FAILED if answer.violation[0] == np.inf else Status.INFEASIBLE
        known = self._history | {self._slot(self.evals): (self.evals, answer)}
        history: list[tuple[int, Points]] = []
        for slot in range(self._records):
            history.append(known[max((each for each in known if each <= slot), default=min(known))])
        counts = {"evals": self.evals, "evals_to_goal": self._evals_to_goal}
        return counts | {"status": status.value, "answer": answer, "history": history}

    def _points(self, genes: np.ndarray, table: np.ndarray) -> Points:
        return Points(genes, table[:, : self._n_objectives], table[:, -1])

    def _slot(self, evals: int) -> int:
        """Return the record that a moment belongs to: by the stated counts, or geometrically."""
        if self._counts:
            return bisect.bisect_left(self._counts, evals)
        if evals == self._first or not self._records:
            return 0
        share = math.log(evals / self._first) / math.log(self.max_evals / self._first)
        return math.ceil((self._records - 1) * share)

    def _answer(self) -> Points:
        if self._kept is not None:
            return _best([self._kept])
        self._found = [_best(self._found)]
        return self._found[0].take(_spread(self._found[0].fun, FRONT_POINTS))


def stacked(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the fields of a `Result` with a row per run, and `genes` in place of `x`."""
    answers = [run["answer"] for run in runs]
    genes, fun, violation = _padded(answers)
    result = {name: np.array([run[name] for run in runs]) for name in ("evals", "evals_to_goal")}
    result |= {"genes": genes, "fun": fun, "violation": violation, "feasible": violation == 0}
    result |= {"status": np.array([run["status"] for run in runs]), "nondominated": violation == 0}
    if not runs[0]["history"]:
        return result | {"history": None}  # type: ignore[return-value]
    evals = np.array([[evals for evals, _ in run["history"]] for run in runs])
    _, *records = _padded([points for run in runs for _, points in run["history"]])
    shaped: Any = [field.reshape(*evals.shape, *field.shape[1:]) for field in records]
    return result | {"history": History(evals, *shaped)}  # type: ignore[arg-type,dict-item]


def _padded(sets: list[Points]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stack single points as they are, and fronts in one size, filled up with failed rows."""
    if sets[0].fun.shape[1] == 1:
        genes, fun, violation = map(np.concatenate, zip(*sets, strict=True))
        return genes, fun[:, 0], violation
    sizes = np.array([len(points.fun) for points in sets])
    rows = np.arange(-(-sizes.max() // FRONT_POINTS) * FRONT_POINTS)
    whole = [points.take(rows % len(points.fun)) for points in sets]
    genes, fun, violation = map(np.array, zip(*whole, strict=True))
    return genes, fun, np.where(rows < sizes[:, None], violation, np.inf)


def _best(batches: list[Points]) -> Points:
    """Return the feasible points that no other beats, or else the one of least violation."""
    points = Points(*map(np.concatenate, zip(*batches, strict=True)))
    feasible = points.take(points.violation == 0)
    if len(feasible.fun) and points.fun.shape[1] > 1:
        return feasible.take(require("moocore", "study").is_nondominated(feasible.fun))
    first = np.where(np.isfinite(points.fun[:, 0]), points.fun[:, 0], np.inf)
    return points.take(np.lexsort((first, points.violation))[:1])


def _spread(fun: Float[np.ndarray, "points objectives"], count: int) -> Int[np.ndarray, " count"]:
    """Choose the best in each objective, then each time the point farthest from all chosen."""
    if len(fun) <= count:
        return np.arange(len(fun))
    scaled = fun / np.maximum(np.ptp(fun, axis=0), np.finfo(float).tiny ** 0.5)
    extremes = list(dict.fromkeys(fun.argmin(0).tolist()))
    chosen, distance = [], np.full(len(fun), np.inf)
    for step in range(count):
        chosen.append(extremes[step] if step < len(extremes) else int(distance.argmax()))
        distance = np.minimum(distance, np.square(scaled - scaled[chosen[-1]]).sum(1))
    return np.array(chosen)
