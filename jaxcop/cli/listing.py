"""`jaxcop list`."""

import inspect
import json
from typing import Any

import click
import jax
import numpy as np
from tabulate import tabulate

from jaxcop import problems, solvers
from jaxcop.errors import unknown_name
from jaxcop.search import loop

_TABLES = ["solvers", "problems", "suites"]


@click.command("list")
@click.argument("names", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(names: tuple[str, ...], as_json: bool) -> None:
    """List the solvers, problems and suites.

    NAMES narrows the list: any of "solvers", "problems" and "suites", or the names of suites and
    problems.
    """
    wanted = [name.lower() for name in names] or _TABLES
    members = dict.fromkeys(member for name in wanted for member in _problems_in(name))
    tables: dict[str, list[dict[str, Any]]] = {}
    if "solvers" in wanted:
        tables["solvers"] = [_solver_row(name) for name in solvers.names()]
    if members:
        tables["problems"] = [_problem_row(name) for name in members]
    if "suites" in wanted:
        tables["suites"] = [
            {"suite": name, "problems": problems.names(name)} for name in problems.suites()
        ]
    if as_json:
        click.echo(json.dumps(tables))
        return
    for row in tables.get("suites", []):
        row["problems"] = len(row["problems"])
    click.echo("\n\n".join(tabulate(rows, "keys", floatfmt=".10g") for rows in tables.values()))


def _problems_in(name: str) -> list[str]:
    if name in _TABLES:
        return problems.names() if name == "problems" else []
    if name in problems.suites():
        return problems.names(name)
    if name not in problems.names():
        raise unknown_name("name", name, [*_TABLES, *problems.suites(), *problems.names()])
    return [name]


def _solver_row(name: str) -> dict[str, Any]:
    solver = solvers.get(name)
    return {
        "solver": name,
        "objectives": "several" if solver.multi_objective else "one",
        "method": (inspect.getdoc(solver) or "").partition("\n")[0],
    }


def _problem_row(name: str) -> dict[str, Any]:
    problem = problems.get(name)
    genes, values = loop.inspect(
        problem.anonymous(), np.dtype(jax.dtypes.canonicalize_dtype(float))
    )
    return {
        "problem": name,
        "variables": genes,
        "objectives": values.fun.size,
        "inequalities": values.ineq.size,
        "equalities": values.eq.size,
        "best_known": problem.best_known,
        "official_budget": _official_budget(name),
    }


def _official_budget(name: str) -> int | None:
    try:
        return problems.official_budget(name)
    except ValueError:
        return None
