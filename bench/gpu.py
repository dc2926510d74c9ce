"""Compile each solver for an H100 without a GPU, and estimate its speed from the program.

Needs JAX's CUDA plugin: `pip install ".[cuda12]"` in an environment of its own, then
`python bench/gpu.py [SOLVER...]`. docs/gpu.md explains the model. Nothing here runs on a GPU.
Each solver's kernels are listed in the folder of `--out`, the dearest first.
"""

import collections
import contextlib
import inspect
import math
import os
import time
from pathlib import Path
from unittest import mock

import click
import common
import gpu_program
import jax
import numpy as np
from jax import lax
from jax.experimental import topologies

import jaxcop
from jaxcop.compiler import disk, executables
from jaxcop.core.seeds import seed_words
from jaxcop.runners import accelerator, lanes
from jaxcop.search.job import make_job
from jaxcop.search.options import check_options

RUNS = 4096
BATCHES = (1, 30, RUNS)
H100 = """
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 minor: 7 }
gpu_device_info {
  cuda_compute_capability { major: 9 } core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 84929347584 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}
"""


@contextlib.contextmanager
def replaced(**functions):
    """Trace with some functions of `jax.lax` replaced, and leave no such trace behind."""
    jax.clear_caches()
    with mock.patch.multiple(lax, **functions):
        yield
    jax.clear_caches()


def caller():
    """Name a loop or branch by its line, or a run's own loop by its kind of step."""
    frame = inspect.currentframe().f_back.f_back
    while Path(frame.f_code.co_filename).stem in ("native", "lockstep"):
        frame = frame.f_back
    file = Path(frame.f_code.co_filename).stem
    if file == "lanes":
        return f"lanes:{frame.f_locals.get('kind', 'all')}"
    return f"{file}:{frame.f_lineno}"


def named_loop(condition, body, start, loop=lax.while_loop):
    with jax.named_scope(f"loop:{caller()}"):
        return loop(condition, body, start)


def named_branch(*arguments, branch=lax.cond):
    with jax.named_scope(f"branch:{caller()}"):
        return branch(*arguments)


def count_steps(problem, job, sample):
    """Run the accelerator's program on this CPU, and count the steps of every loop.

    A batch takes as many steps as its slowest lane. That is measured for one run and for `sample`
    runs, and extended to other batches along the logarithm of their size. A branch counts as a loop
    of one step or none.

    Returns:
        For each size of batch, the mean steps of each loop. Then the generations of the largest
        batch, and a run's mean evaluations.
    """
    entries, steps = collections.Counter(), collections.Counter()

    def counted_loop(condition, body, start, loop=lax.while_loop):
        name = caller()

        def counted(carry):
            jax.debug.callback(lambda: steps.update([name]))
            return body(carry)

        jax.debug.callback(lambda: entries.update([name]))
        return loop(condition, counted, start)

    def counted_branch(flag, taken, other, *operands, branch=lax.cond):
        name = caller()

        def counted(*operands):
            jax.debug.callback(lambda: steps.update([name]))
            return taken(*operands)

        jax.debug.callback(lambda: entries.update([name]))
        return branch(flag, counted, other, *operands)

    def elsewhere(*operands, default, **_):
        return default(*operands)

    def means(seeds):
        entries.clear(), steps.clear()
        evals = float(program(seed_words(seeds)).mean())
        jax.effects_barrier()
        # A run's own loops are counted in all, and those inside a step for each time.
        return {n: steps[n] / (1 if "lanes:" in n else entries[n]) for n in entries}, evals

    with replaced(while_loop=counted_loop, cond=counted_branch, platform_dependent=elsewhere):
        batch = jax.vmap(lambda seed: lanes.solve(problem, job, seed).evals)
        program = jax.jit(batch, compiler_options={"xla_backend_optimization_level": 1})
        (one, _), (many, evals) = means([0] * sample), means(range(sample))

    by_batch, kinds = {}, [name for name in many if "lanes:" in name and name != "lanes:all"]
    alone = {name: min(one.get(name, 0), count) for name, count in many.items()}
    for runs in BATCHES:
        reach = math.log(runs) / math.log(sample)
        counts = {name: alone[name] + reach * (many[name] - alone[name]) for name in many}
        generations = sum(map(counts.get, kinds)) or lanes.BURST * counts["lanes:all"]
        by_batch[runs] = counts | {kind: counts[kind] / counts["lanes:all"] for kind in kinds}
    return by_batch, generations, evals


def compile_for_h100(problem, job, budget, traced):
    """Return the CPU seconds that tracing and compiling take, and the program."""
    try:
        topology = topologies.get_topology_desc("", "cuda", target_config=H100, topology="1x1x1")
    except (NotImplementedError, RuntimeError) as error:
        raise click.ClickException(f'{error}\nThis needs: pip install ".[cuda12]"') from None
    mesh = topologies.make_mesh(topology, (1,), ("runs",))

    def placed(array):
        everywhere = jax.NamedSharding(mesh, jax.P())
        return jax.ShapeDtypeStruct(np.shape(array), jax.typeof(array).dtype, sharding=everywhere)

    named = replaced(while_loop=named_loop, cond=named_branch)
    with named, mock.patch.object(disk, "folder", return_value=None):
        began = time.process_time()
        if traced:
            solve = jax.jit(lambda s: jaxcop.minimize(problem, job.solver, seed=s, **budget))
            program = solve.lower(placed(np.arange(RUNS))).compile()
        else:
            shared = jax.tree.map(placed, (problem, job))
            program = accelerator._compile(shared, mesh, RUNS, RUNS, False)
        return time.process_time() - began, program


def cpu_rate(problem, solver, budget):
    """Return the evaluations that this core makes in a second of its time."""

    def rate(runs):
        began = time.process_time()
        evals = np.sum(
            np.asarray(jaxcop.minimize(problem, solver, seed=range(runs), **budget).evals)
        )
        return float(evals) / (time.process_time() - began)

    rate(8)  # Compiles.
    # Half a second of runs hides the call's own cost. Other work can only slow them down.
    runs = math.ceil(0.5 * rate(8) / budget["max_evals"])
    return max(rate(runs) for _ in range(3))


def describe(seconds, program, steps, generations, evals):
    """Return a row of the table of programs."""
    found = gpu_program.profile(program.as_text(), steps)
    moved = sum(each.bytes * each.launches for each in found.kernels) / RUNS
    in_loops = collections.Counter()
    for each in found.kernels:
        if each.loops and not each.loops[-1].startswith(("lanes:", "counted")):
            in_loops[each.loops] += each.bytes / RUNS
    return {
        "compile, CPU s": f"{seconds:.0f}",
        "memory, MB": f"{executables.program_bytes(program) / 1e6:,.0f}",
        "launches": f"{sum(each.launches for each in found.kernels) / generations:.0f}",
        "waits": f"{found.waits / generations:.1f}",
        "MB": f"{moved * RUNS / generations / 1e6:,.0f}",
        "kB per evaluation": f"{moved / evals / 1e3:.2f}",
        "inner step, kB per run": f"{max(in_loops.values(), default=0) / 1e3:.0f}",
    }


def listing(program, steps):
    """Return the steps of each loop, and the kernels by their share of an H100's time."""
    found, card = gpu_program.profile(program.as_text(), steps), gpu_program.CARDS["H100"]
    lines = [f"{count:9.1f} steps of {name}" for name, count in steps.items()]
    for each in sorted(found.kernels, key=lambda each: -each.seconds(card, 1)):
        share = each.seconds(card, 1) / found.seconds(card)
        where = "/".join(each.loops)
        lines.append(f"{share:6.1%} {each.bytes / 1e6:7.1f} MB  {where}  {each.description}")
    return "\n".join(lines) + "\n"


def estimate(program, steps, evals, on_cpu):
    """Return a row of the table of speeds."""
    row, text = {"CPU core, measured": f"{on_cpu / 1e6:.3g}"}, program.as_text()
    profiles = {runs: gpu_program.profile(text, steps[runs]) for runs in BATCHES}
    rates = {
        f"{name} × {runs:,}": runs * evals / profiles[runs].seconds(card, runs / RUNS)
        for name, card in gpu_program.CARDS.items()
        for runs in BATCHES
    }
    row |= {name: f"{float(f'{rate / 1e6:.2g}'):,g}" for name, rate in rates.items()}
    return row | {"H100 in cores": f"{rates[f'H100 × {RUNS:,}'] / on_cpu:.0f}"}


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@click.option("--single", default="g07", show_default=True, help="The problem of one objective.")
@click.option("--several", default="osy", show_default=True, help="The problem of several.")
@click.option("--max-evals", default=15_000, show_default=True, help="The budget of a run.")
@click.option(
    "--sample",
    type=click.IntRange(2),
    help="The runs whose loops are counted. [default: 32, or 8 with several objectives]",
)
@click.option("--in-jit/--no-in-jit", default=True, help="Also compile the call inside jit.")
@common.out_option
def main(names, single, several, max_evals, sample, in_jit, out):
    os.environ["JAXCOP_THREADS"] = "1"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    jax.devices()  # Loads the CUDA plugin.
    out.mkdir(parents=True, exist_ok=True)
    programs, speeds, budget = [], [], {"max_evals": max_evals}
    for name in names or jaxcop.solvers.names():
        solver = jaxcop.solvers.get(name)
        problem = jaxcop.problems.get(several if solver.multi_objective else single).anonymous()
        n_objectives = problem.evaluate(problem.space.lower).fun.size
        job = make_job(problem.space, solver, check_options(**budget), n_objectives=n_objectives)
        calls = {
            call: compile_for_h100(problem, job, budget, traced=call == "in jit")
            for call in ("direct", "in jit")[: 1 + in_jit]
        }
        counted = sample or (8 if solver.multi_objective else 32)
        steps, generations, evals = count_steps(problem, job, counted)
        for call, (seconds, program) in calls.items():
            row = describe(seconds, program, steps[RUNS], generations, evals)
            programs.append({"solver": name, "call": call} | row)
        direct = calls["direct"][1]
        on_cpu = cpu_rate(problem, solver, budget)
        speeds.append({"solver": name} | estimate(direct, steps, evals, on_cpu))
        (out / f"{name}.kernels.txt").write_text(listing(direct, steps[RUNS]))
        click.echo("\n".join(map(str, [*programs[-len(calls) :], speeds[-1]])), err=True)
    common.publish(
        out,
        "gpu",
        {
            f"{RUNS:,} runs on an H100, with launches, waits and MB per generation": programs,
            "Estimated million evaluations per second, by card × runs": speeds,
        },
    )


if __name__ == "__main__":
    main()
