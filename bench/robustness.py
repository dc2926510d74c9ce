"""The default solver away from its home ground: other units, rough problems, many equalities.

Run `python bench/robustness.py`.
"""

import click
import common
import jax.numpy as jnp
import numpy as np

import jaxcop
from jaxcop.solvers import Auto

INEQUALITY_PROBLEMS = (
    "g01",
    "g02",
    "g04",
    "g06",
    "g07",
    "g08",
    "g09",
    "g10",
    "g12",
    "g16",
    "g18",
    "g19",
    "g24",
)
SHIFT = np.random.default_rng(7).uniform(-2, 2, 10)
ROTATION = np.linalg.qr(np.random.default_rng(7).normal(size=(10, 10)))[0]

# Each is zero at z = 0, which lies on the constraint.
ROUGH = {
    "kinked: Σ|Rz|": lambda z: jnp.sum(jnp.abs(jnp.sum(ROTATION * z, axis=1))),
    "kinked: max|z|": lambda z: jnp.max(jnp.abs(z)),
    "cusped: Σ√|z|": lambda z: jnp.sum(jnp.sqrt(jnp.abs(z))),
    "stepped: Σ⌊4|z|⌋²": lambda z: jnp.sum(jnp.floor(4 * jnp.abs(z)) ** 2),
    "rugged: Rastrigin": lambda z: jnp.sum(z**2 + 10 - 10 * jnp.cos(2 * jnp.pi * z)),
    "rugged: Σz²(2 + sin 1000z)": lambda z: jnp.sum(z**2 * (2 + jnp.sin(1000 * z))),
}


def in_other_units(name, seeds):
    original = jaxcop.problems.get(name)
    count = original.evaluate(original.space.upper).ineq.size

    def rescaled(x, factor, offset, weights):
        values = original.evaluate(x)
        return factor * values.fun + offset, weights * values.ineq, None

    def success(factor=1.0, offset=0.0, heavy=None):
        weights = np.where(np.arange(count) == heavy, 1e6, 1.0)
        problem = jaxcop.Problem.from_function(
            rescaled, original.space, args=(factor, offset, weights)
        )
        target = factor * (original.best_known + 0.99e-4) + offset
        runs = jaxcop.minimize(problem, seed=seeds, max_evals=500_000, target=target)
        fun = np.array([original.evaluate(x).fun for x in np.asarray(runs.x)])
        return np.mean(runs.feasible & (fun <= original.best_known + 1e-4))

    rates = {
        "as given": success(),
        "f × 1e-6": success(factor=1e-6),
        "f + 1e6": success(offset=1e6),
    }
    rates["worst constraint × 1e6"] = min(success(heavy=index) for index in range(count))
    return {"": name} | {change: f"{rate:.0%}" for change, rate in rates.items()}


def with_and_without_refinement(name, seeds):
    problem = jaxcop.Problem(
        lambda x: ROUGH[name](x - SHIFT),
        jaxcop.Real(-5, 5, shape=10),
        ineq=lambda x: jnp.sum(x - SHIFT),
    )
    row = {"": name.replace("|", r"\|")}
    for label, solver in {"Auto()": Auto(), "Auto(refine=False)": Auto(refine=False)}.items():
        runs = jaxcop.minimize(problem, solver, seed=seeds, max_evals=200_000, target=1e-4)
        row[label] = f"{np.mean(runs.status == jaxcop.Status.TARGET):.0%}, {runs.evals.mean():,.0f}"
    return row


def many_equalities(seeds):
    rng = np.random.default_rng(7)
    solution, mixing = rng.uniform(-2, 2, 100), rng.normal(size=(50, 100)) / 10

    def curved(x):
        return jnp.sin(mixing @ x) + x[:50] * x[50:] + 0.1 * x[:50] ** 3

    problem = jaxcop.Problem(
        lambda x: jnp.sum(x**2),
        jaxcop.Real(-5, 5, shape=100),
        eq=lambda x: curved(x) - curved(solution),
    )
    runs = jaxcop.minimize(problem, seed=seeds, max_evals=50_000, goal=np.finfo(float).max)
    return {
        "feasible runs": f"{runs.feasible.mean():.0%}",
        "first feasible after": f"{np.median(runs.evals_to_goal):,.0f}",
    }


@click.command(help=__doc__)
@click.option("--seeds", default=25, show_default=True)
@common.out_option
def main(seeds, out):
    seeds = range(1000, 1000 + seeds)
    tables = {
        "Successes in other units": [in_other_units(name, seeds) for name in INEQUALITY_PROBLEMS],
        "Successes and mean evaluations": [
            with_and_without_refinement(name, seeds) for name in ROUGH
        ],
        "100 variables, 50 nonlinear equalities": [many_equalities(seeds[:10])],
    }
    common.publish(out, "robustness", tables)


if __name__ == "__main__":
    main()
