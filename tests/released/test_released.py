"""What a release offered or stored must keep working. Each folder here is named for its commit."""

import enum
import functools
import inspect
import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from released import cases

import jaxcop

FILES = Path(__file__).parent / "f874eb9"
KNOWN = json.loads((FILES / "known.json").read_text())
# The files come from optimised programs, whose float32 draws fuse products and sums.
OPTIMISED = "optimization_level=0" not in os.environ["XLA_FLAGS"]
TOLERANCE = 1e-9 if OPTIMISED else 1e-5
MIXED = json.loads((FILES / "mixed.json").read_text())


def by_solver(keys):
    """Keep a solver's cases in one process. The defaults, which change most, always run."""
    return [
        pytest.param(
            key,
            marks=[pytest.mark.xdist_group(f"released {key.partition('-')[0]}")]
            + [pytest.mark.full] * (not key.startswith(("auto", "de-"))),
        )
        for key in keys
    ]


def test_problems_and_solvers_keep_their_names():
    assert set(KNOWN["problems"]) <= set(jaxcop.problems.names())
    assert set(KNOWN["solvers"]) <= set(jaxcop.solvers.names())


def test_every_public_call_still_binds():
    for path, before in KNOWN["surface"].items():
        thing = functools.reduce(getattr, path.split(".")[1:], jaxcop)
        if before is None or isinstance(thing, enum.EnumType):  # Its signature is Python's own.
            continue
        now = inspect.signature(thing).parameters
        positional = [name for name, kind, _ in before if kind.startswith("POSITIONAL")]
        assert list(now)[: len(positional)] == positional, path
        assert {name for name, _, _ in before} <= now.keys(), path
        needed = {n for n, p in now.items() if p.default is p.empty and "VAR" not in p.kind.name}
        assert needed <= {name for name, _, required in before if required}, path


@pytest.mark.parametrize("name", by_solver(n for n in KNOWN["solvers"] if n in KNOWN))
def test_a_checkpoint_goes_on_to_its_budget(name, tmp_path):
    path = shutil.copyfile(FILES / f"{name}.npz", tmp_path / "run")
    problem = jaxcop.Problem(cases.objective(name), cases.BOX, ineq=cases.ineq)
    resume = functools.partial(jaxcop.minimize, problem, name, max_evals=cases.BUDGET, every=1)
    opened = resume(checkpoint=path, callback=lambda so_far: True)
    assert opened.evals == KNOWN[name]["evals"]
    np.testing.assert_array_equal(cases.best(opened), KNOWN[name]["best"])
    ended = resume(checkpoint=path)
    assert ended.evals == cases.BUDGET
    assert cases.best(ended).min() <= cases.best(opened).min() + 0.1 * (name in cases.FRONT_SOLVERS)


@pytest.mark.parametrize("key", by_solver(key for key in KNOWN if "-" in key))
def test_an_optimizer_waits_for_the_same_points(key):
    name = key.partition("-")[0]
    optimizer = cases.plain_optimizer(name).load(FILES / f"{key}.npz")
    assert optimizer.evals == KNOWN[key]["evals"]
    np.testing.assert_allclose(optimizer.ask(), KNOWN[key]["pending"], rtol=TOLERANCE)
    for _ in range(2):
        cases.tell_plain(name, optimizer, optimizer.ask())


@pytest.mark.parametrize("key", by_solver(MIXED))
def test_so_does_one_with_integers_equalities_and_a_start(key, tmp_path):
    name, known = key.partition("-")[0], MIXED[key]
    cases.mixed_optimizer(name).load(FILES / f"mixed-{key}.npz").save(tmp_path / "again")
    optimizer = cases.mixed_optimizer(name).load(tmp_path / "again")
    assert optimizer.evals == known["evals"]
    if known["best"] is not None:
        np.testing.assert_array_equal(
            cases.best(optimizer.result()).ravel(), np.ravel(known["best"])
        )
    x = optimizer.ask()
    np.testing.assert_array_equal(x["n"], known["pending"]["n"])
    np.testing.assert_allclose(
        x["r"], known["pending"]["r"], rtol=TOLERANCE, atol=TOLERANCE / 1000**OPTIMISED
    )
    cases.tell_mixed(name, optimizer, x)
    assert optimizer.evals == known["evals"] + len(x["n"])
    while not optimizer.done:
        cases.tell_mixed(name, optimizer, optimizer.ask())
    assert optimizer.evals == 900


def test_a_pickled_result_opens():
    result = pickle.loads((FILES / "result.pickle").read_bytes())
    assert [float(result[run].fun) for run in range(3)] == KNOWN["pickled"]
    assert "3 of 3" in repr(result)


def test_a_study_opens_and_reports_whole(tmp_path):
    folder = shutil.copytree(FILES / "study", tmp_path / "study")
    frame = jaxcop.study.load(folder, arrays=["x", "front"]).sort_values(
        ["problem", "solver", "seed"]
    )
    columns = ["problem", "solver", "seed", "fun", "evals", "igd", "x", "front"]
    assert json.loads(frame[columns].to_json(orient="values")) == KNOWN["rows"]
    assert "g06" in str(jaxcop.study.Report(folder))
