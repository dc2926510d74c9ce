"""A checkpoint must lose no evaluation, and never pass an old answer off as a new one."""

import errno
import functools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxcop
from jaxcop import Problem, Real, Status
from jaxcop.runners import saved
from jaxcop.solvers import DE

BOX = Real(-1, 1, shape=2)
solve = functools.partial(jaxcop.minimize, solver=DE(pop_size=10), max_evals=305)
functions_may_differ = pytest.mark.filterwarnings("ignore:The functions")


def bowl(x, *data):
    return float(x @ x)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: pd.DataFrame({"y": [1.0, y]}),
        lambda y: types.SimpleNamespace(inner={"y": np.full(99, y)}),
        lambda y: sparse.csr_array([[0, y]]),
        lambda y: {1: y, "one": {y}},
        lambda y: lambda: y,
    ],
)
def test_changed_data_are_noticed(tmp_path, wrap):
    def run(y):
        return solve(Problem.from_numpy(bowl, BOX, args=(wrap(y),)), checkpoint=tmp_path / "run")

    assert run(2.0).fun == run(2.0).fun
    with pytest.raises(ValueError, match=r"another run: args\[0\] is a .* with digest"):
        run(4.0)


def test_what_cannot_be_compared_or_may_be_a_repair_is_said(tmp_path):
    problem = Problem.from_numpy(bowl, BOX, args=({"lock": threading.Lock()},))
    solve(problem, checkpoint=tmp_path / "run")
    with pytest.warns(UserWarning, match=r"cannot tell .* args\[0\]\['lock'\]"):
        solve(problem, checkpoint=tmp_path / "run")
    solve(problem.replace(args=()), checkpoint=tmp_path / "other")
    with pytest.warns(UserWarning, match="The functions, or values that they read, have changed"):
        solve(Problem.from_numpy(lambda x: 0 + bowl(x), BOX), checkpoint=tmp_path / "other")


@pytest.mark.filterwarnings("error")
def test_args_that_the_function_writes_to_do_not_bar_resuming(tmp_path):
    def run(log, budget):
        problem = Problem.from_numpy(lambda x, log: log.append(1) or 0.0, BOX, args=(log,))
        solve(problem, checkpoint=tmp_path / "run", max_evals=budget)
        return len(log)

    log = []
    assert [run(log, 20), run(log, 50), run([], 60)] == [20, 51, 11]  # One call to check.


def test_a_full_disk_costs_no_result_but_is_refused_at_the_start(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left")

    def fill(so_far):
        monkeypatch.setattr(os, "fsync", full)

    problem = Problem.from_numpy(bowl, BOX)
    with pytest.warns(UserWarning, match="could not be written.*No space left"):
        best = solve(problem, checkpoint=tmp_path / "run", callback=fill)
    assert (best.fun, os.listdir(tmp_path)) == (solve(problem).fun, ["run"])
    with pytest.raises(OSError, match="No space left"):
        solve(Problem.from_numpy(pytest.fail, BOX), checkpoint=tmp_path / "new")


@functions_may_differ
def test_evaluations_are_saved_while_the_next_one_hangs(tmp_path):
    calls = []

    def simulate(x):
        if len(calls) == 14 and not (tmp_path / "killed").exists():
            wait_for(lambda: saved.read(tmp_path / "run").evals == 14)
            shutil.copy(tmp_path / "run", tmp_path / "killed")
        calls.append(x)
        return bowl(x)

    whole = solve(Problem.from_numpy(simulate, BOX), checkpoint=tmp_path / "run")
    resumed = solve(Problem.from_numpy(simulate, BOX), checkpoint=tmp_path / "killed")
    np.testing.assert_array_equal(calls[14:305], calls[306:])
    assert resumed.to_dict() == whole.to_dict()


@functions_may_differ
def test_max_time_ends_within_a_batch_and_keeps_what_was_evaluated(tmp_path, monkeypatch):
    found, now = [], time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now + 1000 * len(found))
    problem = Problem.from_numpy(lambda x: found.append(bowl(x)) or found[-1], BOX)
    for seconds, evals in ((0, 1), (3500, 4), (21_500, 25)):
        best = solve(problem, max_time=seconds, checkpoint=tmp_path / "run")
        assert (best.status, best.evals, best.fun) == (Status.TIME, evals, min(found))
    resumed = solve(problem, checkpoint=tmp_path / "run")
    assert len(found) == 305 + 3  # Each resumption checks the best point.
    assert resumed.to_dict() == solve(problem).to_dict()
    runs = solve(problem, max_time=29_500, seed=range(3))
    assert (runs.evals.tolist(), "3 of 3" in repr(runs)) == ([10, 10, 10], True)


@pytest.mark.full
def test_an_ended_run_of_the_default_solver_goes_on(tmp_path):
    run = functools.partial(
        jaxcop.minimize, Problem(lambda x: x @ x, BOX), checkpoint=tmp_path / "f"
    )
    ended = run()
    assert (ended.status, run().evals) == (Status.CONVERGED, ended.evals)
    longer = run(max_evals=int(ended.evals) + 500)
    assert (longer.status, longer.evals) == (Status.BUDGET, ended.evals + 500)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:jaxcop is running in float32")
def test_a_run_saved_in_float32_goes_on_in_jaxs_default_mode(tmp_path):
    run = functools.partial(solve, Problem.from_numpy(bowl, BOX), checkpoint=tmp_path / "run")
    with jax.enable_x64(False):
        run(dtype="float32", callback=lambda so_far: True)
        assert (run().evals, run().fun.dtype) == (305, np.float32)


PROGRAM = """
import os, sys, time
if os.path.exists("hang") and len(open("finished").readlines()) >= 21:
    open(f"hanging-{os.getpid()}", "w")
    time.sleep(600)
width, height = map(float, sys.argv[1:3])
print(*sys.argv[1:], file=open("finished", "a"), flush=True)
print("nonsense" if height > 0.13 else width * height, 1e-8 / (width * height**3))
sys.exit(width > 0.08)
"""


@pytest.mark.full
def test_the_example_is_killed_and_repeats_only_what_was_in_flight(tmp_path):
    example = Path(__file__).parents[2] / "examples/external_program.py"
    command = [sys.executable, example, sys.executable, "-S", "-c", PROGRAM]
    log, file = tmp_path / "finished", tmp_path / "beam.npz"
    log.touch()
    (tmp_path / "hang").touch()
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as first:
        try:
            wait_for(lambda: list(tmp_path.glob("hanging-*")))
            time.sleep(2)
            wait_for(lambda: saved.read(file).evals == len(log.read_text().splitlines()))
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    before = log.read_text().splitlines()
    (tmp_path / "hang").unlink()
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    after = log.read_text().splitlines()[len(before) :]
    assert len(before) + len(after) == 200 + 1  # One call checks the file.
    assert "feasible  True" in output
