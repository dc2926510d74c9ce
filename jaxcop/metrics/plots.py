"""Drawing fronts of any number of objectives. This needs the `plot` extra."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcop.core.drawing import COLOURS
from jaxcop.errors import require

Points = Float[np.ndarray, "points objectives"]
View = Callable[[Any, Any, Points, Points | None, Points, str], Any]
"""Adds axes to a figure at a place, for points, a reference front, limits and a colour."""

MAX_FRONTS = 30
_GREY = "0.72"
_MAX_LINES = 300
_PANEL_INCHES = 3.3
_COLUMNS = 3


def save_fronts(path: Path, fronts: Sequence[Points], reference: Points | None, title: str) -> None:
    """Draw the fronts of some runs together, over the reference front."""
    shown = fronts[:MAX_FRONTS]
    points = np.concatenate(shown)
    label = f"{len(shown)} of {len(fronts)} runs" if len(fronts) > 1 else "run"
    if points.shape[1] > 2:
        views = [scatter_3d] * (points.shape[1] == 3) + [parallel_coordinates]
        figure = panels(title, {label: points}, reference, views, {label: 0})
    else:
        figure = _figure(6.4, 4.8, layout="constrained")
        axes = figure.add_subplot(xlabel="$f_1$", ylabel="$f_2$")
        if reference is not None:
            axes.plot(*reference.T, ".", color="black", markersize=1.5, label="reference", zorder=3)
        axes.plot(*points.T, "o", markersize=4, alpha=max(0.25, len(shown) ** -0.5), label=label)
        axes.set_title(title, parse_math=False)
        axes.legend()
    figure.savefig(path, dpi=150)


def panels(
    title: str,
    fronts: Mapping[str, Points],
    reference: Points | None,
    views: Sequence[View],
    styles: Mapping[str, int],
) -> Any:
    """Return a figure with a panel for each named front in each view, in the colour of its style.

    The panels share their scales, unless that would squeeze the reference front to under half of
    an axis. Then a stray front stretches only its own panel.
    """
    known = [] if reference is None else [reference]
    shared = _limits([*fronts.values(), *known])
    strays = bool(known) and (np.ptp(shared, axis=0) > 2 * np.ptp(_limits(known), axis=0)).any()
    count = len(fronts) * len(views)
    rows = -(-count // _COLUMNS)
    columns = -(-count // rows)
    across = max(_PANEL_INCHES, 0.7 * shared.shape[1])
    width, height = across * columns + 0.3, _PANEL_INCHES * rows + 0.4
    figure = _figure(width, height)
    edges = {"left": 0.4 / width, "right": 1 - 0.4 / width, "bottom": 0.5 / height}
    grid = figure.add_gridspec(
        rows, columns, top=1 - 0.8 / height, wspace=0.25, hspace=0.4, **edges
    )
    places = iter(grid)
    for name, points in fronts.items():
        limits = _limits([points, *known]) if strays else shared
        for view in views:
            axes = view(figure, next(places), points, reference, limits, COLOURS[styles[name]])
            label = shortened(name, 36) + "\n(no feasible point)" * (len(points) == 0)
            axes.set_title(label, parse_math=False, fontsize="medium", y=1, pad=16)
    look = {"y": 1 - 0.08 / height, "fontsize": "medium", "fontweight": "bold"}
    figure.suptitle(shortened(title, int(10 * width)), parse_math=False, **look)
    return figure


def scatter_3d(
    figure: Any, place: Any, points: Points, reference: Points | None, limits: Points, colour: str
) -> Any:
    """Draw three objectives as points in a box."""
    axes = figure.add_subplot(place, projection="3d", computed_zorder=False)
    if reference is not None:
        axes.plot(*reference.T, ".", color=_GREY, markersize=2.5, markeredgewidth=0)
    size = 4 if len(points) <= _MAX_LINES else 2
    axes.plot(*points.T, "o", color=colour, ms=size, mec="white", mew=size / 12)
    for i, axis in enumerate("xyz"):
        axes.set(**{f"{axis}lim": limits[:, i]})
        getattr(axes, f"{axis}axis").set_rotate_label(False)
        getattr(axes, f"set_{axis}label")(f"$f_{i + 1}$", labelpad=-4, rotation=0)
    axes.view_init(elev=25, azim=40)
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize="small", pad=-1)
    axes.set_box_aspect(None, zoom=1.1)
    return axes


def parallel_coordinates(
    figure: Any, place: Any, points: Points, reference: Points | None, limits: Points, colour: str
) -> Any:
    """Draw each point as a line across an upright axis per objective, each with its own scale."""
    (lower, upper), m = limits, limits.shape[1]
    axes = figure.add_subplot(place, xlim=(-0.1, m - 0.9), ylim=(-0.02, 1.02), yticks=[])
    for rows, shade in ((reference, "0.86"), (points, colour)):
        if rows is not None and len(rows):
            # A seeded choice, since every nth row of a lattice would show stripes.
            some = np.random.default_rng(0).permutation(rows)[:_MAX_LINES]
            opacity = float(np.clip(6 / np.sqrt(len(some)), 0.3, 0.9)) if rows is points else 1
            heights = (some - lower) / (upper - lower)
            lines = np.stack(np.broadcast_arrays(np.arange(m), heights), axis=-1)
            collection = require("matplotlib.collections", "plot").LineCollection
            axes.add_collection(collection(lines, color=shade, linewidth=0.6, alpha=opacity))
    axes.vlines(range(m), 0, 1, color="0.2", linewidth=0.8)
    for i in range(m):
        digits = 3 + max(0, int(np.log10(np.abs(limits[:, i]).max() / (upper[i] - lower[i]))))
        for y, value, side in ((-0.03, lower[i], "top"), (1.02, upper[i], "bottom")):
            value = value if abs(value) > 1e-4 * (upper[i] - lower[i]) else 0
            axes.text(i, y, f"{value:.{digits}g}", ha="center", va=side, fontsize="small")
    axes.set_xticks(range(m), [f"$f_{{{i + 1}}}$" for i in range(m)])
    axes.tick_params(length=0, pad=15)
    axes.spines[:].set_visible(False)
    return axes


def shortened(label: str, characters: int = 60) -> str:
    """Return a label with its middle left out, if it is too long."""
    half = characters // 2
    return label if len(label) <= characters else f"{label[: half - 1]}…{label[-half:]}"


def _figure(width: float, height: float, **options: Any) -> Any:
    return require("matplotlib.figure", "plot").Figure(figsize=(width, height), **options)


def _limits(sets: Sequence[Points]) -> Float[np.ndarray, "2 objectives"]:
    """Return the least and the greatest value of each objective, which are never equal."""
    points = np.concatenate(sets).astype(float)
    if len(points) == 0:
        points = np.zeros((1, points.shape[1]))
    lower, upper = points.min(axis=0), points.max(axis=0)
    margin = np.where(upper > lower, 0, np.maximum(0.5, 0.05 * np.abs(upper)))
    return np.stack([lower - margin, upper + margin])
