"""The forms of a run: fused, as two programs, and in the caller's own loop."""

import io
import os
import signal
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from testbed import every_solver, small

import jaxcop
from jaxcop import Problem, Real, Status, notices
from jaxcop.compiler import fusion
from jaxcop.runners import engines, fused
from jaxcop.solvers import DE

BOX = Real(-2, 3, shape=3)
SMALL = DE(pop_size=8)


def distance(x, centre=1.0):
    """With no sum or product of products, it rounds the same in any program."""
    return jnp.abs(x - centre).max()


def problem_for(solver):
    several = lambda x: [distance(x), distance(x, -1.0)]  # noqa: E731
    return Problem(several if solver.multi_objective else distance, BOX, ineq=lambda x: x[0] - 0.5)


def own_loop(search, problem, seed):
    def step(state):
        x, state = search.ask(state)
        return search.tell(state, jax.vmap(problem.objective)(x), jax.vmap(problem.ineq)(x))

    return search.result(jax.lax.while_loop(lambda state: ~state.done, step, search.init(seed)))


def assert_same(one, other):
    jax.tree.map(np.testing.assert_array_equal, one, other)


def assert_same_search(one, other):
    """Without its optimisations, the compiler fuses a product and a sum in some programs only."""
    rtol = 1e-9 * ("optimization_level=0" in os.environ.get("XLA_FLAGS", ""))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol, rtol), one, other)


@pytest.mark.full
@every_solver
def test_ask_tell_makes_minimizes_own_search(name):
    solver, options = small(name), {"max_evals": 601, "history": 3}
    problem = problem_for(solver)
    search = jaxcop.ask_tell(
        BOX, solver, n_objectives=1 + solver.multi_objective, n_ineq=1, **options
    )
    found = jax.jit(jax.vmap(lambda seed: own_loop(search, problem, seed)))(np.arange(2))
    assert_same_search(found, jaxcop.minimize(problem, solver, seed=range(2), **options))


def test_steps_after_the_end_change_nothing_and_nan_is_a_failure():
    space = {"n": jaxcop.Integer(0, 3), "a": Real(0, 1)}
    search = jaxcop.ask_tell(space, SMALL, max_evals=20)
    state, counts = search.init(jax.random.key(1)), []
    assert (search.result(state).evals, search.result(state).feasible) == (0, False)
    for _ in range(4):
        x, before = search.ask(state)
        assert list(x) == ["n", "a"]
        assert set(x["n"].tolist()) <= {0, 1, 2, 3}
        counts.append(int(before.count))
        state = search.tell(before, jnp.where(x["n"] < 2, jnp.nan, x["a"]))
    assert counts == [8, 8, 4, 0]
    assert_same(state, before)
    result = search.result(state)
    assert (result.status, result.fun) == (Status.BUDGET, result.x["a"])
    assert result.x["n"] >= 2


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((np.zeros(7), np.zeros(8)), "fun must have a row for each of the 8 points"),
        ((0.0, np.zeros(8)), "fun must have a row"),
        ((np.zeros((8, 2)), np.zeros(8)), "fun has 2 values per point, but n_objectives=1"),
        ((np.zeros(8),), "ineq has 0 values per point, but n_ineq=1"),
        ((np.zeros(8), np.zeros(8), np.zeros(8)), "eq has 1 values per point, but n_eq=0"),
    ],
)
def test_values_of_the_wrong_shape_are_refused_while_tracing(values, message):
    search = jaxcop.ask_tell(BOX, SMALL, n_ineq=1)
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: search.tell(search.init(0), *values))


@pytest.mark.full
def test_a_solver_that_takes_derivatives_gets_them_in_every_form():
    solver, space = jaxcop.solvers.Auto(derivatives=True), Real(0.01, 100, shape=2, log=True)
    objective = lambda x: ((x - 3) ** 2).sum()  # noqa: E731
    search = jaxcop.ask_tell(space, solver, max_evals=60, x0=[1, 1])

    def step(state, _):
        x, state = search.ask(state)
        slopes = jax.grad(objective)(x[0])[None]
        return search.tell(state, jax.vmap(objective)(x), jacobian=slopes), None

    own = search.result(jax.lax.scan(step, search.init(0), length=60)[0])
    for found in (own, jaxcop.minimize(Problem(objective, space), solver, max_evals=60, x0=[1, 1])):
        assert found.jacobian_evals > 0
        np.testing.assert_allclose(found.x, 3, rtol=1e-6)
    with pytest.raises(ValueError, match=r"needs a jacobian of shape \(1, 2\)"):
        search.tell(state := search.init(0), search.ask(state)[0].sum(1))


@pytest.mark.parametrize("form", [True, False])
def test_a_seed_gives_the_same_bits_with_any_others_and_any_pauses(form, monkeypatch):
    problem = Problem(lambda x, key: distance(x) + jax.random.uniform(key) / 99, BOX, noisy=True)
    options = {"max_evals": 400, "target": 0.2, "fused": form}
    together = jaxcop.minimize(problem, SMALL, seed=range(70), **options)
    assert len(set(together.evals.tolist())) > 5
    monkeypatch.setattr(fused, "CALL_SECONDS", 0)
    assert_same(
        jaxcop.minimize(problem, SMALL, seed=[69, 3], **options), together[np.array([69, 3])]
    )
    seen = []
    watched = jaxcop.minimize(problem, SMALL, seed=3, callback=seen.append, every=2, **options)
    assert_same(watched, together[3])
    assert [int(each.evals) for each in seen[:3]] == [8, 24, 40]


def test_a_checkpoint_goes_on_in_the_other_form(tmp_path):
    problem, file = problem_for(SMALL), tmp_path / "run.npz"
    for form, evals in ((False, 50), (True, 100), (False, 400)):
        stop = lambda so_far, evals=evals: so_far.evals > evals  # noqa: E731
        found = jaxcop.minimize(
            problem, SMALL, max_evals=400, fused=form, checkpoint=file, callback=stop
        )
    assert_same_search(found, jaxcop.minimize(problem, SMALL, max_evals=400))


def test_another_function_compiles_only_itself(monkeypatch):
    def solve(centre):
        problem = Problem(lambda x: distance(x, centre), BOX)
        return jaxcop.minimize(problem, SMALL, max_evals=2000, fused=False).x

    solve(0.5)
    compiled, compile_once = [], fusion.compile_for_cpu
    note = lambda *a: compiled.append(a[0].func.__name__) or compile_once(*a)  # noqa: E731
    monkeypatch.setattr(fusion, "compile_for_cpu", note)
    np.testing.assert_allclose(solve(0.125), 0.125, atol=0.01)
    assert compiled == ["evaluate"]


def test_only_the_default_solvers_are_kept_apart_by_default():
    problem = problem_for(SMALL)
    assert "two programs" in str(jaxcop.explain(problem))
    assert jaxcop.explain(problem, SMALL).fused
    with pytest.raises(TypeError, match="fused"):
        jaxcop.minimize(problem, SMALL, fused="no")


def test_many_calls_of_two_programs_get_one_hint(monkeypatch, capsys):
    monkeypatch.setattr(engines, "ROUNDS_LIKE_COMPILING", 120)
    problem = Problem(lambda x: distance(x, 0.375), BOX)
    for _ in range(5):
        jaxcop.minimize(problem, SMALL, max_evals=400, fused=False)
    assert capsys.readouterr().err.count("fused=True") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("form", [True, False])
def test_ctrl_c_ends_runs_that_would_take_days(form):
    problem, options = problem_for(SMALL), {"fused": form, "seed": range(3)}
    jaxcop.minimize(problem, SMALL, max_evals=8, **options)
    threads, timer = (
        threading.active_count(),
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]),
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            jaxcop.minimize(problem, SMALL, max_evals=10**13, **options)
    finally:
        signal.signal(signal.SIGINT, previous)
    timer.join()
    assert threading.active_count() <= threads
    assert jaxcop.minimize(problem, SMALL, max_evals=80, **options).evals.tolist() == [80] * 3


@pytest.mark.parametrize("in_terminal", [True, False])
def test_a_terminal_is_told_of_compiling(in_terminal, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: in_terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(notices, "DELAY_SECONDS", 0)
    shift = time.time() % 1  # So that no process has compiled this function.
    jaxcop.minimize(Problem(lambda x: distance(x, shift), BOX), SMALL, max_evals=8, progress=False)
    assert ("compiling" in screen.getvalue()) == in_terminal
