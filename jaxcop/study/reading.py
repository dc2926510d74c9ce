"""Reading a study's rows back, also while a sweep is adding to them."""

import sys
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

ARRAYS = [field.name for field in SCHEMA if pa.types.is_nested(field.type)]
_FRONT_COLUMNS = ["points", *INDICATOR_COLUMNS.values()]


def load(
    folder: str | Path, *, arrays: Sequence[str] = (), set_aside: bool = False
) -> pd.DataFrame:
    """Return a row for each finished run of the study in `folder`, in the study's order.

    The columns are `problem`, `solver`, `seed`, `fun`, `violation`, `feasible`, `evals`, `status`,
    `success` and `evals_to_success`, the indicators if a problem has several objectives, and each
    solver setting that the study states. A damaged chunk is left out, with a warning.

    Args:
        folder: What a sweep wrote.
        arrays: The bulky columns to load too: `x`, `front`, `front_x`, `history`,
            `history_violation`, `history_evals`, and `records`, a dict of the solver's own.
        set_aside: Return the rows that are no longer the study's instead, with the `key` of
            their pair and the `reason`.
    """
    folder, arrays = Path(folder), [arrays] if isinstance(arrays, str) else list(arrays)
    for name in arrays:
        check_choice("array column", name, ARRAYS)
    manifest = store.read_manifest(folder)
    if set_aside:
        columns = [name for name in SCHEMA.names if name not in ARRAYS] + arrays
        return _set_aside(folder, manifest.get("set_aside", {}), columns)
    study = manifest["study"]
    has_fronts = any(problem["objectives"] > 1 for problem in study["problems"])
    left_out = ARRAYS if has_fronts else ARRAYS + _FRONT_COLUMNS
    columns = [name for name in SCHEMA.names if name not in left_out] + arrays
    found = [table for pair in study["pairs"] for table in tables(folder, study, pair, columns)]
    runs = _frame(found, columns)
    settings = pd.DataFrame.from_dict(
        {solver["label"]: solver["settings"] for solver in study["solvers"]}, orient="index"
    )
    for name in settings.columns.difference(runs.columns):
        runs[name] = runs["solver"].map(settings[name])
    return runs


def tables(
    folder: Path, study: dict[str, Any], pair: dict[str, Any], columns: Sequence[str]
) -> Iterator[pa.Table]:
    """Yield a pair's rows a chunk at a time: each of the study's seeds once, in order.

    A pair of rows from elsewhere has seeds of its own, and all of them are given.
    """
    first = study["first_seed"]
    seeds = range(pair["runs"]) if "runs" in pair else range(first, first + study["seeds"])
    for table in _read(store.chunks(folder, pair["key"]), seeds, columns):
        yield store.labelled(table, pair)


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


def _read(chunks: list[store.Chunk], seeds: range, columns: Sequence[str]) -> Iterator[pa.Table]:
    position = seeds.start
    for chunk in chunks:
        wanted = range(max(position, chunk.seeds.start), min(seeds.stop, chunk.seeds.stop))
        if not wanted:
            continue
        if (data := chunk.read()) is None:
            message = f"{chunk.path} is damaged and left out. Run the sweep again to redo it."
            warnings.warn(message, stacklevel=2)
            continue
        file = pq.ParquetFile(pa.BufferReader(data))
        stored = set(file.schema_arrow.names)
        table = file.read([name for name in columns if name in stored], use_threads=False)
        for name in set(columns) - stored:  # The chunk is older than the column.
            table = table.append_column(name, pa.nulls(len(chunk.seeds), SCHEMA.field(name).type))
        yield table.select(columns).slice(wanted.start - chunk.seeds.start, len(wanted))
        position = wanted.stop


def _frame(found: list[pa.Table], columns: Sequence[str]) -> pd.DataFrame:
    table = pa.concat_tables([SCHEMA.empty_table().select(columns), *found])
    return table.to_pandas(maps_as_pydicts="strict").astype(
        {"success": "boolean", "evals_to_success": float}
    )


def _set_aside(folder: Path, records: dict[str, Any], columns: Sequence[str]) -> pd.DataFrame:
    frames = [_frame([], columns).assign(key="", reason="")]
    for key in sorted(store.keys_in(folder / "set_aside")):
        found = _read(store.chunks(folder, key, "set_aside"), range(sys.maxsize), columns)
        reason = records.get(key, {}).get("reason")
        frames.append(_frame(list(found), columns).assign(key=key, reason=reason))
    return pd.concat(frames[1:] or frames, ignore_index=True)
