"""The plots of one problem: convergence bands, run-length distributions and fronts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Float

from jaxcop.errors import require

# Okabe and Ito's colours, with dashes and markers for print without colour.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vDPX*"
MAX_SOLVERS = len(_COLOURS)
ERROR_FLOOR = 1e-10
_STEPS = 200
_SIZE = (5.6, 3.6)
_LEGEND_LINE = 0.19
_LABEL_CHARACTERS = 70


class Canvas:
    """One plot with a legend below it, in a fixed layout, which draws quickly.

    Args:
        title: The problem.
        styles: For each solver to show, the number of its colour.
        three_d: Whether there are three axes.
    """

    def __init__(self, title: str, styles: Mapping[str, int], three_d: bool = False) -> None:
        self.styles = styles
        self.figure = require("matplotlib.figure", "study").Figure(figsize=_SIZE)
        self.axes = self.figure.add_subplot(projection="3d" if three_d else None)
        self.axes.set_title(_shortened(title), parse_math=False, fontsize="medium")
        self.axes.grid(alpha=0.25)
        self._legend: list[tuple[Any, str]] = []

    def line(self, solver: str, x: np.ndarray, y: np.ndarray, **options: Any) -> Any:
        """Draw a solver's curve, and return its colour."""
        style = self.styles[solver]
        options = {"color": _COLOURS[style], "linestyle": _DASHES[style % len(_DASHES)]} | options
        self._legend.append((self.axes.plot(x, y, **options)[0], solver))
        return _COLOURS[style]

    def points(self, label: str, points: Float[np.ndarray, "points axes"]) -> None:
        """Draw a solver's points, or under any other label a reference front."""
        look: dict[str, Any] = {
            "marker": ".",
            "color": "0.3",
            "markersize": 2.5,
            "markeredgewidth": 0,
        }
        if (style := self.styles.get(label)) is not None:
            look = {"marker": _MARKERS[style], "color": _COLOURS[style], "markersize": 4.5}
            look |= {"fillstyle": "none", "markeredgewidth": 0.8}
        self._legend.append((self.axes.plot(*points.T, linestyle="none", **look)[0], label))

    def finish(self, **settings: Any) -> Any:
        """Return the figure."""
        self.axes.set(**settings)
        handles, labels = zip(*self._legend, strict=True)
        columns = max(1, min(4, _LABEL_CHARACTERS // (max(map(len, labels)) + 7)))
        below = _LEGEND_LINE * -(-len(labels) // columns)
        height = _SIZE[1] + below
        self.figure.set_figheight(height)
        self.figure.subplots_adjust(0.15, (0.62 + below) / height, 0.96, 1 - 0.32 / height)
        look = {"loc": "lower center", "ncols": columns, "frameon": False, "fontsize": "small"}
        for text in self.figure.legend(handles, list(map(_shortened, labels)), **look).get_texts():
            text.set_parse_math(False)
        return self.figure


def convergence(canvas: Canvas, histories: Mapping[str, pa.Table], problem: dict[str, Any]) -> Any:
    """Draw each solver's median and quartiles. Return `None` if no median is ever feasible."""
    best_known = problem["best_known"] if problem["objectives"] == 1 else None
    lowest, highest, last = np.inf, -np.inf, 1
    bands = []
    for solver, table in histories.items():
        evals, quartiles = quartiles_over_time(
            _matrix(table["history_evals"]), _matrix(table["history"])
        )
        if best_known is not None:
            quartiles = np.maximum(quartiles - best_known, ERROR_FLOOR)
        shown = np.where(np.isfinite(quartiles), quartiles, np.nan)
        bands.append((evals, shown, canvas.line(solver, evals, shown[1])))
        lowest, last = min(lowest, quartiles.min()), max(last, evals[-1])
        highest = max(highest, np.nanmax(shown[1], initial=-np.inf))
    if highest == -np.inf:
        return None
    for evals, (lower, _, upper), colour in bands:
        canvas.axes.fill_between(evals, lower, upper, color=colour, alpha=0.18, linewidth=0)
    measure = "objective" if best_known is None else "objective − best known"
    logarithmic = best_known is not None or (lowest >= 0 and highest > 10 * lowest and highest > 0)
    if logarithmic:
        canvas.axes.set_yscale("log")
    _evaluations_axis(canvas.axes, last)
    return canvas.finish(ylabel=measure if problem["objectives"] == 1 else "IGD")


def quartiles_over_time(
    evals: Float[np.ndarray, "runs records"], values: Float[np.ndarray, "runs records"]
) -> tuple[Float[np.ndarray, " steps"], Float[np.ndarray, "3 steps"]]:
    """Return checkpoints, and at each the quartiles of what the runs had last recorded."""
    steps = np.unique(evals.max(axis=0))
    latest = (evals[:, None, :] <= steps[:, None]).sum(-1) - 1
    known = np.take_along_axis(values, latest, axis=1)
    # Runs with no feasible point yet are infinite, which interpolation would turn into NaN.
    return steps, np.quantile(known, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")


def run_lengths(canvas: Canvas, runs: pd.DataFrame) -> Any:
    """Draw the share of runs that have succeeded. Return `None` if none has."""
    if runs["evals_to_success"].isna().all():
        return None
    for solver in canvas.styles:
        own = runs[runs["solver"] == solver]
        lengths = np.sort(own["evals_to_success"].dropna())
        some = lengths[np.linspace(0, len(lengths) - 1, min(len(lengths), _STEPS)).astype(int)]
        evals = np.unique([0, *some, own["evals"].max()])
        share = np.searchsorted(lengths, evals, side="right") / len(own)
        canvas.line(solver, evals, share, drawstyle="steps-post")
    _evaluations_axis(canvas.axes, runs["evals"].max())
    return canvas.finish(ylabel="share of runs that have succeeded", ylim=(-0.03, 1.03))


def fronts(canvas: Canvas, found: Mapping[str, np.ndarray], reference: np.ndarray | None) -> Any:
    """Draw a front for each solver: as points, or beyond three objectives as lines."""
    names = [f"$f_{{{i + 1}}}$" for i in range(next(iter(found.values())).shape[1])]
    if len(names) > 3:
        for solver, points in found.items():
            # One path for all points, which NaN breaks between them.
            y = np.column_stack([points, np.full(len(points), np.nan)])
            x = np.broadcast_to(np.arange(y.shape[1]), y.shape)
            canvas.line(solver, x.ravel(), y.ravel(), linewidth=0.6, alpha=0.6)
        return canvas.finish(xticks=range(len(names)), xticklabels=names, ylabel="objective")
    for solver, points in found.items():
        canvas.points(solver, points)
    if reference is not None:
        canvas.points("reference front ", reference)  # No solver's label ends in a space.
    if len(names) == 3:
        canvas.axes.view_init(elev=25, azim=40)
        canvas.axes.locator_params(nbins=3)
        canvas.axes.set_box_aspect(None, zoom=1.08)
    return canvas.finish(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})


def _evaluations_axis(axes: Any, last: float) -> None:
    axes.set(xlabel="evaluations", xlim=(0, 1.02 * last))
    axes.locator_params(axis="x", nbins=5, integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _matrix(column: Any) -> np.ndarray:
    return column.combine_chunks().flatten().to_numpy().reshape(len(column), -1)


def _shortened(label: str) -> str:
    half = _LABEL_CHARACTERS // 2
    return label if len(label) <= _LABEL_CHARACTERS else f"{label[: half - 1]}…{label[-half:]}"
