"""Reports: their figures against direct computation, and names that must stay text."""

import csv
import html.parser
import io
import math
import shutil
import subprocess

import moocore
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from click.testing import CliRunner

import jaxcop
from jaxcop import study
from jaxcop.cli.report import command
from jaxcop.study import Report, Study
from jaxcop.study.reporting import comparisons, figures, summaries
from jaxcop.study.reporting.tables import Table, escape_latex

pytestmark = pytest.mark.xdist_group("study")

NAMES = ["a_b & <c>", "=1+1", "_$x^$ [|] *50%* \\y{", "../up #1 λ"]


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    unknown_front = jaxcop.problems.get("constr").replace(front=None, name="own")
    problems = [{"name": "g06", "label": NAMES[3]}, "constr", unknown_front]
    solvers = [
        {"name": "de", "pop_size": 20, "scale_factor": factor, "label": label}
        for factor, label in zip((0.7, 0.2, 0.9), NAMES, strict=False)
    ]
    solvers.append({"name": "nsga2", "pop_size": 20, "grid": {"max_evals": [100, 3000]}})
    study.sweep(Study(problems=problems, solvers=solvers, seeds=11, max_evals=4000), folder)
    return folder


@pytest.fixture(scope="module")
def saved(folder):
    result = CliRunner().invoke(command, [str(folder)], catch_exceptions=False)
    assert all(name in result.stdout for name in NAMES)
    return folder / "report"


def runs_of(**samples):
    """Runs on one problem. A negative value stands for an infeasible run with that violation."""
    rows = [(solver, value) for solver, values in samples.items() for value in values]
    runs = pd.DataFrame(rows, columns=["solver", "fun"]).assign(problem="p")
    return runs.assign(violation=np.maximum(-runs["fun"], 0), feasible=runs["fun"] >= 0)


def test_statistics_cover_feasible_runs_and_rates_all_runs():
    runs = runs_of(a=[1.0, 2.0, 6.0, -1.0], b=[-1.0, -2.0]).assign(evals=1000)
    runs["evals_to_success"] = [200, 400, *[np.nan] * 4]
    runs["success"] = runs["evals_to_success"].notna()
    a, b = summaries.objective_table(runs, 1e-4).frame.iloc[:, 2:].to_numpy()
    np.testing.assert_allclose(a, [4, 0.75, 1, 2, 3, 6, math.sqrt(7), 0.5, (600 + 2000) / 2])
    np.testing.assert_array_equal(b, [2, 0, *[np.nan] * 5, 0, np.inf])


def test_holm_steps_down_and_skips_absent_tests():
    adjusted = comparisons.holm([0.04, np.nan, 0.01, 0.03, 0.005, 0.9])
    np.testing.assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.025, 0.9])


def test_comparisons_match_scipy():
    rng = np.random.default_rng(0)
    base, low, same = rng.uniform(1, 2, 30), rng.uniform(0.2, 1.5, 25), rng.uniform(1, 2, 30)
    lucky = [*low[:5], *-rng.uniform(1, 2, 25)]
    runs = comparisons.with_merit(runs_of(base=base, low=low, same=same, lucky=lucky), "fun", 0)
    frame = comparisons.comparison_table(runs, "objective", "base", 0.05).frame
    assert list(frame["verdict"]) == ["better", "no difference", "worse"]
    welch = [scipy.stats.ttest_ind(s, base, equal_var=False) for s in (low, same, low[:5])]
    np.testing.assert_allclose(frame[["Welch t", "Welch p"]], [tuple(test) for test in welch])
    ordered = [low, same, [value if value > 0 else 100 - value for value in lucky]]
    expected = [scipy.stats.mannwhitneyu(sample, base).pvalue for sample in ordered]
    np.testing.assert_allclose(frame["rank-sum p"], expected)
    np.testing.assert_allclose(frame["rank-sum Holm"], comparisons.holm(expected))


@pytest.mark.parametrize(("tie", "verdict"), [(1e-8, "no difference"), (0, "worse")])
def test_rounding_noise_decides_nothing(tie, verdict):
    runs = comparisons.with_merit(runs_of(a=[0.1] * 30, b=[0.1 + 1e-13] * 20), "fun", tie)
    assert comparisons.comparison_table(runs, "", "a", 0.05).frame["verdict"][0] == verdict


def test_friedman_ranks_match_scipy():
    values = np.random.default_rng(1).uniform(0, 1, (6, 3)) + np.array([0, 0.3, 0.6])
    frames = [runs_of(a=[a], b=[b], c=[c]).assign(problem=i) for i, (a, b, c) in enumerate(values)]
    runs = comparisons.with_merit(pd.concat(frames, ignore_index=True), "fun", 0)
    table = comparisons.rank_table(runs, "objective")
    expected = scipy.stats.rankdata(values, axis=1).mean(0)
    np.testing.assert_allclose(table.frame.sort_values("solver")["mean rank"], expected)
    assert f"p = {scipy.stats.friedmanchisquare(*values.T).pvalue:.3g}" in table.note


def test_bands_use_only_what_a_run_had_by_then():
    evals = np.array([[10, 20, 40], [10, 30, 30], [10, 10, 40]])
    values = np.array([[np.inf, 5, 1], [9, 4, 4], [np.inf, np.inf, 2]])
    steps, quartiles = figures.quartiles_over_time(evals, values)
    np.testing.assert_array_equal(steps, [10, 30, 40])
    np.testing.assert_array_equal(quartiles[1], [np.inf, 5, 2])


def test_stored_indicators_are_those_of_the_stored_fronts(folder):
    problem = jaxcop.problems.get("constr")
    runs = study.load(folder, arrays=["front", "front_x"]).query("problem == 'constr'")
    for run in runs.itertuples():
        front = np.stack(run.front)
        assert len(front) == run.points == moocore.is_nondominated(front, keep_weakly=True).sum()
        assert run.igd == pytest.approx(moocore.igd(front, ref=problem.pareto_front(1000)))
        np.testing.assert_allclose(problem.evaluate(run.front_x[-1]).fun, front[-1])


def test_fronts_are_compared_with_or_without_a_known_one(folder):
    tables = Report(folder, baseline="NSGA2(max_evals=3000, pop_size=20)").tables
    fronts = tables["fronts"].frame.set_index("problem")
    np.testing.assert_allclose(
        fronts.loc["own", "hypervolume"], fronts.loc["constr", "hypervolume"], rtol=0.05
    )
    assert list(tables["hypervolume-tests"].frame["verdict"]) == ["worse", "worse"]
    assert "reference for own is pooled" in tables["fronts"].note


def test_the_page_stands_alone_and_shows_names_as_text(saved):
    page = Page((saved / "report.html").read_text(encoding="utf-8"))
    assert set(NAMES) <= set(page.texts)
    assert not page.tags & {"c", "script", "link"}
    assert all(link.startswith("data:") for link in page.links)
    assert sorted(path.stem for path in saved.glob("plots/*")) == [
        "01-up-1-convergence",
        "01-up-1-run-lengths",
        "02-constr-convergence",
        "02-constr-fronts",
        "03-own-fronts",
    ]
    assert len(page.links) == 5


def test_csv_keeps_every_digit_and_holds_no_formula(folder, saved):
    text = (saved / "tables/objective.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["solver"] for row in rows] == [NAMES[0], "'=1+1", NAMES[2]]
    assert float(rows[0]["best"]) == study.load(folder)["fun"][:11].min()
    assert CliRunner().invoke(command, [str(folder), "--format", "csv"]).stdout == text


def test_markdown_shows_names_as_text(saved):
    markdown = pytest.importorskip("markdown")
    source = (saved / "report.md").read_text(encoding="utf-8")
    assert set(NAMES) <= set(Page(markdown.markdown(source, extensions=["tables"])).texts)


def test_latex_escapes():
    assert escape_latex("a_b & <c>") == r"a\_b \& \textless{}c\textgreater{}"
    table = Table("t", "n", pd.DataFrame({"a": ["[1]"], "b": [-1.5e-12]}), {"b": ".2g"})
    assert r"{[}1{]} & $-1.5\times 10^{-12}$ \\" in table.latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(saved, tmp_path):
    arguments = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", saved / "report.tex"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, errors="replace")
    assert result.returncode == 0, result.stdout


def test_an_unfinished_study_says_so(folder, saved, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(next((copy / "runs").iterdir()))
    (copy / "report/plots/mine.svg").touch()
    page = Report(copy).save(plot_format=None)
    assert "Incomplete: 11 of 77 runs are missing." in page.read_text(encoding="utf-8")
    assert [path.name for path in copy.glob("report/plots/*")] == ["mine.svg"]


def test_unknown_names_get_the_nearest(folder, tmp_path):
    with pytest.raises(ValueError, match=r"Did you mean =1\+1"):
        Report(folder, baseline="=1+2")
    with pytest.raises(ValueError, match="holds no study"):
        Report(tmp_path)
