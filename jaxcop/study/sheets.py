"""Tables of text as spreadsheets save them and papers print them: header, cells and numbers."""

import io
import json
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import pandas as pd

_SEPARATORS = ",;\t|"
_HEADER_LINES = 200
_BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "<na>"}
_TYPESET = str.maketrans("．－−–—‐‑﹣⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", ".--------+0123456789")
_POWER = re.compile(r"\s*[×x*·]\s*10(?:\^\{?|(?=[-+]))([-+]?\d+)\}?$")
_GAP = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d*)?")


class AmbiguousNumber(ValueError):
    """A number such as 1,234, in a table that does not show its decimal mark."""


class Sheet(NamedTuple):
    """Cells of text, indexed by the numbers that a spreadsheet shows beside their rows."""

    frame: pd.DataFrame
    separator: str


def key(name: object) -> str:
    """Return a column's name in a form in which `Max Evals` and `max_evals` are the same."""
    return re.sub(r"[\W_]", "", str(name).lower().replace("+", "plus"))


def read(text: str, required: Collection[str]) -> Sheet:
    """Return the table under the first line that names the `required` columns."""
    lines = text.split("\n")
    top, separator = _header(lines, required)
    body = "\n".join("" if _is_remark(line, separator) else line for line in lines[top + 1 :])
    names = _cells(lines[top], separator)
    width = 1 + max(line.count(separator) for line in lines[top:])
    width = min(width, 2 * len(names))  # A list in a cell holds many separators.
    try:
        cells = pd.read_csv(
            io.StringIO(f"{separator * width}\n{body}"),
            sep=separator,
            header=None,
            dtype=str,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if "EOF inside string" in str(error):
            raise ValueError("A quotation mark is never closed. Is the file cut off?") from None
        raise ValueError("Its rows have more cells than its header has names.") from None
    cells = cells.fillna("").set_axis(cells.index + top + 1)
    extra = (cells.iloc[:, len(names) :].map(str.strip) != "").any(axis=1)
    if extra.any():
        raise ValueError(f"Row {extra.idxmax()} has more cells than the header has names.")
    cells = cells.iloc[:, : len(names)].map(str.strip)
    # Files that were joined repeat their header.
    kept = (cells != "").any(axis=1) & (cells != names).any(axis=1)
    return Sheet(cells[kept].set_axis(names, axis=1), separator)


def is_blank(cell: Any) -> bool:
    """Whether a cell that should hold a figure says that there is none."""
    return _plain(cell) in _BLANKS if isinstance(cell, str) else pd.isna(cell) is True


def listed(text: str) -> Any:
    """Return a list of numbers, or of lists, as JSON, Python or NumPy writes it."""
    words = re.findall(r"[\[\],]|[^\s\[\],]+", _plain(text))
    written = []
    for before, word in zip(["[", *words], words, strict=False):
        if word not in "]," and before not in "[,":
            written.append(",")
        written.append(word if word in "[]," else json.dumps(float(word.replace("null", "nan"))))
    return json.loads("".join(written))


class Numbers:
    """Reads the numbers of one table, whose decimal mark is told by those that leave no doubt."""

    def __init__(self, cells: Iterable[Any], separator: str) -> None:
        texts = {cell for cell in cells if isinstance(cell, str)}
        self._marks = {_decimal_mark(_digits(text)) for text in texts} - {None}
        self._separator = separator

    def __call__(self, cell: Any, whole: bool) -> float:
        """Return a cell's number. `whole` says that its column holds counts."""
        if not isinstance(cell, str):
            return float(cell)
        text = _digits(cell)
        mark = _decimal_mark(text)
        if either := _EITHER.fullmatch(text):
            mark = self._likely_mark(either[1], whole)
        if _GROUPED.fullmatch(text):
            text = text.replace("." if mark == "," else ",", "")
        return float(text.replace(",", "."))

    def _likely_mark(self, seen: str, whole: bool) -> str | None:
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if not self._marks:
            if whole and (seen == "," or self._separator == ";"):
                return _other(seen)
            # Spreadsheets write semicolons where the decimal mark is a comma.
            if seen == "." or self._separator == ";":
                return seen
        raise AmbiguousNumber


def _header(lines: list[str], required: Collection[str]) -> tuple[int, str]:
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for separator in _SEPARATORS:
            if set(required) <= set(map(key, _cells(line, separator))):
                return number, separator
    raise ValueError(
        f"It needs a header with the columns {' and '.join(required)}, separated by commas, "
        "semicolons or tabs."
    )


def _cells(line: str, separator: str) -> list[str]:
    quoted = rf'(?:^|{re.escape(separator)}) *(?:"((?:[^"]|"")*)" *|([^{separator}]*))'
    return [(inside or bare).strip() for inside, bare in re.findall(quoted, f" {line}")]


def _is_remark(line: str, separator: str) -> bool:
    """Whether a line is a comment, a rule or a Markdown fence. A label may be `#1`."""
    alone = separator not in line.rstrip(separator)
    is_comment = line.startswith("# ") or (line.startswith(("#", "```")) and alone)
    return is_comment or not line.strip(f"{separator} -:=")


def _plain(text: str) -> str:
    text = re.sub("10(?=[⁰¹²³⁴-⁹])", "10^", text)
    return text.strip().lower().translate(_TYPESET).replace("∞", "inf")


def _digits(text: str) -> str:
    return _GAP.sub("", _POWER.sub(r"e\1", _plain(text)))


def _decimal_mark(text: str) -> str | None:
    """Return the decimal mark that a number shows beyond doubt."""
    if _EITHER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return _other(grouped[1])
    return next((mark for mark in ".," if mark in text), None)


def _other(mark: str) -> str:
    return "." if mark == "," else ","
