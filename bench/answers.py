"""How long a user waits for the default solvers, and what keeping them apart from functions costs.

Run `python bench/answers.py`, or name the parts: `waits`, `forms`, `memory`.
"""

import os
import resource
import subprocess
import sys
import tempfile

import click
import common
import jax
import jax.numpy as jnp
import numpy as np

import jaxcop

ONLY_JAX = """
import jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
jnp.zeros(1).block_until_ready()
"""
PROBLEMS = """
import time, jax, jax.numpy as jnp, jaxcop
jax.config.update("jax_enable_x64", True)

def problem(c, several):
    cost = lambda x: (x[0] - c) ** 3 + (x[1] - 20) ** 3
    return jaxcop.Problem(
        (lambda x: [cost(x), -x[1]]) if several else cost,
        jaxcop.Real([13, 0], [100, 100]),
        ineq=lambda x: [100 - jnp.sum((x - 5) ** 2), (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81],
    )

def seconds(problem, **options):
    began = time.perf_counter()
    jaxcop.minimize(problem, **options).fun.block_until_ready()
    return time.perf_counter() - began
"""
SOLVE = PROBLEMS + "print(jaxcop.minimize(problem({c}, {several})))"
WITHIN = (
    PROBLEMS
    + """
from statistics import median
first = problem(10, {several})
seconds(first)
print(median(seconds(problem(9 + n / 64, {several})) for n in range(5)))
for fused in (None, True):
    print(median([seconds(first, fused=fused) for _ in range(6)][1:]))
"""
)
LABELS = (
    "A new process, with an empty cache",
    "A new process, with the same function",
    "A new process, with a new function",
    "A new function in the same process",
    "The same call again",
    "The same call again, with `fused=True`",
)


def waits(several, rounds):
    """Return the seconds of a bare start of JAX, and those of each wait."""
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"XDG_CACHE_HOME": cache, "JAX_ENABLE_COMPILATION_CACHE": "0"}

        def process(script, c=10):
            line = [sys.executable, "-c", script.format(c=c, several=several)]
            return common.timed(subprocess.check_output, line, env=settings)

        first = process(SOLVE)[0]
        turns = [
            [process(ONLY_JAX)[0], process(SOLVE)[0], process(SOLVE, 10.5 + n / 64)[0]]
            for n in range(rounds)
        ]
        bare, *later = np.median(turns, 0)
        return bare, [first, *later, *map(float, process(WITHIN)[1].split())]


def ratio(one, other, rounds):
    """Return the median ratio of two calls' times. They take turns, and the first compiles."""
    turns = [[common.timed(call)[0] for call in (one, other)] for _ in range(1 + rounds)][1:]
    return f"{np.median([a / b for a, b in turns]):.2f}"


def stepped_by_fused(name, seeds, rounds):
    problem = jaxcop.problems.get(name)
    forms = [
        lambda fused=fused: jaxcop.minimize(problem, seed=range(seeds), fused=fused)
        for fused in (False, True)
    ]
    return ratio(*forms, rounds)


def own_loop_by_minimize(name, solver, rounds, generations=100):
    problem, seeds, budget = jaxcop.problems.get(name), np.arange(16), 100 * generations
    solver, found = jaxcop.solvers.get(solver, pop_size=100), problem.evaluate(problem.space.lower)
    sizes = {"n_objectives": found.fun.size, "n_ineq": found.ineq.size}
    search = jaxcop.ask_tell(problem.space, solver, max_evals=budget, **sizes)

    def step(state, _):
        x, state = search.ask(state)
        return search.tell(state, *jax.vmap(problem.evaluate)(x)[:2]), None

    def own(seed):
        return search.result(jax.lax.scan(step, search.init(seed), length=generations)[0])

    def whole(seed):
        return jaxcop.minimize(problem, solver, seed=seed, max_evals=budget)

    own, whole = (jax.jit(jax.vmap(each)) for each in (own, whole))
    return ratio(lambda: own(seeds), lambda: whole(seeds), rounds)


def memory(problems):
    """Yield the peak memory after each hundred problems, each a function with data of its own."""
    for count in range(1, problems + 1):
        data = np.random.default_rng(count).random(50_000)
        problem = jaxcop.Problem(
            lambda x, data=data, count=count: jnp.sum((x - data[:2]) ** 2) + x[0] / count,
            jaxcop.Real(0, 1, shape=2),
        )
        jaxcop.minimize(problem, max_evals=200)
        if count % 100 == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            yield {"problems": count, "peak MB": peak >> (20 if sys.platform == "darwin" else 10)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["waits", "forms", "memory"]))
@click.option("--rounds", default=5, type=click.IntRange(1), show_default=True)
@click.option("--problems", default=500, type=click.IntRange(100), show_default=True)
@common.out_option
def main(parts, rounds, problems, out):
    common.pin(2)
    tables = {}
    if "memory" in parts or not parts:
        tables["Different problems in one process"] = list(memory(problems))
    if "waits" in parts or not parts:
        rows = [{"": label} for label in ("A bare start of JAX", *LABELS)]
        for several, solver in enumerate(("Auto", "AutoFront")):
            bare, found = waits(bool(several), rounds)
            for row, seconds in zip(rows, (bare, *found), strict=True):
                row[solver] = f"{seconds:.3g} s ({seconds / bare:.2g})"
        tables["The README's problem, in seconds and in bare starts"] = rows
    if "forms" in parts or not parts:
        tables["Ratios of times"] = [
            {"": "Two programs / fused, g07, 1 seed", "ratio": stepped_by_fused("g07", 1, rounds)},
            {"": "The same with 30 seeds", "ratio": stepped_by_fused("g07", 30, rounds)},
            {"": "`ask_tell` / `minimize`, DE", "ratio": own_loop_by_minimize("g07", "de", rounds)},
            {"": "The same for NSGA2", "ratio": own_loop_by_minimize("zdt1", "nsga2", rounds)},
        ]
    common.publish(out, "answers", tables)


if __name__ == "__main__":
    main()
