"""Evaluations that hang or kill their worker count as failed, and the run goes on."""

import contextlib
import datetime
import functools
import math
import multiprocessing
import os
import select
import signal
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import hanging_model as model
import jax
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real
from jaxcop.core import timeouts
from jaxcop.solvers import DE

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SPAWN = multiprocessing.get_context("spawn")
THREADS = [ThreadPoolExecutor, ThreadPool]
FUTURES = functools.partial(ProcessPoolExecutor, mp_context=SPAWN)
BOX, LIMIT = Real(-5, 5, shape=2), 0.5
HANGS, EXITS, KILLED, SPINS, RAISES, QUITS = ([4.5, float(kind)] for kind in range(-1, 5))

solve = functools.partial(jaxcop.minimize, solver=DE(pop_size=10), max_evals=40)


@contextlib.contextmanager
def one_warning(text):
    with pytest.warns(UserWarning, match=text) as caught:
        yield caught
    caught.list[:] = [each for each in caught if each.category is UserWarning]
    assert len(caught) == 1


def with_nan(*starts):
    """Return the run in which those points return NaN."""
    problem = Problem.from_numpy(lambda x: math.nan if x[0] == 4.5 else ((x - 1) ** 2).sum(), BOX)
    return solve(problem, starts=np.array(starts)).to_dict()


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("It never happened.")


@pytest.mark.parametrize("pool", [lambda _: contextlib.nullcontext(), *THREADS])
def test_hung_threads_fail_and_leave_room_for_the_points_behind_them(pool):
    starts = [HANGS, [4.5, -2]]
    with pool(2) as executor:
        problem = Problem.from_numpy(model.simulate, BOX, executor=executor, timeout=LIMIT)
        with one_warning("2 of 40 evaluations failed.*: 2 ran past the timeout of 0.5 s") as caught:
            best = solve(problem, starts=np.array(starts))
    assert best.to_dict() == with_nan(*starts)
    assert caught[0].filename == __file__


@posix
@pytest.mark.parametrize("pool", [pytest.param(FUTURES, marks=pytest.mark.full), SPAWN.Pool])
def test_processes_that_die_or_hang_cost_no_other_call(pool, tmp_path):
    starts, log = [SPINS, EXITS, KILLED, HANGS], tmp_path / "calls"
    before = set(multiprocessing.active_children())
    with pool(2) as executor:
        problem = Problem.from_numpy(model.simulate, BOX, args=log, executor=executor, timeout=1)
        with one_warning("4 of 40 evaluations failed") as caught:
            best = solve(problem, starts=np.array(starts))
        assert list(executor.map(abs, [-1])) == [1]
    assert best.to_dict() == with_nan(*starts)
    assert len(log.read_text().splitlines()) == 40
    for reason in ("2 ran past", "1 lost their worker (exit code 3)", "worker (SIGKILL)"):
        assert reason in str(caught[0].message)
    wait_until(lambda: set(multiprocessing.active_children()) <= before)


@pytest.mark.parametrize("pool", [THREADS[0], SPAWN.Pool])
def test_the_initializer_runs_off_the_clock(pool):
    with pool(1, initializer=model.prepare, initargs=(7, LIMIT + 0.1)) as executor:
        problem = Problem.from_numpy(model.prepared, BOX, executor=executor, timeout=LIMIT)
        assert problem.evaluate([1, 1]).fun == 7


@pytest.mark.parametrize("pool", [lambda _: contextlib.nullcontext(), THREADS[1], FUTURES])
def test_exceptions_are_raised_as_themselves(pool):
    with pool(1) as executor:
        problem = Problem.from_numpy(model.simulate, BOX, executor=executor, timeout=math.inf)
        with pytest.raises(ZeroDivisionError, match="mine"):
            solve(problem, x0=RAISES)
        assert problem.evaluate([1, 1]).fun == 0


def test_a_timeout_error_of_the_users_is_no_failure():
    def simulate(x):
        raise TimeoutError("mine")

    with pytest.raises(TimeoutError, match="mine"):
        solve(Problem.from_numpy(simulate, BOX, timeout=60))
    with pytest.raises(TypeError, match="ineq returned None"):
        solve(Problem.from_numpy(np.sum, BOX, ineq=lambda x: None, timeout=60))


@pytest.mark.full
def test_sys_exit_is_a_death_only_where_the_pool_would_not_raise_it():
    with SPAWN.Pool(1) as pool, one_warning("SystemExit"):
        Problem.from_numpy(model.simulate, BOX, executor=pool, timeout=60).evaluate(QUITS)
    with ProcessPoolExecutor(1, SPAWN) as pool, pytest.raises(SystemExit):
        Problem.from_numpy(model.simulate, BOX, executor=pool, timeout=60).evaluate(QUITS)


@posix
@pytest.mark.full
def test_a_process_is_kept_and_its_death_while_idle_is_no_failure():
    with ProcessPoolExecutor(1, SPAWN) as pool:
        problem = Problem.from_numpy(model.pid, BOX, executor=pool, timeout=60)
        first = problem.evaluate([0, 0]).fun
        assert problem.evaluate([0, 0]).fun == first
        os.kill(int(first), signal.SIGKILL)
        wait_until(lambda: first not in [each.pid for each in multiprocessing.active_children()])
        assert first != problem.evaluate([0, 0]).fun > 0
    with pytest.raises(RuntimeError, match="shut down"):
        problem.evaluate([0, 0])
    with ProcessPoolExecutor(1, SPAWN, max_tasks_per_child=1) as pool:
        problem = Problem.from_numpy(model.pid, BOX, executor=pool, timeout=60)
        assert problem.evaluate([0, 0]).fun != problem.evaluate([0, 0]).fun


@pytest.mark.full
def test_a_pool_closes_although_ctrl_c_left_its_queue_locked():
    pool = SPAWN.Pool(1, model.prepare, (0, 1))
    pool._inqueue._rlock.acquire(timeout=0)  # Before its worker can.
    Problem.from_numpy(model.pid, BOX, executor=pool, timeout=60).evaluate([0, 0])
    threading.Thread(target=pool.terminate, daemon=True).start()
    wait_until(lambda: not any(worker.is_alive() for worker in pool._pool))


def test_workers_that_cannot_start_raise(monkeypatch):
    def evaluate(pool):
        with pool:
            Problem.from_numpy(model.pid, BOX, executor=pool, timeout=0.1).evaluate([0, 0])

    with pytest.raises(RuntimeError, match=r"before its first call \(exit code 2\)"):
        evaluate(ProcessPoolExecutor(1, SPAWN, os._exit, (2,)))
    monkeypatch.setattr(timeouts, "_START_SECONDS", 0.1)
    with pytest.raises(TimeoutError, match="to start"):
        evaluate(ThreadPoolExecutor(1, initializer=threading.Event().wait))


def test_a_thread_that_spins_is_ended():
    ended = threading.Event()

    def spin(x):
        try:
            while True:
                pass
        finally:
            ended.set()

    with one_warning("1 of 1 evaluations failed"):
        found = Problem.from_numpy(spin, BOX, sizes=(2, 1, 0), timeout=0.2).evaluate([0, 0])
    assert (found.fun.shape, found.ineq.shape, found.feasible) == ((2,), (1,), False)
    assert np.isnan(found.fun).all()
    assert ended.wait(60)


@pytest.mark.full
def test_runs_in_other_threads_share_the_size_of_a_pool():
    alone = threading.Lock()

    def simulate(x):
        assert alone.acquire(blocking=False)
        time.sleep(0.002)
        alone.release()
        return x.sum()

    with ThreadPoolExecutor(1) as pool, ThreadPoolExecutor(2) as callers:
        problem = Problem.from_numpy(simulate, BOX, executor=pool, timeout=60)
        first, second = callers.map(solve, [problem] * 2)
    assert first.fun == second.fun


def test_without_an_executor_the_functions_keep_the_callers_modes():
    problem = Problem.from_numpy(lambda x: float(jax.config.jax_enable_x64) / x[0], BOX, timeout=60)
    with jax.enable_x64(False):
        assert problem.evaluate([1, 0]).fun == 0
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        problem.evaluate([0, 0])


@pytest.mark.full
def test_a_batch_fails_as_a_whole_and_all_seeds_share_a_warning():
    def simulate(rows):
        return np.array([model.simulate(x) for x in rows]), rows[:, 0] - 4, None

    problem = Problem.from_numpy(simulate, BOX, vectorized=True, joint=True, timeout=LIMIT)
    with one_warning("20 of 80 evaluations failed.*20 were in a batch that ran past"):
        best = solve(problem, x0=HANGS, seed=[0, 1])
    assert best.feasible.all()
    assert best.ineq.shape == (2, 1)


@pytest.mark.full
def test_a_run_under_jit_warns_once_each_time():
    problem = Problem.from_numpy(model.simulate, BOX, timeout=LIMIT)
    run = jax.jit(jax.vmap(lambda seed: solve(problem, seed=seed, x0=HANGS).fun))
    for _ in range(2):
        with one_warning("2 of 80 evaluations failed"):
            assert np.isfinite(run(np.arange(2))).all()
            jax.effects_barrier()
    with one_warning("1 of 1 evaluations failed"):
        assert np.isnan(jax.jit(problem.evaluate)(np.array(HANGS)).fun)


@pytest.mark.full
def test_a_study_goes_on_and_knows_the_timeout(tmp_path):
    from jaxcop.study import Study, identity, sweep

    def simulate(x):
        return model.simulate(np.array(HANGS) if x[0] > 4 else x)

    def rival(attempt):
        attempt.evaluate(np.array([HANGS, [1, 1]]))
        attempt.evaluate(np.array(HANGS))

    state = functools.partial(Problem.from_numpy, simulate, BOX, name="rig")
    solvers = [DE(pop_size=10), rival]
    study = Study(problems=[state(timeout=LIMIT)], solvers=solvers, seeds=1, max_evals=40)
    with pytest.warns(UserWarning, match="evaluations of rig failed") as caught:
        assert sweep(study, tmp_path) == (2, 0, {})
    assert any(str(each.message).startswith("2 of 3 ") for each in caught)
    digests = {identity.of_problem(state(timeout=t), np.dtype(float))[1] for t in (None, 1, 2)}
    assert len(digests) == 3


def test_adapters_pass_it_on():
    problem = jaxcop.interop.from_scipy(model.simulate, [(-5, 5)] * 2, timeout=0.1)
    with one_warning("1 ran past"):
        assert not problem.evaluate(HANGS).feasible


def test_the_argument_is_checked():
    state = functools.partial(Problem.from_numpy, np.sum, BOX)
    for bad in (0, -1, math.nan, datetime.timedelta(0)):
        with pytest.raises(ValueError, match="timeout must be above 0"):
            state(timeout=bad)
    for bad in ("5", True, [1, 2], 1j, abs):
        with pytest.raises(TypeError, match="timeout must be one number"):
            state(timeout=bad)
    assert state(timeout=datetime.timedelta(minutes=1)).black_box.timeout == 60
    own_submit = type("Own", (ThreadPoolExecutor,), {"submit": lambda *_: None})()
    for executor in (types.SimpleNamespace(map=map), own_submit):
        with pytest.raises(TypeError, match="timeout cannot stop the calls"):
            state(executor=executor, timeout=1)


SCRIPT = """
import concurrent.futures as cf, contextlib, multiprocessing as mp, signal
import jaxcop, hanging_model as model

signal.signal(signal.SIGINT, signal.default_int_handler)
with {} as pool:
    problem = jaxcop.Problem.from_numpy(model.{}, jaxcop.Real(0, 1), executor=pool, timeout={})
    jaxcop.minimize(problem, jaxcop.solvers.DE(pop_size=4), max_evals=4)
"""


@posix
@pytest.mark.full
@pytest.mark.parametrize("stop", [None, "SIGINT", "SIGKILL"])
@pytest.mark.parametrize(
    ("pool", "function"),
    [
        ("contextlib.nullcontext()", "says_and_hangs"),
        ("cf.ThreadPoolExecutor(2)", "says_and_hangs"),
        ("cf.ProcessPoolExecutor(2, mp.get_context('spawn'))", "starts_a_program"),
    ],
)
def test_nothing_outlives_the_program(pool, function, stop):
    command = [sys.executable, "-c", SCRIPT.format(pool, function, 600 if stop else 1)]
    folder = os.path.dirname(model.__file__)
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            assert process.stdout.readline() == b"hanging\n"
            number = getattr(signal, stop) if stop else 0
            process.send_signal(number)
            assert process.wait(60) == -number
            while True:  # The pipe closes when the last process that holds it has ended.
                assert select.select([process.stdout], [], [], 60)[0]
                if not process.stdout.read(100):
                    break
        finally:
            process.kill()
