"""One front as a plot, labelled with its names. This needs the `plot` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped

from jaxcop.core.columns import Column
from jaxcop.errors import require, unknown_name

# Okabe and Ito's, which people who are colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#000000")
_TEXT = {"parse_math": False, "usetex": False}  # A name is never a formula.

Values = Shaped[np.ndarray, " points"]


def draw(
    table: dict[str, Column], shown: Sequence[str], color: str | None, mark: int | None, ax: Any
) -> Any:
    """Draw two columns against each other, or more as parallel coordinates."""
    if not shown:
        shown = [name for name, column in table.items() if column.kind == "fun"]
        if len(shown) == 3 and color is None:
            *shown, color = shown
    for name in (*shown, *([] if color is None else [color])):
        if not isinstance(name, str) or name not in table:
            raise unknown_name("column", name, table)
    if len(shown) < 2:
        raise ValueError("A plot needs two columns or more, or none to show the objectives.")
    for name in shown:
        if table[name].values.dtype == object:
            raise ValueError(f"{name} holds objects, which have no axis. Pass it as color.")
    points = np.column_stack([table[name].values for name in shown]).astype(float)
    if mark is not None and not -len(points) <= mark < len(points):
        raise ValueError(f"mark is row {mark}, but the front has {len(points)} points.")
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    colours = [COLOURS[0]] * len(points)
    if color is not None and len(points):
        colours = _colours(ax, color, table[color].values)
    (_scatter if len(shown) == 2 else _parallel)(ax, shown, points, colours, mark)
    if not len(points):
        ax.set_title("no feasible point")
    return ax


def _colours(ax: Any, name: str, values: Values) -> Any:
    """Return a colour for each point, and explain them by a legend or a bar."""
    texts = [f"{value:.6g}" if values.dtype.kind == "f" else str(value) for value in values]
    order = range(len(values)) if values.dtype == object else np.argsort(values)
    kinds = list(dict.fromkeys(texts[row] for row in order))
    if values.dtype != object and len(kinds) > len(COLOURS):
        scale = require("matplotlib.cm", "plot").ScalarMappable(cmap="viridis")
        colours = scale.to_rgba(values.astype(float))
        ax.figure.colorbar(scale, ax=ax).set_label(name, **_TEXT)
        return colours
    many = require("matplotlib", "plot").colormaps["turbo"](np.linspace(0, 1, len(kinds)))
    palette = dict(zip(kinds, COLOURS if len(kinds) <= len(COLOURS) else many, strict=False))
    line = require("matplotlib.lines", "plot").Line2D
    dots = [line([], [], marker="o", linestyle="", color=each) for each in palette.values()]
    legend = ax.legend(dots, ["-"] * len(dots), title=name)
    # Set afterwards, since a legend skips labels that start with an underscore.
    for text, words in zip((legend.get_title(), *legend.get_texts()), (name, *kinds), strict=True):
        text.set(text=words, **_TEXT)
    return [palette[text] for text in texts]


def _scatter(
    ax: Any, shown: Sequence[str], points: Float[np.ndarray, "points 2"], colours: Any, mark: Any
) -> None:
    ax.scatter(*points.T, s=22, color=colours if len(points) else None, linewidths=0)
    if mark is not None:
        ax.plot(*points[mark], "o", markersize=13, markerfacecolor="none", color="black")
    ax.set_xlabel(shown[0], **_TEXT)
    ax.set_ylabel(shown[1], **_TEXT)


def _parallel(
    ax: Any, shown: Sequence[str], points: Float[np.ndarray, "points axes"], colours: Any, mark: Any
) -> None:
    places = np.arange(len(shown))
    if len(points):
        lower, upper = points.min(axis=0), points.max(axis=0)
        spread = np.where(upper > lower, upper - lower, 1)
        heights = np.where(upper > lower, (points - lower) / spread, 0.5)
        lines = np.stack(np.broadcast_arrays(places, heights), axis=-1)
        collection = require("matplotlib.collections", "plot").LineCollection
        ax.add_collection(collection(lines, colors=colours, linewidth=0.8, alpha=0.6))
        if mark is not None:
            ax.plot(places, heights[mark], color="black", linewidth=2.5)
        for place, least, most in zip(places, lower, upper, strict=True):
            digits = 4 + max(0, int(np.log10(max(abs(most) / spread[place], 1))))
            ax.text(place, -0.02, f"{least:.{digits}g}", ha="center", va="top")
            ax.text(place, 1.02, f"{most:.{digits}g}", ha="center", va="bottom")
    ax.vlines(places, 0, 1, color="0.2", linewidth=0.8)
    ax.set(xlim=(-0.25, len(shown) - 0.75), ylim=(-0.08, 1.08), yticks=[])
    ax.set_xticks(places, shown, **_TEXT)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
