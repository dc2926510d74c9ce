"""What works under plain `jit` works in every kind of run. Each case needs a process of its own."""

import importlib
import os
import re
import runpy
import subprocess
import sys
import types
from pathlib import Path

import pytest

from jaxcop.lowlevel import unstable

START = """
import jax, jax.numpy as jnp, numpy as np, jaxcop
from jaxcop import Problem, Real
solver, box = jaxcop.solvers.DE(pop_size=8), Real(0, 1, shape=2)

def check(problem, centre, **options):
    found = jaxcop.minimize(problem, solver, max_evals=800, **options)
    np.testing.assert_allclose(found.x, centre, atol=0.01)
    return found
"""


def output(source, before="", folder=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", before + START + source],
        env=os.environ | environment,
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


PLACES = """
jax.config.update("jax_num_cpu_devices", 2)
mesh = jax.make_mesh((2,), ("i",), axis_types=(jax.sharding.AxisType.{kind},))
numbers, split = np.arange(4.0) / 8, jax.NamedSharding(mesh, jax.P("i"))
distance = lambda x, data: ((x - data.mean()) ** 2).sum()
"""


@pytest.mark.full
@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_data_may_be_sharded_or_on_another_device(kind, tmp_path):
    source = """
for place in (*jax.devices(), split):
    data = jax.device_put(numbers, place)
    closed = Problem(lambda x: distance(x, data), box)
    for problem in (Problem(distance, box, args=(data,)), closed):
        np.testing.assert_allclose(problem.evaluate([0, 0]).fun, 2 * 0.1875**2)
        for options in ({"seed": [0, 1]}, {"checkpoint": "run.npz"}, {"checkpoint": "run.npz"}):
            check(problem, 0.1875, **options)
        os.remove("run.npz")
specs = {"mesh": mesh, "in_specs": jax.P("i"), "out_specs": jax.P()}
total = jax.shard_map(lambda d: jax.lax.psum(d.sum(), "i"), **specs)
problem = Problem(lambda x: ((x - total(data)) ** 2).sum(), box)
check(problem, 0.75)
inside = jax.jit(lambda: jaxcop.minimize(problem, solver, max_evals=800).x)
np.testing.assert_allclose(inside(), 0.75, atol=0.01)
"""
    output(PLACES.format(kind=kind) + source, "import os", tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_every_kind_of_run_works_under_a_mesh(kind):
    source = """
with jax.set_mesh(mesh):
    problem = Problem(distance, box, args=(jax.device_put(numbers, split),))
    check(problem, 0.1875, seed=[0, 1])
    check(problem, 0.1875, max_time=1e3)
    check(Problem.from_numpy(distance, box, args=(numbers,)), 0.1875)
    run = jax.jit(lambda problem: jaxcop.minimize(problem, solver, max_evals=800).x)
    np.testing.assert_allclose(run(problem), 0.1875, atol=0.01)
    for default in (distance, lambda x, data: [distance(x, data), x.sum()]):
        assert jaxcop.minimize(problem.replace(objective=default), max_evals=400).feasible.any()
    optimizer = jaxcop.Optimizer(box, solver)
    for _ in range(3):
        optimizer.tell(optimizer.ask().sum(1))
    assert optimizer.result().evals == 24
"""
    output(PLACES.format(kind=kind) + source)


def test_threads_keep_64_bit_mode_and_a_fork_is_refused():
    source = """
import multiprocessing
jax.devices()
jax.config.update("jax_pjrt_client_create_options", {"preallocate": False})
simulate = lambda x: np.asarray(((np.asarray(x) - 0.3) ** 2).sum(-1))
objective = lambda x: jax.pure_callback(simulate, x[0], x, vmap_method="expand_dims")

def trial(fused=True):
    with jax.enable_x64(True):
        return check(Problem(objective, box), 0.3, seed=range(16), fused=fused).fun.dtype

assert trial() == trial(fused=False) == np.float64
with jax.enable_x64(True):
    outside = Problem.from_numpy(simulate, box)
    found = jax.jit(lambda: jaxcop.minimize(outside, solver, max_evals=800))()
    assert float(found.fun) == simulate(found.x)
if "fork" in multiprocessing.get_all_start_methods():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_raises_regex(RuntimeError, "spawn", pool.apply_async(trial).get, 60)
"""
    output(source, JAXCOP_THREADS="2")


@pytest.mark.full
def test_a_worker_with_a_gpu_uses_it_or_refuses():
    source = """
from jaxcop.study import cluster, shipping
worker = cluster._Worker(gpus=1)
assert jax.config.jax_platforms != "cpu"
print(jax.default_backend() != "cpu" or worker.run(b"", b"", [], 0, shipping.edition(), {}))
"""
    assert output(source, JAX_PLATFORMS="cpu").startswith(("True", "A worker holds a GPU"))


@pytest.mark.full
def test_a_flag_that_came_too_late_is_not_credited_to_a_program(tmp_path):
    flag, run = "--xla_cpu_enable_fast_math=true", "check(Problem(jnp.sum, box), 0)"
    late = f"jnp.ones(2).sum(); import os; os.environ['XLA_FLAGS'] = {flag!r}\n"
    entries = []
    for source, flags in ((late + run, ""), (run, flag), (run, flag)):
        output(source, XDG_CACHE_HOME=str(tmp_path), XLA_FLAGS=flags)
        entries.append(len(list((tmp_path / "jaxcop" / "programs").iterdir())))
    assert 0 < entries[0] < entries[1] == entries[2]


@pytest.mark.full
def test_a_solver_in_a_module_with_a_standard_name_runs_its_own_code(tmp_path):
    module = """import jaxcop
class Mine(jaxcop.solvers.DE):
    def sample(self, key, task):
        return super().sample(key, task) * 0 + {}
"""
    run = (
        "import wave; print(jaxcop.minimize(Problem(jnp.sum, box), wave.Mine(), max_evals=100).fun)"
    )
    for value in (0.5, 0.125):
        (tmp_path / "wave.py").write_text(module.format(value))
        assert output(run, folder=tmp_path, PYTHONDONTWRITEBYTECODE="1") == str(2 * value)


HIDING = """
import importlib, warnings, jax
module, _, name = {path!r}.rpartition(".")
real_import = importlib.import_module

class Without:
    def __getattr__(self, wanted):
        if wanted == name:
            raise AttributeError(name)
        return getattr(real_import(module), wanted)

importlib.import_module = lambda to, *rest: Without() if to == module else real_import(to, *rest)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import jaxcop
importlib.import_module = real_import
assert [{path!r} in str(each.message) for each in caught] == [True], caught
"""


@pytest.mark.full
@pytest.mark.parametrize("path", [paths[0] for paths in unstable.GROUPS])
def test_runs_stay_right_without_a_group_of_unstable_interfaces(path):
    source = """
centre = np.full(2, 0.2)
problem = Problem(lambda x: ((x - centre) ** 2).sum(), box)
for centre[:] in (0.2, 0.7):
    found = check(problem, centre[0])
    np.testing.assert_allclose(problem.evaluate(found.x).fun, found.fun, atol=1e-6)
run = lambda c: jaxcop.minimize(Problem(lambda x: ((x - c) ** 2).sum(), box), solver, max_evals=800)
np.testing.assert_allclose(jax.vmap(run)(centre).x, 0.7, atol=0.01)
check(problem, 0.7, fused=False)
assert jaxcop.explain(problem, solver).path in ("one kernel", "plain")
"""
    output(source, HIDING.format(path=path))


@pytest.mark.parametrize("paths", unstable.GROUPS)
def test_each_lost_interface_warns_once_and_turns_off_its_group(paths, monkeypatch):
    for path in paths:
        module, _, name = path.rpartition(".")
        others = dict(vars(importlib.import_module(module)))
        others.pop(name, None)
        others.pop("__getattr__", None)
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, module, types.SimpleNamespace(**others))
            with pytest.warns(UserWarning, match=re.escape(path)) as caught:
                loaded = runpy.run_path(unstable.__file__)
        assert len(caught) == 1
        assert sum(loaded[name] is None for name in loaded if not name.startswith("__")) == 1


def test_unstable_interfaces_are_named_in_one_file():
    package = Path(unstable.__file__).parents[1]
    pattern = re.compile(r"jax\.(_src|core|experimental|extend|interpreters)\b")
    naming = {
        file.name for file in package.rglob("*.py") if pattern.search(file.read_text("utf-8"))
    }
    assert naming == {"unstable.py"}
