"""`jaxcop run`."""

import contextlib
import json
import signal
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import jax

import jaxcop
from jaxcop.cli import summary
from jaxcop.cli.options import Count
from jaxcop.compiler import cache
from jaxcop.core.plain import plain
from jaxcop.errors import require
from jaxcop.problems import loading
from jaxcop.runners import saved
from jaxcop.search import loop
from jaxcop.search.options import choose_dtype


@click.command("run")
@click.argument("problem")
@click.option("--solver", help="A name from `jaxcop list`, or mine.py:Solver. [default: auto]")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="A solver setting.")
@click.option("--seeds", type=Count(), default=1, show_default=True, help="Number of runs.")
@click.option("--first-seed", type=int, default=0, show_default=True, help="Seed of the first run.")
@click.option("--max-evals", type=Count(), help="Evaluations that each run may use.")
@click.option("--target", type=float, help="Stop a run at this feasible objective.")
@click.option("--patience", type=Count(), help="Stop after so many generations without gain.")
@click.option("--max-time", type=float, metavar="SECONDS", help="Wall time for all the runs.")
@click.option("--checkpoint", type=click.Path(dir_okay=False), help="Save one run, and resume it.")
@click.option("--progress/--no-progress", default=None, help="Show the best value and time left.")
@click.option("--device", type=click.Choice(["cpu", "gpu", "tpu"]), help="[default: JAX's]")
@click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64")
@click.option("--fused/--no-fused", default=None, help="Compile solver and problem as one program.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object with every run.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the fronts.")
def command(
    problem: str,
    solver: str | None,
    settings: tuple[str, ...],
    seeds: int,
    first_seed: int,
    as_json: bool,
    plot: Path | None,
    **options: Any,
) -> None:
    """Solve PROBLEM, a built-in name or file.py:variable, once for each seed."""
    with _users_code(problem):
        stated = loading.load(problem)
        # Only where needed, since counting a black box's objectives costs a call.
        n_objectives = 1
        if plot is not None or (settings and not solver):
            dtype = choose_dtype(options["dtype"])
            n_objectives = loop.inspect(stated.anonymous(dtype), dtype).values.fun.size
    name = solver or type(jaxcop.solvers.default(n_objectives)).__name__
    method = (
        jaxcop.solvers.get(name, **dict(map(_setting, settings))) if solver or settings else None
    )
    if plot is not None:
        _check_plot(plot, n_objectives)

    evals_before = _evals_saved(options["checkpoint"])
    seed_range = range(first_seed, first_seed + seeds)
    # A checkpoint is to be saved first, and the user's own code may have to clean up.
    at_once = options["checkpoint"] is None and stated.black_box is None
    with _users_code(problem), _ended_by_ctrl_c(at_once), _timed() as seconds:
        result = jax.device_get(jaxcop.minimize(stated, method, seed=seed_range, **options))
    method = method or jaxcop.solvers.default(1 if result.nondominated is None else 2)
    report = summary.report(stated, result, seed_range, seconds, evals_before)
    report = {"problem": stated.name or problem, "solver": type(method).__name__} | report
    if as_json:
        runs = summary.runs(result, seed_range)
        click.echo(json.dumps(plain(report | {"runs": runs}), allow_nan=False))
    else:
        click.echo(summary.table(report))
    if plot is not None:
        from jaxcop.metrics.plots import save_fronts

        reference = None if stated.front is None else stated.pareto_front(1000)
        fronts = [front.fun for front in result.front()]
        save_fronts(plot, fronts, reference, f"{report['solver']} on {report['problem']}")


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise ValueError(f"--set takes KEY=VALUE, such as pop_size=50, not {text!r}.")
    try:
        return key.replace("-", "_"), tomllib.loads(f"value = {value.lower()}")["value"]
    except tomllib.TOMLDecodeError:
        return key.replace("-", "_"), value


def _evals_saved(checkpoint: str | None) -> int:
    exists = checkpoint is not None and Path(checkpoint).exists()
    return saved.read(checkpoint or "").evals if exists else 0


def _check_plot(path: Path, n_objectives: int) -> None:
    """Raise before the runs for whatever would spoil the plot after them."""
    if n_objectives < 2:
        raise ValueError(
            "--plot draws fronts of 2 or 3 objectives or more, but this problem has 1."
        )
    formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot needs a file name that ends in .png, .pdf or .svg, not {path}.")
    if not path.parent.is_dir():
        raise ValueError(f"--plot cannot write {path}: there is no folder {path.parent}.")


@contextlib.contextmanager
def _users_code(reference: str) -> Iterator[None]:
    """Keep what a user's file prints out of the output, and shorten what it raises."""
    located = loading.split_reference(reference)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        if located is None or str(located[0]) in str(error):
            raise
        raise ValueError(loading.explain(error, located[0])) from error


@contextlib.contextmanager
def _ended_by_ctrl_c(at_once: bool) -> Iterator[None]:
    """Let Ctrl-C end the process at once. Python would first wait for the compiler."""
    previous = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.SIG_DFL if at_once else previous)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextlib.contextmanager
def _timed() -> Iterator[dict[str, float]]:
    """Yield a dictionary that afterwards holds the seconds spent compiling and running."""
    seconds: dict[str, float] = {}
    began, compiled_before = time.perf_counter(), cache.seconds_building()
    yield seconds
    seconds["compile"] = cache.seconds_building() - compiled_before
    seconds["run"] = time.perf_counter() - began - seconds["compile"]
