"""Where each solver's time goes, and what its compiled program holds.

Run `python bench/anatomy.py`. With `--out` it also saves each optimised HLO module.
"""

import re

import click
import common
import jax

import jaxcop
from jaxcop.compiler import cache
from jaxcop.core.problem import Values
from jaxcop.core.seeds import seed_words
from jaxcop.lowlevel import native
from jaxcop.runners.fused import Fused
from jaxcop.search import driver, loop
from jaxcop.search.job import make_job
from jaxcop.search.options import check_options

GENERATIONS = 100


def job_for(name):
    solver = jaxcop.solvers.get(name)
    problem = jaxcop.problems.get("zdt1" if solver.multi_objective else "g07").anonymous()
    n_objectives = 1 + solver.multi_objective
    return problem, make_job(problem.space, solver, check_options(), n_objectives=n_objectives)


def nanoseconds(function, *operands):
    """Time `function` alone, in a loop that the compiler cannot hoist it out of."""

    def again(_, carry):
        operands = jax.lax.optimization_barrier(carry)[0]
        return operands, function(*operands)

    def repeated(operands, result):
        return native.repeat(500, again, (operands, result))

    first = jax.jit(function)(*operands)
    program = cache.compiled(repeated, (operands, first), jax.devices("cpu")[0])
    return min(common.timed(program, operands, first)[0] for _ in range(5)) / 500 * 1e9


def phases(problem, job):
    """Return the time per row of asking, evaluating and telling, part of the way into a run."""
    step = jax.jit(loop.step)
    run = jax.jit(loop.start)(problem, job, seed_words(0))
    for _ in range(GENERATIONS // 2):
        run = step(problem, job, run)
    proposal, asked = jax.jit(driver.propose)(job, run)
    values = jax.jit(jax.vmap(problem.evaluate))(proposal.x)
    told = Values(values.fun, values.ineq, values.eq)
    times = {
        "ask": nanoseconds(lambda job, run: driver.propose(job, run)[0].x, job, run),
        "evaluate": nanoseconds(lambda x: jax.vmap(problem.evaluate)(x)[::3], proposal.x),
        "tell": nanoseconds(driver.absorb, job, asked, proposal, told),
    }
    return {f"{phase}, ns": f"{time / len(proposal.x):.0f}" for phase, time in times.items()}


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@common.out_option
def main(names, out):
    common.pin(1)
    jax.config.update("jax_default_device", "cpu")
    out.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in names or jaxcop.solvers.names():
        problem, job = job_for(name)
        text = Fused(problem, job, jax.devices("cpu")[0]).program.call.as_text()
        (out / f"{name}.hlo").write_text(text)
        counts = {"fusions": len(re.findall(r" fusion\(", text))}
        counts["array copies"] = len(re.findall(r"\[\d[\d,]*\]\S* copy\(", text))
        rows.append({"solver": name} | phases(problem, job) | counts)
    common.publish(out, "anatomy", {"On g07 or ZDT1": rows})


if __name__ == "__main__":
    main()
