"""OpenES, SepCMAES, CMAES and LSHADE beside other libraries' versions, without constraints.

Both sides get the same start, population, step size, optimizer and budget.
"""

import functools

import click
import jax
import jax.numpy as jnp
import numpy as np
import optax
from common import out_option, pin, publish, timed

import jaxcop
from jaxcop.errors import require

SEEDS, POP, SIGMA = range(5), 32, 0.1


def sphere(x):
    return ((x - 1) ** 2).sum()


def ellipsoid(x):
    return (np.logspace(0, 4, len(x)) * (x - 1) ** 2).sum()


def schwefel(x):
    return ((x - 1).cumsum() ** 2).sum()


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def rastrigin(x):
    return ((x - 1) ** 2 + 10 - 10 * x.__array_namespace__().cos(2 * np.pi * (x - 1))).sum()


def adam(evals):
    return optax.adam(optax.cosine_decay_schedule(0.03, evals // POP))


def evosax(name, function, dim, evals):
    """Return a compiled run, from a seed to its best value."""
    algorithms, start = require("evosax.algorithms", "bench"), jnp.zeros(dim)
    if name == "openes":
        steps = {"optimizer": adam(evals), "std_schedule": optax.constant_schedule(SIGMA)}
        strategy = algorithms.Open_ES(POP, start, **steps)
        params = strategy.default_params
    else:
        strategy = algorithms.Sep_CMA_ES(POP, start)
        params = strategy.default_params.replace(std_init=SIGMA)

    def generation(state, keys):
        x, state = strategy.ask(keys[0], state, params)
        state = strategy.tell(keys[1], x, jax.vmap(function)(x), state, params)[0]
        return state, None

    @jax.jit
    def run(seed):
        keys = jax.random.split(jax.random.key(seed), (evals // POP, 2))
        state = jax.lax.scan(generation, strategy.init(keys[0, 0], start, params), keys)[0]
        return jnp.minimum(state.best_fitness, function(state.mean))

    return run


def ours(name, function, dim, evals):
    settings = {"optimizer": adam(evals)} if name == "openes" else {}
    solver = jaxcop.solvers.get(name, pop_size=POP, sigma=SIGMA, **settings)
    problem = jaxcop.Problem(function, jaxcop.Real(-100, 100, shape=dim))
    options = {"x0": np.zeros(dim), "max_evals": evals}
    return lambda seed: jaxcop.minimize(problem, solver, seed=seed, **options).fun


def beside_evosax():
    cases = [(sphere, 1000, 20_000), (ellipsoid, 100, 20_000), (rosenbrock, 100, 20_000)]
    for name in ("openes", "sepcmaes"):
        for case in cases:
            row = {"Solver": name, "Function": case[0].__name__, "Variables": case[1]}
            for label, make in {"jaxcop": ours, "evosax": evosax}.items():
                run = make(name, *case)
                seconds, values = np.median([timed(run, seed) for seed in SEEDS], axis=0)
                row |= {label: f"{values:.3g}", f"{label}, evals/s": f"{case[2] / seconds:,.0f}"}
            yield row


def beside_pycma(dim=20, target=1e-8):
    cma = require("cma", "bench")
    for function in (sphere, ellipsoid, rosenbrock):
        options = {"ftarget": target, "verbose": -9}
        start = functools.partial(cma.CMAEvolutionStrategy, np.zeros(dim), SIGMA)
        theirs = [start(options | {"seed": 1 + s}).optimize(function).countevals for s in SEEDS]
        problem = jaxcop.Problem(function, jaxcop.Real(-100, 100, shape=dim))
        solver, options = jaxcop.solvers.CMAES(sigma=SIGMA), {"target": target, "max_evals": 10**5}
        runs = jaxcop.minimize(problem, solver, x0=np.zeros(dim), seed=SEEDS, **options)
        found = {"jaxcop": runs.evals, "pycma": theirs}
        yield {"Function": function.__name__} | {
            k: f"{np.median(v):,.0f}" for k, v in found.items()
        }


def beside_genoxide(dim=10, evals=15_000, seeds=range(15)):
    genoxide = require("genoxide", "bench")
    genome = genoxide.Real((-5.0, 5.0), length=dim)
    for function in (schwefel, rosenbrock, rastrigin):
        start = functools.partial(genoxide.De, genome, l_shade=evals, objective="minimize")
        theirs = [start(seed=s).run(function, evaluations=evals).best_fitness for s in seeds]
        problem = jaxcop.Problem(function, jaxcop.Real(-5, 5, shape=dim))
        runs = jaxcop.minimize(problem, "lshade", max_evals=evals, seed=seeds)
        found = {"jaxcop": runs.fun, "genoxide": theirs}
        yield {"Function": function.__name__} | {k: f"{np.median(v):.2g}" for k, v in found.items()}


PEERS = {
    "evosax": ("Median value after 20,000 evaluations", beside_evosax),
    "pycma": ("CMA-ES in 20 variables: median evaluations to 1e-8", beside_pycma),
    "genoxide": ("L-SHADE in 10 variables: median value after 15,000 evaluations", beside_genoxide),
}


@click.command(help=__doc__)
@click.argument("peers", nargs=-1, type=click.Choice(list(PEERS)))
@out_option
def main(peers, out):
    pin(1)
    chosen = [PEERS[name] for name in peers or PEERS]
    publish(out, "strategies", {title: list(rows()) for title, rows in chosen})


if __name__ == "__main__":
    main()
