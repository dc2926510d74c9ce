import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

import jaxcop
from jaxcop.cli import main
from jaxcop.runners import process

MODEL = """\
import jaxcop
print("loading")
space = {"n": jaxcop.Integer(1, 5), "r": jaxcop.Real(0, 2)}
problem = jaxcop.Problem(lambda x: (x["n"] - 2) ** 2 + x["r"], space, ineq=lambda x: 1 - x["r"])
hopeless = jaxcop.Problem(lambda x: x * float("nan"), jaxcop.Real(0, 1))
broken = jaxcop.Problem(lambda x: undefined, jaxcop.Real(0, 1))
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(process, "configure", lambda: None)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "typo.py").write_text("import jaxcop\nproblem = jaxcop.Real(2, 1)\n")
    return lambda line: CliRunner().invoke(main, line.split())


def test_table_and_json_agree_with_the_library(cli):
    line = "run g06 --solver DE --seeds 4 --first-seed 2 --max-evals 3e3 --set pop_size=20"
    solver = jaxcop.solvers.DE(pop_size=20)
    expected = jaxcop.minimize(jaxcop.problems.get("g06"), solver, seed=range(2, 6), max_evals=3000)
    runs = json.loads(cli(line + " --json").stdout)["runs"]
    assert [run["seed"] for run in runs] == [2, 3, 4, 5]
    for field in ("x", "fun", "violation", "feasible", "evals"):
        assert [run[field] for run in runs] == getattr(expected, field).tolist()
    row = next(text for text in cli(line).stdout.splitlines() if text.startswith("fun"))
    figures = [statistic(expected.fun) for statistic in (np.min, np.median, np.mean, np.max)]
    np.testing.assert_allclose(list(map(float, row.split()[1:5])), figures, rtol=1e-9)


def test_users_file_gives_clean_json(cli):
    (run,) = json.loads(cli("run model.py:problem --solver de --json").stdout)["runs"]
    assert run["x"] == {"n": 2, "r": pytest.approx(1)}


def test_nothing_feasible_still_prints(cli):
    (run,) = json.loads(cli("run model.py:hopeless --solver de --json").stdout)["runs"]
    assert (run["fun"], run["feasible"], run["status"]) == (None, False, "failed")
    assert "feasible  0.0% (least violation inf)" in cli("run model.py:hopeless --solver de").stdout


def test_fronts_are_scored_and_drawn(cli, tmp_path):
    output = cli("run zdt1 --solver nsga2 --seeds 3 --plot front.png").stdout
    row = next(text for text in output.splitlines() if text.startswith("IGD "))
    assert 0.003 < float(row.split()[2]) < 0.006
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")


def test_list(cli):
    listed = json.loads(cli("list --json").stdout)
    g05 = next(row for row in listed["problems"] if row["problem"] == "g05")
    assert (g05["variables"], g05["inequalities"], g05["equalities"]) == (4, 2, 3)
    assert "mdedp" in cli("list").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rnu g06", "Did you mean run"),
        ("run g6", "g06"),
        ("run g06 --solver mdepd", "Did you mean mdedp"),
        ("run g06 --solver de --set popsize=9", "Did you mean pop_size"),
        ("run g06 --set pop_size", "KEY=VALUE"),
        ("run g06 --seeds 0", "positive whole number"),
        ("run g06 --solver de --max-evals 5", "at least 100"),
        ("run g06 --plot front.png", "2 or 3 objectives"),
        ("run zdt1 --plot missing/front.png", "no folder"),
        ("run absent.py:problem", "no file absent.py"),
        ("run model.py:problme", "problem, hopeless, broken"),
        ("run model.py:space", "not a jaxcop.Problem"),
        ("run model.py:broken", "model.py, line 6: NameError"),
        ("run typo.py", "typo.py, line 2: ValueError: Real bounds are reversed"),
    ],
)
def test_mistakes_give_a_short_message(cli, line, message):
    outcome = cli(line)
    assert outcome.exit_code in (1, 2)
    assert message in outcome.stderr
    assert len(outcome.stderr.splitlines()) <= 5


def test_a_second_process_finds_the_compiled_program(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("JAX_LOG_COMPILES", "1")
    command = [sys.executable, "-m", "jaxcop", "run", "g08", "--solver", "mdedp", "--seeds"]
    first, second = (subprocess.run([*command, n], capture_output=True, text=True) for n in "27")
    assert (first.returncode, second.returncode) == (0, 0)
    assert "compilation of jit(run)" in first.stderr
    assert "compilation of jit(run)" not in second.stderr


def test_ctrl_c_ends_a_run_that_would_take_days(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import jax, jaxcop\n"
        "def objective(x):\n"
        "    jax.debug.callback(lambda: open('started', 'w').close())\n"
        "    return x\n"
        "problem = jaxcop.Problem(objective, jaxcop.Real(0, 1))\n"
    )
    line = "-m jaxcop run slow.py --solver de --max-evals 1e13"
    with subprocess.Popen([sys.executable, *line.split()], cwd=tmp_path) as process:
        try:
            while process.poll() is None and not (tmp_path / "started").exists():
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == -signal.SIGINT
        finally:
            process.kill()


def test_one_run_with_a_bar_a_checkpoint_a_time_and_a_device(cli):
    line = "run model.py --solver de --set pop_size=10 --checkpoint run --device cpu --progress"
    timed = cli(line + " --max-evals 1e12 --max-time 0")
    assert "stopped   1 of 1 by --max-time" in timed.stdout
    assert "10/1,000,000,000,000 evaluations" in timed.stderr
    (run,) = json.loads(cli(line + " --max-evals 2e12 --max-time 0.1 --json").stdout)["runs"]
    assert run["status"] == "time"
    assert run["ineq"] == [pytest.approx(1 - run["x"]["r"])]


def test_output_is_spelled_out_where_the_code_page_lacks_a_letter(cli, tmp_path):
    runner = CliRunner(charset="cp1252")
    listed = runner.invoke(main, ["list", "solvers"])
    assert listed.exit_code == 0
    assert "epsilon" in listed.output.partition("epsilonmages")[2].splitlines()[0]
    for name in main.list_commands(None):
        assert runner.invoke(main, [name, "--help"]).exit_code == 0
    refused = runner.invoke(main, ["list", "λ≤梁"])
    assert "lambda<=\\u6881" in refused.output
