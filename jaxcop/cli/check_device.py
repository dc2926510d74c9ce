"""`jaxcop check-device`."""

import time
from collections.abc import Callable
from typing import Any

import click
import jax
import numpy as np
from scipy import stats
from tabulate import tabulate

from jaxcop import metrics, problems, solvers
from jaxcop.api import minimize
from jaxcop.cli.options import Count
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.core.seeds import seed_words
from jaxcop.runners import accelerator, devices
from jaxcop.runners.request import Request
from jaxcop.search.job import Job, make_job
from jaxcop.search.options import check_options
from jaxcop.search.solver import Solver

COMPARED_RUNS = 30
SHORT_BATCHES = 3  # So few that differences in rounding have not yet led a run elsewhere.
SIGNIFICANCE = 1e-3


@click.command("check-device")
@click.argument("names", nargs=-1, metavar="[SOLVER]...")
@click.option("--device", type=click.Choice(["gpu", "tpu", "cpu"]), help="[default: JAX's]")
@click.option(
    "--runs",
    type=Count(),
    multiple=True,
    help="A batch to time. Repeat it for several. [default: 1, 30 and 4096, or 30 on a CPU]",
)
@click.option("--max-evals", type=Count(), default=15_000, show_default=True, help="Of each run.")
@click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64")
def command(
    names: tuple[str, ...], device: str | None, runs: tuple[int, ...], max_evals: int, dtype: str
) -> None:
    """Check each solver on a GPU against the CPU, and measure its speed on both.

    The problem is g07, or OSY for several objectives. The exit status is 1 if a check fails.
    """
    chosen = {name: solvers.get(name) for name in names or solvers.names()}
    with devices.using(device):
        used = devices.chosen()
    on_cpu = used[0].platform == "cpu"
    sizes = sorted(set(runs or ([COMPARED_RUNS] if on_cpu else [1, COMPARED_RUNS, 4096])))
    click.echo(f"{len(used)} x {used[0].device_kind}, {dtype}, JAX {jax.__version__}")
    if on_cpu:
        click.echo("This is no accelerator: the CPU stands in for one, with runs side by side.")
    rows = []
    for name, solver in chosen.items():
        click.echo(f"Checking {name}...", err=True)
        rows.append({"solver": name} | _examine(solver, used, sizes, max_evals, dtype))
    click.echo("\nMillion evaluations per second, measured after compiling. CPU is all cores.\n")
    click.echo(tabulate(rows, "keys", "pipe", disable_numparse=True))
    if failed := [row["solver"] for row in rows if row["check"] != "ok"]:
        raise click.ClickException(f"These differ from the CPU: {', '.join(failed)}.")


def _examine(
    solver: Solver, used: list[Any], sizes: list[int], max_evals: int, dtype: str
) -> dict[str, str]:
    """Return a solver's row. The checks are of the largest batch's leading runs."""
    problem = problems.get("osy" if solver.multi_objective else "g07")
    options = check_options(max_evals=max_evals, dtype=dtype)
    shape = {"n_objectives": 1 + solver.multi_objective, "eq_tol": problem.eq_tol}
    job = make_job(problem.space, solver, options, **shape)
    short, compared = (
        min(max_evals, SHORT_BATCHES * job.first_rows()),
        min(sizes[-1], COMPARED_RUNS),
    )

    def on_cpu(budget: int) -> Result:
        settings: Any = {"max_evals": budget, "dtype": dtype, "progress": False, "device": "cpu"}
        return jax.device_get(minimize(problem, job.solver, seed=range(compared), **settings))

    def in_lanes(runs: int) -> Callable[[int], Result]:
        def run(budget: int) -> Result:
            cut: Job = job.replace(max_evals=np.asarray(budget, job.max_evals.dtype))
            seeds = seed_words(range(runs))
            return accelerator.run(
                Request(problem.anonymous(dtype), cut, seeds, used, progress=False)
            )

        return run

    row, results = {}, []
    for label, run in {"CPU": on_cpu, **{f"{n:,} in lanes": in_lanes(n) for n in sizes}}.items():
        began = time.perf_counter()
        brief, compiled = run(short), time.perf_counter()
        whole = run(max_evals)
        rate = int(np.sum(whole.evals)) / (time.perf_counter() - compiled) / 1e6
        row[label] = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
        results.append((brief[:compared], whole[:compared]))
    with devices.using("cpu"):
        found = differences(problem, *results[0], *results[-1])
    return row | {"compile, s": f"{compiled - began:.0f}", "check": "; ".join(found) or "ok"}


def differences(
    problem: Problem, cpu_short: Result, cpu_whole: Result, short: Result, whole: Result
) -> list[str]:
    """Return the ways in which a device's short and whole runs are not those of the CPU."""
    tolerance = float(np.finfo(whole.fun.dtype).eps) ** 0.2

    def close(ours: Any, theirs: Any) -> np.ndarray:
        return np.isclose(ours, theirs, rtol=tolerance, atol=tolerance, equal_nan=True)

    found = []
    # A front's rows may come in another order.
    shape = (len(short.fun), -1, 1 if short.nondominated is None else short.fun.shape[-1])
    same = close(*(np.sort(each.fun.reshape(shape), axis=1) for each in (short, cpu_short)))
    if same.all(axis=(1, 2)).mean() <= 0.5:
        found.append("short runs end elsewhere")

    again = jax.vmap(problem.evaluate)(whole.x.reshape(-1, whole.x.shape[-1]))
    true = close(again.fun.reshape(whole.fun.shape), whole.fun)
    if not (true.all() and close(again.violation, whole.violation.ravel()).all()):
        found.append("x does not give the reported values")

    ours, theirs = _quality(problem, whole), _quality(problem, cpu_whole)
    differs = stats.mannwhitneyu(ours, theirs).pvalue < SIGNIFICANCE
    if differs and not close(np.median(ours), np.median(theirs)):
        found.append("whole runs differ in quality")
    return found


def _quality(problem: Problem, result: Result) -> np.ndarray:
    """Return each run's objective or its front's IGD, and infinity if it is infeasible."""
    if result.nondominated is None:
        return np.where(result.feasible, result.fun, np.inf)
    distance = metrics.igd(result.fun, problem.pareto_front(200), result.nondominated)
    return np.where(result.nondominated.any(axis=1), distance, np.inf)
