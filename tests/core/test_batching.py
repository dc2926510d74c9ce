"""Spreading seeds over threads, lanes and devices."""

import os
import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from testbed import job_of

import jaxcop
from jaxcop.compiler import fusion
from jaxcop.core import memory
from jaxcop.core.seeds import seed_words
from jaxcop.runners import accelerator, collecting
from jaxcop.search import loop

PROBLEM, SOLVER = jaxcop.problems.get("g06"), jaxcop.solvers.DE(pop_size=20)
OPTIONS = {"max_evals": 1500, "target": -6800.0}


def test_threads_and_chunks_do_not_change_results(monkeypatch):
    def results(threads):
        monkeypatch.setenv("JAXCOP_THREADS", threads)
        return jaxcop.minimize(PROBLEM, SOLVER, seed=range(301), **OPTIONS)

    jax.tree.map(np.testing.assert_array_equal, results("1"), results("5"))
    with pytest.raises(ValueError, match="JAXCOP_THREADS"):
        results("many")


def test_progress_bar_counts_every_run(capsys):
    jaxcop.minimize(PROBLEM, SOLVER, seed=range(70), progress=True, **OPTIONS)
    assert "70/70" in capsys.readouterr().err
    jaxcop.minimize(PROBLEM, SOLVER, seed=range(70), **OPTIONS)
    assert not capsys.readouterr().err


def test_lanes_are_refilled_and_shrink_to_fit_the_device(monkeypatch):
    lanes_tried, compile_lanes = [], accelerator._compile
    monkeypatch.setattr(
        accelerator, "_compile", lambda *a: lanes_tried.append(a[2]) or compile_lanes(*a)
    )
    monkeypatch.setattr(memory, "device_bytes", lambda device: 60_000)
    job = job_of(PROBLEM.space, SOLVER, **OPTIONS)
    collector = collecting.Collector(101, lambda count: None)
    accelerator.solve(
        PROBLEM.anonymous(), job, seed_words(range(101)), jax.devices(), collector.add
    )

    expected = jaxcop.minimize(PROBLEM, SOLVER, seed=range(101), **OPTIONS)
    assert lanes_tried[0] == 128
    assert 1 < lanes_tried[-1] <= 16
    assert len(np.unique(expected.evals)) > 10
    np.testing.assert_array_equal(collector.result.evals, expected.evals)
    np.testing.assert_allclose(collector.result.x, expected.x, rtol=1e-9)


def test_seeds_are_sharded_over_devices_that_they_do_not_divide():
    script = """
        import jax, numpy as np
        jax.config.update("jax_num_cpu_devices", 3)
        jax.config.update("jax_enable_x64", True)
        import jaxcop
        from jaxcop.runners import accelerator

        def runs(count):
            problem, solver = jaxcop.problems.get("g06"), jaxcop.solvers.DE(pop_size=20)
            return jaxcop.minimize(problem, solver, seed=range(count), max_evals=900, target=-6e3)

        expected = runs(52)
        jaxcop.runners.cpu, accelerator.MAX_LANES = accelerator, 4
        for count in (2, 52):
            np.testing.assert_allclose(runs(count).x, expected.x[:count], rtol=1e-9)
        print("agreed on", jax.device_count())
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True
    )
    assert done.stdout == "agreed on 3\n", done.stderr


def obstacles(problem, solver):
    job = job_of(
        problem.space,
        solver,
        history=True,
    )
    return fusion.obstacles(
        jax.make_jaxpr(loop.solve)(problem.anonymous(), job, seed_words(0)).jaxpr
    )


@pytest.mark.parametrize("name", jaxcop.solvers.names())
def test_every_solver_fits_one_cpu_kernel(name):
    solver = jaxcop.solvers.get(name)
    assert not obstacles(jaxcop.problems.get("tnk" if solver.multi_objective else "g05"), solver)


def test_one_kernel_can_be_switched_off():
    command = [sys.executable, "-m", "jaxcop", "run", "g06", "--solver", "mdedp"]
    environment = os.environ | {"JAXCOP_ONE_KERNEL": "0"}
    assert "success   100.0%" in subprocess.check_output(command, env=environment, text=True)


@pytest.mark.parametrize(
    "mode",
    [
        jax.disable_jit,
        lambda: jax.numpy_rank_promotion("raise"),
        lambda: jax.numpy_dtype_promotion("strict"),
    ],
    ids=["without jit", "strict ranks", "strict dtypes"],
)
def test_the_callers_debugging_modes_change_nothing(mode):
    problem = jaxcop.Problem(lambda x: jnp.sum(x**2), jaxcop.Real(-1, 1, shape=2))
    with mode():
        result = jaxcop.minimize(problem, SOLVER, max_evals=60)
    np.testing.assert_allclose(result.x, jaxcop.minimize(problem, SOLVER, max_evals=60).x)


def test_a_long_list_of_constraints_keeps_its_order_and_takes_the_plain_path():
    space = jaxcop.Real(0, 1)
    problem = jaxcop.Problem(jnp.sin, space, ineq=lambda x: [x - i for i in range(650)])
    np.testing.assert_array_equal(problem.evaluate(0.5).ineq, 0.5 - np.arange(650))
    assert obstacles(problem, SOLVER) == {"long functions"}
