"""L-SHADE against genoxide's."""

import numpy as np
import pytest

import jaxcop
from jaxcop.solvers import LSHADE


@pytest.mark.full
def test_the_error_after_a_short_run_is_that_of_genoxide():
    genoxide, budget = pytest.importorskip("genoxide"), 12_000

    def cost(x):
        return ((x - 1).cumsum() ** 2).sum()

    genome = genoxide.Real((-5.0, 5.0), length=10)
    theirs = [
        genoxide.De(genome, l_shade=budget, objective="minimize", seed=seed)
        .run(cost, evaluations=budget)
        .best_fitness
        for seed in range(5)
    ]
    problem = jaxcop.Problem(cost, jaxcop.Real(-5, 5, shape=10))
    ours = jaxcop.minimize(problem, LSHADE(), max_evals=budget, seed=range(9))
    assert np.median(np.log10(ours.fun)) == pytest.approx(np.median(np.log10(theirs)), abs=1)


@pytest.mark.parametrize("setting", [{"memory_size": 0}, {"archive_rate": -1}, {"elite_share": 2}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        LSHADE(**setting)
