"""`Report`: the tables, tests and plots of a study."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from jaxcop.core.settings import check_choice, check_range
from jaxcop.errors import unknown_name
from jaxcop.study import reading, store
from jaxcop.study.entries import one_line
from jaxcop.study.reporting import comparisons, documents, figures, plots, references, summaries
from jaxcop.study.reporting.plots import Plot
from jaxcop.study.reporting.tables import Table

PLOT_FORMATS = ("svg", "pdf", "png")


class Report:
    """The figures of the runs that a study's folder holds, finished or not.

    Args:
        folder: What a sweep wrote.
        baseline: The label of the solver that the others are tested against. The default is the
            study's first solver for each number of objectives.
        alpha: The significance level of the verdicts.
        tie: In tests and ranks, values this close to a problem's best count as equal.

    Attributes:
        tables: By name, those that apply of `objective`, `objective-tests`, `objective-ranks`,
            `fronts`, `hypervolume-tests`, `hypervolume-ranks` and `indicators`.
        notes: What was run, and what is missing.
    """

    def __init__(
        self,
        folder: str | Path,
        *,
        baseline: str | None = None,
        alpha: float = 0.05,
        tie: float = 1e-8,
    ) -> None:
        check_range("alpha", alpha, 0, 1)
        check_range("tie", tie, 0)
        self._folder, self._alpha, self._tie = Path(folder), alpha, tie
        manifest = store.read_manifest(self._folder)
        self._study = study = manifest["study"]
        self._baseline = _find([solver["label"] for solver in study["solvers"]], baseline)
        runs = reading.load(folder)
        if runs.empty:
            raise ValueError(f"{folder} holds no finished run yet.")
        self.notes = _notes(manifest, len(runs))
        self.tables: dict[str, Table] = {}
        self._ranked: list[pd.DataFrame] = []

        with_fronts = [problem for problem in study["problems"] if problem["objectives"] > 1]
        several = runs["problem"].isin([problem["label"] for problem in with_fronts])
        if not several.all():
            tolerance = study["success_tolerance"]
            self.tables["objective"] = summaries.objective_table(runs[~several], tolerance)
            self._compare(runs[~several], "fun", "objective")
        if several.any():
            pooled = [p for p in with_fronts if references.stored_front(self._folder, p) is None]
            for problem in pooled:
                references.score_against_pool(self._folder, study, problem, runs)
            labels = [problem["label"] for problem in pooled]
            self.tables["fronts"] = summaries.front_table(runs[several], labels)
            self._compare(runs[several], "hypervolume", "hypervolume")
            self.tables["indicators"] = summaries.indicator_table(runs[several])

    def __str__(self) -> str:
        return self.render()

    def render(self, form: str = "text", table: str | None = None) -> str:
        """Return the report as `text`, `csv`, `markdown`, `latex` or `html`.

        Args:
            form: LaTeX is a whole document, and HTML one page that holds the plots too. CSV is
                the first table, and text leaves out the long table `indicators`.
            table: The name of the one table to return instead.
        """
        if table is not None or form == "csv":
            table = table or next(iter(self.tables))
            check_choice("format", form, documents.FORMS)
            check_choice("table", table, self.tables)
            return getattr(self.tables[table], form)()
        drawn = self.plots() if form == "html" else ()
        return self._document(form, [(plot, plot.render("svg")) for plot in drawn])

    def plots(self) -> Iterator[Plot]:
        """Draw the plots, one at a time."""
        for runs in self._ranked:
            yield from plots.draw(self._folder, self._study, runs)

    def save(self, folder: str | Path | None = None, *, plot_format: str | None = "svg") -> Path:
        """Write the report in every form, and return the path of its HTML page.

        Args:
            folder: Where to write. The default is `report` in the study's folder.
            plot_format: `svg`, `pdf` or `png`, or `None` for no plots.
        """
        if plot_format is not None:
            check_choice("plot format", plot_format, PLOT_FORMATS)
        folder = self._folder / "report" if folder is None else Path(folder)
        files: dict[str, str | bytes] = {}
        images = []
        for plot in self.plots() if plot_format else ():
            svg = plot.render("svg")
            images.append((plot._replace(figure=None), svg))
            content = svg if plot_format == "svg" else plot.render(str(plot_format))
            files[f"plots/{plot.name}.{plot_format}"] = content
        for name, table in self.tables.items():
            files |= {f"tables/{name}.csv": table.csv(), f"tables/{name}.tex": table.latex()}
        for form, suffix in {"markdown": "md", "latex": "tex", "html": "html"}.items():
            files[f"report.{suffix}"] = self._document(form, images)
        _replace_files(folder, files)
        return folder / "report.html"

    def _compare(self, runs: pd.DataFrame, column: str, measure: str) -> None:
        runs = comparisons.with_merit(runs, column, self._tie)
        present = set(runs["solver"])
        labels = [self._baseline, *(solver["label"] for solver in self._study["solvers"])]
        baseline = next(label for label in labels if label in present)
        found = {
            "tests": comparisons.comparison_table(runs, measure, baseline, self._alpha),
            "ranks": comparisons.rank_table(runs, measure),
        }
        for kind, table in found.items():
            if table is not None:
                note = f"{table.note} Values within {self._tie:g} of a problem's best are equal."
                self.tables[f"{measure}-{kind}"] = table._replace(note=note)
        self._ranked.append(runs)

    def _document(self, form: str, images: Iterable[tuple[Plot, bytes]]) -> str:
        tables = [t for name, t in self.tables.items() if (name, form) != ("indicators", "text")]
        captions = list(dict.fromkeys(plots.CAPTIONS[plot.kind] for plot, _ in images))
        if any(runs["solver"].nunique() > figures.MAX_SOLVERS for runs in self._ranked):
            captions.append(f"Only the {figures.MAX_SOLVERS} solvers of best mean rank are shown.")
        described = [(f"{plot.kind} on {plot.problem}", svg) for plot, svg in images]
        ending = documents.gallery(captions, described) if form == "html" else ""
        title = f"Study {one_line(self._folder.resolve().name)}"
        return documents.document(form, title, self.notes, tables, ending)


def _find(labels: list[str], wanted: str | None) -> str:
    if wanted is None or wanted in labels:
        return wanted or labels[0]
    for label in labels:
        if label.lower() == wanted.strip().lower():
            return label
    raise unknown_name("baseline", wanted, labels)


def _notes(manifest: dict, finished: int) -> list[str]:
    study = manifest["study"]
    budgets = dict.fromkeys(pair["max_evals"] for pair in study["pairs"])
    budget = " or ".join("the solver's own" if b is None else f"{b:,}" for b in budgets)
    first, planned = study["first_seed"], len(study["pairs"]) * study["seeds"]
    notes = [
        f"{finished:,} runs in {study['dtype']}, with seeds {first} to "
        f"{first + study['seeds'] - 1}. Budget of evaluations: {budget}."
    ]
    for environment in manifest["environments"]:
        notes.append(f"Run with {', '.join(f'{k} {v}' for k, v in environment.items())}.")
    if finished < planned:
        notes.append(f"Incomplete: {planned - finished:,} of {planned:,} runs are missing.")
    failures = manifest.get("failures", {})
    return notes + [one_line(f"Failed: {name}. {why}") for name, why in failures.items()]


def _replace_files(folder: Path, files: dict[str, str | bytes]) -> None:
    """Write a report's files, and remove those that only an earlier report had."""
    listing = folder / ".report-files"
    earlier = listing.read_text().split() if listing.is_file() else []
    for path in [*folder.glob("plots/*"), *folder.glob("tables/*")]:
        if path.relative_to(folder).as_posix() in earlier:
            path.unlink()
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    listing.write_text("\n".join(files))
