"""Sweeps in this process: their rows, continuing them, and what can go wrong with a folder."""

import errno
import json
import os
import shutil
import sys
import threading
import time

import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxcop
from jaxcop import study
from jaxcop.cli.sweep import command
from jaxcop.compiler import fusion
from jaxcop.study import Study, store
from jaxcop.study.plan import make_plan
from jaxcop.study.schedule import CHUNK_BYTES, Schedule

pytestmark = pytest.mark.xdist_group("study")

MODEL = """
import jaxcop
from sweep_neighbour import CENTRE

space = {"n": jaxcop.Integer(0, 9), "r": jaxcop.Real(0, 9)}
problem = jaxcop.Problem(lambda x: (x["n"] - 3) ** 2 + (x["r"] - CENTRE) ** 2, space, name="bowl")
broken = jaxcop.Problem(lambda x: x["absent"], space)
"""


def small(factors=(0.5, 0.7), **changes):
    solver = {"name": "de", "pop_size": 20, "grid": {"scale_factor": factors}}
    return Study(
        **{"problems": ["g06"], "solvers": solver, "seeds": 12, "max_evals": 3000} | changes
    )


def files(folder):
    return sorted((folder / "runs").glob("*/*.parquet"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert study.sweep(small(), folder, chunk_runs=5) == (24, 0, {})
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "sweep_neighbour.py").write_text("CENTRE = 2.5")
    search_path = list(sys.path)
    yield tmp_path / "model.py"
    sys.path[:] = search_path
    sys.modules.pop("sweep_neighbour", None)


def test_rows_are_those_of_minimize(finished):
    problem, solver = jaxcop.problems.get("g06"), jaxcop.solvers.DE(pop_size=20, scale_factor=0.7)
    options = {"max_evals": 3000, "history": 32, "goal": problem.best_known + 1e-4}
    expected = jaxcop.minimize(problem, solver, seed=range(12), **options)
    runs = study.load(finished, arrays=["x", "history"]).query("scale_factor == 0.7")
    assert list(runs["seed"]) == list(range(12))
    for name in ("fun", "violation", "feasible", "evals", "x"):
        np.testing.assert_array_equal(np.stack(runs[name]), getattr(expected, name))
    np.testing.assert_array_equal(runs["evals_to_success"].fillna(-1), expected.evals_to_goal)
    np.testing.assert_array_equal(runs["success"], runs["fun"] <= options["goal"])
    np.testing.assert_array_equal(np.stack(runs["history"])[:, -1], expected.fun)


def test_the_manifest_says_what_was_run(finished):
    manifest = json.loads((finished / "manifest.json").read_text())
    assert (manifest["format"], manifest["version"]) == ("jaxcop-study", 3)
    assert manifest["study"]["dtype"] == "float64"
    assert manifest["study"]["solvers"][0]["settings"] == {"pop_size": 20, "scale_factor": 0.5}
    assert manifest["environments"][0]["jax"] == jax.__version__


def test_only_what_is_missing_is_run(folder, tmp_path, assert_same_rows):
    before = files(folder)
    assert study.sweep(small(), folder) == (0, 24, {})
    grown = small((0.5, 0.6, 0.7), seeds=20)
    assert study.sweep(grown, folder) == (36, 24, {})
    assert set(before) < set(files(folder))
    study.sweep(grown, tmp_path / "fresh")
    assert_same_rows(folder, tmp_path / "fresh")


def test_a_numeric_grid_compiles_once(tmp_path, monkeypatch):
    compile_once, calls = fusion.compile_for_cpu, []
    monkeypatch.setattr(fusion, "compile_for_cpu", lambda *a: calls.append(1) or compile_once(*a))
    with jax.enable_x64(False):
        study.sweep(small(np.linspace(0.3, 0.9, 7), problems=["g08"], history=0), tmp_path)
        assert not jax.config.jax_enable_x64
    assert len(calls) == 1
    fun = study.load(tmp_path)["fun"]
    assert (fun != fun.astype(np.float32)).all()


def test_fewer_seeds_load_fewer_rows(folder):
    assert study.sweep(small(seeds=4, first_seed=3), folder) == (0, 8, {})
    assert list(study.load(folder)["seed"]) == [3, 4, 5, 6] * 2


def test_a_changed_budget_sets_old_rows_aside(folder, finished, capsys, assert_same_rows):
    assert study.sweep(small(max_evals=1000), folder) == (24, 0, {})
    assert "set aside" in capsys.readouterr().err
    assert list(pd.read_parquet(folder / "runs")["evals"]) == [1000] * 24
    assert study.sweep(small(), folder) == (0, 24, {})
    assert_same_rows(folder, finished)


def test_a_changed_problem_file_or_neighbour_is_noticed(model, tmp_path):
    def key():
        return make_plan(small(problems=[f"{model}:problem"])).pairs[0].key

    seen = [key(), key()]
    model.write_text(MODEL.replace("- 3", "- 4"))
    seen.append(key())
    (tmp_path / "sweep_neighbour.py").write_text("CENTRE = 1.25")
    seen.append(key())
    assert seen[0] == seen[1]
    assert len(set(seen)) == 3


def test_failures_stop_nothing_else_and_show_in_the_exit_status(model, tmp_path):
    (tmp_path / "study.toml").write_text(
        'problems = ["model.py:broken", "zdt1", {name = "g06", max_evals = 5}, "model.py"]\n'
        'solvers = [{name = "de", pop_size = 20}]\nseeds = 3\nmax_evals = 2000'
    )
    out = tmp_path / "out"
    result = CliRunner().invoke(command, [str(tmp_path / "study.toml"), "--out", str(out)])
    assert result.exit_code == 1
    for message in (
        "line 7: KeyError",
        "takes several objectives",
        "max_evals must be at least 20",
    ):
        assert message in result.stderr
    runs = study.load(out, arrays="x")
    assert list(runs["problem"]) == ["bowl"] * 3
    np.testing.assert_allclose(np.stack(runs["x"]), [[3, 2.5]] * 3, atol=1e-4)
    assert runs["success"].isna().all()
    assert len(store.read_manifest(out)["failures"]) == 3


def test_an_unknown_variable_is_refused_before_any_work(model, tmp_path):
    with pytest.raises(ValueError, match="Its problems are problem, broken"):
        study.sweep(small(problems=["g06", f"{model}:problme"]), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:300] + b"?!" + data[302:]],
    ids=["empty", "cut", "altered"],
)
def test_a_damaged_chunk_is_reported_and_redone(folder, finished, damage, capsys, assert_same_rows):
    victim = files(folder)[1]
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.warns(UserWarning, match="damaged"):
        assert len(study.load(folder)) == 19
    assert study.sweep(small(), folder) == (5, 19, {})
    assert f"{victim} is damaged" in capsys.readouterr().err
    assert_same_rows(folder, finished)


def test_a_damaged_manifest_is_restored(folder, finished, assert_same_rows):
    (folder / "manifest.json").write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        study.load(folder)
    assert study.sweep(small(), folder) == (0, 24, {})
    assert_same_rows(folder, finished)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ('{"name": "app"}', "not that of a jaxcop"),
        ('{"format": "jaxcop-study", "version": 4}', "version 4"),
    ],
)
def test_a_foreign_or_newer_folder_is_left_alone(tmp_path, manifest, message):
    (tmp_path / "manifest.json").write_text(manifest)
    with pytest.raises(ValueError, match=message):
        study.sweep(small(), tmp_path)
    assert (tmp_path / "manifest.json").read_text() == manifest


def test_a_full_disk_loses_nothing_finished(tmp_path, finished, monkeypatch, assert_same_rows):
    def fsync(descriptor):
        if len(files(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*are safe"):
            study.sweep(small(), tmp_path, chunk_runs=4)
    assert study.sweep(small(), tmp_path) == (16, 8, {})
    assert_same_rows(tmp_path, finished)


def test_a_second_writer_is_refused(folder):
    with store.writing(folder, print):
        with pytest.raises(OSError, match="Another sweep"):
            study.sweep(small(seeds=20), folder)
        assert len(study.load(folder)) == 24


def test_rows_from_other_versions_are_pointed_out(folder, capsys):
    with store.writing(folder, print) as writer:
        writer.update(environments=[writer.manifest["environments"][0] | {"jax": "0.1"}])
    study.sweep(small(seeds=13), folder)
    assert f"New runs use jax {jax.__version__}" in capsys.readouterr().err
    assert len(store.read_manifest(folder)["environments"]) == 2


@pytest.mark.parametrize("seed", range(5))
def test_chunks_cover_the_gaps_once_and_stay_small(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.choice(300_000, 6, replace=False))
    gaps = [range(*ends) for ends in edges.reshape(3, 2)]
    pairs = make_plan(small()).pairs
    schedule = Schedule(dict.fromkeys(pairs, gaps), 2, None)
    handed = {pair: [] for pair in pairs}
    while work := schedule.take(slots=3):
        assert len(work.seeds) * 2 * 32 * 8 < CHUNK_BYTES
        handed[work.pair] += work.seeds
        schedule.finished(work, seconds=10 ** rng.uniform(-4, 1))
    for seeds in handed.values():
        assert seeds == [seed for gap in gaps for seed in gap]


def test_a_black_box_is_called_by_one_thread_and_its_code_is_watched(tmp_path):
    def black_box(centre):
        def objective(x):
            assert busy.acquire(blocking=False)
            time.sleep(0.001)
            busy.release()
            return float(np.sum((x - centre) ** 2))

        return jaxcop.Problem.from_numpy(objective, jaxcop.Real([-1, -1], 1), name="simulation")

    busy = threading.Lock()
    for centre, expected in ((0.5, (8, 0, {})), (0.5, (0, 8, {})), (0.25, (8, 0, {}))):
        stated = small(problems=[black_box(centre)], seeds=4, max_evals=40, history=0)
        assert study.sweep(stated, tmp_path, chunk_runs=1) == expected
