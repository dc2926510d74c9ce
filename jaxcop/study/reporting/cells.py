"""A table as it is shown, whatever the form: rows of cells that hold text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

MISSING = "-"


class Cell(NamedTuple):
    """One entry.

    Attributes:
        text: A name or a figure.
        aside: A lesser figure, which may move to a line of its own.
        sign: The outcome of a test.
        bold: Whether it is the best of its row.
    """

    text: str
    aside: str = ""
    sign: str = ""
    bold: bool = False

    @property
    def figures(self) -> str:
        """All but the sign, on one line."""
        return f"{self.text} {self.aside}" if self.aside else self.text

    def signed(self, figures: str) -> str:
        """Return some form of the figures, followed by the sign."""
        return f"{figures} {self.sign}" if self.sign else figures


class Grid(NamedTuple):
    """The cells of a table.

    Attributes:
        head: The columns' names.
        numeric: Which columns hold figures. The others hold names, which may be any text.
        rows: The body.
        totals: A last row, or none.
    """

    head: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[Cell]]
    totals: Sequence[Sequence[Cell]] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, formats: Mapping[str, str]) -> "Grid":
        """Show a frame as it is, with the format of each numeric column."""
        specs = [formats.get(name) for name in frame]
        rows = [list(map(_cell, row, specs)) for row in frame.itertuples(index=False)]
        return cls(list(frame), [spec is not None for spec in specs], rows)


def _cell(value: Any, spec: str | None) -> Cell:
    if pd.isna(value):
        return Cell(MISSING)
    if spec is None or math.isinf(value):
        return Cell(str(value))
    text = format(value, spec)
    if "e-" in text and not spec.endswith("e"):  # Of a value so near zero, only the size matters.
        return Cell(min(text, f"{value:.4g}", key=len))
    # A rate that is rounded to all or none would say more than is true.
    misleads = text in ("0%", "0.0%", "100%", "100.0%") and 0 < value < 1
    return Cell(f"{value:.4%}" if misleads else text)
