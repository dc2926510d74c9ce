"""Rows are kept exactly as long as the problem and the solver compute the same."""

import shutil
import subprocess
import sys
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import jaxcop
from jaxcop import study
from jaxcop.interop import from_pygmo, from_pymoo, from_scipy
from jaxcop.study import Study, identity, store
from jaxcop.study.plan import make_plan

pytestmark = pytest.mark.xdist_group("study")

MINE = """
import jax
import identity_helper
from jaxcop.solvers import Proposal, Solver, static

CONSTANT = 0.11
shrink = lambda x: CONSTANT * x

class Mine(Solver):
    pop_size: int = static(default=4)
    Mode: str = "Plain"
    attribute = 0.12

    @staticmethod
    def step(x):
        return x + 0.13

    def init(self, key, task, batch):
        return batch.x

    def ask(self, key, task, x):
        x = identity_helper.move(self.step(shrink(x))) + self.attribute
        return Proposal(x + 0.14 if task.dim > 5 else x), x

    def tell(self, key, task, x, batch):
        return batch.x
"""
HELPER = "def move(x):\n    return x + 0.15\n"
TINY = {"seeds": 2, "max_evals": 8, "history": 0}


def key(problem="g24", solver="de", **settings):
    (pair,) = make_plan(Study(problems=[problem], solvers=[solver], **settings)).pairs
    assert pair.failure is None
    return pair.key


def write(folder, old="", new=""):
    for name, text in {"mine.py": MINE, "identity_helper.py": HELPER}.items():
        (folder / name).write_text(text.replace(old, new))
    return f"{folder}/mine.py:Mine"


def test_every_edit_that_changes_a_run_is_noticed_and_no_other(tmp_path):
    plain = key(solver=write(tmp_path))
    edited = {key(solver=write(tmp_path, old, "0.99")) for old in ("0.11", "0.12", "0.13", "0.15")}
    assert len({plain, *edited}) == 5
    assert key(solver=write(tmp_path, "shrink", "renamed")) == plain
    assert key(solver=write(tmp_path, "0.14", "0.99")) == plain  # Only more variables get there.
    assert key("g07", write(tmp_path, "0.14", "0.99")) != key("g07", write(tmp_path))


def test_a_users_setting_keeps_its_spelling(tmp_path):
    stated = Study(problems="g24", solvers={"name": write(tmp_path), "Mode": "Bold"})
    assert stated.solver_entries()[0].solver.Mode == "Bold"


@pytest.mark.full
def test_a_changed_global_runs_as_it_now_is_although_jax_has_compiled_the_old(tmp_path):
    values = {"proposed": 0.5, "offset": 0.0}

    class Fixed(jaxcop.solvers.DE):
        def sample(self, key, task):
            return jnp.full((4, 1), values["proposed"])

    problem = jaxcop.Problem(lambda x: x[0] + values["offset"], jaxcop.Real([0], [1]))
    stated = Study(problems=[problem], solvers=[Fixed(pop_size=4)], **TINY)
    for change, ran, fun in [
        ({}, 2, 0.5),
        ({}, 0, 0.5),
        ({"proposed": 0.25}, 2, 0.25),
        ({"offset": 1.0}, 2, 1.25),
        ({"proposed": 0.5, "offset": 0.0}, 0, 0.5),
    ]:
        values |= change
        assert study.sweep(stated, tmp_path).ran == ran
        assert list(study.load(tmp_path)["fun"]) == [fun] * 2
    reasons = set(study.load(tmp_path, set_aside=True)["reason"])
    assert reasons == {"the problem has changed"}


def test_a_built_in_solver_is_traced_again_only_if_its_code_has_changed(monkeypatch):
    stated = Study(problems=["g24"], solvers=["de"])
    first = make_plan(stated)
    with monkeypatch.context() as patch:
        patch.setattr(identity, "_traced", None)
        assert make_plan(stated, first.traces).pairs[0].key == first.pairs[0].key
    monkeypatch.setattr(jaxcop.kernels, "repair", lambda method, key, x, *rest: x)
    (changed,) = make_plan(stated, first.traces).pairs
    assert changed.failure is None
    assert changed.key != first.pairs[0].key


def scipy_problem(a):
    return from_scipy(np.sum, [(0, 5)], constraints=LinearConstraint([[a]], lb=4))


def pygmo_problem(a):
    pytest.importorskip("pygmo")
    members = {"fitness": lambda self, x: [x[0] + self.a], "get_bounds": lambda self: ([0], [1])}
    udp = type("Udp", (), members)()
    udp.a = a
    return from_pygmo(udp)


def pymoo_problem(a):
    scope = {"Problem": pytest.importorskip("pymoo.core.problem").Problem}
    exec(f"class P(Problem):\n def _evaluate(s, X, out, *a, **k): out['F'] = X[:, 0] + {a}", scope)
    return from_pymoo(scope["P"](n_var=1, xl=0, xu=1))


def callback_problem(a):
    def objective(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(lambda x: x[0] + a, shape, x, vmap_method="sequential")

    return jaxcop.Problem(objective, jaxcop.Real([0], [1]))


@pytest.mark.parametrize("make", [scipy_problem, pygmo_problem, pymoo_problem, callback_problem])
def test_an_edit_in_another_librarys_problem_is_noticed(make):
    first, same, other = (identity.of_problem(make(a), np.dtype(float)) for a in (1.0, 1.0, 4.0))
    assert first.found == same.found
    assert first.found.digest != other.found.digest
    assert not first.found.unknown


def at_centre(attempt):
    attempt.evaluate(attempt.bounds.mean(1))


def test_labels_are_presentation(tmp_path):
    def sweep(problem, *solvers):
        named = [{"name": at_centre, "label": label} for label in solvers]
        stated = Study(problems={"name": "g24", "label": problem}, solvers=named, **TINY)
        return study.sweep(stated, tmp_path)

    assert sweep("old", "first") == (2, 0, {})
    assert sweep("new", "(μ+λ)") == (0, 2, {})
    for rows in (study.load(tmp_path), pd.read_parquet(tmp_path / "runs")):
        assert rows[["problem", "solver"]].values.tolist() == [["new", "(μ+λ)"]] * 2
    assert sweep("new", "one", "twin") == (2, 2, {})
    assert key(solver={"name": "de", "label": "other"}) == key()


def test_what_cannot_be_compared_is_pointed_out_and_a_label_starts_anew(tmp_path, capsys):
    guard = threading.Lock()

    def guarded(attempt):
        with guard:
            at_centre(attempt)

    for label, ran, told in [("a", 2, False), ("a", 0, True), ("b", 2, False)]:
        stated = Study(problems="g24", solvers={"name": guarded, "label": label}, **TINY)
        assert study.sweep(stated, tmp_path).ran == ran
        assert ("function > guard (lock) cannot be compared" in capsys.readouterr().err) == told


def test_sweeping_a_store_of_version_1_sets_its_rows_aside_whole(tmp_path, capsys):
    released = Path(__file__).parents[1] / "released" / "f874eb9" / "study"
    folder = shutil.copytree(released, tmp_path / "study")
    arrays = ["x", "front", "history", "history_violation"]
    before = study.load(folder, arrays=arrays)
    assert len(before) == 18
    for _ in range(2):
        study.sweep(Study(problems="g06", solvers=at_centre, **TINY), folder)
    assert capsys.readouterr().err.count("version 1 of the store did not record") == 1
    aside = study.load(folder, arrays=arrays, set_aside=True)
    assert aside["reason"].str.startswith("version 1").all()
    order = ["problem", "solver", "seed"]
    pd.testing.assert_frame_equal(
        *(rows[before.columns].sort_values(order, ignore_index=True) for rows in (aside, before))
    )
    assert (len(study.load(folder)), store.read_manifest(folder)["version"]) == (2, 3)


@pytest.mark.full
def test_another_process_finds_the_same_keys(tmp_path):
    write(tmp_path)
    (tmp_path / "study.toml").write_text(
        'problems = ["g24", "tnk"]\nsolvers = ["mine.py", "auto", "nsga2"]'
    )
    program = (
        "import sys; from jaxcop.study import Study, plan\n"
        "print(*(pair.key for pair in plan.make_plan(Study.read(sys.argv[1])).pairs))"
    )
    there = subprocess.check_output([sys.executable, "-c", program, tmp_path / "study.toml"])
    here = make_plan(Study.read(tmp_path / "study.toml")).pairs
    assert [pair.failure for pair in here] == [None] * 3
    assert there.decode().split() == [pair.key for pair in here]
