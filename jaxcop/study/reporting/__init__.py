"""`Report`: the tables, tests and plots of a study."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxcop.core.settings import check_choice, check_range
from jaxcop.study.entries import count, one_line
from jaxcop.study.reporting import (
    cec2006,
    comparisons,
    competitions,
    documents,
    files,
    ioh,
    latex,
    milestones,
    notes,
    plots,
    protocol,
    rankings,
    signed_ranks,
    standard,
    summaries,
)
from jaxcop.study.reporting.canvas import MAX_SOLVERS
from jaxcop.study.reporting.contest import INDICATORS, OBJECTIVE, Contest, Measure, Rules
from jaxcop.study.reporting.plots import Plot
from jaxcop.study.reporting.selection import Selection, find
from jaxcop.study.reporting.tables import Table

PLOT_FORMATS = ("svg", "pdf", "png")
# Documents begin with the tables whose names end like this.
_FIRST = ("ranks", "comparison", "signed-rank", "cec2017", "cec2020")
# Text leaves these out, with the post-hoc tests and the indicators that were not chosen.
_LONG = {"indicators", "cec2006-errors", "cec2006-success", "problems", "runs", "settings"}


class Report:
    """The figures of the runs that a study's folder holds, finished or not.

    Args:
        folder: What a sweep wrote.
        baseline: The solver that the others are tested against. The default is the first solver
            for each number of objectives.
        alpha: The significance level of the verdicts.
        tie: In tests and ranks, values this close to a problem's best count as equal.
        solvers: The labels of those to show, in their order. A `*` stands for any text. A mapping
            gives them new names too.
        problems: The same for problems.
        rename: New names for solvers and problems, by their labels.
        indicator: What fronts are tested and ranked by: `hypervolume`, `igd`, `igd+`, `gd` or
            `spread`.
        average: `mean` for mean (std) in the tables of problems by solvers, or `median` for
            median (IQR).
        correction: `holm`, or `none` for verdicts that are not corrected for their number.
        at_evals: Numbers of evaluations at which to give the errors too, from the runs' histories.

    Attributes:
        tables: Those that apply, by name.
        notes: What was run, and what is missing or unfair.

    Warns:
        UserWarning: If solvers had different budgets on one problem.
    """

    def __init__(
        self,
        folder: str | Path,
        *,
        baseline: str | None = None,
        alpha: float = 0.05,
        tie: float = 1e-8,
        solvers: Iterable[str] | Mapping[str, str] | None = None,
        problems: Iterable[str] | Mapping[str, str] | None = None,
        rename: Mapping[str, str] | None = None,
        indicator: str = "hypervolume",
        average: str = "mean",
        correction: str = "holm",
        at_evals: Iterable[int] | int = (),
    ) -> None:
        check_range("alpha", alpha, 0, 1)
        check_range("tie", tie, 0)
        several_marks = isinstance(at_evals, Iterable) and not isinstance(at_evals, str)
        marks: Any = at_evals if several_marks else [at_evals]
        self._at_evals = sorted({count("at_evals", each) for each in marks})
        measures = INDICATORS | {each.title.lower(): each for each in INDICATORS.values()}
        self._indicator = measures[find("indicator", indicator, list(measures))]
        self._average = find("average", average, list(standard.AVERAGES))
        correction = find("correction", correction, comparisons.CORRECTIONS)
        self._selection = chosen = Selection(Path(folder), solvers, problems, rename)
        baseline = chosen.solver("baseline", baseline) if baseline else None
        self._rules = Rules(baseline, alpha, tie, correction)

        unequal, short = notes.unequal_budgets(chosen), notes.unspent(chosen)
        self._doubts = {
            "Warning: budgets are unequal on {}.": set(unequal),
            "Warning: on {}, a solver left much of its budget unspent.": {p for p, _ in short},
            "On {}, the reference front is pooled from the study's own runs.": set(chosen.pooled),
            "Warning: on {}, indicators from elsewhere may have another definition or reference.": (
                notes.frontless(chosen)
            ),
        }
        self._warnings = notes.unspent_warning(short) + notes.beaten(chosen) + notes.gaps(chosen)
        if unequal:
            self._warnings.insert(0, notes.budget_warning(unequal))
            warnings.warn(self._warnings[0], stacklevel=2)

        self._contests: list[Contest] = []
        with_fronts = [name for name, about in chosen.problems.items() if about["objectives"] > 1]
        several = chosen.runs["problem"].isin(with_fronts)
        found: list[Table | None] = []
        if not several.all():
            found += self._objective_tables(chosen.runs[~several])
        if several.any():
            found += self._front_tables(chosen.runs[several])
        found += [protocol.settings_table(chosen), protocol.problem_table(chosen)]
        found += [protocol.run_table(chosen)]
        self.tables: dict[str, Table] = {table.name: table for table in found if table is not None}
        tested = [contest for contest in self._contests if len(contest.solvers) > 1]
        self._warnings += filter(None, map(comparisons.too_few_runs, tested))
        self.notes = notes.protocol(chosen) + self._warnings

    def __str__(self) -> str:
        return self.render()

    def render(
        self, form: str = "text", table: str | None = None, *, latex_width: float = latex.WIDTH
    ) -> str:
        """Return the report as `text`, `csv`, `markdown`, `latex` or `html`.

        Args:
            form: LaTeX is a whole document, and HTML one page that holds the plots too. CSV is
                the table `objective` or `fronts`, and text leaves out some long tables.
            table: The name of the one table to return instead.
            latex_width: The width of the text that this one table must fit, in points.
        """
        check_choice("format", form, documents.FORMS)
        check_range("latex_width", latex_width, 100)
        if table is not None or form == "csv":
            table = table or next(iter(self.tables))
            check_choice("table", table, self.tables)
            one = self.tables[table]
            return one.latex(latex_width) if form == "latex" else getattr(one, form)()
        drawn = self.plots() if form == "html" else ()
        return self._document(form, [(p._replace(figure=None), p.render("svg")) for p in drawn])

    def plots(self) -> Iterator[Plot]:
        """Draw the plots, one at a time."""
        for contest in self._contests:
            yield from plots.draw(self._selection, contest)

    def save(
        self,
        folder: str | Path | None = None,
        *,
        plot_format: str | None = "svg",
        latex_width: float = latex.WIDTH,
    ) -> Path:
        """Write the report in every form, and return the path of its HTML page.

        Args:
            folder: Where to write. The default is `report` in the study's folder.
            plot_format: `svg`, `pdf` or `png`, or `None` for no plots.
            latex_width: The width of the text that each LaTeX table must fit, in points.
        """
        if plot_format is not None:
            check_choice("plot format", plot_format, PLOT_FORMATS)
        check_range("latex_width", latex_width, 100)
        folder = self._selection.folder / "report" if folder is None else Path(folder)
        content: dict[str, str | bytes] = {}
        images = []
        for plot in self.plots() if plot_format else ():
            svg = plot.render("svg")
            images.append((plot._replace(figure=None), svg))
            image = svg if plot_format == "svg" else plot.render(str(plot_format))
            content[f"plots/{plot.name}.{plot_format}"] = image
        for name, table in self.tables.items():
            content[f"tables/{name}.csv"] = table.csv()
            content[f"tables/{name}.tex"] = table.latex(latex_width)
        for form, suffix in {"markdown": "md", "latex": "tex", "html": "html"}.items():
            content[f"report.{suffix}"] = self._document(form, images)
        files.replace(folder, content.items(), ".report-files")
        return folder / "report.html"

    def export_ioh(self, path: str | Path) -> Path:
        """Write the runs with one objective for IOHanalyzer, and return `path`.

        Args:
            path: A folder, or a file whose name ends in `.zip`, as the web service takes it.
        """
        ioh.export(self._selection, Path(path))
        return Path(path)

    def _contest(self, runs: pd.DataFrame, measure: Measure) -> Contest:
        return Contest(runs, measure, self._selection.solvers, self._rules, self._doubts)

    def _objective_tables(self, runs: pd.DataFrame) -> Iterator[Table | None]:
        problems, contest = self._selection.problems, self._contest(runs, OBJECTIVE)
        self._contests.append(contest)
        study = self._selection.study
        relative = bool(study.get("relative_success"))
        yield summaries.objective_table(runs, study["success_tolerance"], relative)
        yield (tests := comparisons.baseline_table(contest))
        yield rankings.rank_table(contest)
        yield rankings.posthoc_table(contest)
        yield signed_ranks.signed_rank_table(contest, self._average)
        yield standard.comparison_table(contest, tests, self._average)
        known = {p: best for p in problems if (best := problems[p]["best_known"]) is not None}
        yield standard.comparison_table(contest, tests, self._average, known)
        yield competitions.cec2017_table(contest)
        yield competitions.cec2020_table(contest, problems)
        yield milestones.error_table(self._selection, runs, self._at_evals)
        yield cec2006.error_table(self._selection, runs)
        success = summaries.success_rule(study["success_tolerance"], relative)
        yield cec2006.success_table(self._selection, runs, success)

    def _front_tables(self, runs: pd.DataFrame) -> Iterator[Table | None]:
        yield summaries.front_table(runs, list(self._selection.pooled))
        for measure in dict.fromkeys([self._indicator, *INDICATORS.values()]):
            if (contest := self._contest(runs, measure)).runs.empty:
                continue
            tests = comparisons.baseline_table(contest)
            if measure == self._indicator:
                self._contests.append(contest)
                yield from (tests, rankings.rank_table(contest), rankings.posthoc_table(contest))
                yield signed_ranks.signed_rank_table(contest, self._average)
            yield standard.comparison_table(contest, tests, self._average)
        yield summaries.indicator_table(runs)
        yield protocol.reference_table(self._selection)

    def _document(self, form: str, images: Sequence[tuple[Plot, bytes]]) -> str:
        tables = list(self.tables.values())
        if form == "text":
            long = {f"{name}-comparison" for name in INDICATORS if name != self._indicator.name}
            long |= _LONG | {name for name in self.tables if name.endswith("-posthoc")}
            tables = [table for table in tables if table.name not in long]
        first = [table for kind in _FIRST for table in tables if table.name.endswith(kind)]
        ranks = sum(table.name.endswith(_FIRST[0]) for table in first)
        sections: list[Table | documents.Gallery] = [
            *first[:ranks],
            self._gallery("All problems", [each for each in images if not each[0].problem]),
            *first[ranks:],
            *(table for table in tables if not table.name.endswith(_FIRST)),
            self._gallery("Each problem", [each for each in images if each[0].problem]),
        ]
        title = f"Study {one_line(self._selection.folder.resolve().name)}"
        return documents.document(form, title, self.notes, sections, self._warnings)

    def _gallery(self, title: str, images: Sequence[tuple[Plot, bytes]]) -> documents.Gallery:
        captions = list(dict.fromkeys(plots.CAPTIONS[plot.kind] for plot, _ in images))
        if any(len(contest.solvers) > MAX_SOLVERS for contest in self._contests):
            captions.append(f"Plots in colour show the {MAX_SOLVERS} solvers of best mean rank.")
        return documents.Gallery(title, captions, [(p.problem, p.kind, svg) for p, svg in images])
