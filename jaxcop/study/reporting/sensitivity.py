"""Plots of the results against a setting, for solvers that differ in nothing else."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcop.metrics.plots import shortened
from jaxcop.study import entries
from jaxcop.study.reporting import figures, progress
from jaxcop.study.reporting.canvas import MAX_SOLVERS, Canvas
from jaxcop.study.reporting.contest import Contest, Measure, counted
from jaxcop.study.reporting.protocol import settings_of
from jaxcop.study.reporting.selection import Selection

_MAX_TICKS = 9


class Sweep(NamedTuple):
    """The solvers that vary one setting.

    Attributes:
        setting: Its name.
        lines: For each choice of the other settings, the solvers with their values of this one.
    """

    setting: str
    lines: dict[str, dict[str, Any]]


def sweeps(selection: Selection, contest: Contest) -> Iterator[Sweep]:
    """Yield each setting that is varied, with the lines of best mean rank."""
    families: dict[str, dict[tuple[str, str], dict[str, Any]]] = {}
    for name in contest.solvers:
        solver = selection.described[name]
        settings = settings_of(solver)
        is_function = solver["class"] == "function"
        kind = solver["label"].partition("(")[0] if is_function else solver["class"]
        for setting, value in settings.items():
            others = json.dumps({k: v for k, v in settings.items() if k != setting}, sort_keys=True)
            families.setdefault(setting, {}).setdefault((kind, others), {})[name] = value
    ranks = contest.ranks.mean()
    for setting, found in families.items():
        varied = [key for key, line in found.items() if len(set(map(str, line.values()))) > 1]
        best = sorted(varied, key=lambda key: ranks[list(found[key])].min())[:MAX_SOLVERS]
        kept = [key for key in varied if key in best]
        lines = {_label(_stem(found[key], key[0]), *key, kept): found[key] for key in kept}
        if len(lines) < len(kept):  # Solvers of different kinds share a name.
            lines = {_label(key[0], *key, kept): found[key] for key in kept}
        if lines:
            yield Sweep(setting, lines)


def ranks(sweep: Sweep, contest: Contest) -> Any:
    """Draw the mean ranks. Return `None` unless there are several problems to take them over."""
    shared = contest.ranks.dropna()
    if len(shared) < 2:
        return None
    title = f"{counted(len(shared), 'problem')}, by the {contest.measure.title}"
    canvas = _draw(title, sweep, {solver: np.full(3, r) for solver, r in shared.mean().items()})
    return canvas.finish(ylabel=f"mean rank of {len(contest.solvers)} (lower is better)")


def values(
    sweep: Sweep, contest: Contest, problem: str, groups: figures.Groups, origin: float | None
) -> Any:
    """Draw the quartiles on one problem. Return `None` if none of the solvers has a run there."""
    swept = {solver for line in sweep.lines.values() for solver in line} & groups.keys()
    quartiles = {s: _quartiles(groups[s], contest.measure, origin) for s in swept}
    if not any(np.isfinite(each[1]) for each in quartiles.values()):
        return None
    canvas = _draw(problem, sweep, quartiles)
    figures.scale(canvas.axes, "y", np.concatenate(list(quartiles.values())))
    return canvas.finish(ylabel=figures.axis_name(contest.measure.title, origin))


def _quartiles(runs: pd.DataFrame, measure: Measure, origin: float | None) -> np.ndarray:
    """Infeasible runs count as the worst, or a setting with one lucky run would look best."""
    sign = measure.sign
    costs = (sign * runs[measure.column]).where(runs["feasible"], np.inf).to_numpy()
    found = sign * progress.quartiles(costs)[::sign]
    return np.where(np.isfinite(found), figures.above(found, origin), np.nan)


def _draw(title: str, sweep: Sweep, quartiles: Mapping[str, np.ndarray]) -> Canvas:
    canvas = Canvas(title, {label: i for i, label in enumerate(sweep.lines)})
    given = {str(value): value for line in sweep.lines.values() for value in line.values()}
    numeric = all(type(value) in (int, float) for value in given.values())
    places = given if numeric else {text: i for i, text in enumerate(given)}
    for label, line in sweep.lines.items():
        solvers = sorted(line.keys() & quartiles.keys(), key=lambda s: (places[str(line[s])], s))
        if solvers:
            x = np.array([places[str(line[solver])] for solver in solvers])
            lower, median, upper = np.transpose([quartiles[solver] for solver in solvers])
            colour = canvas.line(label, x, median, markevery=1)
            canvas.axes.vlines(x, lower, upper, color=colour, alpha=0.3, linewidth=4)
    least, most = min(places.values()), max(places.values())
    if numeric and least > 0 and most >= 20 * least:
        canvas.axes.set_xscale("log")
        canvas.axes.minorticks_off()
    if not numeric or len(places) <= _MAX_TICKS:
        texts = [f"{v:.4g}" if type(v) is float else str(v) for v in given.values()]
        labels = [shortened(text, max(8, 60 // len(texts))) for text in texts]
        canvas.axes.set_xticks(list(places.values()), labels, parse_math=False)
    canvas.axes.update_datalim([(least, 1), (most, 1)], updatey=False)
    canvas.axes.set_xlabel(sweep.setting, parse_math=False)
    return canvas


def _stem(solvers: Iterable[str], kind: str) -> str:
    """Return the name that a grid's solvers share, or else their kind."""
    stems = {solver.partition("(")[0] for solver in solvers}
    return (len(stems) == 1 and stems.pop()) or kind


def _label(name: str, kind: str, others: str, lines: list[tuple[str, str]]) -> str:
    """Name a line by the settings in which it differs from the others of its kind."""
    own, kin = json.loads(others), [json.loads(text) for each, text in lines if each == kind]
    differing = {k: v for k, v in own.items() if any(each.get(k) != v for each in kin)}
    return entries.titled(name, differing)
