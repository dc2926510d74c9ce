"""From a study to its pairs of problem and solver, each with the key of its rows."""

import collections
import copy
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcop import problems
from jaxcop.core import userfiles
from jaxcop.core.problem import Problem, functions_of
from jaxcop.identity import code
from jaxcop.metrics.scoring import REFERENCE_POINTS
from jaxcop.problems import loading
from jaxcop.search import loop
from jaxcop.study import added, entries, identity, pairs
from jaxcop.study.contenders import Outside, SolverEntry
from jaxcop.study.entries import ProblemEntry
from jaxcop.study.pairs import Pair, Subject, Terms
from jaxcop.study.spec import Study


class Plan(NamedTuple):
    """What a sweep is to do.

    Attributes:
        pairs: Every problem with every solver that fits it.
        failures: Why problems or solvers of the study are in no pair.
        traces: What the next plan for this folder may start from. See `identity.Tracer`.
        notes: What else to tell the user.
    """

    pairs: list[Pair]
    failures: dict[str, str]
    traces: dict[str, str]
    notes: list[str]


class _Loaded(NamedTuple):
    entry: ProblemEntry
    subject: Subject

    @property
    def label(self) -> str:
        return self.subject.label

    @property
    def digest(self) -> str:
        return identity.digest(self.subject.digest, self.entry.max_evals)


def make_plan(study: Study, traces: Mapping[str, str] | None = None) -> Plan:
    """Load the problems and pair each with the solvers that take its number of objectives."""
    settings, tracer, failures = pairs.jax_settings(), identity.Tracer(traces or {}), {}
    shared = (study.patience, study.history, study.dtype, settings)
    solvers, found, loaded = study.solver_entries(), [], []
    with pairs.configured(study.dtype, settings):
        for entry in study.problem_entries():
            try:
                loaded.append(_Loaded(entry, _subject(entry, study)))
            except _UnknownVariable:
                raise
            except Exception as error:
                failures[entry.label or entry.name] = pairs.explain(error, _named_file(entry))
        _check_imports([each.subject for each in loaded], solvers)
        subjects = [each.subject for each in entries.distinct(loaded)]
        rows, notes = added.match(study.added_rows(), [subject.label for subject in subjects])
        for entry, subject in entries.distinct(loaded):
            for each in solvers:
                if each.solver.multi_objective == (subject.n_objectives > 1):
                    terms = Terms(each, study.budget(entry, each), *shared)
                    found.append(_identified(Pair(subject, terms, study.seed_range), tracer))
            for label, frame in rows.get(subject.label, {}).items():
                terms = Terms(SolverEntry(label, frame), added.budget(frame), *shared)
                found.append(_identified(Pair(subject, terms, range(len(frame))), tracer))
    _add_unpaired(failures, subjects, solvers, found)
    return Plan(list(_with_own_keys(found)), failures, tracer.memory, notes)


def _identified(pair: Pair, tracer: identity.Tracer) -> Pair:
    subject, terms, solver = pair.subject, pair.terms, pair.terms.entry.solver
    settings = (terms.dtype, terms.jax_settings)
    try:
        if isinstance(solver, pd.DataFrame):
            added.check(solver, subject)
            found = identity.of_python({"rows": solver}, subject.goal)
            lasting = found.digest
        elif isinstance(solver, Outside):
            if terms.max_evals is None:
                raise ValueError("A function has no budget of its own. Give max_evals.")
            parts = {"function": solver.function, "settings": dict(sorted(solver.settings.items()))}
            found = identity.of_python(parts, terms.max_evals, terms.history, subject.goal)
            versions = tuple(identity.versions(found.libraries).items())
            pair = dataclasses.replace(pair, program=pair.name, libraries=versions)
            lasting = found.digest
        else:
            with code.as_written(solver):
                job = pair.job()
            found, lasting = tracer.of_solver(job, subject.sizes, settings)
            leaves, layout = jax.tree.flatten(job)
            program = (subject.label, layout, *map(jax.typeof, leaves))
            members = job.solver.pop_size or pair.members
            pair = dataclasses.replace(pair, program=program, members=members)
    except Exception as error:
        return dataclasses.replace(pair, key=identity.digest(), failure=pair.explain(error))
    # Where a part cannot be compared, a new label is how the user says that it has changed.
    label = terms.entry.label if set(found.unknown) - set(subject.unknown) else None
    key = identity.digest(subject.digest, settings, found.digest, label)
    lasting = identity.digest(subject.lasting, settings, lasting, label)
    unknown = tuple(dict.fromkeys(subject.unknown + found.unknown))
    return dataclasses.replace(pair, key=key, lasting=lasting, unknown=unknown)


def _with_own_keys(found: list[Pair]) -> Iterator[Pair]:
    """Give each pair a folder of its own, also where two compute the same."""
    seen: collections.Counter[str] = collections.Counter()
    for pair in found:
        yield dataclasses.replace(pair, key=identity.digest(pair.key, seen[pair.key]))
        seen[pair.key] += 1


def _check_imports(subjects: list[Subject], solvers: list[SolverEntry]) -> None:
    """Refuse files of which one would get the other's module while they run."""
    parts: list[Subject | SolverEntry] = [*subjects, *solvers]
    users = {each.file: each.modules for each in parts if each.file}
    for file, modules in users.items():
        for name in userfiles.imported_late(file) & modules.keys():
            for other in users.values():
                if other.get(name, modules[name])[0] != modules[name][0]:
                    raise ValueError(
                        f"{modules[name][0]} is imported inside a function, where Python cannot "
                        f"tell it from {other[name][0]}. Rename one, or import it at the top."
                    )


def _add_unpaired(
    failures: dict[str, str], subjects: list[Subject], solvers: list[SolverEntry], found: list[Pair]
) -> None:
    solved, used = {pair.subject.label for pair in found}, {p.terms.entry.label for p in found}
    for subject in subjects:
        if subject.label not in solved:
            kind, example = ("several objectives", "nsga2")
            if subject.n_objectives == 1:
                kind, example = ("one objective", "de")
            failures[subject.label] = f"No solver of the study takes {kind}. Add one, as {example}."
    for each in solvers:
        if each.label not in used and not failures:
            kind = "several objectives" if each.solver.multi_objective else "one objective"
            cure = " Set multi_objective for a function." * isinstance(each.solver, Outside)
            failures[each.label] = f"No problem of the study has {kind}.{cure}"


class _UnknownVariable(ValueError):
    """A mistake in the study, which stops it, as a mistake in a problem's code does not."""


def _subject(entry: ProblemEntry, study: Study) -> Subject:
    file, dtype = _named_file(entry), np.dtype(study.dtype)
    problem = _load(entry, file)
    built_in = isinstance(entry.source, str) and file is None
    name = None if built_in else entries.one_line(problem.name or "")
    label = entry.label or name or entries.one_line(entry.name)
    sources = userfiles.sources(file) if file else ()
    file = file or userfiles.file_of(problem.objective)
    # Before counting the outputs, which calls a black box and may change what it holds.
    problem = copy.copy(problem)  # A new problem is traced anew, so even a file is read again.
    found, lasting = identity.of_problem(problem, dtype)
    anonymous = problem.anonymous(dtype)
    runs_python = problem.black_box is not None or functions_of(anonymous).program.trace.runs_python
    reference = None
    if problem.front is not None:
        reference = np.asarray(problem.pareto_front(REFERENCE_POINTS), float)
    # Python code may read anything, so there a new label is how the user says that it has changed.
    unseen = (label if runs_python else None, sources if found.unknown else None)
    scoring = (problem.best_known, _coarse(reference), unseen)
    shapes = loop.inspect(anonymous, dtype)
    return Subject(
        label=label,
        problem=problem,
        digest=identity.digest(found.digest, *scoring),
        lasting=identity.digest(lasting, *scoring),
        dim=shapes.dim,
        sizes=tuple(each.size for each in shapes.values),
        reference=reference,
        goal=study.goal(problem.best_known) if shapes.values.fun.size == 1 else None,
        file=file,
        modules=userfiles.modules(file),
        unknown=found.unknown,
    )


def _coarse(front: np.ndarray | None) -> list[str] | None:
    """Return a front without its last digits, which NumPy rounds differently on some CPUs."""
    if front is None:
        return None
    scale = np.abs(front).max(0, initial=1e-300)
    return [f"{each:.8g}" for each in (*scale, *(np.round(front / scale, 8) + 0).ravel())]


def _load(entry: ProblemEntry, file: Path | None) -> Problem:
    if isinstance(entry.source, Problem):
        return entry.source
    if file is None:
        return problems.get(entry.source, **entry.size)
    try:
        return loading.load(entry.source)
    except ValueError as error:
        if error.__cause__ is None:
            raise _UnknownVariable(str(error)) from None
        raise


def _named_file(entry: ProblemEntry) -> Path | None:
    located = loading.split_reference(entry.source) if isinstance(entry.source, str) else None
    return located[0] if located else None
