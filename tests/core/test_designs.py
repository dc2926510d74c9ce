"""Logarithmic integers, categories, records, starts brought in, patience and lucky draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Choice, Integer, Permutation, Problem, Real, Status
from jaxcop.identity.fingerprint import fingerprint
from jaxcop.search import categories, stalling
from jaxcop.search.population import Population

STEELS = [
    {"strength": 120.0, "price": 1.0, "bolts": 4},
    {"strength": 250.0, "price": 1.8, "bolts": 6},
    {"strength": 430.0, "price": 4.5, "bolts": 8},
]
DE = jaxcop.solvers.DE(pop_size=10)


@pytest.mark.parametrize(("upper", "dtype"), [(10**12, np.float64), (200_000, np.float32)])
def test_log_integer_reaches_every_value_and_each_decade_alike(upper, dtype):
    space = Integer(1, upper, log=True)
    assert space.fits(np.finfo(dtype))
    values = np.r_[1:2000, upper - 2000 : upper + 1]
    assert (jax.jit(lambda v: space.decode(space.encode(v, dtype)))(values) == values).all()
    drawn = jax.jit(lambda: space.decode(jnp.linspace(*space.gene_bounds(dtype), 9999)))()
    assert (drawn[0], drawn[-1]) == (1, upper)
    counts = np.histogram(drawn, 10 ** np.arange(6) - 0.5)[0]
    assert np.ptp(counts) <= 2


def test_bad_variables_name_their_fault():
    with pytest.raises(ValueError, match="at least 1"):
        Integer(0, 9, log=True)
    assert not Integer(1, 10**6, log=True).fits(np.finfo(np.float32))
    assert Integer(1, 9, log=True).replace(upper=5).log
    assert not Choice([1, 2, 3], ordered=False).replace(shape=2).ordered
    for listed, fault in [
        ([{"a": 1, "name": "x"}], r"\['name'\] of entry 0 is not a number"),
        ([{"a": 1}, {"b": 1}], "not the same as entry 0"),
    ]:
        with pytest.raises(TypeError, match=fault):
            Problem(lambda x: 0.0, Choice(listed)).anonymous()


def test_studies_know_a_space_by_its_released_digest():
    spaces = Integer(1, 5), Choice([1, 2, 3]), Integer(1, 5, log=True)
    digests = [fingerprint((each,)).digest for each in (*spaces, spaces[1].replace(ordered=False))]
    assert digests[:2] == ["71020fc321039e0d", "5996f8f75cf609c4"]
    assert len(set(digests)) == 4


@pytest.mark.full
def test_black_box_sees_each_logarithmic_integer_once():
    seen = []
    problem = Problem.from_numpy(lambda n: seen.append(int(n)) or 1.0 * n, Integer(1, 40, log=True))
    jaxcop.minimize(problem, DE, max_evals=100)
    assert sorted(seen) == list(range(1, 41))


@pytest.mark.parametrize("step", [0, 1, -1])
def test_a_step_reaches_every_other_category_alike(step):
    space = Choice(range(7), ordered=False)
    x = jnp.full((6000, 1), space.encode(np.asarray(2), float) + step)
    moved = jax.jit(categories.redrawn, static_argnums=3)(space, jax.random.key(0), x, False)
    counts = np.bincount(space.decode(moved)[:, 0], minlength=7)
    assert counts[2] == (6000 if step == 0 else 0)
    assert step == 0 or np.abs(np.delete(counts, 2) - 1000).max() < 120


def test_a_noisy_point_keeps_its_category_when_measured_again():
    space = [Choice(range(7), ordered=False), Real(0, 1)]
    x = jnp.tile(jnp.c_[jnp.zeros(50), jnp.linspace(0, 1, 50)], (2, 1))
    moved = jax.jit(categories.redrawn, static_argnums=3)(space, jax.random.key(0), x, True)
    assert (moved[:50] == moved[50:]).all()
    assert len(np.unique(moved[:, 0])) == 6


@pytest.mark.full
def test_functions_and_results_read_records_by_name():
    problem = Problem(
        lambda x: x["steel"]["price"].sum(),
        {"steel": Choice(STEELS, shape=2, ordered=False)},
        ineq=lambda x: {"strong": jnp.array([200, 100]) - x["steel"]["strength"]},
    )
    runs = jaxcop.minimize(problem, DE, max_evals=200, seed=[0, 1])
    assert list(runs.x["steel"]) == ["strength", "price", "bolts"]
    assert runs.x["steel"]["bolts"].tolist() == [[6, 4]] * 2
    assert "strong[0] -50, strong[1] -20" in str(runs[0])
    assert problem.evaluate(runs[0].x).fun == problem.evaluate({"steel": STEELS[1::-1]}).fun == 2.8
    assert jax.vmap(problem.evaluate)(runs.x).fun.tolist() == [2.8, 2.8]
    again = jax.eval_shape(lambda x: jaxcop.minimize(problem, DE, starts=x, max_evals=20), runs.x)
    assert again.x["steel"]["price"].shape == (2,)
    with pytest.raises(ValueError, match="outside its values"):
        problem.evaluate({"steel": [STEELS[0] | {"price": 2}] * 2})


def test_black_box_gets_the_listed_record_and_an_edit_reaches_jax():
    listed = [dict(each) for each in STEELS]
    box = Problem.from_numpy(lambda steel: float(steel is listed[1]), Choice(listed))
    assert box.evaluate(listed[1]).fun == 1
    problem = Problem(lambda steel: steel["price"], Choice(listed))
    assert problem.evaluate(listed[1]).fun == 1.8
    listed[1]["price"] = 2.5
    assert problem.evaluate(listed[1]).fun == 2.5


def test_nearest_brings_starts_in():
    space = {
        "width": Real(0, 1),
        "teeth": Integer(3, 9),
        "size": Choice([1.0, 4.0]),
        "steel": Choice(STEELS[:2]),
        "finish": Choice(["raw", "painted"]),
        "order": Permutation(2),
    }
    old = {
        "width": [0.5, 7],
        "teeth": [1, 4.6],
        "size": [3, 1],
        "steel": jax.tree.map(lambda *each: np.array(each), STEELS[2], STEELS[0]),
        "finish": np.array(["painted", "gilded"], object),
        "order": [[1, 0], [0, 1]],
    }
    with pytest.raises(ValueError, match="nearest"):
        jaxcop.Optimizer({"width": space["width"]}, DE, starts=old)
    new = jaxcop.nearest(space, old)
    expected = [[0.5, 1], [3, 5], [4, 1], STEELS[1::-1], ["painted", "raw"], old["order"]]
    assert [np.asarray(each).tolist() for each in new.values()] == expected
    jaxcop.Optimizer(space, DE, starts=new)
    assert jaxcop.nearest(space["finish"], "painted") == "painted"
    with pytest.raises(ValueError, match="not finite"):
        jaxcop.nearest(Real(0, 1), np.nan)


def test_patience_tells_progress_from_a_change_of_members():
    @jax.jit
    def improvements(fronts):
        def step(progress, fun):
            return stalling.update(progress, Population(fun, fun, jnp.zeros(len(fun))))

        first = stalling.start(Population(fronts[0], fronts[0], jnp.zeros(fronts.shape[1])))
        return jax.lax.scan(step, first, fronts)[1]

    t = np.random.default_rng(0).random((300, 100))
    fronts = np.stack([t**2, 1e6 * (1 - t) ** 2], axis=-1)
    assert improvements(fronts)[100:].sum() <= 1
    creeping = fronts - 1e-4 * np.arange(300)[:, None, None] * [1, 1e6]
    assert np.asarray(improvements(creeping)).reshape(-1, 20).any(axis=1).all()


@pytest.mark.full
def test_patience_ends_a_front_that_has_converged():
    problem = Problem(lambda x: [jnp.sum(x**2), jnp.sum((x - 1) ** 2)], Real(-2, 2, shape=2))
    result = jaxcop.minimize(problem, "nsga2", patience=20, max_evals=30_000)
    t = np.linspace(0, 1, 500)
    assert result.status == Status.PATIENCE
    assert jaxcop.metrics.igd(result.front().fun, np.c_[2 * t**2, 2 * (1 - t) ** 2]) < 0.012


def test_a_lucky_draw_says_so():
    problem = Problem(lambda x, key: x + jax.random.normal(key), Real(0, 1), noisy=True)
    with pytest.warns(UserWarning, match="luckiest"):
        result = jaxcop.minimize(problem, DE, max_evals=30)
    assert result.lucky
    assert result.to_dict()["lucky"] is True
    assert "luckiest" in str(result)
