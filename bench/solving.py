"""Success, evaluations and time to the optimum, for each solver and the peers, on one core.

Run `python bench/solving.py`. A run succeeds once it is feasible and within 1e-4 of the best
known objective, and stops there.
"""

import functools

import click
import common
import numpy as np
import peers

import jaxcop
from jaxcop import solvers

OURS = {
    "Auto": solvers.Auto(),
    "Auto, derivatives": solvers.Auto(derivatives=True),
    "MDEDP": solvers.MDEDP(),
    "MOCoDE": solvers.MOCoDE(),
    "DE-MOC": solvers.DEMOC(),
    "DE": solvers.DE(),
}
THEIRS = {"genoxide SHADE": peers.genoxide_shade, "SciPy DE": peers.scipy_default}


def attempt(contender, name, seeds, max_evals):
    """Return the share of successes, and the mean evaluations and seconds of a run."""
    problem = jaxcop.problems.get(name)
    target = problem.best_known + 1e-4
    if contender in OURS:
        run = functools.partial(
            jaxcop.minimize,
            problem,
            OURS[contender],
            seed=seeds,
            max_evals=max_evals,
            target=target,
            fused=True,
        )
        run(seed=0)  # Compiles.
        seconds, result = common.timed(run)
        evals = result.evals + result.jacobian_evals
        fun = np.where(result.feasible, result.fun, np.inf)
    else:
        THEIRS[contender](name, 0, 1000, target)
        seconds, runs = common.timed(
            lambda: [THEIRS[contender](name, s, max_evals, target) for s in seeds]
        )
        evals, fun = np.transpose(runs)
    return np.mean(fun <= target), np.mean(evals), seconds / len(seeds)


def cell(success, evals, seconds):
    if not success:
        return "0%"
    return f"{success:.0%}, {evals / success:,.0f}, {1e3 * seconds / success:,.1f} ms"


def summary(contender, outcomes, seeds):
    success, evals, _ = np.transpose(list(outcomes.values()))
    always = success == 1
    return {
        "": contender,
        "runs per problem": str(len(seeds)),
        "always solved": f"{always.sum()} of {len(success)}",
        "successful runs": f"{success.mean():.1%}",
        "evaluations": f"{np.exp(np.log(evals[always]).mean()):,.0f}" if always.any() else "-",
    }


def draw(axes, outcomes):
    for contender, results in outcomes.items():
        times = sorted(
            1e3 * seconds / success for success, _, seconds in results.values() if success
        )
        style = "-" if contender in OURS else "--"
        axes.step(times, range(1, len(times) + 1), style, where="post", marker=".", label=contender)
    axes.set(
        xscale="log", xlabel="expected ms to the optimum, after compilation", ylabel="problems"
    )
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


@click.command(help=__doc__)
@click.option("--suite", default="cec2006_solvable", show_default=True)
@click.option("--only", multiple=True, type=click.Choice([*OURS, *THEIRS]), help="Repeatable.")
@click.option("--seeds", default=25, show_default=True)
@click.option("--scipy-seeds", default=3, show_default=True, help="SciPy takes far longer.")
@click.option("--first-seed", default=1000, show_default=True)
@click.option("--max-evals", default=500_000, show_default=True)
@common.out_option
def main(suite, only, seeds, scipy_seeds, first_seed, max_evals, out):
    common.pin(1)
    names, outcomes, overview = jaxcop.problems.names(suite), {}, []
    for contender in only or [*OURS, *(THEIRS if suite.startswith("cec2006") else ())]:
        runs = range(first_seed, first_seed + (scipy_seeds if "SciPy" in contender else seeds))
        outcomes[contender] = {name: attempt(contender, name, runs, max_evals) for name in names}
        overview.append(summary(contender, outcomes[contender], runs))
    details = [
        {"": name} | {who: cell(*each[name]) for who, each in outcomes.items()} for name in names
    ]
    tables = {
        "Overview (evaluations: geometric mean over the problems always solved)": overview,
        "Successes, and expected evaluations and time to one": details,
    }
    common.publish(out, f"solving-{suite}", tables)
    page, (axes,) = common.figure(1)
    page.set_figwidth(8)
    draw(axes, outcomes)
    page.savefig(out / f"solving-{suite}.png", dpi=120)


if __name__ == "__main__":
    main()
