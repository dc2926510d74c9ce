"""Models as variables: pytrees that can be called, with leaves that are not arrays."""

import json
import pickle
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop import Problem, Real
from jaxcop.core import encoding
from jaxcop.solvers import DE, NSGA2

INPUT = np.array([0.5, -1.0])
SMALL = {"solver": DE(pop_size=8), "max_evals": 40}


class Layer(NamedTuple):
    weights: Any
    activation: Any = np.tanh
    repeats: int = 2

    def __call__(self, x):
        return sum(self.activation(self.weights * x) for _ in range(self.repeats))


def squash(x):
    return x / (1 + abs(x))


def loss(model):
    return ((model(INPUT) - 0.3) ** 2).sum()


def equinox_model():
    eqx = pytest.importorskip("equinox")
    network = eqx.nn.MLP(2, 1, 3, 1, activation=jnp.tanh, key=jax.random.key(0))
    return eqx.nn.Sequential([network, eqx.nn.Dropout(0.25, inference=True)])


def flax_model():
    nnx = pytest.importorskip("flax.nnx")
    rngs = nnx.Rngs(0)
    dropout = nnx.Dropout(0.25, deterministic=True, rngs=rngs)
    return nnx.Sequential(nnx.Linear(2, 3, rngs=rngs), jnp.tanh, dropout)


LAYER = Layer(np.array([0.1, 0.2]), squash)
PROBLEM = Problem(loss, Real.like(LAYER, -3, 3))


@pytest.mark.parametrize(
    ("build", "genes"),
    [(lambda: LAYER, 2), (equinox_model, 13), pytest.param(flax_model, 9, marks=pytest.mark.full)],
)
def test_a_whole_model_goes_in_and_comes_back(build, genes):
    model = build()
    problem = Problem(loss, Real.like(model, -3, 3))
    assert encoding.count_genes(problem.space) == genes
    assert problem.evaluate(model).fun == pytest.approx(loss(model))
    runs = jaxcop.minimize(problem, x0=model, seed=range(2), **SMALL)
    best = runs[1]
    assert type(best.x) is type(model)
    assert loss(best.x) == pytest.approx(best.fun)
    assert best.fun <= loss(model) + 1e-6
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(best.replace(evals=None)))
    assert json.dumps(runs.to_dict())
    assert "Tracer" not in repr(problem) + repr(best)


def test_which_leaves_become_variables():
    def genes(tree):
        return encoding.count_genes(Real.like(tree, 0, 1))

    assert genes({"gain": 1, "label": "a", "counts": np.arange(3), "model": LAYER}) == 6
    assert genes(Layer(1.0, squash, 2)) == 2  # With no arrays, its numbers are its parameters.
    assert genes(jax.eval_shape(lambda: {"w": jnp.ones(4)})) == 4
    space = Real.like(LAYER, Layer(np.array([-1, -2]), None, None), 3)
    assert space.weights.lower.tolist() == [-1, -2]


def test_a_result_with_a_model_is_pickled_and_passes_through_jit():
    best = jaxcop.minimize(PROBLEM, x0=LAYER, seed=range(2), **SMALL)[0]
    for copy in (pickle.loads(pickle.dumps(best)), jax.jit(lambda result: result)(best)):
        assert copy.x.activation is squash
        assert loss(copy.x) == pytest.approx(best.fun)


def test_a_black_box_and_an_optimizer_get_whole_models():
    best = jaxcop.minimize(Problem.from_numpy(loss, PROBLEM.space), **SMALL)
    assert loss(best.x) == pytest.approx(best.fun)
    optimizer = jaxcop.Optimizer(PROBLEM.space, **SMALL)
    models = optimizer.ask()
    optimizer.tell(((models(INPUT) - 0.3) ** 2).sum(1), x=models)
    assert loss(optimizer.result().x) == pytest.approx(optimizer.result().fun)


@pytest.mark.full
def test_a_model_under_jit_with_a_callback_and_a_checkpoint(tmp_path):
    best = jax.jit(lambda seed: jaxcop.minimize(PROBLEM, seed=seed, **SMALL))(0)
    assert loss(best.x) == pytest.approx(best.fun)
    options = SMALL | {"checkpoint": tmp_path / "run", "x0": LAYER, "every": 1}
    jaxcop.minimize(PROBLEM, callback=lambda so_far: loss(so_far.x) >= 0, **options)
    best = jaxcop.minimize(PROBLEM, **options)
    assert (best.evals, loss(best.x)) == (40, pytest.approx(best.fun))


@pytest.mark.full
def test_a_front_of_models_starts_another_run():
    problem = Problem(lambda net: [loss(net), (net.weights**2).sum()], PROBLEM.space)
    front = jaxcop.minimize(problem, NSGA2(pop_size=8), max_evals=40).front()
    np.testing.assert_allclose(((front.x(INPUT) - 0.3) ** 2).sum(1), front.fun[:, 0])
    again = jaxcop.minimize(problem, NSGA2(pop_size=8), max_evals=8, starts=front.x)
    assert again.front().fun[0, 0] <= front.fun[0, 0]


@pytest.mark.full
def test_a_study_stores_the_variables_of_a_model(tmp_path):
    stated = jaxcop.study.Study(
        problems=[PROBLEM.replace(name="layer")], solvers="de", seeds=2, max_evals=200
    )
    assert not jaxcop.study.sweep(stated, tmp_path).failures
    row = jaxcop.study.load(tmp_path, arrays="x").iloc[0]
    assert loss(LAYER._replace(weights=row["x"])) == pytest.approx(row["fun"])
