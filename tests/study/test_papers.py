"""The papers' protocols, their published figures and the verdicts. Each runs in a small form."""

import math

import numpy as np
import pytest
from click.testing import CliRunner

from jaxcop import problems, study
from jaxcop.cli.reproduce import command
from jaxcop.study.papers import PAPERS, single
from jaxcop.study.papers.part import published

pytestmark = pytest.mark.xdist_group("study-papers")

PROTOCOLS = {
    "mdedp": {
        "main": (22, 1, 30, 240_000),
        "dedp": (13, 1, 30, 240_000),
        "first-weights": (10, 5, 30, 240_000),
        "max-weight": (13, 5, 30, 240_000),
    },
    "mocode": {"main": (11, 1, 50, 240_000), "engineering": (6, 1, 100, 90_000)},
    "democ": {"main": (13, 1, 50, 100_000)},
    "modesa": {"main": (7, 3, 10, 25_000), "crowding": (7, 2, 10, 25_000)},
    "cmboa": {
        "main": (12, 2, 30, 12_000),
        "migration": (2, 2, 30, 12_000),
        "disturbance": (2, 5, 30, 12_000),
    },
}


@pytest.mark.parametrize("paper", PAPERS)
def test_protocols(paper):
    found = {
        name: (len(s.problem_entries()), len(s.solver_entries()), s.seeds, s.max_evals)
        for name, (s, _) in PAPERS[paper]().items()
    }
    assert found == PROTOCOLS[paper]
    assert ", ".join(found) in command.help


@pytest.mark.parametrize("paper", ["mdedp", "mocode", "democ"])
def test_published_figures_lie_above_the_best_known_and_in_order(paper):
    for part in PROTOCOLS[paper]:
        for row in published(paper, part).dropna(subset="best").itertuples():
            known = problems.get(row.problem).best_known
            assert single.compare(row.best, known) != "better"
            assert row.best <= row.mean <= row.worst
            assert row.best == pytest.approx(known, rel=0.3 if row.problem == "g02" else 1e-3)


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict"),
    [
        (0.50009, 0.5, "agrees"),
        (0.50011, 0.5, "worse"),
        (-999.91, -1000, "agrees"),
        (-999.89, -1000, "worse"),
        (-1000.2, -1000, "better"),
        (math.inf, 1, "worse"),
        (math.nan, 1, "worse"),
    ],
)
def test_verdicts(ours, theirs, verdict):
    assert single.compare(ours, theirs) == verdict


def test_the_command_puts_our_figures_beside_the_papers(tmp_path):
    arguments = ["MDEDP", "--problem", "g06", "--seeds", "2", "--out", str(tmp_path)]
    output = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
    row = next(line for line in output.splitlines() if line.startswith("g06")).split()
    assert float(row[4]) == pytest.approx(study.load(tmp_path / "mdedp-main")["fun"].median())
    assert (row[5], row[-1]) == ("-6961.814", "agrees")
    assert "not the usual 30 runs" in output


def test_each_setting_meets_its_own_column():
    (table,) = study.reproduce("mdedp", parts="max-weight", problems="g06", seeds=1)
    assert list(table.frame["setting"]) == ["0.4", "0.45", "0.5", "0.6", "0.7"]


def test_a_short_budget_is_judged_worse(tmp_path):
    short = study.Study(problems=["g06"], solvers=["mdedp"], seeds=3, max_evals=2000)
    study.sweep(short, tmp_path)
    (table,) = PAPERS["mdedp"]()["main"].judge(tmp_path)
    assert list(table.frame["verdict"]) == ["worse"]


def test_engineering_designs():
    (table,) = study.reproduce("mocode", parts="engineering", problems="spring", seeds=3)
    assert list(table.frame.loc[0, ["paper best", "success", "verdict"]]) == [0.012665, 1, "agrees"]


def judged(paper, part, folder, problem, budgets):
    """Judge one compiled solver under a paper's labels, with budgets that decide who wins."""
    solvers = [{"name": "nsga2", "label": k, "max_evals": v} for k, v in budgets.items()]
    renamed = {"name": "zdt1", "label": problem}
    study.sweep(study.Study(problems=renamed, solvers=solvers, seeds=5, history=0), folder)
    return [table.frame for table in PAPERS[paper]()[part].judge(folder)]


def test_modesa_names_the_best_solver(tmp_path):
    budgets = {"modesa": 4000, "nsga2": 400, "modea": 200}
    rivals, levels = judged("modesa", "main", tmp_path, "zdt4", budgets)
    assert list(rivals.loc[0, ["best", "paper", "verdict"]]) == ["modesa", "nsga2", "differs"]
    best = study.load(tmp_path)["igd"].min()
    assert list(levels.loc[0, ["IGD", "paper", "verdict"]]) == [best, 0.0044915, "differs"]


def test_cmboa_coverage_against_brute_force(tmp_path):
    coverage, volume = judged("cmboa", "main", tmp_path, "cf6", {"cmboa": 6000, "nsga2": 4000})
    runs = study.load(tmp_path, arrays="front")
    ours, theirs = (map(np.stack, group["front"]) for _, group in runs.groupby("solver"))
    shares = [(a[:, None] <= b).all(-1).any(0).mean() for a, b in zip(ours, theirs, strict=True)]
    assert coverage["cmboa"][0] == pytest.approx(np.mean(shares))
    assert volume["nsga2"][0] == pytest.approx(runs["hypervolume"][5:].mean())
    assert (coverage["paper winner"][0], coverage["verdict"][0]) == ("nsga2", "differs")
    assert (volume["paper winner"][0], volume["verdict"][0]) == ("cmboa", "agrees")


@pytest.mark.parametrize(
    ("paper", "part", "budgets", "verdicts"),
    [
        ("modesa", "crowding", {"modesa-cd": 4000, "modea": 200}, ["agrees"]),
        ("cmboa", "migration", {"cmboa": 200, "original": 8000}, ["differs"]),
        ("cmboa", "disturbance", {"cmboa": 8000, "0.2": 8000, "0.4": 200}, ["agrees", "differs"]),
    ],
)
def test_variants(tmp_path, paper, part, budgets, verdicts):
    (frame,) = judged(paper, part, tmp_path, "zdt1", budgets)
    assert list(frame["verdict"]) == verdicts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paper": "mdepd"}, "Did you mean mdedp"),
        ({"paper": "modesa", "parts": ["crowded"]}, "Did you mean crowding"),
        ({"paper": "mdedp", "problems": ["g20"]}, "Unknown problem of this experiment"),
    ],
)
def test_unknown_names(arguments, message):
    with pytest.raises(ValueError, match=message):
        study.reproduce(**arguments)
