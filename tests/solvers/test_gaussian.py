"""OpenES, SepCMAES and CMAES."""

import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.stats import rankdata

import jaxcop
from jaxcop import Optimizer, Problem, Real
from jaxcop.solvers import CMAES, OpenES, SepCMAES
from jaxcop.study import Study
from jaxcop.study.plan import make_plan


def scheduled(rate=0.1, until=5000):
    """The two arguments change the first steps, and only late ones."""
    rates = optax.piecewise_constant_schedule(rate, {until: 0.5})
    return OpenES(pop_size=8, sigma=0.05, optimizer=optax.adamw(rates, weight_decay=0.1))


def by_hand(solver):
    return Optimizer(Real(-9, 9, shape=3), solver, x0=np.ones(3), max_evals=500)


def advance(run, steps):
    for _ in range(steps):
        x = run.ask()
        run.tell(np.round(x @ [1, -2, 3], 1))  # With ties.
    return run


def test_openes_follows_the_papers_gradient_with_the_users_optimizer():
    run, reference = advance(by_hand(scheduled()), 1), optax.adamw(0.1, weight_decay=0.1)
    mean = np.ones(3)
    state = reference.init(mean)
    for _ in range(4):
        x = run.ask()
        np.testing.assert_allclose(x[0], mean, atol=1e-5)
        np.testing.assert_allclose(x[1:5] - x[0], x[0] - x[5:], atol=1e-12)
        run.tell(fun := np.round(x @ [1, -2, 3], 1))
        ranks = (rankdata(fun[1:]) - 1) / 7 - 0.5
        change, state = reference.update(ranks @ (x[1:] - x[0]) / (8 * 0.05**2), state, mean)
        mean = mean + change


@pytest.mark.full
def test_a_saved_run_takes_an_equal_optimizer_and_refuses_another(tmp_path):
    advance(by_hand(scheduled()), 3).save(tmp_path / "run")
    resumed = advance(by_hand(scheduled()).load(tmp_path / "run"), 3)
    np.testing.assert_array_equal(resumed.ask(), advance(by_hand(scheduled()), 6).ask())
    for other in (scheduled(rate=0.2), scheduled(until=50_000)):
        with pytest.raises(ValueError, match=r"solver\.optimizer is an optimizer with"):
            by_hand(other).load(tmp_path / "run")


def test_equal_optimizers_are_traced_once():
    chex.clear_trace_counter()
    traced = jax.jit(chex.assert_max_traces(lambda solver: solver.sigma, n=1))
    traced(scheduled())
    traced(scheduled().replace(sigma=0.3))
    with pytest.raises(AssertionError, match="traced > 1"):
        traced(scheduled(rate=0.2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: OpenES(pop_size=7), "must be even"),
        (lambda: OpenES(optimizer=optax.adam), "Call it with a learning rate"),
        (lambda: OpenES(optimizer=0.01), "must be an optax optimizer"),
        (lambda: jax.vmap(lambda r: OpenES(optimizer=optax.sgd(r)))(np.ones(2)), "traced value"),
        (lambda: OpenES(sigma=0), "sigma must be above 0"),
        (lambda: SepCMAES(sigma=-1.0), "sigma must be between"),
        (lambda: CMAES(sigma=optax.constant_schedule(1)), "cannot be a schedule"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.full
def test_an_optimizer_that_needs_the_loss_is_refused():
    with pytest.raises(TypeError, match="cannot use line searches"):
        jaxcop.minimize(Problem(jnp.sum, Real(0, 1, shape=2)), OpenES(optimizer=optax.lbfgs()))


@pytest.mark.full
def test_a_studys_rows_belong_to_the_learning_rate():
    first, same, other = (
        make_plan(Study(problems="g06", solvers=[scheduled(rate)])).pairs[0].key
        for rate in (0.1, 0.1, 0.2)
    )
    assert first == same != other


@pytest.mark.full
def test_importing_jaxcop_loads_neither_optax_nor_chex():
    script = "import sys, jaxcop; assert not {'optax', 'chex'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.full
@pytest.mark.parametrize("solver", [OpenES(), SepCMAES()], ids=["openes", "sepcmaes"])
def test_a_projection_with_many_active_constraints_and_open_ends(solver):
    centre = np.random.default_rng(3).normal(size=40)
    problem = Problem(
        lambda x: jnp.sum((x - centre) ** 2),
        Real(-np.inf, np.inf, shape=40),
        ineq=lambda x: x[:30],
        eq=lambda x: x[30:].sum() - 5,
    )
    least = np.sum(centre[:30].clip(0) ** 2) + (centre[30:].sum() - 5) ** 2 / 10
    result = jaxcop.minimize(problem, solver, max_evals=30_000)
    assert result.feasible
    assert result.fun == pytest.approx(least, rel=1e-3)


@pytest.mark.full
def test_a_noisy_run_returns_its_mean_with_fresh_values():
    def measure(x, key):
        noise = jax.random.normal(key, (2,))
        return jnp.sum((x - 1) ** 2) + noise[0], x.mean() + 0.1 * noise[1], None

    problem = Problem.from_function(measure, Real(-3, 3, shape=20), noisy=True)
    runs = jaxcop.minimize(problem, OpenES(), max_evals=20_000, seed=range(9))
    true = ((runs.x - 1) ** 2).sum(1)
    assert np.abs(runs.fun - true).max() < 4 / np.sqrt(400)  # The luckiest draw is off by 4.
    assert np.median(true) < 1.1 * 20
    assert np.mean(runs.x.mean(1) <= 0) > 0.75


@pytest.mark.full
@pytest.mark.parametrize("solver", [CMAES, SepCMAES])
def test_an_ellipsoid_takes_about_as_long_as_with_pycma(solver):
    cma, diagonal = pytest.importorskip("cma"), solver is SepCMAES
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    matrix = np.logspace(0, 3, 10)[:, None] * (np.eye(10) if diagonal else turn)

    def cost(x):
        return ((matrix @ x) ** 2).sum()

    options = {"ftarget": 1e-8, "verbose": -9, "CMA_diagonal": diagonal}
    theirs = [
        cma.CMAEvolutionStrategy(np.ones(10), 1, options | {"seed": seed}).optimize(cost).countevals
        for seed in (1, 2, 3)
    ]
    problem = Problem(cost, Real(-np.inf, np.inf, shape=10))
    ours = jaxcop.minimize(problem, solver(sigma=1.0), x0=np.ones(10), target=1e-8, seed=range(9))
    assert np.median(ours.evals) == pytest.approx(np.median(theirs), rel=0.4)
