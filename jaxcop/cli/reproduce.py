"""`jaxcop reproduce`."""

import collections
from pathlib import Path
from typing import Any

import click

from jaxcop.cli import options
from jaxcop.cli.sweep import stoppable


@click.command("reproduce")
@click.argument("paper")
@click.option("--part", "parts", multiple=True, help="An experiment, or all. [default: main]")
@click.option("--problem", "problems", multiple=True, help="Run only this problem.")
@click.option("--seeds", type=options.Count(), help="Runs per problem. [default: the paper's]")
@click.option("--out", type=click.Path(path_type=Path), help="Keep the runs here, as studies.")
@options.table_format
@options.execution
def command(
    paper: str, parts: tuple[str, ...], out: Path | None, form: str | None, **settings: Any
) -> None:
    """Run the experiments of PAPER, and print our figures beside the published ones.

    \b
    PAPER   PARTS
    mdedp   main, dedp, first-weights, max-weight, rivals, atmes
    mocode  main, engineering, rivals, engineering-rivals
    democ   main, fitted, rivals, isres
    modesa  main, crowding
    cmboa   main, literal, migration, disturbance

    The parts named rivals hold the rivals' published figures and the paper's t-tests.
    """
    from jaxcop import study
    from jaxcop.study.reporting.documents import document

    with stoppable(resumable=out is not None):
        tables = study.reproduce(paper, out, parts=parts or "main", **settings)
    verdicts = collections.Counter(word for table in tables for word in table.frame["verdict"])
    tally = ", ".join(f"{word} {count}" for word, count in verdicts.most_common())
    notes = [f"Verdicts on {verdicts.total()} rows: {tally}."]
    click.echo(document(form or "text", f"Reproduction of {paper}", notes, tables), nl=False)
