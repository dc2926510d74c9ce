"""Every solver inside other JAX programs, and other JAX programs inside every solver.

Compiling is what takes time, so one program for each solver combines all circumstances.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from testbed import every_solver, objectives

import jaxcop
from jaxcop import Problem, Real

PARAMS = {"layer": {"w": np.zeros((5, 2)), "b": np.zeros(2)}}
SIZE = 12  # Of the population, the variables and the constraints alike.
NOISE = 1e-7


def flat(params):
    return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(params)])


def roundabout_square(v):
    """Return `v @ v` by way of scatter, linear algebra, sort, scan and while_loop."""
    v = jnp.linalg.solve(2 * jnp.eye(SIZE), jnp.zeros(SIZE).at[jnp.argsort(v)].add(v))
    total, _ = lax.scan(lambda total, entry: (total + entry**2, None), 0.0, v)
    return lax.while_loop(lambda c: c[0] < 2, lambda c: (c[0] + 1, 2 * c[1]), (0, total))[1]


def best_row(result):
    if result.nondominated is None:
        return result.x, result.fun, result.violation
    row = jnp.argmin(jnp.where(result.feasible, result.fun[:, 0], jnp.inf))
    return jax.tree.map(lambda rows: rows[row], (result.x, result.fun[:, 0], result.violation))


@every_solver
def test_a_noisy_model_with_warm_starts_in_scan_under_grad_vmap_and_jit(name):
    base = jaxcop.solvers.get(name, pop_size=SIZE)

    def control(weight, centre, reach, factor):
        solver = jax.tree.map(lambda setting: factor * setting, base)

        def loss(params, key, centre):  # It closes over the traced weight.
            distance = weight * roundabout_square(flat(params) - centre)
            noise = NOISE * jax.random.uniform(key)
            return objectives(solver, distance + noise, jnp.sum(flat(params) ** 2))

        problem = Problem(
            loss,
            Real.like(PARAMS, -reach, reach),
            ineq=lambda params, *_: flat(params) - reach / 2,
            args=(centre,),
            noisy=True,
        )

        def step(x0, seed):
            result = jaxcop.minimize(problem, solver, x0=x0, seed=seed, max_evals=400)
            x, fun, violation = best_row(result)
            return x, (flat(x), fun, violation, result.evals)

        _, steps = lax.scan(step, jax.tree.map(lambda leaf: leaf - reach, PARAMS), jnp.arange(5))
        return weight * steps[1][-1] + centre * steps[0].sum(), steps

    instances = np.array([[2, 0.2, 1, 1], [2, 0.2, 1, 1], [2, 0.2, 1, 0.9], [3, 10, 40, 1]])
    sweep = jax.jit(
        jax.vmap(jax.grad(control, argnums=(0, 1, 2, 3), has_aux=True)),
        compiler_options={"xla_backend_optimization_level": 0},
    )
    gradients, (x, fun, violation, evals) = jax.device_get(sweep(*instances.T))

    weight, centre, reach, _ = instances.T[..., None, None]
    noise = fun - (weight * (x - centre) ** 2).sum(-1)
    assert np.all((noise > 0) & (noise < NOISE))
    assert np.all((-reach <= x) & (x <= reach / 2) & (violation == 0)[..., None])
    assert np.all(evals == 400)
    assert np.all(np.diff(fun) < NOISE)
    assert np.all(fun[:, -1] < 0.5 * SIZE * (weight * (reach + centre) ** 2).ravel())
    np.testing.assert_array_equal(x[0], x[1])
    # A run is a constant, so only the direct terms have a derivative.
    np.testing.assert_allclose(gradients, [fun[:, -1], x.sum((1, 2)), *np.zeros((2, 4))])
    if name in ("de", "mdedp", "nsga2"):
        assert not np.array_equal(x[0], x[2])


def test_an_objective_that_cannot_join_one_kernel_also_runs_outside_jit():
    problem = Problem(lambda params: roundabout_square(flat(params) - 0.5), Real.like(PARAMS, 0, 1))
    result = jaxcop.minimize(problem, "de", seed=[0, 1], max_evals=50_000)
    np.testing.assert_allclose(result.x["layer"]["w"], 0.5, atol=0.01)


def test_a_closure_over_a_mapped_value_is_noticed():
    def solve(centre):
        problem = Problem(lambda x: (x - centre) ** 2, Real(0, 1))
        return jaxcop.minimize(problem, "de", max_evals=5000).x

    assert jax.vmap(solve)(jnp.array([0.2, 0.7])).tolist() == pytest.approx([0.2, 0.7], abs=1e-4)
