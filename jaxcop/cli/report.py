"""`jaxcop report`."""

from pathlib import Path
from typing import Any

import click

from jaxcop.cli import options


@click.command("report")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="[default: FOLDER/report]")
@options.table_format
@click.option("--table", help="Print only this table, such as objective-tests.")
@click.option(
    "--plots",
    type=click.Choice(["svg", "pdf", "png", "none"], case_sensitive=False),
    default="svg",
    show_default=True,
    help="The form of the plot files.",
)
@click.option("--baseline", help="The solver to test the others against. [default: the first]")
@click.option("--alpha", default=0.05, show_default=True, help="The significance level.")
@click.option("--tie", default=1e-8, show_default=True, help="Values this near the best are equal.")
def command(
    folder: Path, out: Path | None, form: str | None, table: str | None, plots: str, **tests: Any
) -> None:
    """Print the tables of the study in FOLDER, and write them with plots in every form."""
    from jaxcop import study

    report = study.Report(folder, **tests)
    click.echo(report.render(form or "text", table), nl=False)
    if out is not None or (form is None and table is None):
        page = report.save(out, plot_format=None if plots == "none" else plots)
        click.echo(f"\nWrote {page}, and beside it Markdown, LaTeX and CSV.", err=True)
