"""Results by name, and a front's table, compromise and plot."""

import collections
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxcop
from jaxcop import Front, Problem, Real
from jaxcop.core.functions import Program
from jaxcop.core.names import Names, form_of
from jaxcop.core.problem import functions_of

SPACE = {"width": Real(1, 2), "depth": Real(0, 1, shape=2)}
SOLVER, BUDGET = jaxcop.solvers.NSGA2(pop_size=8), 24
Loads = collections.namedtuple("Loads", "wind snow")


def beam(x):
    width = x["width"]
    limits = {"stress": 1.2 - width, "sag": Loads(x["depth"] - 3, -width), "width": width - 9}
    return {"mass": width, "cost": 100 / width}, limits, None


def check(found):
    fun, ineq, eq = found.named
    width = np.asarray(found.x["width"])
    assert (list(fun), list(ineq), eq) == (["mass", "cost"], ["stress", "sag", "width"], None)
    np.testing.assert_allclose(fun["mass"], width)
    np.testing.assert_allclose(found.fun[..., 0], 100 / width)
    np.testing.assert_allclose(ineq["stress"], 1.2 - width)
    np.testing.assert_allclose(ineq["sag"].wind, found.x["depth"] - 3)
    np.testing.assert_allclose(ineq["sag"].snow, -width)


@pytest.fixture(scope="module")
def runs():
    return jaxcop.minimize(
        Problem.from_function(beam, SPACE), SOLVER, max_evals=BUDGET, seed=[0, 1]
    )


def test_runs_fronts_and_designs_have_their_own_values_by_name(runs):
    front = runs[1].front()
    for found in (runs, runs[0], front, front.compromise(), jax.jit(lambda same: same)(runs)):
        check(found)
        check(pickle.loads(pickle.dumps(found)))
    np.testing.assert_allclose(jax.vmap(lambda r: r.named.fun["mass"])(runs), runs.x["width"])
    assert f"mass {front.x['width'].min():.6g} to" in str(runs[1])
    assert "cost" in str(runs)
    json.dumps(runs.to_dict())


def test_a_front_is_still_a_pair(runs):
    x, fun = front = runs[0].front()
    assert (front._fields, len(jax.tree.leaves(front))) == (("x", "fun"), 3)
    assert Front(x, fun).ineq is None
    assert jax.tree.map(lambda field: field[:1], front).ineq is None


def test_table_has_a_column_per_name(runs):
    front = runs[0].front()
    table = front.to_frame()
    assert list(table) == [
        *("x.width", "depth[0]", "depth[1]", "mass", "cost", "stress"),
        *("sag.wind[0]", "sag.wind[1]", "sag.snow", "ineq.width"),
    ]
    np.testing.assert_allclose(table["sag.wind[1]"], table["depth[1]"] - 3)
    np.testing.assert_allclose(table["cost"], 100 / table["x.width"])


def test_table_spreads_a_black_box_record_and_keeps_none():
    steels = np.array([{"name": "S235", "price": 1}, {"name": None, "price": 2.5}])
    table = Front({"steel": steels}, np.eye(2)).to_frame()
    assert table.iloc[:, :2].to_dict("list") == {
        "steel.name": ["S235", None],
        "steel.price": [1, 2.5],
    }


def test_names_are_no_part_of_the_program():
    def program(first, second) -> Program:
        problem = Problem(lambda x: {first: x, second: -x}, Real(0, 1))
        return functions_of(problem.anonymous()).program

    one, other = program("a", "b"), program("c", "d")
    assert (one, hash(one)) == (other, hash(other))
    assert one.forms != other.forms


def test_a_list_stacks_with_a_vector_but_not_with_a_dict():
    listed, vector, named = (
        Names((form_of(fun), None, None)) for fun in ([1.0, 2.0], np.ones(2), {"a": 1, "b": 2})
    )
    assert listed == vector == Names() != named


@pytest.mark.full
def test_names_inside_jit_and_vmap():
    problem = Problem.from_function(beam, SPACE)
    solve = jax.vmap(lambda seed: jaxcop.minimize(problem, SOLVER, seed=seed, max_evals=BUDGET))
    check(jax.jit(solve)(jnp.arange(2)))


@pytest.mark.full
def test_black_box_inside_jit_learns_its_names():
    problem = Problem.from_numpy(beam, SPACE, joint=True)
    shapes = jax.eval_shape(lambda: jaxcop.minimize(problem, SOLVER, max_evals=BUDGET).named)
    assert shapes.ineq["sag"].wind.shape == (8, 2)


@pytest.mark.parametrize("vectorized", [False, True])
def test_black_box_has_names(vectorized):
    calls = iter(range(99))

    def failing_at_first(x):
        return beam(x) if vectorized or next(calls) else np.nan

    problem = Problem.from_numpy(failing_at_first, SPACE, joint=True, vectorized=vectorized)
    for front in jaxcop.minimize(problem, SOLVER, max_evals=BUDGET, seed=[0, 1]).front():
        check(front)


def optimizer():
    return jaxcop.Optimizer(SPACE, SOLVER, n_objectives=2, max_evals=BUDGET)


def test_optimizer_keeps_names_in_its_file(tmp_path):
    own = optimizer()
    own.tell(*beam(own.ask()))
    ids, x = own.ask(1, ids=True)
    own.tell(*beam(jax.tree.map(lambda rows: rows[0], x)), ids=ids[0])
    fun, ineq, _ = beam(own.ask())
    own.tell([dict(zip(fun, row, strict=True)) for row in zip(*fun.values(), strict=True)], ineq)
    fun, ineq, _ = beam(own.ask())
    own.tell({name: values.tolist() for name, values in fun.items()}, ineq)
    own.save(tmp_path / "run.npz")
    check(optimizer().load(tmp_path / "run.npz").result().front())


def test_keys_that_change_name_nothing():
    own = optimizer()
    own.tell(*beam(own.ask()))
    fun, ineq, _ = beam(own.ask())
    with pytest.warns(UserWarning, match="keys of fun differ"):
        own.tell({"mass": fun["mass"], "price": fun["cost"]}, ineq)
    named = own.result().named
    assert (named.fun.shape, "stress" in named.ineq) == ((8, 2), True)


def test_compromise_ignores_units_and_follows_weights():
    t = np.linspace(0, 1, 101)
    front = Front(t, np.c_[1000 * t + 5, 1 - t**2])  # A weighted sum would pick an end.
    assert front.compromise().x == pytest.approx((5**0.5 - 1) / 2, abs=0.01)
    assert [front.compromise(each).row for each in ([1, 0], [0, 1])] == [0, 100]
    assert front.compromise([3, 1]).x == pytest.approx((13**0.5 - 3) / 2, abs=0.01)
    with pytest.raises(ValueError, match="empty"):
        Front(t[:0], front.fun[:0]).compromise()


def test_weights_go_by_name(runs):
    front = runs[0].front()
    assert front.compromise({"cost": 0, "mass": 1}).x["width"] == front.x["width"].min()
    for weights, message in [
        ([1, 0], "ambiguous"),
        ({"mass": 1}, "an entry for each"),
        ({"mas": 1, "cost": 1}, "Did you mean mass"),
        ({"mass": -1, "cost": 1}, "not negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            front.compromise(weights)


def test_plot_puts_each_column_under_its_name(runs):
    front = runs[0].front()
    axes = front.plot(mark=front.compromise(), ax=Figure().subplots())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("mass", "cost")
    np.testing.assert_allclose(axes.collections[0].get_offsets(), front.fun[:, ::-1])
    with pytest.raises(ValueError, match="Did you mean mass"):
        front.plot("mas", "cost")


@pytest.mark.full
@pytest.mark.parametrize(("points", "objectives"), [(0, 2), (1, 4), (12, 3)])
def test_plot_keeps_names_as_text(points, objectives, tmp_path):
    name, fun = r"_$\nothing$", np.random.default_rng(0).random((points, objectives))
    front = Front({name: np.full(points, name, object), name * 2: fun[:, 0]}, fun)
    for shown, color in [((), None), ((name * 2, "fun[0]", "fun[1]"), name)]:
        front.plot(*shown, color=color, ax=Figure().subplots()).figure.savefig(tmp_path / "a.svg")
