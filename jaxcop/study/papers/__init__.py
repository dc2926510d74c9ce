"""`reproduce`: a paper's protocol as a study, and our figures beside the published ones."""

import dataclasses
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxcop.core.settings import check_choice
from jaxcop.problems import get as built_in
from jaxcop.study.entries import as_list
from jaxcop.study.papers import cmboa, modesa, single
from jaxcop.study.papers.part import Part
from jaxcop.study.reporting.tables import Table
from jaxcop.study.runner import sweep
from jaxcop.study.spec import Study

PAPERS: dict[str, Callable[[], dict[str, Part]]] = {
    "mdedp": single.mdedp,
    "mocode": single.mocode,
    "democ": single.democ,
    "modesa": modesa.parts,
    "cmboa": cmboa.parts,
}


def reproduce(
    paper: str,
    folder: str | Path | None = None,
    *,
    parts: Sequence[str] = ("main",),
    problems: Sequence[str] = (),
    seeds: int | None = None,
    **execution: Any,
) -> list[Table]:
    """Run a paper's experiments, and return tables with a verdict on each row.

    Args:
        paper: `mdedp`, `mocode`, `democ`, `modesa` or `cmboa`.
        folder: Keeps the runs, as a study in `PAPER-PART` for each part, so that they can be
            continued and reported on. Parts that judge the same runs share one.
            The default is to keep nothing.
        parts: Which experiments to run, or `"all"`.
        problems: Only these of the paper's problems.
        seeds: The runs on each problem. The default is the paper's number.
        **execution: Where to run, as for `sweep`.
    """
    paper = paper.strip().lower().replace("-", "").replace("_", "")
    check_choice("paper", paper, PAPERS)
    known = PAPERS[paper]()
    names = [name.strip().lower().replace("_", "-") for name in as_list("parts", parts)]
    for name in names:
        check_choice(f"part of {paper}", name, [*known, "all"])
    chosen = {name: part for name, part in known.items() if name in names or "all" in names}
    only = [name.strip().lower() for name in as_list("problems", problems)] if problems else []
    available = dict.fromkeys(name for part in chosen.values() for name in _names(part.study))
    for name in only:
        check_choice("problem of this experiment", name, available)

    tables = []
    with tempfile.TemporaryDirectory(prefix="jaxcop-") as scratch:
        for name, part in chosen.items():
            if not (kept := [each for each in _names(part.study) if each in only or not only]):
                continue
            runs = part.study.seeds if seeds is None else seeds
            entries = [_problem(each, part.eq_tol) for each in kept]
            ours = dataclasses.replace(part.study, problems=entries, seeds=runs)
            place = Path(folder or scratch) / f"{paper}-{part.runs_of or name}"
            if failures := sweep(ours, place, **execution).failures:
                raise ValueError(f"No verdict, because these failed: {', '.join(failures)}.")
            protocol = _protocol(ours, part)
            tables += [each._replace(note=f"{protocol} {each.note}") for each in part.judge(place)]
    return tables


def _problem(name: str, eq_tol: float | None) -> Any:
    if eq_tol is None:
        return name
    return {"name": built_in(name).replace(eq_tol=eq_tol), "label": name}


def _names(study: Study) -> list[str]:
    return [entry.name for entry in study.problem_entries()]


def _protocol(study: Study, part: Part) -> str:
    own = [f"{e.max_evals:,} for {e.label}" for e in study.solver_entries() if e.max_evals]
    text = f"{study.seeds:,} runs of {study.max_evals:,} evaluations"
    text += f" ({', '.join(own)})" if own else ""
    text += f", not the usual {part.study.seeds} runs" if study.seeds != part.study.seeds else ""
    text += f", with equalities met to {part.eq_tol:g}." if part.eq_tol else "."
    return f"{text} {part.remark}".strip()
