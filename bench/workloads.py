"""Time to solution on problems as users write them, beside SciPy's DE, pycma and evosax.

Run `python bench/workloads.py`, or name some workloads. Everything runs on one core. The other
libraries get the same compiled function, a batch at a time, with a penalty for the constraints.
"""

import functools

import click
import common
import jax
import jax.numpy as jnp
import numpy as np
from applications import APPLICATIONS
from peers import PENALTY, peer

import jaxcop

MAX_EVALS = 200_000
SPREAD = 0.25  # Of CMA-ES at the start, as a share of the box.


def scorer(problem, target):
    """Return a function from rows in the unit box to scores, and whether one is a solution."""
    lower, upper = problem.space.lower, problem.space.upper

    def scores(rows):
        found = jax.vmap(problem.evaluate)(lower + rows * (upper - lower))
        score = jnp.minimum(jnp.nan_to_num(found.fun + PENALTY * found.violation, nan=1e30), 1e30)
        return score, jnp.any(found.feasible & (found.fun <= target))

    return jax.jit(scores)


def ours(solver, problem, target, limit):
    def solve(seed):
        options = {"max_evals": MAX_EVALS, "target": target, "fused": True}
        result = jaxcop.minimize(problem, solver, seed=seed, **options)
        return result.status == jaxcop.Status.TARGET

    return solve


def scipy_de(problem, target, limit):
    optimize, scores = peer("scipy.optimize"), scorer(problem, target)
    (dim,) = problem.space.shape

    def solve(seed):
        solved, deadline = False, common.clock() + limit

        def objective(columns):
            nonlocal solved
            values, now = scores(columns.T)
            solved |= bool(now)
            return np.asarray(values)

        optimize.differential_evolution(
            objective,
            [(0, 1)] * dim,
            maxiter=MAX_EVALS // (15 * dim) - 1,
            callback=lambda intermediate_result: solved or common.clock() > deadline,
            rng=seed,
            **{"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"},
        )
        return solved

    return solve


def pycma(problem, target, limit):
    cma, scores = peer("cma"), scorer(problem, target)

    def solve(seed):
        settings = {"bounds": [0, 1], "maxfevals": MAX_EVALS, "seed": seed + 1, "verbose": -9}
        centre, deadline = np.full(problem.space.shape, 0.5), common.clock() + limit
        strategy = cma.CMAEvolutionStrategy(centre, SPREAD, settings)
        while not strategy.stop() and common.clock() < deadline:
            rows = strategy.ask()
            values, solved = scores(np.array(rows))
            if solved:
                return True
            strategy.tell(rows, values.tolist())
        return False

    return solve


def evosax_cma(problem, target, limit):
    algorithms, scores = peer("evosax.algorithms"), scorer(problem, target)
    centre = np.full(problem.space.shape, 0.5)
    size = 4 + int(3 * np.log(len(centre)))

    @jax.jit
    def solve(seed):
        params = strategy.default_params.replace(std_init=SPREAD)

        def generation(carry):
            state, key, evals, _ = carry
            key, ask_key, tell_key = jax.random.split(key, 3)
            rows, state = strategy.ask(ask_key, state, params)
            inside = jnp.clip(rows, 0, 1)
            values, solved = scores(inside)
            values += jnp.sum((rows - inside) ** 2, axis=1)  # It knows no bounds.
            return (
                strategy.tell(tell_key, rows, values, state, params)[0],
                key,
                evals + size,
                solved,
            )

        first_key, key = jax.random.split(jax.random.key(seed))
        start = (strategy.init(first_key, centre, params), key, 0, False)
        return jax.lax.while_loop(lambda c: (c[2] < MAX_EVALS) & ~c[3], generation, start)[3]

    strategy = algorithms.CMA_ES(size, jnp.asarray(centre))
    return solve


CONTENDERS = {
    "jaxcop Auto": functools.partial(ours, "auto"),
    "jaxcop DE": functools.partial(ours, "de"),
    "SciPy DE": scipy_de,
    "pycma": pycma,
    "evosax CMA-ES": evosax_cma,
}


def measure(solve, seeds):
    """Time the seeds. Seed 0 runs twice, and the difference is what compiling takes."""
    first = common.timed(solve, 0)[0]
    seconds, solved = np.array([common.timed(solve, seed) for seed in range(seeds)], float).T
    median = np.median(np.where(solved, seconds, np.inf))

    def shown(value):
        return f"{value:.3g}" if value < np.inf else "not solved"

    return {
        "solved": f"{solved.sum():.0f} of {seeds}",
        "seconds, compiled": shown(median),
        "with compiling": shown(median + max(first - seconds[0], 0)),
    }


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(APPLICATIONS)))
@click.option("--seeds", default=3, type=click.IntRange(1), show_default=True)
@click.option(
    "--limit", default=3.0, show_default=True, help="Seconds for a run of SciPy or pycma."
)
@click.option("--skip", multiple=True, type=click.Choice(list(CONTENDERS)))
@common.out_option
def main(names, seeds, limit, skip, out):
    common.pin(1)
    common.without_caches()
    tables = {}
    for name in names or APPLICATIONS:
        problem, target = APPLICATIONS[name]()
        tables[f"{name}, to {target:.4g}"] = [
            {"": contender} | measure(prepare(problem, target, limit), seeds)
            for contender, prepare in CONTENDERS.items()
            if contender not in skip
        ]
    common.publish(out, "workloads", tables)


if __name__ == "__main__":
    main()
