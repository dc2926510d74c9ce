"""Checkpoints and stores refuse other functions, and outlast an upgrade of JAX."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real, study
from jaxcop.identity import evidence
from jaxcop.solvers import DE

RELEASED = Path(__file__).parents[1] / "released"


def beam(sag, state=Problem, spelling=lambda x: x[0] * x[1]):
    """The stress in pascals hides the sag in metres."""

    def limits(x):
        return [1.2e5 / (x[0] * x[1] ** 2) - 2.5e8, 1.6e-6 / (x[0] * x[1] ** 3) - sag]

    return state(spelling, Real(0.01, 0.5, shape=2), ineq=limits, name="beam")


def resume(problem, file, max_evals=80):
    return jaxcop.minimize(problem, DE(pop_size=8), max_evals=max_evals, checkpoint=file)


def respelt(x):
    """The same values from another trace, as another JAX would give."""
    return x.prod()


def test_each_output_is_compared_on_its_own_scale():
    then = np.array([[1e9, 1e-9, 0.0, np.nan], [2e9, 2e-9, 1.0, np.inf], [3e9, 3e-9, 2.0, 1.0]])
    floor = evidence.rounding(then, "float64")
    rounded = then * (1 + 1e-14) + [0, 0, 1e-15, 0]
    assert not evidence.differing(then, rounded, "float64", floor).any()
    edited = then + np.array([0, 1e-12, 0, 0])
    assert evidence.differing(then, edited, "float64", floor).tolist() == [0, 1, 0, 0]


def test_after_an_upgrade_a_checkpoint_goes_by_values(tmp_path, monkeypatch):
    file = tmp_path / "run.npz"
    resume(beam(0.02), file)
    with pytest.raises(ValueError, match="a change in the problem's functions"):
        resume(beam(0.02, spelling=respelt), file)
    monkeypatch.setattr(jax, "__version__", "99")
    with pytest.raises(ValueError, match="a change in the problem's functions"):
        resume(beam(0.0199), file)
    assert resume(beam(0.02, spelling=respelt), file, 160).evals == 160


def test_a_run_with_open_bounds_and_a_start_resumes(tmp_path):
    problem = Problem(lambda x: x @ x, Real(-np.inf, np.inf, shape=2))
    options = {"x0": [30, 40], "checkpoint": tmp_path / "run.npz"}
    for evals in (80, 160):
        assert jaxcop.minimize(problem, DE(pop_size=8), max_evals=evals, **options).evals == evals


def test_a_black_box_is_called_once_more_at_its_best_point(tmp_path):
    def simulate(x):
        return x.sum() + float((tmp_path / "offset").read_text())

    problem, file = Problem.from_numpy(simulate, Real(0, 1, shape=2)), tmp_path / "run.npz"
    (tmp_path / "offset").write_text("0")
    assert resume(problem, file).fun == resume(problem, file).fun
    (tmp_path / "offset").write_text("1e-6")
    with pytest.raises(ValueError, match="its best point has other values"):
        resume(problem, file)


def test_a_black_box_that_is_random_goes_on_with_a_warning(tmp_path):
    problem = Problem.from_numpy(lambda x: np.random.random(), Real(0, 1, shape=2))
    resume(problem, tmp_path / "run.npz")
    with pytest.warns(UserWarning, match="noisy=True"):
        assert resume(problem, tmp_path / "run.npz", 160).evals == 160


def test_a_released_checkpoint_is_judged_by_its_best_point(tmp_path):
    file = shutil.copy(RELEASED / "f874eb9" / "de.npz", tmp_path)
    problem = Problem(
        lambda x: ((x - 1) ** 2).sum() + (x[0] * x[1]) ** 2,
        Real(-3, 3, shape=3),
        ineq=lambda x: x[0] + x[1] - 0.9,
    )
    with pytest.raises(ValueError, match="its best point has other values"):
        jaxcop.minimize(problem, "de", max_evals=4000, checkpoint=file)


def sweep(problem, folder):
    stated = study.Study(problems=[problem], solvers=[DE(pop_size=8)], seeds=2, max_evals=80)
    return study.sweep(stated, folder)[:2]


def test_after_an_upgrade_a_store_goes_by_values(tmp_path, monkeypatch):
    assert sweep(beam(0.02), tmp_path) == (2, 0)
    monkeypatch.setattr(jax, "__version__", "99")
    assert sweep(beam(0.02, spelling=respelt), tmp_path) == (0, 2)
    monkeypatch.setattr(jax, "__version__", "100")
    assert sweep(beam(0.0199), tmp_path) == (2, 0)


@pytest.mark.parametrize(("sag", "outcome"), [(0.02, (0, 2)), (1e-4, (2, 0))])
def test_rows_of_store_version_2_are_kept_if_one_can_be_repeated(sag, outcome, tmp_path):
    sweep(beam(0.02), tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    (pair,) = manifest["study"]["pairs"]
    (tmp_path / "runs" / pair["key"]).rename(tmp_path / "runs" / ("0" * 16))
    pair["key"] = "0" * 16
    del pair["lasting"], manifest["study"]["problems"][0]["evidence"]
    manifest.pop("jaxcop_checksum")
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"version": 2}))
    assert sweep(beam(sag), tmp_path) == outcome
