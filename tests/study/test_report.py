"""Reports: their figures against direct computation, and names that must stay text."""

import csv
import html.parser
import io
import json
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import moocore
import numpy as np
import pytest
from click.testing import CliRunner

import jaxcop
from jaxcop import study
from jaxcop.cli.report import command
from jaxcop.study import Report, Study
from jaxcop.study.reporting.figures import ERROR_FLOOR

pytestmark = [pytest.mark.xdist_group("study"), pytest.mark.filterwarnings("ignore:Unequal budg")]

NAMES = ["a_b & <c>", "=1+1", "_$x^$ [|] *50%* \\y{", "../up #1 λ"]
RELEASED = Path(__file__).parents[1] / "released/f874eb9/study"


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
    problems.append({"name": "g06", "label": "brief", "max_evals": 200})
    solvers = [
        {"name": "de", "pop_size": 20, "scale_factor": factor, "label": label}
        for factor, label in zip((0.7, 0.2, 0.9), NAMES, strict=False)
    ]
    solvers.append({"name": "nsga2", "pop_size": 20, "grid": {"max_evals": [100, 3000]}})
    study.sweep(Study(problems=problems, solvers=solvers, seeds=12, max_evals=4000), folder)
    return folder


@pytest.fixture(scope="module")
def saved(folder):
    result = CliRunner().invoke(command, [str(folder)], catch_exceptions=False)
    assert all(name in result.stdout for name in NAMES)
    return folder / "report"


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
    plots = {path.stem: path for path in saved.glob("plots/*")}
    assert plots.keys() == {
        *(f"01-up-1-{kind}" for kind in ("convergence", "boxes", "run-lengths")),
        *(f"02-constr-{kind}" for kind in ("convergence", "boxes", "fronts")),
        *("03-own-boxes", "03-own-fronts", "04-brief-convergence", "04-brief-boxes"),
        *("all-run-lengths", "objective-critical-difference", "hypervolume-critical-difference"),
        *(f"{stem}-sensitivity-1-scale-factor" for stem in ("01-up-1", "objective")),
        *(f"{stem}-sensitivity-1-max-evals" for stem in ("02-constr", "03-own", "hypervolume")),
    }
    assert len(page.links) == len(plots)
    for name in ("01-up-1-convergence", "01-up-1-boxes", "objective-critical-difference"):
        texts = "".join(Page(plots[name].read_text(encoding="utf-8")).texts)
        assert all(label in texts for label in NAMES[:3])


def test_the_page_opens_with_the_ranking(saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == [
        "Friedman ranks by the objective",
        "Friedman ranks by the hypervolume ratio",
        "All problems",
        "Mean (std) of the objective, against a_b &amp; &lt;c&gt;",
    ]


def test_plots_end_at_the_tables_median_or_show_violation(folder):
    report, runs = Report(folder), study.load(folder)
    figures = {(plot.problem, plot.kind): plot.figure for plot in report.plots()}
    best_known = jaxcop.problems.get("g06").best_known

    def end(problem, solver, kind="convergence", panel=0):
        lines = figures[problem, kind].axes[panel].lines
        (line,) = (line for line in lines if line.get_label() == solver)
        return line.get_xydata()[-1, int(kind == "convergence")]

    objective = report.tables["objective"].frame
    assert objective["feasible"].between(0, 0.5, "neither").any()
    for row in objective[objective["feasible"] > 0].itertuples():
        error = pytest.approx(max(row.median - best_known, ERROR_FLOOR), rel=1e-9, abs=2e-12)
        assert end(row.problem, row.solver) == error
        assert end(row.problem, row.solver, "boxes") == error
    for row in report.tables["fronts"].frame.query("problem == 'constr'").itertuples():
        assert end("constr", row.solver) == pytest.approx(row.IGD)
    infeasible = runs[~runs["feasible"]].groupby(["problem", "solver"])["violation"].median()
    for (problem, solver), violation in infeasible.items():
        assert end(problem, solver, panel=-1) == pytest.approx(violation)


def test_unequal_budgets_are_pointed_out_wherever_solvers_are_compared(folder, saved):
    with pytest.warns(UserWarning, match="Unequal budgets on constr, own: .* 100 .* 3,000"):
        tables = Report(folder).tables
    warned = {name for name, table in tables.items() if "budgets are unequal" in table.note}
    assert {"hypervolume-tests", "hypervolume-ranks", "igd_plus-comparison"} <= warned
    assert not any(name.startswith("objective") for name in warned)
    assert "Unequal budgets" in (saved / "report.html").read_text(encoding="utf-8")
    result = CliRunner().invoke(command, [str(folder), "--format", "csv"])
    assert result.stderr.startswith("Warning: Unequal budgets")
    assert "Unequal" not in str(Report(folder, solvers=[*NAMES[:3], "*3000*"]))


def test_solvers_and_problems_are_chosen_ordered_and_renamed(folder):
    whole = Report(folder).tables["objective"].frame.set_index(["problem", "solver"])
    rename = {NAMES[2]: "(μ+λ)-ES", "BRIEF": "short"}
    report = Report(
        folder, solvers=["(μ+λ)-ES", NAMES[0]], problems=["br*", NAMES[3]], rename=rename
    )
    assert report.tables["objective-comparison"].grid.head == ["problem", "(μ+λ)-ES", NAMES[0]]
    frame = report.tables["objective"].frame
    assert list(frame["problem"]) == ["short", "short", NAMES[3], NAMES[3]]
    expected = whole.loc[[(p, s) for p in ("brief", NAMES[3]) for s in (NAMES[2], NAMES[0])]]
    np.testing.assert_array_equal(frame.iloc[:, 2:], expected)
    assert report.notes[0].startswith("48 runs")
    assert "Incomplete" not in str(report)

    line = ["--solver", NAMES[2], "--solver", NAMES[0], "--problem", "brief", "--problem", "../*"]
    line += [word for pair in rename.items() for word in ("--rename", *pair)]
    result = CliRunner().invoke(command, [str(folder), *line, "--format", "markdown"])
    assert result.stdout == report.render("markdown")


def test_names_can_be_swapped(folder):
    swap = {NAMES[1]: NAMES[0], NAMES[0]: NAMES[1]}
    before = Report(folder).tables["objective"].frame
    labels = [solver["label"] for solver in study.store.read_manifest(folder)["study"]["solvers"]]
    after = Report(folder, solvers=[*swap, *labels[2:]], rename=swap).tables["objective"].frame
    assert list(after["solver"][:2]) == NAMES[:2]
    assert list(after["mean"][:2]) == list(before["mean"][1::-1])


def test_any_indicator_ranks_and_choosing_leaves_a_pooled_reference_alone(folder):
    tables = Report(folder, indicator="IGD+", average="median").tables
    assert {"igd_plus-ranks", "igd_plus-tests", "igd-comparison"} <= tables.keys()
    medians = tables["igd_plus-comparison"].frame["median"]
    np.testing.assert_allclose(medians, tables["fronts"].frame["IGD+"])
    alone = Report(folder, solvers="*=100,*", problems="own").tables["fronts"].frame
    assert alone["IGD+"][0] == tables["fronts"].frame["IGD+"][2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solvers": ["=1+2"]}, r"Unknown solver '=1\+2'. Did you mean =1\+1"),
        ({"problems": ["z*"]}, "Unknown problem"),
        ({"problems": []}, "at least one problem"),
        ({"rename": {"brie": "x"}}, "Did you mean brief"),
        ({"rename": {"brief": "own"}}, "both be called 'own'"),
        ({"solvers": {NAMES[0]: " "}}, "is empty"),
        ({"solvers": NAMES[:2], "baseline": NAMES[2]}, "Unknown baseline"),
        ({"solvers": NAMES[:1], "problems": ["own"]}, "None of the chosen"),
        ({"indicator": "igd++"}, r"Did you mean igd\+"),
    ],
)
def test_mistaken_choices_are_explained(folder, settings, message):
    with pytest.raises(ValueError, match=message):
        Report(folder, **settings)


@pytest.mark.full
def test_iohinspector_reads_the_export(folder, tmp_path):
    iohinspector = pytest.importorskip("iohinspector")
    manager = iohinspector.DataManager()
    manager.add_folder(str(Report(folder).export_ioh(tmp_path)))
    read = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    read = read.groupby(["function_name", "algorithm_name", "run_id"])
    runs = study.load(folder, arrays=["history", "history_evals"]).dropna(subset="fun")
    assert read.ngroups == len(runs) == 72
    best_known = jaxcop.problems.get("g06").best_known
    for run in runs.itertuples():
        lines = read.get_group((run.problem, run.solver, run.seed + 1))
        assert lines["evaluations"].max() == run.evals
        so_far = [lines["raw_y"][lines["evaluations"] <= e].min() for e in run.history_evals]
        np.testing.assert_array_equal(so_far, run.history - best_known)


def test_the_export_is_an_archive_on_request_and_keeps_no_stale_solver(folder, tmp_path):
    CliRunner().invoke(command, [str(folder), "--ioh", str(tmp_path / "runs.zip")])
    Report(folder).export_ioh(tmp_path / "ioh")
    with zipfile.ZipFile(tmp_path / "runs.zip") as archive:
        assert len(archive.namelist()) == 12
        assert all(
            archive.read(n) == (tmp_path / "ioh" / n).read_bytes() for n in archive.namelist()
        )
    Report(folder, solvers=NAMES[1:2]).export_ioh(tmp_path / "ioh")
    headers = [json.loads(path.read_text()) for path in tmp_path.glob("ioh/*/*.json")]
    assert [header["algorithm"]["name"] for header in headers] == [NAMES[1]] * 2
    with pytest.raises(ValueError, match="one objective"):
        Report(folder, problems=["own"]).export_ioh(tmp_path / "none")


@pytest.mark.full
def test_a_released_store_gives_every_file_that_it_gave(tmp_path):
    Report(RELEASED).save(tmp_path)
    tables = ["objective", "objective-tests", "objective-ranks", "fronts", "hypervolume-tests"]
    names = [f"tables/{name}.{form}" for name in [*tables, "indicators"] for form in ("csv", "tex")]
    names += [f"plots/{name}.svg" for name in ("01-g06-convergence", "03-tnk-fronts")]
    assert all((tmp_path / name).is_file() for name in [*names, "report.md", "report.tex"])


def test_csv_keeps_every_digit_and_holds_no_formula(folder, saved):
    text = (saved / "tables/objective.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["solver"] for row in rows[:3]] == [NAMES[0], "'=1+1", NAMES[2]]
    assert float(rows[0]["best"]) == study.load(folder)["fun"][:12].min()
    assert CliRunner().invoke(command, [str(folder), "--format", "csv"]).stdout == text


def test_markdown_shows_names_as_text(saved):
    markdown = pytest.importorskip("markdown")
    source = (saved / "report.md").read_text(encoding="utf-8")
    assert set(NAMES) <= set(Page(markdown.markdown(source, extensions=["tables"])).texts)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(saved, tmp_path):
    arguments = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", saved / "report.tex"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, errors="replace")
    assert result.returncode == 0, result.stdout
    assert "Overfull" not in result.stdout


def test_an_unfinished_study_says_so(folder, saved, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(next((copy / "runs").iterdir()))
    (copy / "report/plots/mine.svg").touch()
    page = Report(copy).save(plot_format=None)
    assert "Incomplete: 12 of 120 runs are missing." in page.read_text(encoding="utf-8")
    assert [path.name for path in copy.glob("report/plots/*")] == ["mine.svg"]


def test_unknown_names_get_the_nearest(folder, tmp_path):
    with pytest.raises(ValueError, match=r"Did you mean =1\+1"):
        Report(folder, baseline="=1+2")
    with pytest.raises(ValueError, match="holds no study"):
        Report(tmp_path)
