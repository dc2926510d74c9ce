"""Histories at stated evaluation counts, and with a solver's own quantities."""

import pickle

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real, study
from jaxcop.solvers import DE

BOWL = Problem(lambda x: x @ x, Real(-1, 1, shape=2), name="bowl")
COUNTS = [4, 20, 24, 25, 100]


class Watched(DE):
    def record(self, task, state):
        return {"spread": state.population.x.std(axis=0), "generation": task.generation}


def test_records_hold_the_last_generation_within_each_count():
    seen = []
    found = jaxcop.minimize(
        BOWL, DE(pop_size=8), max_evals=200, history=COUNTS, callback=seen.append, every=1
    )
    best_after = {int(each.evals): float(each.fun) for each in seen}
    assert found.history.evals.tolist() == [8, 16, 24, 24, 96]
    assert found.history.fun.tolist() == [best_after[n] for n in (8, 16, 24, 24, 96)]
    assert found.history.records == {}


@pytest.mark.parametrize("counts", [[], [20, 10], [10, 10], [0, 5], [1.5]])
def test_counts_must_be_whole_and_rise(counts):
    with pytest.raises((ValueError, TypeError), match="history"):
        jaxcop.minimize(BOWL, "de", history=counts)


def one_by_one(attempt):
    for x in np.linspace(1, 0, 200):
        attempt.evaluate(np.array([x, 0]))


def test_a_solvers_own_quantities_reach_results_and_rows(tmp_path):
    solver, options = Watched(pop_size=8), {"max_evals": 200, "history": COUNTS}
    runs = jaxcop.minimize(BOWL, solver, seed=range(2), **options)
    evals, _, _ = history = pickle.loads(pickle.dumps(runs))[1].history
    np.testing.assert_array_equal(history.records["generation"], evals // 8 - 1)
    assert runs.history.records["spread"].shape == (2, 5, 2)
    assert runs[1].to_dict()["history"]["records"]["generation"] == [0, 1, 2, 2, 11]

    stated = study.Study(problems=[BOWL], solvers=[solver, one_by_one], seeds=2, **options)
    assert [study.sweep(stated, tmp_path).ran for _ in range(2)] == [4, 0]
    rows = study.load(tmp_path, arrays=["records", "history_evals"])
    spread = jax.device_get(history.records["spread"]).ravel()
    np.testing.assert_array_equal(rows["records"][1]["spread"], spread)
    assert rows["history_evals"][2].tolist() == COUNTS
