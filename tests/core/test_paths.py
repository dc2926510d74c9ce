"""Which path runs take on a CPU, and the settings under which they are compiled."""

import gc
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jaxcop
from jaxcop import Problem, Real
from jaxcop.compiler import cache, executables, fusion
from jaxcop.runners.paths import explain

SOLVER, BOX = jaxcop.solvers.DE(pop_size=20), Real(-1, 1, shape=3)
MATRIX = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])


def natural(x):
    return jnp.sort(x)[1] + x.at[0].multiply(1.0) @ x


def solved(x):
    return jnp.sum(jnp.linalg.cholesky(MATRIX + jnp.diag(x**2)).diagonal() ** 2)


def test_a_naturally_written_function_is_one_kernel():
    problem = Problem(natural, BOX)
    assert str(explain(problem, SOLVER)).startswith("one kernel: ")
    assert jaxcop.minimize(problem, SOLVER).fun == pytest.approx(-1 / 8)


def test_a_library_call_is_named_with_its_line_and_still_solved():
    found = explain(Problem(solved, BOX), SOLVER)
    assert found.path == "several kernels"
    line = solved.__code__.co_firstlineno + 1
    assert found.reasons == (f"the operation cholesky, at {__file__}:{line}",)
    assert jaxcop.minimize(Problem(solved, BOX), SOLVER).fun == pytest.approx(8.1)


def test_the_other_paths_are_explained(monkeypatch):
    large = explain(Problem(lambda x: jnp.sum(x[0] * jnp.arange(1e5)), BOX), SOLVER)
    assert large.path == "plain"
    assert "an array of over" in str(large)
    assert explain(Problem.from_numpy(np.sum, BOX)).path == "host"
    with pytest.raises(TypeError, match=r"jaxcop\.Problem"):
        explain(natural)
    monkeypatch.setenv("JAXCOP_ONE_KERNEL", "0")
    assert explain(Problem(natural, BOX)).reasons == ("JAXCOP_ONE_KERNEL is 0",)


def nearest(centre, seed, objective=lambda x: x @ x, solver=SOLVER):
    problem = Problem(lambda x: objective(x - centre), BOX)
    return jaxcop.minimize(problem, solver, seed=seed, max_evals=10_000, target=1e-6)


def test_mapped_runs_share_one_kernel_and_match_direct_ones():
    centres, seeds = np.array([[0.1, 0.2, 0.3], [0.9, -0.5, 0.0]]), np.arange(3)
    grid = jax.jit(jax.vmap(jax.vmap(nearest, (None, 0)), (1, None)))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        program = grid.lower(centres.T, seeds).compile()
    # Side by side, the runs' populations would be one array.
    assert "f64[20,3]" in program.as_text()
    assert not re.search(r"f64\[(2,)?3,20,3\]| dot\(", program.as_text())
    found, direct = program(centres.T, seeds), nearest(centres[1], seeds)
    assert len(np.unique(found.evals)) > 1
    np.testing.assert_array_equal(found.evals[1], direct.evals)
    np.testing.assert_allclose(found.x[1], direct.x, rtol=1e-6)
    np.testing.assert_allclose(found.x[0], np.tile(centres[0], (3, 1)), atol=1e-3)


@pytest.mark.full
def test_mapped_runs_may_print_and_name_the_mapped_axis(capsys):
    def objective(x):
        jax.debug.print("evaluated")
        return jnp.sum((x - 0.5 * jax.lax.axis_index("runs")) ** 2)

    run = jax.vmap(lambda seed: nearest(0.0, seed, objective).x, axis_name="runs")
    np.testing.assert_allclose(jax.jit(run)(np.arange(2)), [[0] * 3, [0.5] * 3], atol=1e-3)
    assert "evaluated" in capsys.readouterr().out


@pytest.mark.full
def test_mapped_runs_with_wide_sums_may_be_sharded():
    def wide(x):
        return jnp.mean(jnp.max(x**2) + jnp.sin(jnp.arange(500.0)) * jnp.sum(x) ** 2 / 9)

    run = jax.vmap(lambda centre: nearest(centre, 0, wide).x)
    mesh, rows = jax.sharding.Mesh(jax.devices()[:1], ("rows",)), PartitionSpec("rows")
    sharded = jax.shard_map(run, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)
    centres = np.array([[0.1, 0.2, 0.3], [0.9, -0.5, 0.0]])
    np.testing.assert_allclose(jax.jit(sharded)(centres), centres, atol=2e-3)


def test_products_have_full_precision_unless_the_user_chose():
    def precisions(objective):
        run = jax.jit(lambda seed: nearest(0.0, seed, objective).fun)
        text = jax.export.export(run, platforms=["cuda"])(np.arange(2)).mlir_module()
        return set(re.findall(r"dot_general.*precision = \[(\w+)", text))

    assert precisions(lambda x: x @ x) == {"HIGHEST"}
    assert precisions(lambda x: jnp.dot(x, x, precision="high")) == {"HIGH"}
    with jax.default_matmul_precision("tensorfloat32"):
        assert precisions(lambda x: x @ x) == {"HIGH"}


@pytest.mark.parametrize(
    ("setting", "matters"),
    [
        (lambda: jax.default_matmul_precision("bfloat16"), True),
        (lambda: jax.threefry_partitionable(False), True),
        (lambda: jax.enable_x64(False), True),
        (jax.log_compiles, False),
    ],
)
def test_programs_in_memory_are_keyed_on_jaxs_settings(setting, matters):
    usual = cache.cached(setting, (), object)
    with setting():
        assert (cache.cached(setting, (), object) is not usual) == matters
    assert cache.cached(setting, (), object) is usual


def in_a_loop(x):
    return jax.lax.fori_loop(0, 5, lambda _, total: total + jnp.exp(x).sum(), 0.0)


@pytest.mark.parametrize(
    ("objective", "hoists"),
    [
        (jnp.sum, False),
        (lambda x: x.sum() + jnp.exp(jnp.linspace(0, 1, 2000)).mean(), True),
        (in_a_loop, True),
    ],
)
def test_a_long_program_still_moves_the_users_fixed_work_out_of_loops(
    objective, hoists, monkeypatch
):
    def compiled(traced, devices, options, *_):
        raise LookupError(options["xla_disable_hlo_passes"])

    monkeypatch.setattr(fusion, "_SLOW_TO_HOIST", 0)
    monkeypatch.setattr(executables, "compiled", compiled)
    with pytest.raises(LookupError) as caught:
        jaxcop.minimize(Problem(objective, BOX), SOLVER)
    assert ("invariant" not in str(caught.value)) == hoists


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_building_leaves_the_garbage_collector_as_it_was(switch):
    switch()
    try:
        with pytest.raises(ZeroDivisionError):
            cache.cached(object(), (), lambda: 1 / 0)
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
