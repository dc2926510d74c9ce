"""Several tables as one document, in each form."""

import base64
import html
import textwrap
from collections.abc import Iterable, Sequence

from jaxcop.core.settings import check_choice
from jaxcop.study.reporting.tables import Table, escape_latex, escape_markdown

FORMS = ("text", "csv", "markdown", "latex", "html")

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[a4paper,landscape,margin=15mm]{geometry}
\usepackage{booktabs,longtable}
\setlength{\LTcapwidth}{22cm}
\setlength{\tabcolsep}{4pt}
\setlength{\parindent}{0pt}
\begin{document}"""

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2025; background: #fff;
       max-width: 96rem; margin: 2rem auto; padding: 0 1rem }
h1, h2 { line-height: 1.2; overflow-wrap: anywhere }
h2 { margin: 2.5rem 0 .5rem; font-size: 1.25rem }
p { max-width: 52rem; margin: .4rem 0; color: #4a525c }
.table { overflow: auto; max-height: 85vh; margin-top: 1rem }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .65rem; text-align: left; vertical-align: top }
th { position: sticky; top: 0; background: #eef1f4 }
.number { text-align: right }
td.number, td:first-child { white-space: nowrap }
.group { border-top: 1px solid #dde1e6 }
tbody tr:hover { background: #f6f8fa }
img { width: 35rem; max-width: 100%; vertical-align: top; margin: .8rem 1rem 0 0 }
"""


def document(
    form: str, title: str, notes: Sequence[str], tables: Sequence[Table], ending: str = ""
) -> str:
    """Return tables under a title. CSV holds the tables alone, and HTML also `ending`."""
    check_choice("format", form, FORMS)
    if form == "csv":
        return "\n".join(map(Table.csv, tables))
    if form == "text":
        wrapped = [table._replace(note=textwrap.fill(table.note, 100)) for table in tables]
        head = "\n".join([title, *(textwrap.fill(note, 100) for note in notes), ""])
        return "\n".join([head, *map(Table.text, wrapped)])
    if form == "markdown":
        head = "\n\n".join([f"## {escape_markdown(title)}", *map(escape_markdown, notes)])
        return "\n".join([head, "", *map(Table.markdown, tables)])
    if form == "latex":
        head = "\n\n".join([rf"\section*{{{escape_latex(title)}}}", *map(escape_latex, notes)])
        parts = [_PREAMBLE, head, "", r"\footnotesize", *map(Table.latex, tables)]
        return "\n".join([*parts, r"\end{document}", ""])
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>",
            f"<h1>{html.escape(title)}</h1>",
            *_paragraphs(notes),
            *map(Table.html, tables),
            f"{ending}</html>\n",
        ]
    )


def gallery(captions: Iterable[str], images: Iterable[tuple[str, bytes]]) -> str:
    """Return a section of a page that holds SVG images, each given with its description."""
    tags = [
        f'<img alt="{html.escape(text)}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        for text, svg in images
    ]
    return "\n".join(["<h2>Plots</h2>", *_paragraphs(captions), *tags, ""]) if tags else ""


def _paragraphs(notes: Iterable[str]) -> list[str]:
    return [f"<p>{html.escape(note)}</p>" for note in notes]
