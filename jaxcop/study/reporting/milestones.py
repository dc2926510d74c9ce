"""What the runs had reached after stated numbers of evaluations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Float

from jaxcop.metrics.scoring import statistics
from jaxcop.study.reporting import progress
from jaxcop.study.reporting.selection import Selection
from jaxcop.study.reporting.tables import Table

_COLUMNS = ["evals", "feasible", "fun", "history_evals", "history"]


def error_table(selection: Selection, runs: pd.DataFrame, counts: Sequence[int]) -> Table | None:
    """Summarize each pair's errors at each count, and say how old the records behind them are."""
    if not counts:
        return None
    rows = []
    for problem, solver in runs[["problem", "solver"]].drop_duplicates().to_numpy():
        origin = selection.problems[problem]["best_known"] or 0
        found = [_latest(table, counts) for table in selection.chunks(problem, solver, _COLUMNS)]
        for count, times, values in zip(counts, *np.concatenate(found, axis=2), strict=True):
            row = {"problem": problem, "solver": solver, "evals": count}
            if not np.isnan(times).any():  # Figures of only some runs would be a biased sample.
                feasible = np.isfinite(values)
                row |= {"as of": times.min(), "feasible": feasible.mean()}
                row |= statistics(values[feasible] - origin)
            rows.append(row)
    formats = {"evals": ",d", "as of": ",.0f", "feasible": ".1%"}
    formats |= dict.fromkeys(["best", "median", "mean", "worst"], ".4e") | {"std": ".2g"}
    frame = pd.DataFrame(rows, columns=["problem", "solver", *formats])
    note = (
        "The error is the best feasible objective so far, less the best known one if there is one. "
        "Best to std are over the runs that were feasible by then. A run counts with its last "
        "record within so many evaluations, and as of is the oldest of those records. A row is "
        "empty if some run has no such record."
    )
    if (frame["as of"] < 0.95 * frame["evals"]).any():
        note += (
            " Warning: some records are over 5% too old. State these counts as the study's history."
        )
    return Table("Errors after so many evaluations", note, frame, formats, "error-at-evals")


def _latest(table: pa.Table, counts: Sequence[int]) -> Float[np.ndarray, "2 counts runs"]:
    """Return the time and the value of each run's last record within each count."""
    records, limits = progress.objective_records(table), np.array(counts)[:, None]
    places = np.arange(records.evals.shape[1])
    last = np.where(records.evals <= limits[..., None], places, -1).max(axis=-1)
    times, values = (field[np.arange(len(table)), last] for field in records)
    # The result of a run that has ended holds from then on.
    times = np.where(records.evals[:, -1] <= limits, limits, times)
    return np.stack([np.where(last < 0, np.nan, times), values])
