"""Starting near `x0` or `starts`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Integer, Problem, Real, solvers
from jaxcop.runners.saved.identity import check_same, identify
from jaxcop.search.job import make_job
from jaxcop.search.options import check_options


def test_de_gains_from_a_warm_start():
    optimum = jnp.linspace(-0.8, 0.8, 15)
    problem = Problem(lambda u: jnp.sum(jnp.cumsum(u - optimum) ** 2), Real(-1, 1, 15))
    plan = optimum + 0.05 * jnp.cos(jnp.arange(15.0))
    options = {"seed": range(20), "max_evals": 1000, "dtype": jnp.float32}
    runs = jaxcop.minimize(problem, solvers.DE(pop_size=30), x0=plan, radius=0.02, **options)
    assert np.median(runs.fun / problem.evaluate(plan).fun) < 0.5


def test_the_first_batch_surrounds_each_start_inside_the_box():
    space = {"x": Real(0, 100), "n": Integer(0, 9)}
    starts = {"x": np.array([0.0, 60.0]), "n": np.array([4, 4])}
    search = jaxcop.ask_tell(space, solvers.DE(pop_size=400), starts=starts, radius=0.02)
    points, _ = search.ask(search.init(0))
    first, second = np.reshape(points["x"], (-1, 2)).T
    assert (first[0], second[0]) == (0, 60)
    np.testing.assert_allclose([first[1:].min(), first.max()], [0, 2], atol=0.1)
    np.testing.assert_allclose([second.min(), second.max()], [58, 62], atol=0.1)
    assert first[1:].min() > 0
    assert set(points["n"].tolist()) == {3, 4, 5}


@pytest.mark.full
@pytest.mark.parametrize("name", ["ISRES", "EpsilonMAgES"])
def test_a_strategy_takes_steps_as_small_as_the_radius(name):
    x0, solver = np.full(4, 0.3), getattr(solvers, name)(pop_size=12)
    optimizer = jaxcop.Optimizer(Real(0, 1, 4), solver, x0=x0, radius=1e-3)
    for _ in range(2):
        x = optimizer.ask()
        assert 0 < np.abs(x - x0).max() < 0.02
        optimizer.tell(x.sum(axis=1))


def test_a_checkpoint_from_before_radius_suits_only_a_run_without():
    def identity(**options):
        options = check_options(x0=0.5, **options)
        return identify(
            make_job(Real(0, 1), solvers.DE(), options, n_objectives=1), np.zeros(2, int)
        )

    old = {name: text for name, text in identity().items() if name != "radius"}
    check_same("file", old, identity())
    with pytest.raises(ValueError, match="radius"):
        check_same("file", old, identity(radius=0.1))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radius": 0.1}, "x0 or starts"),
        ({"radius": 0, "x0": 0.5}, "share"),
        ({"radius": 2, "x0": 0.5}, "share"),
        ({"radius": [0.1, 0.2], "x0": 0.5}, "one number"),
    ],
)
def test_a_bad_radius_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxcop.minimize(Problem(jax.nn.relu, Real(0, 1)), "de", **options)
