"""`reproduce`: a paper's protocol as a study, and our figures beside the published ones."""

import dataclasses
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxcop.core.settings import check_choice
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
            continued and reported on. The default is to keep nothing.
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
        for name, (study, judge) in chosen.items():
            if not (kept := [each for each in _names(study) if each in only or not only]):
                continue
            runs = study.seeds if seeds is None else seeds
            ours = dataclasses.replace(study, problems=kept, seeds=runs)
            place = Path(folder or scratch) / f"{paper}-{name}"
            if failures := sweep(ours, place, **execution).failures:
                raise ValueError(f"No verdict, because these failed: {', '.join(failures)}.")
            protocol = _protocol(ours, study.seeds)
            tables += [table._replace(note=f"{protocol} {table.note}") for table in judge(place)]
    return tables


def _names(study: Study) -> list[str]:
    return [entry.name for entry in study.problem_entries()]


def _protocol(study: Study, paper_seeds: int) -> str:
    own = [f"{e.max_evals:,} for {e.label}" for e in study.solver_entries() if e.max_evals]
    text = f"{study.seeds:,} runs of {study.max_evals:,} evaluations"
    text += f" ({', '.join(own)})" if own else ""
    return (
        f"{text}." if study.seeds == paper_seeds else f"{text}, not the usual {paper_seeds} runs."
    )
