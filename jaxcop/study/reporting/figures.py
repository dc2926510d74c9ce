"""The plots of one problem: convergence, boxes, run lengths, and fronts of two objectives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.metrics.plots import COLOURS, shortened
from jaxcop.study.reporting import progress
from jaxcop.study.reporting.canvas import Canvas, inches, new_figure, write
from jaxcop.study.reporting.progress import Curve

ERROR_FLOOR = 1e-10
_DOTS = 100
_LINEAR_GAP = 0.05

Styles = Mapping[str, int]
Groups = Mapping[str, pd.DataFrame]
"""The runs of each solver."""


def convergence(
    title: str,
    styles: Styles,
    groups: Groups,
    bands: Mapping[str, Curve],
    violations: Mapping[str, Curve],
    measure: str,
    origin: float | None,
) -> Any:
    """Draw the quartiles of each solver's feasible runs, and below the violation of its others."""
    bands = {solver: (evals, above(q, origin)) for solver, (evals, q) in bands.items()}
    parts = [(bands, axis_name(measure, origin))] if bands else []
    parts += [(dict(violations), "violation of\ninfeasible runs")] if violations else []
    canvas = Canvas(title, styles, len(parts))
    for solver in styles:
        for panel, (curves, _) in enumerate(parts):
            if solver in curves:
                evals, quartiles = curves[solver]
                lower, median, upper = np.where(np.isfinite(quartiles), quartiles, np.nan)
                look = {"color": canvas.line(solver, evals, median, panel), "alpha": 0.18}
                canvas.panels[panel].fill_between(evals, lower, upper, linewidth=0, **look)
                canvas.panels[panel].plot(evals[[-1, -1]], [lower[-1], upper[-1]], lw=4, **look)
    for axes, (curves, name) in zip(canvas.panels, parts, strict=True):
        values = np.concatenate([quartiles.ravel() for _, quartiles in curves.values()])
        axes.set_ylabel(name)
        scale(axes, "y", values)
    steps = [evals for curves, _ in parts for evals, _ in curves.values()]
    # Records are spaced geometrically, so few of them would leave long gaps on a linear axis.
    gap = max(np.diff(evals).max(initial=0) / max(evals[-1], 1) for evals in steps)
    first = min(evals[0] for evals in steps) if gap > _LINEAR_GAP else 0
    _evaluations_axis(canvas.panels[-1], groups, first)
    return canvas.finish({solver: _feasible(runs) for solver, runs in groups.items()})


def boxes(
    title: str, styles: Styles, groups: Groups, column: str, measure: str, origin: float | None
) -> Any:
    """Draw the quartiles and extremes of each solver's feasible runs, and the runs if few."""
    labels = [shortened(solver, 40) + _feasible(runs) for solver, runs in groups.items()]
    left, height = inches(labels) + 0.25, 0.95 + 0.36 * len(groups)
    figure = new_figure(left + 4, height)
    figure.subplots_adjust(left / (left + 4), 0.6 / height, 1 - 0.3 / (left + 4), 1 - 0.35 / height)
    axes = figure.add_subplot(xlabel=axis_name(measure, origin), ylim=(len(groups) - 0.5, -0.5))
    drawn = []
    for y, (solver, runs) in enumerate(groups.items()):
        values, colour = runs[column][runs["feasible"]].to_numpy(), COLOURS[styles[solver]]
        if len(values) == 0:
            text = f"median violation {runs['violation'].median():.2g}"
            write(axes, 0.5, y, text, transform=axes.get_yaxis_transform(), ha="center", c="0.35")
            continue
        lower, median, upper = above(progress.quartiles(values), origin)
        drawn.append(values := np.sort(above(values, origin)))
        axes.plot(values[[0, -1]], [y, y], "|-", color=colour, linewidth=1)
        axes.fill_between([lower, upper], y - 0.3, y + 0.3, color=colour, alpha=0.3)
        axes.plot([median] * 2, [y - 0.3, y + 0.3], color=colour, linewidth=2.2, label=solver)
        if len(values) <= _DOTS:
            heights = y + 0.4 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
            axes.plot(values, heights, ".", color="0.15", markersize=2.5)
    scale(axes, "x", np.concatenate([[], *drawn]))
    if not drawn:
        axes.set_xticks([])
    axes.set_yticks(range(len(groups)), labels, parse_math=False, fontsize=9)
    axes.set_title(shortened(title, 44), parse_math=False, fontsize="medium")
    axes.grid(axis="x", alpha=0.25)
    return figure


def run_lengths(title: str, styles: Styles, groups: Groups) -> Any:
    """Draw the share of runs that have succeeded. Return `None` if none has."""
    if not any(runs["success"].any() for runs in groups.values()):
        return None
    canvas = Canvas(title, styles)
    lengths = {
        solver: runs["evals_to_success"].fillna(runs["evals"])[runs["success"]].to_numpy()
        for solver, runs in groups.items()
    }
    first = max(1, np.concatenate(list(lengths.values())).min()) / 1.5
    for solver, runs in groups.items():
        gains, last = np.full(len(lengths[solver]), 1 / len(runs)), runs["evals"].max()
        curve = progress.accumulated(lengths[solver], gains, min(first, last), last)
        canvas.line(solver, *curve, drawstyle="steps-post")
    _evaluations_axis(canvas.axes, groups, first)
    return canvas.finish(ylabel="share of successful runs (ECDF)", ylim=(-0.03, 1.03))


def fronts(
    title: str, styles: Styles, found: Mapping[str, np.ndarray], reference: np.ndarray | None
) -> Any:
    """Draw the solvers' fronts of two objectives over each other."""
    canvas = Canvas(title, styles)
    for solver, points in found.items():
        canvas.points(solver, points)
    if reference is not None:
        canvas.points("reference front ", reference)  # No solver's label ends in a space.
    remarks = {solver: " (infeasible)" for solver, points in found.items() if len(points) == 0}
    return canvas.finish(remarks, xlabel="$f_1$", ylabel="$f_2$")


def above(values: np.ndarray, origin: float | None) -> np.ndarray:
    """Return distances to the best known objective, if that is given."""
    return values if origin is None else np.maximum(values - origin, ERROR_FLOOR)


def axis_name(measure: str, origin: float | None) -> str:
    """Name what `above` returns."""
    return measure if origin is None else f"{measure} − best known"


def scale(axes: Any, name: str, values: np.ndarray) -> None:
    """Make the axis `x` or `y` logarithmic if its values range widely, or lie on the floor."""
    values, axis = values[np.isfinite(values)], getattr(axes, f"{name}axis")
    least, most = values.min(initial=np.inf), values.max(initial=-np.inf)
    if least > 0 and (most > 10 * least or least == ERROR_FLOOR):
        axes.set(**{f"{name}scale": "log"})
        axis.set_tick_params(which="minor", label1On=False)
        if 10 * least < most < 100 * least:  # Powers of ten alone would be too few.
            axis.get_major_locator().set_params(subs=(1, 3))
            axis.set_major_formatter("{x:g}")
    else:
        axes.locator_params(axis=name, nbins=5)


def _feasible(runs: pd.DataFrame) -> str:
    count = runs["feasible"].sum()
    return "" if count == len(runs) else f" ({count:,}/{len(runs):,} feasible)"


def _evaluations_axis(axes: Any, groups: Groups, first: float) -> None:
    """Make the axis logarithmic from `first`, unless that is zero or leaves only a short range."""
    last = max(1, *(runs["evals"].max() for runs in groups.values()))
    if 0 < 4 * first <= last:
        axes.set(xlabel="evaluations", xscale="log", xlim=(first, last * (last / first) ** 0.03))
        axes.xaxis.set_tick_params(which="minor", label1On=False)
        if last < 100 * first:
            axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        elif last > 1e5 * first:  # Written out, so many powers of ten would run together.
            return
    else:
        axes.set(xlabel="evaluations", xlim=(0, 1.03 * last))
        axes.locator_params(axis="x", nbins=5, integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
