"""`jaxcop report`."""

import warnings
from pathlib import Path
from typing import Any

import click

from jaxcop.cli import options


def _choice(name: str, values: list[str], text: str) -> Any:
    kind = click.Choice(values, case_sensitive=False)
    return click.option(name, type=kind, default=values[0], show_default=True, help=text)


@click.command("report")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="[default: FOLDER/report]")
@options.table_format
@click.option("--table", help="Print only this table, such as objective-comparison.")
@_choice("--plots", ["svg", "pdf", "png", "none"], "The form of the plot files.")
@click.option(
    "--solver", "solvers", multiple=True, help="Show this one. Repeat it to give an order."
)
@click.option("--problem", "problems", multiple=True, help="The same. In both, * is any text.")
@click.option("--rename", nargs=2, multiple=True, metavar="OLD NEW", help="Show another name.")
@click.option("--baseline", help="The solver to test the others against. [default: the first]")
@click.option(
    "--indicator",
    default="hypervolume",
    show_default=True,
    help="What fronts are ranked by, or else igd, igd+, gd or spread.",
)
@_choice("--average", ["mean", "median"], "Mean (std) or median (IQR).")
@_choice("--correction", ["holm", "none"], "How verdicts allow for their number.")
@click.option("--alpha", default=0.05, show_default=True, help="The significance level.")
@click.option("--tie", default=1e-8, show_default=True, help="Values this near the best are equal.")
@click.option(
    "--at-evals",
    type=options.Count(),
    multiple=True,
    help="Give the errors after so many evaluations too. Repeat it for more.",
)
@click.option("--latex-width", default=345.0, show_default=True, help="Of your text, in points.")
@click.option(
    "--ioh",
    type=click.Path(path_type=Path),
    help="Export the runs for IOHanalyzer, to this folder or .zip file.",
)
def command(
    folder: Path,
    out: Path | None,
    form: str | None,
    table: str | None,
    plots: str,
    latex_width: float,
    ioh: Path | None,
    **settings: Any,
) -> None:
    """Print the tables of the study in FOLDER, and write them with plots in every form."""
    from jaxcop import study

    settings |= {name: settings[name] or None for name in ("solvers", "problems")}
    settings["rename"] = dict(settings["rename"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        report = study.Report(folder, **settings)
    if ioh is not None:
        click.echo(f"Wrote {report.export_ioh(ioh)} for IOHanalyzer.", err=True)
    asked_to_print = form is not None or table is not None
    if asked_to_print or ioh is None:
        text = report.render(form or "text", table, latex_width=latex_width)
        # A document is UTF-8 even where output that goes to a file is not, as on Windows.
        click.echo(text if form in (None, "text") else text.encode(), nl=False)
    if out is not None or not (asked_to_print or ioh):
        plot_format = None if plots == "none" else plots
        page = report.save(out, plot_format=plot_format, latex_width=latex_width)
        click.echo(f"\nWrote {page}, and beside it Markdown, LaTeX and CSV.", err=True)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"Warning: {message}", err=True)
