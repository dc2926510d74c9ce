"""The papers' protocols, their published figures and the verdicts. Each runs in a small form."""

import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from jaxcop import problems, study
from jaxcop.cli.reproduce import command
from jaxcop.study.papers import PAPERS, rivals, verdicts
from jaxcop.study.papers.part import published

pytestmark = pytest.mark.xdist_group("study-papers")

PROTOCOLS = {
    "mdedp": {
        "main": (22, 1, 30, 240_000),
        "dedp": (13, 1, 30, 240_000),
        "first-weights": (10, 5, 30, 240_000),
        "max-weight": (13, 5, 30, 240_000),
        "rivals": (22, 1, 30, 240_000),
        "atmes": (13, 1, 30, 240_000),
    },
    "mocode": {
        "main": (11, 1, 50, 240_000),
        "engineering": (6, 1, 100, 90_000),
        "rivals": (11, 1, 50, 240_000),
        "engineering-rivals": (6, 1, 100, 90_000),
    },
    "democ": {
        "main": (13, 1, 50, 100_000),
        "rivals": (13, 1, 50, 100_000),
        "fitted": (13, 1, 50, 100_000),
        "isres": (13, 1, 30, 350_000),
    },
    "modesa": {"main": (7, 3, 10, 25_000), "crowding": (7, 2, 10, 25_000)},
    "cmboa": {
        "main": (12, 2, 30, 12_000),
        "literal": (12, 2, 30, 12_000),
        "migration": (2, 2, 30, 12_000),
        "disturbance": (2, 5, 30, 12_000),
    },
}


@pytest.mark.parametrize("paper", PAPERS)
def test_protocols(paper):
    found = {
        name: (len(s.problem_entries()), len(s.solver_entries()), s.seeds, s.max_evals)
        for name, (s, *_) in PAPERS[paper]().items()
    }
    assert found == PROTOCOLS[paper]
    assert ", ".join(found) in command.help


@pytest.mark.parametrize("paper", ["mdedp", "mocode", "democ"])
def test_published_figures_lie_above_the_best_known_and_in_order(paper):
    for part in PROTOCOLS[paper]:
        for row in published(paper, part).dropna(subset="best").itertuples():
            known = problems.get(row.problem).best_known
            assert row.best > known - max(verdicts.margin(known), 0.000501)  # -1.001 for -1.0005.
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
    assert verdicts.compare(ours, theirs) == verdict


def failed_checks(paper, problem, fun, evals=1000):
    """Return the checks that do not agree, for runs that ended at `fun`. Infinity is infeasible."""
    fun, optimum = np.array(fun), problems.get(problem).best_known
    success = fun <= optimum + 1e-4
    runs = {"fun": fun, "feasible": fun < np.inf, "success": success, "evals": 100_000}
    runs = pd.DataFrame(runs | {"evals_to_success": np.where(success, evals, np.nan)})
    theirs = published(paper, "main").set_index("problem").loc[problem]
    found = verdicts.checks(runs, theirs, optimum, len(runs))
    return {name: word for name, word in found.items() if word != "agrees"}


def test_no_verdict_hides_a_miss():
    assert failed_checks("mdedp", "g21", [193.7245] * 24 + [330.0] * 6) == {}
    assert failed_checks("mdedp", "g21", [193.7245] * 26 + [np.inf] * 4) == {
        "feasible": "worse",
        "mean": "worse",
    }
    assert failed_checks("democ", "g10", [7049.2576] * 50) == {"success": "worse"}
    assert failed_checks("democ", "g10", [7049.248] * 50, evals=90_000) == {}
    assert failed_checks("democ", "g06", [-6961.8139] * 50, evals=20_000) == {"evals": "worse"}
    assert failed_checks("mdedp", "g09", [680.63] * 29 + [680.8]) == {"worst": "worse"}
    assert failed_checks("mdedp", "g02", [-0.79] * 30) == {"best": "worse", "mean": "better"}


@pytest.mark.parametrize(("paper", "runs"), [("mdedp", 30), ("mocode", 50)])
def test_the_papers_own_figures_give_their_t(paper, runs):
    own = published(paper, "main").set_index("problem")
    # MDEDP's t on g02 fits another deviation than its table prints.
    tested = published("rivals", paper).query("problem in ['g05', 'g07', 'g10']")
    for row in tested.itertuples():
        ours = (*own.loc[row.problem, ["mean", "std"]], runs)
        t, _ = rivals.t_test(ours, (row.mean, row.std, runs))
        assert t == pytest.approx(row.t, rel=0.01)


@pytest.mark.full
def test_rivals_share_the_main_runs(tmp_path):
    main, means, tests = study.reproduce(
        "mdedp", tmp_path, parts=["main", "rivals"], problems=["g06", "g09"], seeds=3
    )
    assert [path.name for path in tmp_path.iterdir()] == ["mdedp-main"]
    assert list(means.frame["mean"]) == list(main.frame["mean"])
    assert list(means.frame.loc[0, ["SR", "place", "verdict"]]) == [-6875.94, 1, "agrees"]
    assert set(tests.frame["outcome"]) == {"win"}  # 680.63006 does not print as 680.631.
    against = tests.frame.set_index("rival").loc["SR"]
    assert against["t"] == pytest.approx((680.656 - 680.63006) / (0.034 / 30**0.5), rel=1e-3)
    assert (against["paper t"], against["outcome"], against["verdict"]) == (4.19, "win", "agrees")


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


@pytest.mark.full
def test_modesa_names_the_best_solver(tmp_path):
    budgets = {"modesa": 4000, "nsga2": 400, "modea": 200}
    contests, levels = judged("modesa", "main", tmp_path, "zdt4", budgets)
    assert list(contests.loc[0, ["best", "paper", "verdict"]]) == ["modesa", "nsga2", "differs"]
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
    ("paper", "part", "budgets", "expected"),
    [
        ("modesa", "crowding", {"modesa-cd": 4000, "modea": 200}, ["agrees"]),
        ("cmboa", "migration", {"cmboa": 200, "original": 8000}, ["differs"]),
        ("cmboa", "disturbance", {"cmboa": 8000, "0.2": 8000, "0.4": 200}, ["agrees", "differs"]),
    ],
)
def test_variants(tmp_path, paper, part, budgets, expected):
    (frame,) = judged(paper, part, tmp_path, "zdt1", budgets)
    assert list(frame["verdict"]) == expected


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
