"""A table of figures, and its forms. Whatever a name holds, it stays text in each of them."""

import csv
import html
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from tabulate import tabulate

_MISSING = "-"
_LATEX_WRAP_CHARACTERS = 32
_LATEX_SYMBOLS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    # Bare, these would be read as options of the line break before them, or join into dashes.
    **{character: f"{{{character}}}" for character in "[]*-"},
    **{character: f"\\{character}" for character in "&%$#_{}"},
}


class Table(NamedTuple):
    """Figures with a title and the method behind them.

    Attributes:
        title: What the table shows.
        note: How its figures are defined.
        frame: The figures at full precision.
        formats: A format specification for each numeric column. The others hold text.
    """

    title: str
    note: str
    frame: pd.DataFrame
    formats: Mapping[str, str]

    def text(self) -> str:
        """Return the table for a terminal."""
        body = self._tabulated(self._cells(), list(self.frame), "simple")
        return f"{self.title}\n\n{body}\n\n{self.note}\n"

    def csv(self) -> str:
        """Return the figures at full precision. Text that looks like a formula gains a `'`."""
        output = io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        writer.writerow(map(_csv, self.frame))
        writer.writerows(map(_csv, row) for row in self.frame.itertuples(index=False))
        return output.getvalue()

    def markdown(self) -> str:
        """Return the table in GitHub's Markdown."""
        rows = [[escape_markdown(cell) for cell in row] for row in self._cells()]
        body = self._tabulated(rows, list(map(escape_markdown, self.frame)), "pipe")
        return f"### {escape_markdown(self.title)}\n\n{body}\n\n{escape_markdown(self.note)}\n"

    def latex(self) -> str:
        """Return a `longtable`, which needs that package, `booktabs` and T1 font encoding."""
        rows, numeric = self._cells(), self._numeric()
        widths = [max(map(len, column)) for column in zip(self.frame, *rows, strict=True)]
        layout = "".join(
            "r" if right else "l" if width <= _LATEX_WRAP_CHARACTERS else "p{5.5cm}"
            for right, width in zip(numeric, widths, strict=True)
        )
        head = " & ".join(map(escape_latex, self.frame)) + r" \\"
        body = [
            " & ".join(
                _latex_number(cell) if right else escape_latex(cell)
                for cell, right in zip(row, numeric, strict=True)
            )
            + r" \\"
            for row in rows
        ]
        caption = rf"\caption{{{escape_latex(self.title)}. {escape_latex(self.note)}}} \\"
        rule = [r"\toprule", head, r"\midrule"]
        lines = [rf"\begin{{longtable}}{{{layout}}}", caption, *rule, r"\endfirsthead", *rule]
        lines += [r"\endhead", r"\bottomrule", r"\endfoot", *body, r"\end{longtable}", ""]
        return "\n".join(lines)

    def html(self) -> str:
        """Return the table as a section of a page."""
        kinds = [' class="number"' * right for right in self._numeric()]

        def line(tag: str, cells: Sequence[str], starts_group: bool = False) -> str:
            pairs = zip(kinds, cells, strict=True)
            inner = "".join(f"<{tag}{kind}>{html.escape(cell)}</{tag}>" for kind, cell in pairs)
            return f'<tr class="group">{inner}</tr>' if starts_group else f"<tr>{inner}</tr>"

        rows = self._cells()
        body = [line("td", row, i > 0 and row[0] != rows[i - 1][0]) for i, row in enumerate(rows)]
        return "\n".join(
            [
                f"<h2>{html.escape(self.title)}</h2>",
                f"<p>{html.escape(self.note)}</p>",
                f'<div class="table"><table><thead>{line("th", list(self.frame))}</thead><tbody>',
                *body,
                "</tbody></table></div>",
            ]
        )

    def _numeric(self) -> list[bool]:
        return [name in self.formats for name in self.frame]

    def _cells(self) -> list[list[str]]:
        formats = [self.formats.get(name) for name in self.frame]
        return [list(map(_cell, row, formats)) for row in self.frame.itertuples(index=False)]

    def _tabulated(self, rows: list[list[str]], head: list[str], style: str) -> str:
        sides = ["right" if right else "left" for right in self._numeric()] if rows else None
        return tabulate(rows, head, style, disable_numparse=True, colalign=sides)


def escape_markdown(text: str) -> str:
    """Return text that Markdown shows as it is."""
    marked = re.sub(r"[\\`*\[\]|#!{}]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return html.escape(marked, quote=False).replace("$", "&#36;").replace("~", "&#126;")


def escape_latex(text: str) -> str:
    """Return text that pdfLaTeX shows as it is, or by its code point if it has no such letter."""
    return "".join(
        _LATEX_SYMBOLS.get(c, c) if ord(c) < 0x100 else f"{{[}}U+{ord(c):04X}{{]}}" for c in text
    )


def _cell(value: Any, spec: str | None) -> str:
    if pd.isna(value):
        return _MISSING
    if spec is None or math.isinf(value):
        return str(value)
    text = format(value, spec)
    if "e-" in text:  # Of a value so near zero, only the size matters.
        return min(text, f"{value:.4g}", key=len)
    # A rate that is rounded to all or none would say more than is true.
    misleads = text in ("0%", "0.0%", "100%", "100.0%") and 0 < value < 1
    return f"{value:.4%}" if misleads else text


def _csv(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if pd.isna(value) else value


def _latex_number(cell: str) -> str:
    if cell == _MISSING:
        return "--"
    cell = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", cell).replace("inf", r"\infty")
    return "$" + cell.replace("%", r"\%").replace(",", "{,}") + "$"
