"""MODESA's experiments. Only the claims in the paper's text are checked, not its tables."""

from pathlib import Path

import pandas as pd

from jaxcop.study.papers.part import Part, verdict
from jaxcop.study.reading import load
from jaxcop.study.reporting.tables import Table
from jaxcop.study.spec import Study

BEST_ZDT4 = 0.0044915
_NEAR = 1.1
_MEDIAN_IGD = {"zdt1": 0.0045, "zdt2": 0.0045}
_RIVALS = ["modesa", "nsga2", "modea"]


def parts() -> dict[str, Part]:
    """Return the comparison with two rivals, and the variant with crowding distance."""
    crowding = {"name": "modesa", "label": "modesa-cd", "diversity": "crowding"}
    return {
        "main": Part(_study(_RIVALS), _judge_main),
        "crowding": Part(_study([crowding, "modea"]), _judge_crowding),
    }


def _study(solvers: list) -> Study:
    return Study(problems=["zdt", "dtlz"], solvers=solvers, seeds=10, max_evals=25_000)


def _judge_main(folder: Path) -> list[Table]:
    runs = load(folder)
    rows = []
    for problem, own in runs.groupby("problem", sort=False):
        winner = "nsga2" if problem == "zdt4" else "modesa"
        for name, column in {"IGD": "igd", "spread": "spread"}.items():
            rows.append({"problem": problem, "indicator": name} | _contest(own, column, winner))
    note = "Means over the runs, and lower is better. A row agrees if the same solver is best."
    title = "MODESA against NSGA-II and MODEA, section 4.4"
    tables = [Table(title, note, pd.DataFrame(rows), dict.fromkeys(_RIVALS, ".4g"))]

    igd = runs[runs["solver"] == "modesa"].groupby("problem")["igd"]
    levels: list[tuple] = [
        (problem, "median", igd.median()[problem], None, limit)
        for problem, limit in _MEDIAN_IGD.items()
        if problem in igd.groups
    ]
    if "zdt4" in igd.groups:
        levels.append(("zdt4", "best", igd.min()["zdt4"], BEST_ZDT4, _NEAR * BEST_ZDT4))
    if levels:
        frame = pd.DataFrame(levels, columns=["problem", "run", "IGD", "paper", "limit"])
        frame["verdict"] = (frame["IGD"] <= frame["limit"]).map(verdict)
        note = (
            "The paper's text quotes one figure, and the limit there is 10% above it. The other "
            "limits are ours, for a front that has converged as the paper's plots show."
        )
        formats = dict.fromkeys(["IGD", "paper", "limit"], ".5g")
        tables.append(Table("MODESA's IGD", note, frame, formats))
    return tables


def _judge_crowding(folder: Path) -> list[Table]:
    by_problem = load(folder).groupby("problem", sort=False)
    rows = [{"problem": problem} | _contest(own, "gd", "modesa-cd") for problem, own in by_problem]
    note = "Mean GD, and lower is better. A row agrees if the same solver is best."
    title = "MODESA with crowding distance against MODEA, section 4.5"
    return [Table(title, note, pd.DataFrame(rows), dict.fromkeys(["modesa-cd", "modea"], ".4g"))]


def _contest(runs: pd.DataFrame, column: str, winner: str) -> dict[str, object]:
    means = runs.groupby("solver", sort=False)[column].mean()
    best = means.idxmin()
    return means.to_dict() | {"best": best, "paper": winner, "verdict": verdict(best == winner)}
