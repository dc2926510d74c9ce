"""What a reader must know of the runs before trusting their figures."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from jaxcop.study.entries import one_line
from jaxcop.study.reporting.contest import counted
from jaxcop.study.reporting.selection import Selection

_STOPPED_EARLY = ("target", "patience", "converged")
_NAMED = 6
_ENOUGH_SPENT = 0.8


def protocol(selection: Selection) -> list[str]:
    """Say what was run, and with what."""
    study, runs = selection.study, selection.runs
    added = [name for name, solver in selection.described.items() if solver["class"] == "rows"]
    seeds, notes = runs["seed"][~runs["solver"].isin(added)], []
    if len(seeds):
        notes.append(
            f"{counted(len(seeds), 'run')} in {study['dtype']}, with seeds {seeds.min()} to "
            f"{seeds.max()}."
        )
    if others := len(runs) - len(seeds):
        notes.append(f"{counted(others, 'run')} from elsewhere, taken on trust: {_some(added)}.")
    budgets = dict.fromkeys(map(_budget, selection.pairs.values()))
    notes = [" ".join([*notes, f"Budget of evaluations: {' or '.join(budgets)}."])]
    if len(seeds) and study.get("patience"):
        notes[0] += f" Runs stop after {counted(study['patience'], 'generation')} without progress."
    for environment in selection.manifest["environments"] if len(seeds) else ():
        notes.append(f"Run with {_versions(environment)}.")
    shown = {pair["solver"]: name for (_, name), pair in selection.pairs.items()}
    for solver in study["solvers"]:
        if solver["label"] in shown and solver.get("libraries"):
            notes.append(f"{shown[solver['label']]} uses {_versions(solver['libraries'])}.")
    return notes


def gaps(selection: Selection) -> list[str]:
    """Say what is missing, and what failed."""
    planned = sum(pair.get("runs", selection.study["seeds"]) for pair in selection.pairs.values())
    notes = []
    if (missing := planned - len(selection.runs)) > 0:
        notes.append(f"Incomplete: {missing:,} of {planned:,} runs are missing.")
    runs = selection.runs
    uncounted = runs[runs["evals"].isna()][["problem", "solver"]].drop_duplicates().to_numpy()
    if solvers := [s for p, s in uncounted if selection.pairs[p, s]["max_evals"] is None]:
        notes.append(f"Unknown budget: the rows of {_some(solvers)} do not say what they spent.")
    failures = selection.manifest.get("failures", {})
    return notes + [one_line(f"Failed: {name}. {why}") for name, why in failures.items()]


def unspent(selection: Selection) -> dict[tuple[str, str], tuple[float, int]]:
    """Return the mean evaluations and the budget of the pairs that left much of it unspent."""
    means = selection.runs.groupby(["problem", "solver"], sort=False)["evals"].mean()
    return {
        names: (spent, budget)
        for names, spent in means.items()
        if (budget := selection.pairs[names]["max_evals"]) and spent < _ENOUGH_SPENT * budget
    }


def unspent_warning(short: dict[tuple[str, str], tuple[float, int]]) -> list[str]:
    """Say who left much of the budget unspent, with the plainest case."""
    if not short:
        return []
    problem, solver = min(short, key=lambda names: short[names][0] / short[names][1])
    spent, budget = short[problem, solver]
    return [
        f"Warning: much of the budget was left unspent by {_some(s for _, s in short)}. On "
        f"{problem}, {solver} used {spent:,.0f} of {budget:,} evaluations on average. If a limit "
        "of its own stopped it, the comparison is unfair to it."
    ]


def beaten(selection: Selection) -> list[str]:
    """Say where a feasible run is clearly below the best known objective."""
    runs = selection.runs
    floors = runs["problem"].map({name: selection.floor(name) for name in selection.problems})
    if (below := runs[runs["feasible"] & (runs["fun"] < floors)]).empty:
        return []
    return [
        f"Warning: runs of {_some(below['solver'].unique())} end below the best known objective "
        f"of {_some(below['problem'].unique())}, so their errors are negative. Check that they had "
        "the same problem, precision and tolerance of equalities."
    ]


def frontless(selection: Selection) -> set[str]:
    """Return the problems for which rows from elsewhere brought indicators but no front."""
    return {
        problem
        for (problem, solver), pair in selection.pairs.items()
        if "runs" in pair
        and selection.problems[problem]["objectives"] > 1
        and problem not in selection.pooled
        and any(table["front"].null_count for table in selection.chunks(problem, solver, ["front"]))
    }


def unequal_budgets(selection: Selection) -> dict[str, dict[str, int]]:
    """Return each solver's budget, for the problems on which they differ.

    Where none was stated, the longest run tells it, unless every run stopped before its end.
    """
    runs = selection.runs
    spent = pd.DataFrame({"evals": runs["evals"], "early": runs["status"].isin(_STOPPED_EARLY)})
    pairs = spent.groupby([runs["problem"], runs["solver"]], sort=False)
    budgets: dict[str, dict[str, int]] = {}
    for (problem, solver), most, early in pairs.agg({"evals": "max", "early": "all"}).itertuples():
        stated = selection.pairs[problem, solver]["max_evals"]
        if stated is not None or not (early or pd.isna(most)):
            budgets.setdefault(problem, {})[solver] = int(pd.Series([stated, most]).max())
    return {problem: each for problem, each in budgets.items() if len(set(each.values())) > 1}


def budget_warning(unequal: dict[str, dict[str, int]]) -> str:
    """Say where budgets differ, with the least and the most on one problem."""
    problem, budgets = next(iter(unequal.items()))
    least, most = (extreme(budgets, key=budgets.__getitem__) for extreme in (min, max))
    return (
        f"Unequal budgets on {_some(unequal)}: {least} had {budgets[least]:,} evaluations on "
        f"{problem}, and {most} had {budgets[most]:,}. Tests and ranks favour the larger budget."
    )


def _budget(pair: dict[str, Any]) -> str:
    if pair["max_evals"] is None:
        return "not stated" if "runs" in pair else "the solver's own"
    return f"{pair['max_evals']:,}"


def _versions(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _some(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
