"""Reading a study's rows back, also while a sweep is adding to them."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxcop.core.settings import check_choice
from jaxcop.study import store
from jaxcop.study.rows import INDICATOR_COLUMNS, SCHEMA

ARRAYS = [field.name for field in SCHEMA if pa.types.is_list(field.type)]
_FRONT_COLUMNS = ["points", *INDICATOR_COLUMNS.values()]


def load(folder: str | Path, *, arrays: Sequence[str] = ()) -> pd.DataFrame:
    """Return a row for each finished run of the study in `folder`, in the study's order.

    The columns are `problem`, `solver`, `seed`, `fun`, `violation`, `feasible`, `evals`, `status`,
    `success` and `evals_to_success`, the indicators if a problem has several objectives, and each
    solver setting that the study states. A damaged chunk is left out, with a warning.

    Args:
        folder: What a sweep wrote.
        arrays: The bulky columns to load too: `x`, `front`, `front_x`, `history` and
            `history_evals`.
    """
    folder, arrays = Path(folder), [arrays] if isinstance(arrays, str) else list(arrays)
    for name in arrays:
        check_choice("array column", name, ARRAYS)
    study = store.read_manifest(folder)["study"]
    has_fronts = any(problem["objectives"] > 1 for problem in study["problems"])
    left_out = ARRAYS if has_fronts else ARRAYS + _FRONT_COLUMNS
    columns = [name for name in SCHEMA.names if name not in left_out] + arrays
    found = [table for pair in study["pairs"] for table in tables(folder, study, pair, columns)]
    table = pa.concat_tables([SCHEMA.empty_table().select(columns), *found])
    runs = table.to_pandas().astype({"success": "boolean", "evals_to_success": float})
    settings = pd.DataFrame.from_dict(
        {solver["label"]: solver["settings"] for solver in study["solvers"]}, orient="index"
    )
    for name in settings.columns.difference(runs.columns):
        runs[name] = runs["solver"].map(settings[name])
    return runs


def tables(
    folder: Path, study: dict[str, Any], pair: dict[str, Any], columns: Sequence[str]
) -> Iterator[pa.Table]:
    """Yield a pair's rows a chunk at a time: each of the study's seeds once, in order."""
    position, stop = study["first_seed"], study["first_seed"] + study["seeds"]
    for chunk in store.chunks(folder, pair["key"]):
        wanted = range(max(position, chunk.seeds.start), min(stop, chunk.seeds.stop))
        if not wanted:
            continue
        if (data := chunk.read()) is None:
            message = f"{chunk.path} is damaged and left out. Run the sweep again to redo it."
            warnings.warn(message, stacklevel=2)
            continue
        table = pq.ParquetFile(pa.BufferReader(data)).read(columns, use_threads=False)
        yield table.slice(wanted.start - chunk.seeds.start, len(wanted))
        position = wanted.stop


def first_runs(
    folder: Path, study: dict[str, Any], pair: dict[str, Any], columns: Sequence[str], limit: int
) -> pa.Table:
    """Return the rows of a pair's first `limit` runs, without reading the rest."""
    found = SCHEMA.empty_table().select(columns)
    for table in tables(folder, study, pair, columns):
        found = pa.concat_tables([found, table])
        if len(found) >= limit:
            break
    return found.slice(0, limit)


def padded_fronts(column: Any, n_objectives: int, rows: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return a column of fronts in the form that `jaxcop.metrics` takes: points and a mask."""
    fronts = column.combine_chunks()
    sizes = fronts.value_lengths().to_numpy()
    mask = np.arange(max(rows, sizes.max(initial=1))) < sizes[:, None]
    points = np.zeros((*mask.shape, n_objectives))
    points[mask] = fronts.flatten().flatten().to_numpy().reshape(-1, n_objectives)
    return points, mask
