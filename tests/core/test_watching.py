import functools

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real, Status
from jaxcop.solvers import DE


def bowl(x, centre):
    return ((x - centre) ** 2).sum()


BOX = Real(-1, 1, shape=2)
TRACED = Problem(bowl, BOX, args=(0.5,))
both_kinds = pytest.mark.parametrize("problem", [TRACED, Problem.from_numpy(bowl, BOX, args=0.5)])
solve = functools.partial(jaxcop.minimize, solver=DE(pop_size=10), max_evals=305, history=5)


def assert_same(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


@both_kinds
def test_a_callback_sees_the_start_every_segment_and_the_end(problem):
    seen = []
    result = solve(problem, callback=seen.append, every=7)
    assert [run.evals for run in seen] == [10, 80, 150, 220, 290, 305]
    assert [run.status for run in seen] == [Status.RUNNING] * 5 + [Status.BUDGET]
    assert_same(seen[-1], result)
    np.testing.assert_allclose(result.x, solve(problem).x, rtol=1e-9)


def test_by_default_a_long_run_is_seen_about_a_hundred_times():
    seen = []
    solve(TRACED, callback=seen.append, max_evals=50_000)
    assert len(seen) == 101


@both_kinds
def test_a_stopped_run_resumes_exactly(problem, tmp_path):
    path, seen = tmp_path / "run", []
    stopped = solve(problem, checkpoint=path, callback=lambda run: run.evals >= 100)
    assert (stopped.status, stopped.evals) == (Status.STOPPED, 100)
    resumed = solve(problem, checkpoint=path, callback=seen.append, every=4)
    assert seen[0].evals == 130
    assert_same(resumed, solve(problem, checkpoint=tmp_path / "straight"))
    assert_same(resumed, solve(problem, checkpoint=str(path)))


@pytest.mark.filterwarnings("ignore:The functions")
def test_an_interrupted_black_box_keeps_its_finished_evaluations(tmp_path):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == 124:
            raise KeyboardInterrupt
        return bowl(x, 0.5)

    problem = Problem.from_numpy(objective, BOX)
    with pytest.raises(KeyboardInterrupt):
        solve(problem, checkpoint=tmp_path / "run")
    resumed = solve(problem, checkpoint=tmp_path / "run")
    assert len(calls) == 305 + 2  # That one, and a check of the best point.
    assert_same(resumed, solve(problem))


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (TRACED, {"seed": 1}, "seed is 0 there"),
        (TRACED.replace(args=(0.6,)), {}, r"args\[0\] is 0.5 there"),
        (TRACED.replace(objective=lambda x, centre: x.sum()), {}, "problem's functions"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_kept(tmp_path, problem, options, message):
    solve(TRACED, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=message):
        solve(problem, checkpoint=tmp_path / "run", **options)
    assert (tmp_path / "run").read_bytes() == before


@both_kinds
def test_an_ended_run_goes_on_with_a_larger_budget(problem, tmp_path):
    short = solve(problem, checkpoint=tmp_path / "run", max_evals=100)
    longer, whole = solve(problem, checkpoint=tmp_path / "run"), solve(problem, max_time=1e6)
    assert (short.status, longer.evals, longer.fun) == (Status.BUDGET, 305, whole.fun)
    assert np.all(np.diff(longer.history.evals) >= 0)
    assert np.all(np.diff(longer.history.fun) <= 0)
    assert (longer.history.evals[0], longer.history.evals[-1]) == (10, 305)
    with pytest.raises(ValueError, match="max_evals is 305 there, but 100 here"):
        solve(problem, checkpoint=tmp_path / "run", max_evals=100)


def test_max_time_ends_runs_that_would_take_days():
    runs = solve(TRACED, max_evals=10**13, max_time=0.2, seed=range(2))
    assert runs.status.tolist() == [Status.TIME] * 2


@both_kinds
def test_the_bar_of_one_run(problem, capsys):
    result = solve(problem, progress=True)
    assert f"305/305 evaluations, best {result.fun:.8g}, violation 0, 00:00 left" in (
        capsys.readouterr().err
    )


def test_mistakes(tmp_path):
    with pytest.raises(ValueError, match="max_time must be between 0"):
        solve(TRACED, max_time=-1)
    with pytest.raises(ValueError, match="max_time does not work inside jit"):
        jax.jit(lambda: solve(TRACED, max_time=1))()
    with pytest.raises(ValueError, match="follow one run"):
        solve(TRACED, callback=print, seed=range(2))
    with pytest.raises(ValueError, match="do not work inside jit"):
        jax.jit(lambda: solve(TRACED, callback=print))()
    with pytest.raises(TypeError, match="callback must be a function"):
        solve(TRACED, callback=3)
    with pytest.raises(FileNotFoundError, match="no folder"):
        solve(TRACED, checkpoint=tmp_path / "absent" / "run")
