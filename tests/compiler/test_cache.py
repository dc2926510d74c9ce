"""Programs kept between processes are found again, and never in place of another."""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from testbed import job_of

import jaxcop
from jaxcop import Problem, Real
from jaxcop.compiler import cache, disk, executables, fusion
from jaxcop.identity import code
from jaxcop.kernels import random
from jaxcop.runners import fused

X = np.arange(3.0)
LONG = np.linspace(0, 1, 5000)
NUDGED = np.where(np.arange(5000) == 2500, 7, LONG)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXCOP_CACHE", raising=False)
    return disk.folder()


@pytest.fixture
def compilations(monkeypatch):
    calls, compile_once = [], jax.stages.Lowered.compile
    monkeypatch.setattr(
        jax.stages.Lowered, "compile", lambda *a: calls.append(1) or compile_once(*a)
    )
    return calls


def compiled(function, arguments):
    """Compile as a new process would, with nothing in memory."""
    return cache.compiled(lambda *given: function(*given), arguments, jax.devices()[0])


def call(function, *arguments):
    arguments = arguments or (X,)
    return np.asarray(compiled(function, arguments)(*arguments))


def test_an_equal_function_is_loaded(compilations):
    assert call(lambda x: x @ x) == call(lambda y: y @ y) == 5
    assert len(compilations) == 1


def test_a_loaded_program_knows_its_memory(compilations):
    first, second = (compiled(lambda x: 2 * x, (LONG,)) for _ in range(2))
    assert len(compilations) == 1
    assert executables.program_bytes(second) == executables.program_bytes(first) == LONG.nbytes


def test_a_loaded_program_gives_arrays_like_any_other(compilations):
    for _ in range(2):
        result = compiled(lambda x: 2 * x, (X,))(X)
    assert len(compilations) == 1
    assert jax.typeof(result) == jax.typeof(X)
    chosen = jax.jit(lambda x: jax.lax.cond(x[0] > 0, lambda: x, lambda: jnp.ones(3)))(result)
    np.testing.assert_array_equal(chosen, 1)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x, y: x + 1, lambda x, y: x + np.nextafter(1, 2)),
        (lambda x, y: x * 2, lambda x, y: y * 2),
        (lambda x, y: x[1] * LONG, lambda x, y: x[1] * NUDGED),
        (
            lambda x, y: (x[1] * LONG, x[1] * NUDGED)[0],
            lambda x, y: (x[1] * LONG, x[1] * NUDGED)[1],
        ),
    ],
    ids=["last digit", "other argument", "amid a constant", "other constant"],
)
def test_a_changed_function_is_compiled_again(first, second):
    for function in (first, second):
        np.testing.assert_array_equal(call(function, X, -X), function(X, -X))


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(jax, "__version__", "99"),
        lambda patch: patch.setattr(executables, "_machine", lambda: "another"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda patch: patch.setenv("JAXCOP_CACHE", "0"),
    ],
)
def test_other_circumstances_compile_again(change, monkeypatch, compilations):
    call(jnp.negative)
    change(monkeypatch)
    call(jnp.negative)
    assert len(compilations) == 2


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"x" + b[100:]]
)
def test_a_damaged_entry_is_replaced(damage, folder, compilations):
    call(lambda x: x + 1)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    for _ in range(2):
        np.testing.assert_array_equal(call(lambda x: x + 1), X + 1)
    assert len(compilations) == 2


def test_callbacks_are_not_kept(folder):
    for shift in (1, 2):
        found = call(lambda x, by=shift: jax.pure_callback(lambda v: np.asarray(v) + by, x, x))
        np.testing.assert_array_equal(found, X + shift)
    assert not list(folder.iterdir())


def test_the_draft_of_a_killed_write_is_cleared_away(folder):
    (folder / "tmp1234").write_bytes(b"half")
    os.utime(folder / "tmp1234", (0, 0))
    disk.put("a", b"content")
    assert [entry.name for entry in folder.iterdir()] == ["a"]


def test_entries_that_went_unused_make_room(folder, monkeypatch):
    monkeypatch.setattr(disk, "MAX_BYTES", 42_000)
    for age, key in enumerate("abcd"):
        disk.put(key, os.urandom(10_000))
        os.utime(folder / key, (age, age))
    assert disk.get("a")
    disk.put("e", os.urandom(10_000))
    disk.put("huge", os.urandom(20_000))
    assert sorted(entry.name for entry in folder.iterdir()) == [*"acde"]


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_only_a_private_folder_and_its_own_entries_are_used(folder, monkeypatch):
    disk.put("a", b"content")
    assert folder.stat().st_mode & 0o777 == 0o700
    (folder / "b").write_bytes((folder / "a").read_bytes())
    assert (disk.get("a"), disk.get("b")) == (b"content", None)
    (folder / "a").chmod(0o666)
    assert disk.get("a") is None
    folder.chmod(0o777)
    assert disk.folder() is None
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "a"))  # Not a folder at all.
    assert call(jnp.sum) == 3


def recipe_of(solver, problem=None):
    problem = problem or Problem(jnp.sum, Real(0, 1, shape=2))
    with code.as_written(solver):
        return executables.recipe(
            fused._solve_chunk, (problem.anonymous(), job_of(problem.space, solver))
        )


@pytest.mark.parametrize("name", jaxcop.solvers.names())
def test_every_solver_is_found_without_tracing(name):
    assert recipe_of(jaxcop.solvers.get(name)) is not None


def test_a_recipe_follows_settings_and_refuses_patches_and_users_code(monkeypatch):
    class Mine(jaxcop.solvers.DE):
        pass

    usual = recipe_of(jaxcop.solvers.DE())
    assert recipe_of(jaxcop.solvers.DE(scale_factor=0.3)) == usual
    assert recipe_of(jaxcop.solvers.DE(repair="clip")) not in (usual, None)
    assert recipe_of(Mine()) is None
    assert recipe_of(jaxcop.solvers.DE(scale_factor=optax.constant_schedule(0.5))) is None
    for patched in [
        (random, "_GOLDEN", 1),
        (random, "_mix", functools.wraps(random._mix)(lambda word: word)),
        (random.split, "__defaults__", (3,)),
        (jaxcop.solvers.DE, "converged", lambda *_: True),
        (fusion, "MAX_OPERATIONS", 1),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(*patched)
            assert recipe_of(jaxcop.solvers.DE()) is None
        assert recipe_of(jaxcop.solvers.DE()) == usual


def test_a_recipe_follows_the_rules_of_derivatives_but_no_data():
    def recipe(data, slope=1.0, through=lambda x: x):
        total = jax.custom_jvp(lambda x: jnp.sum(x))
        total.defjvps(lambda change, *_: slope * jnp.sum(change))
        problem = Problem(
            lambda x: total(through(x)) * data.sum(where=x[0] > 0), Real(0, 1, shape=2)
        )
        return recipe_of(jaxcop.solvers.Auto(derivatives=True), problem)

    data = jnp.asarray(LONG)
    usual = recipe(data)
    assert usual == recipe(jnp.asarray(NUDGED))
    others = [
        recipe(data[1:]),
        recipe(data, 2.0),
        recipe(data, through=jax.lax.stop_gradient),
    ]
    assert len({usual, *others, None}) == 5


SCRIPT = """
import sys, jax, jaxcop
settings = dict(jax.config.values)
if sys.argv[2] == "warm":
    jax.stages.Lowered.compile = None
centre = float(sys.argv[1])
problem = jaxcop.Problem(lambda x: (x["a"] - centre) ** 2, {"a": jaxcop.Real(0, 1)})
events = []
jax.monitoring.register_event_duration_secs_listener(lambda *_, **about: events.append(about))
print(float(jaxcop.minimize(problem, "de", max_evals=5000).x["a"]), "solve" in str(events))
assert settings.items() <= jax.config.values.items()
"""


@pytest.mark.full
def test_new_processes_share_programs_also_beside_jaxs_own_cache(folder, tmp_path, monkeypatch):
    def process(centre, state):
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT, str(centre), state], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        x, traced = done.stdout.split()
        assert float(x) == pytest.approx(centre, abs=1e-3)
        assert state == "either" or traced == str(state == "cold")
        return x

    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    first = process(0.25, "cold")
    assert process(0.25, "warm") == first
    process(0.75, "cold")
    for entry in folder.iterdir():
        entry.unlink()
    assert process(0.25, "either") == process(0.25, "either") == first
