"""How speed depends on seeds, population, dimension, precision and cores; compile time; memory.

Run `python bench/scaling.py`. It uses whichever device JAX finds.
"""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import click
import common
import jax
import jax.numpy as jnp
import numpy as np

import jaxcop
from jaxcop import solvers
from jaxcop.compiler import cache

COMMAND = "run g07 --solver mdedp --seeds 30 --max-evals 240000"


def in_new_process(cores, function, *args):
    """Call `function` where no thread, compiled program or freed memory is left from before."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, common.pin, (cores,)) as pool:
        return pool.submit(function, *args).result()


def nanoseconds(problem, solver, seeds, rounds=3, **options):
    """Return the median time per evaluation, after compilation."""
    # A GPU compiles for the number of seeds, so it must warm up with all of them.
    warm_up = 1 if jax.default_backend() == "cpu" else seeds
    jaxcop.minimize(problem, solver, seed=range(warm_up), **options)
    calls = [
        common.timed(jaxcop.minimize, problem, solver, seed=range(seeds), **options)
        for _ in range(rounds)
    ]
    return float(np.median([1e9 * seconds / np.sum(result.evals) for seconds, result in calls]))


def sphere(dim):
    space = jaxcop.Real(-5, 5, shape=dim)
    return jaxcop.Problem(lambda x: jnp.sum(x**2), space, ineq=lambda x: 1 - jnp.sum(x))


def by_seeds(seeds):
    problem, rounds = jaxcop.problems.get("g06"), 5 if seeds <= 1000 else 1
    time = nanoseconds(problem, solvers.MDEDP(), seeds, rounds, max_evals=20_000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    device = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    row = {"seeds": seeds, "ns per evaluation": time, "peak MB": peak / 1e6}
    return row | ({"device MB": device / 1e6} if device else {})


def by_population():
    problem = jaxcop.problems.get("g07")
    return [
        {"population": size}
        | {
            name: nanoseconds(problem, solvers.get(name, pop_size=size), 8, max_evals=400_000)
            for name in ("DE", "MDEDP")
        }
        for size in (20, 200, 2000, 20_000)
    ]


def by_dimension():
    return [
        {"variables": dim}
        | {
            dtype: nanoseconds(sphere(dim), solvers.DE(), 8, max_evals=50_000, dtype=dtype)
            for dtype in ("float64", "float32")
        }
        for dim in (2, 10, 100, 1000)
    ]


def on_g07(name):
    return nanoseconds(
        jaxcop.problems.get("g07"), solvers.get(name, pop_size=200), 64, max_evals=240_000
    )


def compile_seconds(name, problem):
    common.without_caches()
    jaxcop.minimize(jaxcop.problems.get(problem), name, max_evals=20_000)
    return cache.seconds_building()


def command_line(cache, arguments):
    environment = os.environ | {"XDG_CACHE_HOME": cache, "JAX_ENABLE_COMPILATION_CACHE": "0"}
    line = [sys.executable, "-m", "jaxcop", *arguments.split(), "--json"]
    seconds, output = common.timed(subprocess.check_output, line, env=environment)
    return seconds, 1e9 / json.loads(output)["evals_per_second"]


def by_cores(cores):
    counts = sorted({1, cores})
    rows = [
        {"": name} | {n: in_new_process(n, on_g07, name) for n in counts}
        for name in ("DE", "MDEDP")
    ]
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (command_line(cache, COMMAND)[0] for _ in range(2))
        longer = COMMAND.replace("30", "200")
        rows.append(
            {"": "jaxcop run"}
            | {n: in_new_process(n, command_line, cache, longer)[1] for n in counts}
        )
    rows = [
        {
            "": row[""],
            "ns, one core": row[1],
            f"ns, {cores} cores": row[cores],
            "ratio": row[1] / row[cores],
        }
        for row in rows
    ]
    return rows, [{"cold cache": cold, "warm cache": warm}]


def compile_times(cores):
    rows = []
    for name in solvers.names():
        usual, largest = ("zdt1", "dtlz2") if solvers.get(name).multi_objective else ("g07", "g16")
        times = [
            in_new_process(cores, compile_seconds, name, problem) for problem in (usual, largest)
        ]
        rows.append({"solver": name, "g07 or zdt1": times[0], "g16 or dtlz2": times[1]})
    return rows


def draw(axes, title, rows, columns):
    along = next(iter(rows[0]))
    for column in columns:
        axes.plot(
            [row[along] for row in rows], [1e3 / row[column] for row in rows], "o-", label=column
        )
    axes.set(title=title, xlabel=along, ylabel="million evaluations per second", xscale="log")
    if along == "variables":
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    if len(columns) > 1:
        axes.legend(frameon=False)


def shown(value):
    if isinstance(value, float):
        return f"{value:.3g}" if value < 100 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else value


@click.command(help=__doc__)
@click.option("--max-seeds", default=100_000, show_default=True)
@common.out_option
def main(max_seeds, out):
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [seeds for seeds in (100, 1000, 10_000, 100_000) if seeds <= max_seeds]
    seeds = [in_new_process(cores, by_seeds, count) for count in counts]
    population, dimension = in_new_process(1, by_population), in_new_process(1, by_dimension)
    speed_up, whole_command = by_cores(cores)
    tables = {
        f"MDEDP on g06, 20,000 evaluations, {cores} cores": seeds,
        "ns per evaluation on g07, one core": population,
        "ns per evaluation of DE on a constrained sphere, one core": dimension,
        "Cores, on g07": speed_up,
        f"Seconds for `jaxcop {COMMAND}`": whole_command,
        "Seconds of tracing and compiling": compile_times(cores),
    }
    for title, rows in tables.items():
        tables[title] = [{key: shown(value) for key, value in row.items()} for row in rows]
    common.publish(out, "scaling", tables)
    page, panels = common.figure(3)
    draw(panels[0], f"MDEDP on g06, {cores} cores", seeds, ["ns per evaluation"])
    draw(panels[1], "g07, one core", population, ["DE", "MDEDP"])
    draw(panels[2], "DE on a sphere, one core", dimension, ["float64", "float32"])
    page.savefig(out / "scaling.png", dpi=110)


if __name__ == "__main__":
    main()
