"""Rows from elsewhere: read from frames and files, checked, and scored as our own are."""

import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxcop.errors import require
from jaxcop.study import entries, rows, sheets, store
from jaxcop.study.pairs import Pair, Subject
from jaxcop.study.text import decoded

_COUNTS = ("seed", "evals", "max_evals", "evals_to_success", "points")
_INDICATORS = tuple(rows.INDICATOR_COLUMNS.values())
_NUMBERS = ("fun", "violation", *_COUNTS, *_INDICATORS)
_LISTS = ("x", "front", "history", "history_evals", "history_violation")
_LABELS = ("problem", "solver")
_COLUMNS = {sheets.key(name): name for name in (*_LABELS, *_NUMBERS, "feasible", *_LISTS)}
_KINDS = dict.fromkeys(_COUNTS, "a whole number") | dict.fromkeys(_LISTS, "a list of numbers")
_KINDS |= {"feasible": "true or false", "front": "a list of points", "violation": "0 or more"}
# Spreadsheets save truth values in their own language.
_TRUE = ("true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "vero")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "0,0", "falsch", "faux", "falso")
_TRUTH = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Rows(dict[tuple[str, str], pd.DataFrame]):
    """Rows by problem and solver."""

    notes: Sequence[str] = ()
    """What may not have been read as it was meant."""


def read(sources: Any, directory: Path) -> Rows:
    """Return the rows of frames and files, in the order of their seeds."""
    frames, found = [], Rows()
    unused: list[str] = []
    notes = []
    for source in sources:
        if not isinstance(source, pd.DataFrame | str | Path):
            raise ValueError(f"rows takes pandas frames, or CSV or Parquet files, not {source!r}.")
        is_frame = isinstance(source, pd.DataFrame)
        try:
            sheet = _of_frame(source) if is_frame else _file(directory / source)
            frames.append(_normal(sheet, unused))
        except ValueError as error:
            raise ValueError(f"{'rows' if is_frame else source}: {error}") from None
        if frames[-1].empty:
            notes.append(f"{'A frame' if is_frame else source} holds no rows.")
    if frames:
        groups = pd.concat(frames, ignore_index=True).groupby(list(_LABELS), sort=False)
        found.update({labels: _of_one_pair(group, *labels) for labels, group in groups})
    if unused:
        notes.append(f"These columns of the rows are not used: {', '.join(dict.fromkeys(unused))}.")
    found.notes = notes + _look_alikes(solver for _, solver in found)
    return found


def match(groups: Rows, labels: list[str]) -> tuple[dict[str, dict[str, pd.DataFrame]], list[str]]:
    """Return the rows of each of a study's problems by solver, and notes on what is left out."""
    known = {label.lower(): label for label in labels} | {label: label for label in labels}
    found: dict[str, dict[str, pd.DataFrame]] = {}
    others = []
    for (problem, solver), frame in groups.items():
        if (label := known.get(problem) or known.get(problem.lower())) is None:
            others.append(problem)
        elif found.setdefault(label, {}).setdefault(solver, frame) is not frame:
            raise ValueError(f"The rows of {solver} spell {label} in several ways. Choose one.")
    note = f"The rows given for {store.some(list(dict.fromkeys(others)))} are left out, since the "
    return found, [*groups.notes, *[note + "study has no such problem."] * bool(others)]


def budget(frame: pd.DataFrame) -> int | None:
    """Return the budget that a pair's rows state."""
    return int(frame["max_evals"].iloc[0]) if "max_evals" in frame else None


def check(frame: pd.DataFrame, subject: Subject) -> None:
    """Raise unless a pair's rows say enough of their problem."""
    if subject.n_objectives == 1:
        if "fun" not in frame and not _violation(frame).all():
            raise ValueError("Its rows need the column fun.")
        if sum(subject.sizes[1:]) and not {"violation", "feasible"} & set(frame):
            raise ValueError("The problem has constraints, so rows need violation or feasible.")
    elif "front" in frame:
        for front in frame["front"]:
            _front(front, subject.n_objectives)
    elif not set(_INDICATORS) & set(frame):
        raise ValueError(f"Its rows need the column front, or one of {', '.join(_INDICATORS)}.")


def table(pair: Pair) -> pa.Table:
    """Return the rows of a pair from elsewhere as the store holds them."""
    frame: pd.DataFrame = pair.terms.entry.solver
    columns: dict[str, Any] = {
        name: pa.array(frame[name], rows.SCHEMA.field(name).type, from_pandas=True)
        for name in frame.columns.intersection(rows.SCHEMA.names).drop("feasible", errors="ignore")
    }
    violation = _violation(frame)
    if pair.subject.n_objectives == 1:
        fun = frame["fun"].to_numpy() if "fun" in frame else np.full(len(frame), np.nan)
        violation = np.where(np.isfinite(fun) | (violation > 0), violation, np.inf)
        columns["fun"] = fun
        if pair.subject.goal is not None:
            columns["success"] = success = (violation == 0) & (fun <= pair.subject.goal)
            evals = _evals_to_success(frame, pair.subject.goal)
            columns["evals_to_success"] = pa.array(evals, mask=~success | np.isnan(evals))
    elif "front" in frame:
        columns |= _front_columns(frame["front"], violation == 0, pair.subject)
        violation = np.where((columns["points"] > 0) | (violation > 0), violation, np.inf)
    return rows.of_columns(pair, columns | {"violation": violation, "feasible": violation == 0}, {})


def _look_alikes(solvers: Iterable[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(solvers):
        plain = unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")
        spellings.setdefault(plain, []).append(ascii(name))
    return [
        f"The rows name {' and '.join(names)}, which count as different solvers."
        for names in spellings.values()
        if len(names) > 1
    ]


def _file(path: Path) -> sheets.Sheet:
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    if path.suffix.lower() == ".parquet":
        return _of_frame(pd.read_parquet(path))
    if (data := path.read_bytes()).startswith(_WORKBOOKS):
        raise ValueError("This is a workbook or an archive. Save the table as CSV.")
    return sheets.read(decoded(data), _LABELS)


def _of_frame(frame: pd.DataFrame) -> sheets.Sheet:
    named = {*map(sheets.key, frame.index.names)} - {*map(sheets.key, frame)}
    frame = frame.reset_index() if named & {*_LABELS, "seed"} else frame
    return sheets.Sheet(frame.set_axis(range(1, len(frame) + 1)), ",")


def _normal(sheet: sheets.Sheet, unused: list[str]) -> pd.DataFrame:
    """Return the columns that mean something to a study, and add the others to `unused`."""
    given: dict[str, pd.Series] = {}
    for title, column in sheet.frame.items():
        if (name := _COLUMNS.get(sheets.key(title))) is None:
            unused += [label] if (label := entries.one_line(title)) else []
        elif given.setdefault(name, column) is not column:
            raise ValueError(f"The column {name} is given twice.")
    columns: dict[str, list[Any]] = {}
    for name in _LABELS:
        if name not in given:
            raise ValueError(f"Every row needs a {name}, in a column of that name.")
        labels = given.pop(name).astype(object).map(entries.one_line, na_action="ignore")
        if (blank := labels.isna() | (labels == "")).any():
            raise ValueError(f"Every row needs a {name}, but row {blank.idxmax()} has none.")
        columns[name] = labels.tolist()
    figures = (cell for name in _NUMBERS if name in given for cell in given[name])
    numbers = sheets.Numbers(figures, sheet.separator)
    for name, column in given.items():
        columns[name] = [_cell(name, cell, row, numbers) for row, cell in column.items()]
    frame = pd.DataFrame(columns, columns=[name for name in _COLUMNS.values() if name in columns])
    if "fun" in given:
        _check_lacking(given["fun"], frame)
    return frame


def _check_lacking(cells: pd.Series, frame: pd.DataFrame) -> None:
    """Refuse a word such as N/A for a feasible run's objective, which would count as failed."""
    has_front = frame.reindex(columns=["front", *_INDICATORS]).notna().any(axis=1)
    for row, cell in cells[((_violation(frame) == 0) & ~has_front).to_numpy()].items():
        if isinstance(cell, str) and cell.strip() and sheets.is_blank(cell):
            raise ValueError(f"fun must be a number, but in row {row} it is {cell!r}.")


def _cell(name: str, cell: Any, row: Any, numbers: sheets.Numbers) -> Any:
    if sheets.is_blank(cell):
        return None if name in _LISTS else np.nan
    try:
        if name in _LISTS:
            values = np.array(list(sheets.listed(cell) if isinstance(cell, str) else cell), float)
            if values.size and values.ndim != 1 + (name == "front"):
                raise ValueError
            return (values.astype(int) if name == "history_evals" else values).tolist()
        if name == "feasible":
            return _TRUTH[str(cell).strip().lower()]
        number = numbers(cell, whole=name in _COUNTS)
        if name in _COUNTS and not (number.is_integer() and 0 <= number <= 2**53):
            raise ValueError
        if name == "violation" and number < 0:
            raise ValueError
    except sheets.AmbiguousNumber:
        raise ValueError(
            f"{name} in row {row} is {cell!r}, which may hold a decimal mark or a separator of "
            "thousands. Write every number with a decimal point, and without such separators."
        ) from None
    except (ValueError, TypeError, KeyError):
        raise ValueError(
            f"{name} must be {_KINDS.get(name, 'a number')}, but in row {row} it is {cell!r:.60}."
        ) from None
    return number


def _of_one_pair(frame: pd.DataFrame, problem: str, solver: str) -> pd.DataFrame:
    frame = frame.drop(columns=["problem", "solver"]).dropna(axis=1, how="all")
    if "seed" not in frame:
        frame = frame.assign(seed=np.arange(len(frame), dtype=float))
    if frame["seed"].isna().any() or frame["seed"].duplicated().any():
        raise ValueError(f"Each row of {solver} on {problem} needs a seed of its own.")
    if "max_evals" in frame and frame["max_evals"].nunique(dropna=False) > 1:
        raise ValueError(f"The rows of {solver} on {problem} differ in max_evals.")
    return frame.sort_values("seed", ignore_index=True)


def _violation(frame: pd.DataFrame) -> np.ndarray:
    """Return each run's violation. `feasible` has the last word, and a blank is not feasible."""
    if not {"violation", "feasible"} & set(frame):
        return np.zeros(len(frame))
    violation, feasible = frame.reindex(columns=["violation", "feasible"]).to_numpy(float).T
    unknown = np.isnan(violation) | ((feasible == 0) & (violation == 0))
    return np.where(feasible == 1, 0, np.where(unknown, np.inf, violation))


def _evals_to_success(frame: pd.DataFrame, goal: float) -> np.ndarray:
    """Return what the rows state, or else the first record of their history that meets the goal."""
    evals = frame.reindex(columns=["evals_to_success"]).to_numpy(float, copy=True)[:, 0]
    if {"history", "history_evals"} <= set(frame):
        for row in np.flatnonzero(np.isnan(evals)):
            counts, values = frame.loc[row, ["history_evals", "history"]]
            if isinstance(counts, list) and isinstance(values, list):
                met = (n for n, value in zip(counts, values, strict=False) if value <= goal)
                evals[row] = next(met, np.nan)
    return evals


def _front(cell: Any, n_objectives: int) -> np.ndarray:
    front = np.array(cell) if isinstance(cell, list) and cell else np.zeros((0, n_objectives))
    if front.shape[1] != n_objectives or not np.isfinite(front).all():
        raise ValueError(f"Each point of a front must be {n_objectives} finite numbers.")
    return front


def _front_columns(cells: Iterable[Any], feasible: np.ndarray, subject: Subject) -> dict[str, Any]:
    fronts = []
    for cell, counts in zip(cells, feasible, strict=True):
        front = np.unique(_front(cell if counts else None, subject.n_objectives), axis=0)
        fronts.append(require("moocore", "study").filter_dominated(front) if len(front) else front)
    sizes = np.array([len(front) for front in fronts])
    lists = pa.array([front.tolist() for front in fronts], rows.SCHEMA.field("front").type)
    if subject.reference is None:
        return {"front": lists, "points": sizes}
    mask = np.arange(sizes.max(initial=1)) < sizes[:, None]
    points = np.zeros((*mask.shape, subject.n_objectives))
    points[mask] = np.concatenate(fronts)
    return {"front": lists, "points": sizes} | rows.indicator_columns(
        points, subject.reference, mask
    )
