"""A study as its folder records it, and how one record differs from the next."""

import contextlib
from typing import Any

import jax
import numpy as np

from jaxcop.identity import evidence
from jaxcop.runners import probing
from jaxcop.study.pairs import Pair, Subject, configured, jax_settings
from jaxcop.study.plan import Plan
from jaxcop.study.spec import Study

Record = dict[str, Any]

_TERMS = ("patience", "history", "success_tolerance", "relative_success", "dtype")
_NOT_REPEATED = "they are from version 2 of the store, and a repeat of one gave another result"


def describe(study: Study, plan: Plan, before: Record) -> Record:
    """Return a study as the manifest holds it. What still holds of the record `before` stays."""
    known = {
        each["digest"]: each.get("evidence")
        for each in before.get("problems", ())
        if "digest" in each
    }
    subjects = {pair.subject.label: pair.subject for pair in plan.pairs}
    solvers = {pair.terms.entry.label: pair for pair in plan.pairs}
    return {
        name: getattr(study, name) for name in ("seeds", "first_seed", "max_evals", *_TERMS)
    } | {
        "jax": jax.__version__,
        "problems": [
            {
                "label": label,
                "file": subject.file and str(subject.file),
                "digest": subject.digest,
                "variables": subject.dim,
                "objectives": subject.n_objectives,
                "constraints": sum(subject.sizes[1:]),
                "best_known": subject.problem.best_known,
                "goal": subject.goal,
                "evidence": known.get(subject.digest) or _evidence(subject, study.dtype),
            }
            for label, subject in subjects.items()
        ],
        "solvers": [
            {"label": label, "class": pair.terms.entry.kind, "settings": pair.terms.entry.settings}
            | ({"libraries": dict(pair.libraries)} if pair.libraries else {})
            for label, pair in solvers.items()
        ],
        "pairs": [_describe_pair(pair) for pair in plan.pairs],
    }


def dropped(before: Record, now: Record, failures: dict[str, str]) -> dict[str, Record]:
    """Return by key the pairs that a study no longer has, each with the reason."""
    old, new = _View(before), _View(now)
    kept = {pair["key"] for pair in now["pairs"]}
    return {
        pair["key"]: {name: pair[name] for name in ("problem", "solver", "max_evals")}
        | {"reason": _reason(pair, old, new, failures)}
        for pair in before.get("pairs", ())
        if pair["key"] not in kept
    }


def upgraded(before: Record, now: Record) -> dict[str, str]:
    """Return the new key for each old one that changed only because JAX did."""
    old, new = _View(before), _View(now)
    waiting = list(old.pairs.values())
    found = {}
    for pair in now["pairs"]:
        here = new.problems[pair["problem"]]["evidence"]
        for earlier in waiting:
            if pair["lasting"] and earlier.get("lasting") == pair["lasting"]:
                there = old.problems[earlier["problem"]]["evidence"]
                if before["jax"] != now["jax"] and not evidence.change(there, here):
                    found[earlier["key"]] = pair["key"]
                    waiting.remove(earlier)
                    break
    return found


def unvouched(before: Record, now: Record) -> dict[str, str]:
    """Return the new key for each of store version 2 whose pair the study still states alike."""
    old, new = _View(before), _View(now)
    return {
        pair["key"]: new.pairs[names]["key"]
        for names, pair in old.pairs.items()
        if names in new.pairs and _reason(pair, old, new, {}) == _NOT_REPEATED
    }


def _evidence(subject: Subject, dtype: str) -> evidence.Evidence:
    """A black box needs none, since its digest owes nothing to JAX."""
    if subject.problem.black_box is None:
        # Whatever is wrong with the functions, their runs will report it.
        with contextlib.suppress(Exception), configured(dtype, jax_settings()):
            return probing.of_problem(subject.problem.anonymous(dtype), np.dtype(dtype))
    return {}


def _describe_pair(pair: Pair) -> Record:
    return {
        "key": pair.key,
        "lasting": pair.lasting,
        "problem": pair.subject.label,
        "solver": pair.terms.entry.label,
        "max_evals": pair.terms.max_evals,
    } | ({"runs": len(pair.seeds)} if pair.terms.entry.kind == "rows" else {})


class _View:
    def __init__(self, study: Record) -> None:
        self.study = study
        self.problems = {each["label"]: each for each in study.get("problems", ())}
        self.solvers = {each["label"]: each for each in study.get("solvers", ())}
        self.pairs = {(each["problem"], each["solver"]): each for each in study.get("pairs", ())}


def _reason(pair: Record, old: _View, new: _View, failures: dict[str, str]) -> str:
    problem, solver = pair["problem"], pair["solver"]
    if "jax" not in old.study:
        return "version 1 of the store did not record what a solver computes"
    if problem in failures or f"{solver} on {problem}" in failures:
        return "it now fails, so it cannot be compared"
    if (successor := new.pairs.get((problem, solver))) is None:
        return "the study no longer has this pair"
    if "runs" in pair and old.problems[problem]["digest"] == new.problems[problem]["digest"]:
        return "other rows were given, or they are scored differently"
    changes = {"max_evals": (pair["max_evals"], successor["max_evals"])}
    changes |= {name: (old.study.get(name), new.study[name]) for name in (*_TERMS, "jax")}
    for table in ("settings", "libraries"):
        was, now = (view.solvers[solver].get(table, {}) for view in (old, new))
        changes |= {
            name: (was.get(name), now.get(name)) for name in was | now if name != "max_evals"
        }
    if stated := [
        f"{name} was {was}, and is {now}" for name, (was, now) in changes.items() if was != now
    ]:
        return "; ".join(stated).replace("None", "not set")
    if "lasting" not in pair:
        return _NOT_REPEATED
    if old.problems[problem]["digest"] != new.problems[problem]["digest"]:
        return "the problem has changed"
    return "what the solver computes has changed"
