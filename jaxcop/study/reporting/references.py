"""Reference fronts, and indicators for the problems that have no known front."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcop.errors import require
from jaxcop.metrics.scoring import INDICATORS, REFERENCE_POINTS
from jaxcop.study import reading, store
from jaxcop.study.rows import INDICATOR_COLUMNS, in_blocks

POOLED_RUNS = 30

Front = Float[np.ndarray, "points objectives"]


def stored_front(folder: Path, problem: dict[str, Any]) -> Front | None:
    """Return a problem's known front."""
    return store.read_reference(folder, problem["digest"])


def score_against_pool(
    folder: Path, study: dict[str, Any], problem: dict[str, Any], runs: pd.DataFrame
) -> Front | None:
    """Return the best of every solver's first runs, and fill in `runs` with indicators to it."""
    pairs = [pair for pair in study["pairs"] if pair["problem"] == problem["label"]]
    m, rows = problem["objectives"], runs["problem"] == problem["label"]
    firsts = [reading.first_runs(folder, study, pair, ["front"], POOLED_RUNS) for pair in pairs]
    padded = [reading.padded_fronts(table["front"].drop_null(), m) for table in firsts]
    pool = np.concatenate([points[mask] for points, mask in padded])
    if len(pool) == 0:
        return None
    front = np.unique(require("moocore", "study").filter_dominated(pool), axis=0)
    front = front[np.unique(np.linspace(0, len(front) - 1, REFERENCE_POINTS).astype(int))]
    width = int(runs.loc[rows, "points"].max())
    # Indicators that came without a front were measured against some other reference.
    runs.loc[rows, list(INDICATOR_COLUMNS.values())] = np.nan
    for pair in pairs:
        own = runs[rows & (runs["solver"] == pair["solver"])]
        for table in reading.tables(folder, study, pair, ["seed", "front"]):
            if len(table := table.drop_null()) == 0:
                continue
            points, mask = reading.padded_fronts(table["front"], m, width)
            seeds = table["seed"].to_numpy()
            known = np.isin(seeds, own["seed"])  # A sweep may have added rows since.
            where = own.index[own["seed"].isin(seeds)]
            with jax.enable_x64(True):
                for name, indicator in INDICATORS.items():
                    values = in_blocks(indicator, points, front, mask)
                    runs.loc[where, INDICATOR_COLUMNS[name]] = values[known]
    return front
