"""What the plots of a report share: each solver's look, the legend, and a fixed layout."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcop.errors import require
from jaxcop.metrics.plots import COLOURS, shortened

MAX_SOLVERS = len(COLOURS)
# For print without colour.
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vDPX*"
# Lengths are in inches.
WIDTH = 5.6
_PANEL_HEIGHTS = {1: (2.66,), 2: (2.3, 1.4)}
_LEGEND_LINE = 0.19
_LEGEND_GAP = 0.6
_LABEL_POINTS = 9


class Canvas:
    """One plot, or two above each other, with a legend. Its fixed layout draws quickly.

    Args:
        title: What stands above it.
        styles: For each solver to show, the number of its colour.
        panels: How many plots share the horizontal axis.
    """

    def __init__(self, title: str, styles: Mapping[str, int], panels: int = 1) -> None:
        self.styles, self._heights = styles, _PANEL_HEIGHTS[panels]
        self.figure = new_figure(WIDTH, 1)
        layout = {"sharex": True, "squeeze": False, "height_ratios": self._heights}
        self.panels = list(self.figure.subplots(panels, **layout)[:, 0])
        self.axes = self.panels[0]
        self.axes.set_title(shortened(title), parse_math=False, fontsize="medium")
        for axes in self.panels:
            axes.grid(alpha=0.25)
        self._legend: dict[str, Any] = {}

    def line(self, solver: str, x: np.ndarray, y: np.ndarray, panel: int = 0, **look: Any) -> Any:
        """Draw a solver's curve with its marker at the end, and return its colour."""
        style = self.styles[solver]
        look = {"linestyle": _DASHES[style % len(_DASHES)], "markevery": [len(x) - 1]} | look
        (line,) = self.panels[panel].plot(x, y, label=solver, **_marker(style), **look)
        self._legend.setdefault(solver, line)
        return COLOURS[style]

    def points(self, label: str, points: Float[np.ndarray, "points 2"]) -> None:
        """Draw a solver's points, or under any other label a reference front."""
        look = {"marker": ".", "color": "0.3", "markersize": 2.5, "markeredgewidth": 0}
        if (style := self.styles.get(label)) is not None:
            look = _marker(style)
        (self._legend[label],) = self.axes.plot(*points.T, linestyle="none", label=label, **look)

    def finish(self, remarks: Mapping[str, str] | None = None, **settings: Any) -> Any:
        """Return the figure. In the legend, `remarks` follow the solvers' names."""
        self.axes.set(**settings)
        labels = [shortened(name, 56) + (remarks or {}).get(name, "") for name in self._legend]
        widest = inches(labels) + _LEGEND_GAP
        columns = max(1, min(4, int(WIDTH // widest)))
        below = _LEGEND_LINE * -(-len(labels) // columns)
        height = sum(self._heights) + 0.94 + below
        self.figure.set_size_inches(max(WIDTH, widest), height)
        self.figure.subplots_adjust(0.17, (0.62 + below) / height, 0.96, 1 - 0.32 / height, 0, 0.08)
        look = {"loc": "lower center", "ncols": columns, "frameon": False, "columnspacing": 1.2}
        # The names go in afterwards, since a legend may drop those that begin with an underscore.
        legend = self.figure.legend(self._legend.values(), ["-"] * len(labels), **look, fontsize=9)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
        return self.figure


def new_figure(width: float, height: float) -> Any:
    """Return an empty figure of so many inches."""
    return require("matplotlib.figure", "study").Figure(figsize=(width, height))


def write(axes: Any, x: float, y: float, text: str, **look: Any) -> None:
    """Write any text as it is, in the size that `inches` measures."""
    axes.text(x, y, text, parse_math=False, fontsize=_LABEL_POINTS, va="center", **look)


def inches(labels: Iterable[str]) -> float:
    """Return about the width of the widest label."""

    def ems(character: str) -> float:
        wide = character in "mwMW%@" or ord(character) > 0x2000
        return (
            1.0
            if wide
            else 0.72
            if character.isupper()
            else 0.4
            if character in " .,il()"
            else 0.62
        )

    return max((sum(map(ems, label)) for label in labels), default=0) * _LABEL_POINTS / 72


def _marker(style: int) -> dict[str, Any]:
    look = {"marker": _MARKERS[style], "color": COLOURS[style], "markersize": 4.5}
    return look | {"fillstyle": "none", "markeredgewidth": 0.8}
