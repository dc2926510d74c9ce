"""Every call sees a problem's functions as they are, and the arrays that they read are data."""

import dataclasses
import gc
import sys
import threading
import weakref
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real
from jaxcop.compiler import cache
from jaxcop.identity import code
from jaxcop.solvers import DE

BOX = Real(0, 1, shape=2)
X = np.array([0.5, 0.25])


def solve(problem, **options):
    return jaxcop.minimize(problem, DE(pop_size=8), max_evals=800, **options)


@dataclasses.dataclass
class Design:
    centre: float


def test_an_object_in_args_is_read_anew():
    design = Design(0.2)
    problem = Problem(lambda x, design: ((x - design.centre) ** 2).sum(), BOX, args=(design,))
    for design.centre in (0.2, 0.8):
        np.testing.assert_allclose(solve(problem).x, design.centre, atol=0.01)


def under_jit(problem):
    return jax.jit(lambda seed: solve(problem, seed=seed))(0)


@pytest.mark.parametrize(
    "run",
    [
        solve,
        lambda problem: solve(problem, max_time=1e3),
        pytest.param(under_jit, marks=pytest.mark.full),
    ],
    ids=["plain", "watched", "under jit"],
)
def test_x_evaluates_to_fun_after_an_edit_in_place_which_compiles_nothing(run):
    centre = np.full(2, 0.2)
    problem = Problem(lambda x: ((x - centre / 2) ** 2).sum(), BOX)
    run(problem)
    centre[:] = 0.8
    before, result = cache.seconds_building(), run(problem)
    np.testing.assert_allclose(result.x, 0.4, atol=0.01)
    assert problem.evaluate(result.x).fun == pytest.approx(float(result.fun), abs=1e-12)
    assert cache.seconds_building() == before


@pytest.mark.parametrize("size", [2, 1_000_000])
def test_jaxs_narrow_copy_of_an_array_does_not_hide_an_edit(size):
    centre = np.full(size, 0.25)
    helper = jax.jit(lambda x: (x[0] - centre).max())
    with jax.enable_x64(False):
        helper(X)  # This trace holds the copy.
        problems = [Problem(helper, BOX), Problem(lambda x, c: x[0] - c[0], BOX, args=(centre,))]
        for centre[:] in (0.25, 0.75):
            assert [each.evaluate(X).fun for each in problems] == [0.5 - centre[0]] * 2


@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
def test_closed_over_arrays_are_data_and_go_with_their_problem(kind, wrap):
    def fit(value):
        data = kind(np.full(5000, value))
        problem = Problem(wrap(lambda x: jnp.mean((data - x[0]) ** 2) + x[1]), BOX)
        assert solve(problem).x[0] == pytest.approx(value, abs=0.01)
        assert problem.evaluate(X).fun == pytest.approx((value - 0.5) ** 2 + 0.25)
        return weakref.ref(data)

    first = fit(0.3)
    before, second = cache.seconds_building(), fit(0.7)
    assert cache.seconds_building() == before
    gc.collect()
    assert first() is second() is None


def test_functions_are_traced_once_unless_a_part_cannot_be_compared():
    traces, guard, offset = [], threading.Lock(), [0.0]

    def plain(x, scale):
        traces.append(1)
        return scale * x.sum()

    def guarded(x):
        with guard:
            return x.sum() + offset[0]

    problem = Problem(plain, BOX, args=(1.0,))
    assert [problem.replace(args=(scale,)).evaluate(X).fun for scale in (1.0, 2.0)] == [0.75, 1.5]
    assert len(traces) == 1
    problem = Problem(guarded, BOX)
    assert [problem.evaluate(X).fun for offset[0] in (0.0, 1.0)] == [0.75, 1.75]


def test_a_new_problem_reads_a_file_again(tmp_path):
    def objective(x):
        return x.sum() + float((tmp_path / "offset").read_text())

    for offset in (1, 2):
        (tmp_path / "offset").write_text(str(offset))
        assert Problem(objective, BOX).evaluate(X).fun == 0.75 + offset


def test_equal_callbacks_each_get_their_own_calls():
    def logged(calls):
        def record(x):
            calls.append(1)
            return np.asarray(x).sum()

        return Problem(lambda x: jax.pure_callback(record, x[0], x), BOX)

    first, second = [], []
    for calls in (first, second):
        assert logged(calls).evaluate(X).fun == 0.75
    assert first == second == [1]


def test_an_edited_derivative_is_used():
    slope = [1.0]
    total = jax.custom_jvp(lambda x: x.sum())
    total.defjvps(lambda change, *_: slope[0] * change.sum())
    problem = Problem(total, BOX)
    for slope[0] in (1.0, 3.0):
        np.testing.assert_array_equal(jax.grad(lambda x: problem.evaluate(x).fun)(X), slope * 2)


def in_loop(x):
    return jax.lax.fori_loop(0, 2, lambda _, total: total + x[2], 0.0)


@pytest.mark.parametrize(
    ("objective", "index"),
    [
        (lambda x: x[2], 2),
        (lambda x: x[-3], -3),
        (lambda x: jnp.outer(x, x)[1, 2], 2),
        (lambda x: jnp.outer(x, x)[:, 2].sum(), 2),
        (jax.jit(lambda x: x[2]), 2),
        (in_loop, 2),
    ],
)
def test_a_fixed_index_past_the_end_is_an_error(objective, index):
    with pytest.raises(
        IndexError, match=f"Index {index} is out of range .* size 2, at .*test_func"
    ):
        Problem(objective, BOX).evaluate(X)


def test_what_may_be_meant_warns_and_a_chosen_mode_is_respected():
    with pytest.warns(UserWarning, match="Index 5 is out of range"):
        Problem(lambda x: x[np.array([0, 5])].sum(), BOX).evaluate(X)
    with pytest.warns(UserWarning, match="Index 2 is out of range"):
        Problem(lambda x: x.at[2].set(0).sum(), BOX).evaluate(X)
    chosen = Problem(lambda x: x.at[2].get(mode="fill", fill_value=3) + x[-2] + x[1:9].sum(), BOX)
    assert chosen.evaluate(X).fun == 3.75


def test_whole_numbers_in_args_do_not_wrap_around():
    problem = Problem(lambda x, counts: x @ counts, BOX, args=(np.array([1, 2**40]),))
    with jax.enable_x64(False), pytest.raises(OverflowError, match="args holds whole numbers"):
        problem.evaluate(X)


def test_a_block_in_64_bits_keeps_its_precision():
    tiny = np.array([1 + 1e-12, 1 + 2e-12])

    def objective(x):
        with jax.enable_x64(True):
            wide = jnp.sort(x.astype(jnp.float64) * 0 + tiny)
            return ((wide[0] - 1) * 1e12).astype(jnp.float32)

    with jax.enable_x64(False):
        assert solve(Problem(objective, BOX)).fun == pytest.approx(1, rel=1e-3)


def test_solvers_from_a_factory_and_patched_ones_run_their_own_code(monkeypatch):
    def starting_at(value):
        return lambda self, key, task: task.uniform(key, 8) * 0 + value

    def first_point(solver):
        return float(jaxcop.minimize(Problem(jnp.sum, BOX), solver(pop_size=8), max_evals=8).x[0])

    usual = first_point(DE)
    for value in (0.25, 0.75):
        assert first_point(type("Variant", (DE,), {"sample": starting_at(value)})) == value
        with monkeypatch.context() as patch:
            patch.setattr(DE, "sample", starting_at(value))
            assert first_point(DE) == jaxcop.Optimizer(BOX, DE(pop_size=8)).ask()[0, 0] == value
    assert first_point(DE) == usual


def test_every_module_that_a_run_may_trace_is_watched_for_patches():
    package = Path(jaxcop.__file__).parent
    folders = ("solvers", "kernels", "search", "lowlevel", "core/space", "compiler")
    files = {file for name in folders for file in (package / name).rglob("*.py")}
    assert files <= {Path(sys.modules[module.name].__file__) for module in code._modules}
