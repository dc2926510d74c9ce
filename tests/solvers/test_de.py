import jax
import numpy as np
import optax
import pytest

import jaxcop
from jaxcop.solvers import DE

G06 = jaxcop.problems.get("g06")


@pytest.mark.parametrize(
    ("strategy", "repair"),
    [
        ("rand/1/exp", "reflect"),
        ("rand/2/bin", "redraw"),
        ("best/1", "midpoint"),
        ("current-to-rand/1/bin", "midpoint"),
        ("current-to-pbest/1/bin", "midpoint"),
    ],
)
def test_every_strategy_solves_g06(strategy, repair):
    solver = DE(strategy=strategy, repair=repair, scale_factor=(0.5, 1.0))
    runs = jaxcop.minimize(G06, solver, seed=range(5), max_evals=60_000)
    assert np.median(runs.fun) == pytest.approx(G06.best_known, abs=1e-4)


def test_a_setting_may_be_an_optax_schedule():
    """Once F is zero and CR is one, trials only copy members, so the search ends."""
    solver = DE(scale_factor=optax.piecewise_constant_schedule(0.7, {5: 0.0}), crossover_rate=1.0)
    short, long = (jaxcop.minimize(G06, solver, max_evals=n) for n in (600, 20_000))
    np.testing.assert_array_equal(short.x, long.x)


def test_numbers_are_leaves_and_choices_are_not():
    assert jax.tree.leaves(DE(scale_factor=0.3, crossover_rate=0.2, pop_size=9)) == [0.3, 0.2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strategy": "rand/2/bin", "pop_size": 5}, "at least 6 for the strategy rand/2/bin"),
        ({"strategy": "rand1bin"}, "Did you mean rand/1/bin"),
        ({"crossover_rate": 1.5}, "crossover_rate must be between 0 and 1"),
        ({"scale_factor": (0.1, 0.2, 0.3)}, "pair"),
        ({"constraints": "feasability"}, "Did you mean feasibility"),
        ({"popsize": 50}, "Did you mean pop_size"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DE(**settings)
