"""What a reviewer looks for in a report: settings, definitions, warnings and the usual tables."""

import moocore
import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop import study

G05, G06 = (jaxcop.problems.get(name).best_known for name in ("g05", "g06"))
HOSTILE = r"$\bad{<b>_"


def swept(folder, problems, rows=(), **settings):
    rows = [pd.DataFrame(rows)] if rows else []
    assert not study.sweep(study.Study(problems=problems, rows=rows, **settings), folder).failures
    return folder


def hasty(attempt, step=0, **_):
    """Return long before the budget is spent, feasible on g24 unless the step is 3."""
    attempt.evaluate([0.5, 0.5 + step])


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    solvers = [
        {"name": hasty, "grid": {"step": [1, 0, 3], HOSTILE: ["x", HOSTILE]}},
        {"name": "de", "label": "DE", "pop_size": 10},
    ]
    folder = tmp_path_factory.mktemp("grid")
    return swept(folder, ["g24"], solvers=solvers, seeds=2, max_evals=200)


def test_a_function_that_returns_early_has_not_converged_and_is_pointed_out(grid):
    assert set(study.load(grid).query("feasible and solver != 'DE'")["status"]) == {"stopped"}
    report = study.Report(grid)
    assert "used 1 of 200 evaluations" in " ".join(report.notes)
    assert "left much of its budget unspent" in report.tables["objective-comparison"].note
    assert report.tables["runs"].frame.iloc[0, 2:].tolist() == [2, 0, 1, 200, 1, 1, 1]
    assert "unspent" not in str(study.Report(grid, solvers="DE"))


def test_too_few_runs_are_pointed_out_at_the_top(grid):
    assert "too few runs" in study.Report(grid).notes[-1]


def test_settings_are_listed_with_the_defaults(grid):
    report = study.Report(grid, rename={"DE": "Mine"})
    settings = report.tables["settings"].frame.set_index(["solver", "setting"]).loc["Mine"]
    assert settings.loc["pop_size"].tolist() == ["DE", "10", "stated"]
    default = str(jaxcop.solvers.DE().crossover_rate)
    assert settings.loc["crossover_rate"].tolist() == ["DE", default, "default"]
    assert HOSTILE not in report.tables["settings"].html()


def test_a_grid_gets_a_plot_against_each_setting(grid):
    plots = [plot for plot in study.Report(grid).plots() if plot.kind == "sensitivity"]
    axes = {plot.figure.axes[0].get_xlabel(): plot.figure.axes[0] for plot in plots}
    assert axes.keys() == {"step", HOSTILE}
    best = jaxcop.problems.get("g24").best_known
    assert len(axes["step"].lines) == 2
    for line in axes["step"].lines:
        np.testing.assert_allclose(line.get_xydata(), [[0, -1 - best], [1, -2 - best], [3, np.nan]])
    assert all(plot.render("svg") for plot in plots)


def test_sparse_records_get_a_logarithmic_axis(grid):
    plot = next(study.Report(grid, solvers="DE").plots())
    assert (plot.kind, plot.figure.axes[0].get_xscale()) == ("convergence", "log")


def g05_violations(x):
    """The formulas of the CEC2006 report, with an equality that is not met counted whole."""
    a, b, c, d = x
    eq = np.abs(
        [
            1000 * (np.sin(-c - 0.25) + np.sin(-d - 0.25)) + 894.8 - a,
            1000 * (np.sin(c - 0.25) + np.sin(c - d - 0.25)) + 894.8 - b,
            1000 * (np.sin(d - 0.25) + np.sin(d - c - 0.25)) + 1294.8,
        ]
    )
    return np.concatenate([np.maximum([c - d - 0.55, d - c - 0.55], 0), eq * (eq > 1e-4)])


def test_the_tables_of_cec2006(tmp_path):
    optimum = np.array([679.9453, 1026.0671, 0.11887636618, -0.39623355240])
    near, far = optimum + np.array([0.5, 0.005, 0, 0]), np.array([0, 0, 0.5, -0.5])
    runs = [{"fun": G05 + 1, "violation": 0}]
    for error, x in ((-3, far), (-2, near)):
        sizes = g05_violations(x)
        violation = sizes.sum() - 1e-4 * np.count_nonzero(sizes[2:])
        runs.append({"fun": G05 + error, "violation": violation, "x": x})
    rows = [{"problem": "g05", "solver": "a"} | run for run in runs]
    rows += [{"problem": "g05", "solver": "b", "fun": 0, "violation": 7, "x": far}]
    rows += [
        {"problem": "g06", "solver": "a", "fun": G06 + e, "violation": 0, "evals_to_success": n}
        for e, n in ((0, 100), (0, 200), (0, 600), (1, None))
    ]
    tables = study.Report(swept(tmp_path, ["g05", "g06"], rows)).tables
    ours, unknown, _ = tables["cec2006-errors"].frame.to_dict("records")
    assert ours == pytest.approx(
        {"problem": "g05", "solver": "a", "best": 1, "median": -2, "worst": -3, "mean": -4 / 3}
        | {"best violates": 0, "median violates": 2, "worst violates": 4, "c": "0, 1, 1"}
        | {"v": g05_violations(near).mean(), "std": np.std([1, -2, -3], ddof=1)}
    )
    assert np.isnan(unknown["median violates"])  # Its point does not give its violation.
    assert "-2.0000e+00 (2)" in tables["cec2006-errors"].text()
    success = tables["cec2006-success"].frame.iloc[-1]
    assert success[["best", "median", "worst", "mean"]].tolist() == [100, 200, 600, 300]
    assert success[["feasible", "success", "performance"]].tolist() == [1, 0.75, 400]


def test_errors_at_stated_counts_use_no_later_record(tmp_path):
    histories = {1000: [np.inf, 4, 2], 500: [8, 6, -1]}
    rows = [
        {"problem": "g06", "solver": "a", "feasible": True, "fun": G06 + errors[-1], "evals": end}
        | {"history_evals": [100, 400, end], "history": [G06 + error for error in errors]}
        for end, errors in histories.items()
    ]
    report = study.Report(swept(tmp_path, ["g06"], rows), at_evals=[1000, 50, 100, 999])
    table = report.tables["error-at-evals"]
    np.testing.assert_allclose(
        table.frame[["evals", "as of", "feasible", "mean"]],
        [[50, *[np.nan] * 3], [100, 100, 0.5, 8], [999, 400, 1, 1.5], [1000, 1000, 1, 0.5]],
    )
    assert "too old" in table.note
    assert "below the best known objective of g06" in " ".join(report.notes)
    with pytest.raises(ValueError, match="at_evals"):
        study.Report(tmp_path, at_evals=0.5)


def test_the_hypervolume_can_be_worked_out_from_what_the_report_says(tmp_path):
    known = jaxcop.problems.get("constr").pareto_front(1000)
    front = np.asarray(known[::100]) + 0.01
    rows = [{"problem": "constr", "solver": "a", "front": front}]
    rows += [{"problem": "constr", "solver": "b", "hypervolume": 5.3}]
    tables = study.Report(swept(tmp_path, ["constr"], rows)).tables
    corner = tables["references"].frame["reference point"].to_numpy()
    ratio = moocore.hypervolume(front, ref=corner) / moocore.hypervolume(known, ref=corner)
    table = tables["hypervolume-comparison"]
    assert table.frame["mean"][0] == pytest.approx(ratio)
    assert "hypervolume ratio" in table.title
    assert "reference point is 1.1" in table.note
    assert "from elsewhere may have another definition" in table.note
