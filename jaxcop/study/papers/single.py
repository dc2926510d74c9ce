"""The experiments of the papers with one objective: MDEDP, MOCoDE and DE-MOC."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxcop.study.papers.part import Part, published
from jaxcop.study.papers.rivals import against_rivals
from jaxcop.study.papers.verdicts import judge
from jaxcop.study.spec import Study

_STATED = (
    "These are the settings that the paper states, but its Table I was not made with them. Its "
    "plotted run on g03 ends at 1.0045, where the stated tolerance allows 1.0005 at most, and its "
    "means and success rates on g02 and g13 force larger deviations than it prints. The part "
    "named fitted comes closer."
)
_FITTED = (
    "F is uniform on (0.2, 1), and a trial that is incomparable with its parent replaces a random "
    "member that it dominates. This is fitted to the paper's figures, and contradicts its text."
)


def mdedp() -> dict[str, Part]:
    """Return the main table, the ablation, the two studies of the weights, and the rivals."""
    first = {
        f"{w}/{1 - w:.1f}": {"first_weights": (w, round(1 - w, 1))}
        for w in (0.1, 0.2, 0.3, 0.4, 0.5)
    }
    caps = {str(cap): {"max_weight": cap} for cap in (0.4, 0.45, 0.5, 0.6, 0.7)}
    part = functools.partial(_part, "mdedp", seeds=30, max_evals=240_000)
    main = part("main", "MDEDP, Tables 1 and 2")
    # Its tolerance shrinks through the whole run, and its results are judged where that ends.
    atmes = {"atmes": {"name": "atmes", "tolerance_deadline": 1.0}}
    return {
        "main": main,
        "dedp": part(
            "dedp", "MDEDP without local search, Table 1", {"dedp": {"local_search": False}}
        ),
        "first-weights": part("first-weights", "MDEDP's weights in stage one, Table 5", first),
        "max-weight": part("max-weight", "MDEDP's cap on the objective's weight, Table 6", caps),
        "rivals": against_rivals(
            main,
            "mdedp",
            "main",
            "MDEDP beside its rivals, Tables 1 and 2",
            "MDEDP's t-tests, Tables 3 and 4",
        ),
        "atmes": part("atmes", "ATMES, in MDEDP's Table 1", atmes)._replace(eq_tol=5e-6),
    }


def mocode() -> dict[str, Part]:
    """Return the benchmark functions and the engineering problems, and the rivals on each."""
    main = _part("mocode", "main", "MOCoDE, Table 2(b)", seeds=50, max_evals=240_000)
    title = "MOCoDE on the engineering problems, Tables 4 to 13"
    designs = _part("mocode", "engineering", title, seeds=100, max_evals=90_000)
    return {
        "main": main,
        "engineering": designs,
        "rivals": against_rivals(
            main,
            "mocode",
            "main",
            "MOCoDE beside its rivals, Table 2",
            "MOCoDE's t-tests, Table 14",
        ),
        "engineering-rivals": against_rivals(
            designs,
            "mocode",
            "engineering",
            "MOCoDE beside its rivals on the engineering problems",
            "MOCoDE's t-tests on the engineering problems",
        ),
    }


def democ() -> dict[str, Part]:
    """Return the paper's one experiment in two readings, its rivals, and the strongest of them."""
    part = functools.partial(_part, "democ", "main", seeds=50, max_evals=100_000)
    main = part("DE-MOC, Table I", remark=_STATED)
    closest = {"democ": {"scale_factor": (0.2, 1), "truncation": "any"}}
    title, isres = "ISRES, in DE-MOC's Tables II to IV", {"isres": {"name": "isres"}}
    return {
        "main": main,
        "fitted": part("DE-MOC with fitted settings, Table I", closest, remark=_FITTED),
        "rivals": against_rivals(main, "democ", "main", "DE-MOC beside its rivals, Table III"),
        "isres": _part("democ", "isres", title, isres, seeds=30, max_evals=350_000),
    }


def _part(
    paper: str,
    name: str,
    title: str,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    remark: str = "",
    **protocol: Any,
) -> Part:
    figures = published(paper, name)
    solvers = [{"name": paper, "label": k, **v} for k, v in (variants or {paper: {}}).items()]
    study = Study(problems=list(figures["problem"].unique()), solvers=solvers, **protocol)
    return Part(study, functools.partial(judge, title, figures, study.seeds), remark=remark)
