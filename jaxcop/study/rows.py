"""Results as the rows of a table."""

import functools
import importlib.metadata
import json
import platform
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pyarrow as pa
from jaxtyping import Bool, Float, Integer

from jaxcop import metrics
from jaxcop.core.result import Status, variables_in
from jaxcop.core.space import Choice, variables_of
from jaxcop.metrics.scoring import INDICATORS
from jaxcop.runners import devices
from jaxcop.search.options import count_records
from jaxcop.study.pairs import Pair

INDICATOR_COLUMNS = {name: name.lower().replace("+", "_plus") for name in INDICATORS}
_NUMBERS = pa.list_(pa.float64())
SCHEMA = pa.schema(
    {
        "problem": pa.string(),
        "solver": pa.string(),
        "seed": pa.int64(),
        "fun": pa.float64(),
        "violation": pa.float64(),
        "feasible": pa.bool_(),
        "evals": pa.int64(),
        "status": pa.string(),
        "success": pa.bool_(),
        "evals_to_success": pa.int64(),
        "points": pa.int64(),
        **dict.fromkeys(INDICATOR_COLUMNS.values(), pa.float64()),
        "x": _NUMBERS,
        "front": pa.list_(_NUMBERS),
        "front_x": pa.list_(_NUMBERS),
        "history_evals": pa.list_(pa.int64()),
        "history": _NUMBERS,
        "history_violation": _NUMBERS,
        "records": pa.map_(pa.string(), _NUMBERS),
    }
)

_STATUS_NAMES = {status.value: status.name.lower() for status in Status}
_BLOCK_RUNS = 8
_HISTORY_REFERENCE_POINTS = 200

Fronts = Float[np.ndarray, "runs *records rows objectives"]
Masks = Bool[np.ndarray, "runs *records rows"]


def bytes_per_run(pair: Pair) -> int:
    """Return roughly the memory that one run's result takes."""
    subject, terms = pair.subject, pair.terms
    rows = pair.members if subject.n_objectives > 1 else 1
    return 8 * (
        16
        + rows
        * (
            subject.dim
            + sum(subject.sizes[1:])
            + (subject.n_objectives + 2) * (1 + count_records(terms.history))
        )
    )


def in_blocks(
    indicator: Callable[..., Any], fronts: Fronts, reference: np.ndarray, masks: Masks
) -> Float[np.ndarray, "runs *records"]:
    """Apply an indicator in one fixed shape, so that it compiles once and chunks do not matter."""
    values = []
    for start in range(0, len(fronts), _BLOCK_RUNS):
        block = np.minimum(np.arange(start, start + _BLOCK_RUNS), len(fronts) - 1)
        values.append(indicator(fronts[block], reference, masks[block]))
    return np.concatenate(values)[: len(fronts)]


@functools.cache
def environment(device: Any) -> dict[str, str]:
    """Return the versions of this process, and the kind of a device."""
    versions = {name: importlib.metadata.version(name) for name in ("jaxcop", "jax", "jaxlib")}
    return versions | {
        "numpy": np.__version__,
        "python": platform.python_version(),
        "device": f"{device.device_kind} ({platform.machine()})",
    }


def of_result(pair: Pair, seeds: range, result: Any) -> pa.Table:
    """Return a row for each run of a result that is on the host."""
    columns = {
        "seed": np.arange(seeds.start, seeds.stop),
        "evals": result.evals,
        "status": [_STATUS_NAMES[code] for code in result.status.tolist()],
    }
    columns |= (_point_columns if pair.subject.n_objectives == 1 else _front_columns)(pair, result)
    if "history" in columns:
        columns["history_evals"] = _lists(result.history.evals)
        violation = result.history.violation
        columns["history_violation"] = _lists(violation.reshape(*violation.shape[:2], -1).min(-1))
    if result.history is not None and (own := result.history.records):
        runs = [
            {name: own[name][run].ravel().tolist() for name in own} for run in range(len(seeds))
        ]
        columns["records"] = pa.array(runs, SCHEMA.field("records").type)
    return of_columns(pair, columns, environment(devices.chosen()[0]))


def of_columns(pair: Pair, columns: dict[str, Any], made_with: dict[str, str]) -> pa.Table:
    """Return a pair's rows, with null in the columns that are not given."""
    runs = len(columns["seed"])
    labels = {"problem": pair.subject.label, "solver": pair.terms.entry.label}
    columns = columns | {name: pa.repeat(label, runs) for name, label in labels.items()}
    arrays = [
        pa.array(columns.get(field.name, pa.nulls(runs))).cast(field.type) for field in SCHEMA
    ]
    return pa.table(arrays, schema=SCHEMA.with_metadata({"jaxcop": json.dumps(made_with)}))


def indicator_columns(fronts: Fronts, reference: np.ndarray, masks: Masks) -> dict[str, Any]:
    """Return every indicator of each front."""
    return {
        INDICATOR_COLUMNS[name]: in_blocks(indicator, fronts, reference, masks)
        for name, indicator in INDICATORS.items()
    }


def _point_columns(pair: Pair, result: Any) -> dict[str, Any]:
    columns = {"fun": result.fun, "violation": result.violation, "feasible": result.feasible}
    columns["x"] = _lists(_flat(pair, result, result.fun.shape))
    if pair.subject.problem.best_known is not None:
        columns["success"] = success = result.evals_to_goal >= 0
        columns["evals_to_success"] = pa.array(result.evals_to_goal, mask=~success)
    if (history := result.history) is not None:
        columns["history"] = _lists(np.where(history.violation == 0, history.fun, np.inf))
    return columns


def _front_columns(pair: Pair, result: Any) -> dict[str, Any]:
    kept, reference = result.nondominated, pair.subject.reference
    points = kept.sum(-1)
    runs, rows = np.nonzero(kept)
    rows = rows[np.lexsort((result.fun[runs, rows, 0], runs))]
    columns = {
        "violation": result.violation.min(-1),
        "feasible": result.feasible.any(-1),
        "points": points,
        "front": _grouped(_lists(result.fun[runs, rows]), points),
        "front_x": _grouped(_lists(_flat(pair, result, kept.shape)[runs, rows]), points),
    }
    if reference is None:
        return columns
    columns |= indicator_columns(result.fun, reference, kept)
    if (history := result.history) is not None:
        # The whole reference at every record would cost as much as the run.
        coarse = reference[:: -(-len(reference) // _HISTORY_REFERENCE_POINTS)]
        distances = in_blocks(metrics.igd, history.fun, coarse, history.violation == 0)
        columns["history"] = _lists(distances)
    return columns


def _flat(pair: Pair, result: Any, shape: tuple[int, ...]) -> Float[np.ndarray, "*shape numbers"]:
    """Return points as rows of numbers, with a chosen object's place in its list."""
    leaves = jax.tree.leaves(variables_in(result))
    for i, (path, variable) in enumerate(
        variables_of(pair.subject.problem.space)[0][: len(leaves)]
    ):
        if isinstance(variable, Choice) and leaves[i].dtype == object:
            leaves[i] = np.array(variable.places_of(leaves[i], leaves[i].ndim, "x"))
        if leaves[i].dtype.kind in "iu":
            leaves[i] = _as_floats(leaves[i], "x" + jax.tree_util.keystr(path))
    return np.concatenate([leaf.reshape(*shape, -1) for leaf in leaves], axis=-1)


def _as_floats(whole: Integer[np.ndarray, "*shape"], name: str) -> Float[np.ndarray, "*shape"]:
    large = whole[(whole > 2**53) | (whole < -(2**53))].tolist()
    for value in large:
        if float(value) != value:
            raise ValueError(
                f"{name} = {value} cannot be stored, since a study keeps points as float64. "
                "Search for an offset or an index instead."
            )
    return whole.astype(float)


def _lists(matrix: np.ndarray) -> pa.Array:
    return _grouped(pa.array(matrix.ravel()), np.full(len(matrix), matrix.shape[1]))


def _grouped(values: pa.Array, sizes: np.ndarray) -> pa.Array:
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(sizes)).astype(np.int32), values)
